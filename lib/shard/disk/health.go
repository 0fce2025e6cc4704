package disk

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"syscall"
	"time"

	"hexad/lib/shard"
	"hexad/lib/vfs"
)

const (
	// A copy leaves the index, untouched, after this many input/output errors, so
	// that a bad sector gets it repaired instead of failing every listing.
	maxReadErrors = 3
	// A disk fails when this many copies on it have had one.
	maxUnreadable = 1000

	// A disk fails when its writes have hung through this many checks. Counting
	// those, not time, spares the disks of a process that was suspended.
	maxStalled = 120

	// settleTime lets whoever is wiping a root finish before it is used again.
	settleTime = 2 * time.Second
	// retryTime is the pause between attempts on a root that cannot be loaded.
	retryTime = 30 * time.Second
)

var errGone = errors.New("the root was wiped, unmounted or replaced")

// fail takes a disk out of service. Nothing on it is changed.
func (s *Store) fail(d *disk, why error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !d.failure.CompareAndSwap(nil, &why) {
		return
	}
	s.losses++
	s.index.removeShelves(func(sh shelf) bool { return sh.disk() == d })
	for k := range s.marks.byKey {
		s.dropOrphanedMarks(k)
	}
	s.log.Error("a disk is out of service", "root", d.root, "error", why)
}

// isTransient picks the errors that say nothing about a disk's health.
func isTransient(err error) bool {
	return isFull(err) || errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) ||
		errors.Is(err, syscall.ENOMEM) || errors.Is(err, errVersion)
}

// suspect tests a disk that has just returned an error, and fails it if it cannot
// store a small file. One error alone is not reason enough.
func (s *Store) suspect(d *disk, err error) {
	if isTransient(err) || d.problem() != nil || !d.probing.TryLock() {
		return
	}
	defer d.probing.Unlock()
	s.log.Warn("a disk returned an error", "root", d.root, "error", err)
	if errors.Is(d.presence(), errGone) {
		s.failGone(d)
	} else if err := d.probe(); err != nil && !isTransient(err) {
		s.fail(d, err)
	}
}

func (d *disk) probe() error {
	name, want := d.path(tempDir, "probe"), []byte(d.id)
	if err := vfs.WriteFile(d.fs, name, want); err != nil {
		return err
	}
	got, err := vfs.ReadFile(d.fs, name)
	if err == nil && !bytes.Equal(got, want) {
		err = fmt.Errorf("%s does not hold what was just written to it", name)
	}
	return errors.Join(err, d.fs.Remove(name))
}

func (s *Store) countReadError(p place, err error) {
	d := p.shelf.disk()
	s.mu.Lock()
	d.readErrors[p]++
	errorsHere, unreadable := d.readErrors[p], len(d.readErrors)
	s.mu.Unlock()
	switch {
	case unreadable >= maxUnreadable:
		s.fail(d, fmt.Errorf("%d shards could not be read, the last because: %w", unreadable, err))
	case errorsHere >= maxReadErrors:
		s.lose(p, err)
	}
}

// failHungDisks does no I/O. Writes that hang return no error to go by.
func (s *Store) failHungDisks() {
	for _, d := range s.inService() {
		d.space.mu.Lock()
		if d.space.promised > 0 {
			d.space.stalled++
		}
		hung := d.space.stalled >= maxStalled
		d.space.mu.Unlock()
		if hung {
			s.fail(d, fmt.Errorf("no write has ended for %v", maxStalled*checkInterval))
		}
	}
}

// presence is errGone if the root is definitely not what was loaded.
func (d *disk) presence() error {
	info, err := d.fs.Stat(d.path(lockFile))
	// SameFile knows only the operating system's files.
	if err == nil && os.SameFile(info, info) && !os.SameFile(info, d.lockInfo) {
		return errGone
	}
	for _, name := range []string{d.path(objectsDir), d.path(volumesDir), d.path(tempDir)} {
		if err == nil {
			_, err = d.fs.Stat(name)
		}
	}
	if err == nil {
		err = d.volumes.present(false)
	}
	if err == nil {
		var r record
		if r, err = d.readRecord(); err == nil && r.Disk != d.id {
			return errGone
		}
	}
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return errGone
	}
	return err
}

func (s *Store) checkPresence(d *disk) {
	if err := d.presence(); errors.Is(err, errGone) {
		s.failGone(d)
	} else if err != nil {
		s.suspect(d, err)
	}
}

func (s *Store) failGone(d *disk) {
	s.fail(d, errGone)
	s.mu.Lock()
	defer s.mu.Unlock()
	if d.goneSince.IsZero() {
		d.goneSince = time.Now()
	}
}

// checkDisk looks after one root. A disk that failed in service stays out until
// it is replaced; the root is then used again, after a pause if patient.
func (s *Store) checkDisk(i int, patient bool) {
	d := s.allDisks()[i]
	if d.id != "" {
		s.checkPresence(d)
	}
	if d.problem() == nil {
		if err := d.measureSpace(); err != nil {
			s.suspect(d, err)
		}
		return
	}
	s.dropTemps(d)
	s.mu.Lock()
	goneSince := d.goneSince
	s.mu.Unlock()
	neverLoaded := d.id == "" && (!patient || time.Since(d.born) >= retryTime)
	if neverLoaded || !goneSince.IsZero() && (!patient || time.Since(goneSince) >= settleTime) {
		s.replace(i, d)
	}
}

// replace loads a root afresh, in place of a failed disk.
func (s *Store) replace(i int, old *disk) {
	s.recording.Lock()
	defer s.recording.Unlock()
	if s.allDisks()[i] != old {
		return
	}
	if err := old.close(); err != nil {
		s.log.Debug("closing a failed disk", "root", old.root, "error", err)
	}
	d := s.newDisk(old.root)
	found, err := s.enlist(d)
	if err != nil {
		s.log.Error("a disk cannot be put to use", "root", d.root, "error", err)
		d.failure.Store(&err)
		d.id = ""
	} else {
		s.log.Info("a disk is in service", "root", d.root, "disk", d.id)
		s.admit(found)
	}
	s.mu.Lock()
	s.disks[i] = d
	s.mu.Unlock()
	if err := s.saveAll(); err != nil {
		s.log.Warn("the disks' records are out of date", "error", err)
	}
}

// enlist makes a root one of this server's disks. The caller holds recording.
func (s *Store) enlist(d *disk) (stock, error) {
	if err := d.claim(); err != nil {
		return stock{}, err
	}
	if cluster := s.currentRecord().Cluster; cluster != "" && d.saved.Cluster != "" {
		if err := d.saved.belongsTo(cluster); err != nil {
			return stock{}, err
		}
	}
	found, err := d.load(s.lifetime)
	if err != nil {
		return stock{}, err
	}
	for _, other := range s.inService() {
		s.checkPresence(other) // all may have been wiped at once
	}
	s.change(func(r *record) {
		others := idsOf(s.inServiceLocked())
		if len(others) == 0 && !slices.Contains(r.Disks, d.id) {
			// Nothing is left of the server that the cluster knew.
			r.Server, r.Draining = cmp.Or(d.saved.Server, shard.NewServerID(s.config.Address)), d.saved.Draining
		}
		if r.Cluster == "" {
			r.Cluster = d.saved.Cluster
		}
		r.Revision = max(r.Revision, d.saved.Revision)
		r.Disks = append(others, d.id)
	})
	return found, d.save(s.currentRecord())
}
