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

	"hexad/lib/vfs"
)

// What a root holds.
const (
	recordFile = "disk.json"
	lockFile   = "lock"
	objectsDir = "objects"
	volumesDir = "volumes"
	tempDir    = "temp"
	garbageDir = "garbage"
)

// disk is one root, from being loaded until it fails. It never recovers: a root
// that is put back to use becomes a new disk.
type disk struct {
	root string
	fs   vfs.FS
	id   string
	born time.Time

	lock     io.Closer
	lockInfo fs.FileInfo
	saved    record // what its record file holds; guarded by Store.recording

	space   space
	files   files
	volumes volumes
	garbage garbage

	failure atomic.Pointer[error]
	probing sync.Mutex
	// Guarded by Store.mu.
	readErrors map[place]int
	goneSince  time.Time // when the root was found to be no longer this disk
}

// stock is what was found on a disk.
type stock struct {
	shards map[shelf][]key
	temps  []*temp
	losses int64
}

func (s *Store) newDisk(root string) *disk {
	d := &disk{root: root, fs: s.config.FS, born: time.Now(), readErrors: make(map[place]int)}
	d.space.capacity, d.space.volumeSize = s.config.Capacity, s.config.VolumeSize
	d.files.owner, d.garbage.owner, d.volumes.owner, d.volumes.lastID = d, d, d, &s.lastVolumeID
	d.volumes.most = (shelfMask+1)/len(s.config.Roots) - maxSlots
	return d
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

// load takes stock of a claimed disk.
func (d *disk) load(ctx context.Context) (stock, error) {
	found := stock{shards: make(map[shelf][]key)}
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

// openDisks loads all roots at once, but changes none before it is clear that
// they belong together.
func (s *Store) openDisks() error {
	roots := s.config.Roots
	errs := make([]error, len(roots))
	for i, root := range roots {
		s.disks = append(s.disks, s.newDisk(root))
		errs[i] = s.disks[i].claim()
		if errors.Is(errs[i], vfs.ErrLocked) || errors.Is(errs[i], errVersion) {
			return fmt.Errorf("STORAGE_ROOT %s: %w", root, errs[i])
		}
	}
	var err error
	if s.record, err = mergeRecords(s.disks, s.config.Address); err != nil {
		return err
	}
	stocks := make([]stock, len(roots))
	var loading sync.WaitGroup
	for i, d := range s.disks {
		if errs[i] == nil {
			loading.Go(func() { stocks[i], errs[i] = d.load(s.lifetime) })
		}
	}
	loading.Wait()
	for i, d := range s.disks {
		switch {
		case errors.Is(errs[i], errVersion):
			return fmt.Errorf("STORAGE_ROOT %s: %w", d.root, errs[i])
		case errs[i] != nil:
			s.fail(d, errs[i])
			d.id = "" // never in service, so it may be tried again as it is
		default:
			s.admit(stocks[i])
		}
	}
	if missing := s.record.missingFrom(s.disks); missing > 0 {
		s.log.Error("disks that this server had are gone or empty", "disks", missing)
		s.losses = max(s.losses, missing)
	}
	return s.saveAtStart()
}

// saveAtStart fails each disk that cannot take the record, and is an error if
// that leaves none.
func (s *Store) saveAtStart() error {
	s.recording.Lock()
	defer s.recording.Unlock()
	s.change(func(r *record) { r.Disks = idsOf(s.inServiceLocked()) })
	var errs []error
	for _, d := range s.disks {
		if d.problem() == nil {
			// A full disk that has an older record can still serve, and gets this one later.
			if err := d.save(s.record); err != nil && (!isFull(err) || d.saved.Disk == "") {
				s.fail(d, err)
			}
		}
		errs = append(errs, d.problem())
	}
	if len(s.inService()) == 0 {
		return fmt.Errorf("no STORAGE_ROOT can be used: %w", errors.Join(errs...))
	}
	return nil
}

// admit lets what was found on a disk answer.
func (s *Store) admit(found stock) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.index.addAll(found.shards)
	for _, t := range found.temps {
		s.temps[t.id] = t
	}
	s.losses += found.losses
}

func (s *Store) allDisks() []*disk {
	s.mu.Lock()
	defer s.mu.Unlock()
	return append([]*disk(nil), s.disks...)
}

func (s *Store) inService() []*disk {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.inServiceLocked()
}

func (s *Store) inServiceLocked() []*disk {
	disks := make([]*disk, 0, len(s.disks))
	for _, d := range s.disks {
		if d.failure.Load() == nil {
			disks = append(disks, d)
		}
	}
	return disks
}

func idsOf(disks []*disk) []string {
	ids := make([]string, len(disks))
	for i, d := range disks {
		ids[i] = d.id
	}
	return ids
}
