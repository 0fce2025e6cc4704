package disk

// Purging needs a proof. That raises the ledger, which needs room for a second disk.json, and may
// append to a tail. The spare file keeps the room, so that a full file system can still be emptied.

import (
	"errors"
	"io/fs"
	"math/rand/v2"

	"hexad/lib/vfs"
)

const (
	// The record's part of the spare is one to two steps longer than the record, which may grow.
	spareStep = 8 << 10
	// spareForTails is the other part. Its last spareForShort bytes are only for appends of up to
	// shortAppend bytes, which hold no change: with one a writer voids an append that failed.
	spareForTails = 128 << 10
	spareForShort = 32 << 10
	shortAppend   = 64
	// spareBlock is the unit in which file systems are taken to give out room.
	spareBlock = 4 << 10
)

func spareForRecord(size int64) int64 { return (size/spareStep + 2) * spareStep }

// writeRecord replaces the record file, and gives up the spare if there is no other room. The caller
// holds sparing.
func (d *disk) writeRecord(raw []byte) error {
	err := vfs.WriteFile(d.fs, d.path(recordFile), raw)
	// At first only a part, so that another program cannot take it all.
	if isFull(err) && d.shrinkSpare(spareForRecord(int64(len(raw))), 0) {
		err = vfs.WriteFile(d.fs, d.path(recordFile), raw)
	}
	if isFull(err) && d.fs.Remove(d.path(spareFile)) == nil {
		// Some file systems reuse the blocks only once the removal is durable.
		if err = d.fs.SyncDir(d.root); err == nil {
			err = vfs.WriteFile(d.fs, d.path(recordFile), raw)
		}
	}
	return err
}

// withSpare runs a step of an append of size bytes. If the file system is full, it runs it again with
// room from the spare.
func (d *disk) withSpare(size int, step func() error) error {
	err := step()
	if !isFull(err) {
		return err
	}
	record, statErr := d.fs.Stat(d.path(recordFile))
	if statErr != nil {
		return err
	}
	keep := spareForRecord(record.Size())
	if size > shortAppend {
		keep += spareForShort
	}
	d.sparing.Lock()
	defer d.sparing.Unlock()
	// One block more, for a directory or the file system's own records.
	if !d.shrinkSpare(int64(size/spareBlock+2)*spareBlock, keep) {
		return err
	}
	return step()
}

// shrinkSpare frees so many bytes, if the spare has them beyond keep. The caller holds sparing.
func (d *disk) shrinkSpare(by, keep int64) bool {
	file, err := d.fs.OpenWrite(d.path(spareFile))
	if err != nil {
		return false
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil || size-by < keep {
		return false
	}
	d.spared = false
	return file.Truncate(size-by) == nil && file.Sync() == nil
}

// fillSpare makes the spare file long enough for a record and tails. If not all of it fits, the
// part that does is kept.
func (d *disk) fillSpare(recordSize int) error {
	name, size, open := d.path(spareFile), int64(0), d.fs.Create
	if info, err := d.fs.Stat(name); err == nil {
		size, open = info.Size(), d.fs.OpenWrite
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	missing := spareForRecord(int64(recordSize)) + spareForTails - size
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
