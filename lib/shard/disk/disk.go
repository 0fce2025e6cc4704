package disk

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"hexad/internal/tails"
	"hexad/lib/vfs"
)

// What a root holds.
const (
	recordFile = "disk.json"
	lockFile   = "lock"
	spareFile  = "disk.spare"
	objectsDir = "objects"
	volumesDir = "volumes"
	tempDir    = "temp"
	garbageDir = "garbage"

	journalDirName = "journal"
)

// disk is one root, from being loaded until it fails. It never recovers: a root
// that is put back to use becomes a new disk.
type disk struct {
	root    string
	fs      vfs.FS
	id      string
	created time.Time

	lock     io.Closer
	lockInfo fs.FileInfo
	saved    record // what its record file holds; guarded by recorder.writing

	sparing sync.Mutex // held from freeing room in the spare file until it is used
	spared  bool       // whether that file is known to be whole; guarded by sparing

	space   space
	files   files
	volumes volumes
	garbage garbage
	journal journalDir

	failure atomic.Pointer[error]
	probing sync.Mutex
	writes  *writeWatch
	// Guarded by diskSet.mu.
	readErrors map[place]int
	goneSince  time.Time // when the root was found to be no longer this disk
}

// diskContents is what was found on a disk.
type diskContents struct {
	shards  map[container][]key
	temps   []*temp
	journal journalContents
	losses  int64
}

func (d *disk) path(elements ...string) string {
	return filepath.Join(d.root, filepath.Join(elements...))
}

// problem says why the disk is out of service, or is nil.
func (d *disk) problem() error {
	if failure := d.failure.Load(); failure != nil {
		return fmt.Errorf("disk %s is out of service: %w", d.root, *failure)
	}
	return nil
}

// claim locks the root and reads its record, if it has one.
func (d *disk) claim() (err error) {
	if err := vfs.MkdirAll(d.fs, d.root); err != nil {
		return err
	}
	if d.lock, err = d.fs.Lock(d.path(lockFile)); err != nil {
		return err
	}
	if d.lockInfo, err = d.fs.Stat(d.path(lockFile)); err != nil {
		return err
	}
	d.saved, err = d.readRecord()
	if errors.Is(err, fs.ErrNotExist) {
		d.id = uuid.NewString()
		return nil
	}
	d.id = d.saved.Disk
	return err
}

// load finds the shards, temps and journal of a claimed disk, given its server's ledger.
func (d *disk) load(ctx context.Context, ledger tails.Ledger) (diskContents, error) {
	found := diskContents{shards: make(map[container][]key)}
	for _, name := range []string{objectsDir, volumesDir, tempDir, garbageDir} {
		if err := d.fs.Mkdir(d.path(name)); err != nil && !errors.Is(err, fs.ErrExist) {
			return found, err
		}
	}
	for _, name := range []string{"", objectsDir, volumesDir, tempDir} {
		if err := d.fs.SyncDir(d.path(name)); err != nil {
			return found, err
		}
	}
	if err := d.measureSpace(); err != nil {
		return found, err
	}
	if err := d.files.load(found.shards); err != nil {
		return found, err
	}
	if err := d.volumes.load(ctx, &found); err != nil {
		return found, err
	}
	if err := d.journal.load(ctx, ledger.Merge(d.saved.Ledger).Trimmed, &found); err != nil {
		return found, err
	}
	if err := d.garbage.expire(time.Time{}); err != nil {
		return found, err
	}
	var err error
	found.temps, err = d.loadTemps()
	return found, err
}

// close may be repeated.
func (d *disk) close() error {
	if d.lock == nil {
		return nil
	}
	lock := d.lock
	d.lock = nil
	return errors.Join(d.volumes.close(), lock.Close())
}
