package disk

// Purging needs a raise of the ledger, and that needs room for a second disk.json. The
// spare file keeps the room, so that a full file system can still be emptied.

import (
	"errors"
	"io/fs"
	"math/rand/v2"

	"hexad/lib/vfs"
)

// The spare file is one to two steps longer than the record, which may grow.
const spareStep = 8 << 10

// writeRecord replaces the record file, and gives up the spare if there is no other room.
func (d *disk) writeRecord(raw []byte) error {
	err := vfs.WriteFile(d.fs, d.path(recordFile), raw)
	if isFull(err) && d.fs.Remove(d.path(spareFile)) == nil {
		// Some file systems reuse the blocks only once the removal is durable.
		if err = d.fs.SyncDir(d.root); err == nil {
			err = vfs.WriteFile(d.fs, d.path(recordFile), raw)
		}
	}
	return err
}

// fillSpare makes the spare file long enough for a record. If not all of it fits, the
// part that does is kept.
func (d *disk) fillSpare(recordSize int) error {
	name, size, open := d.path(spareFile), int64(0), d.fs.Create
	if info, err := d.fs.Stat(name); err == nil {
		size, open = info.Size(), d.fs.OpenWrite
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	missing := int64(recordSize/spareStep+2)*spareStep - size
	if missing <= 0 {
		return nil
	}
	file, err := open(name)
	if err != nil {
		return err
	}
	filler := make([]byte, missing) // zeros would take no room on a file system that compresses
	_, _ = rand.NewChaCha8([32]byte{}).Read(filler)
	written, err := file.WriteAt(filler, size)
	if written > 0 {
		err = errors.Join(err, file.Sync(), d.fs.SyncDir(d.root))
	}
	return errors.Join(err, file.Close())
}
