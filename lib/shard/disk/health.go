package disk

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"syscall"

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
)

var errGone = errors.New("the root was wiped, unmounted or replaced")

// health decides from errors, and from writes that hang, when a disk or a single
// copy must be taken out of service.
type health struct {
	set       *diskSet
	inventory *inventory
	log       *slog.Logger
}

// isTransient picks the errors that say nothing about a disk's health.
func isTransient(err error) bool {
	return isFull(err) || errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) ||
		errors.Is(err, syscall.ENOMEM) || errors.Is(err, errVersion)
}

// testAfterError tests a disk that has just returned an error, and fails it if it cannot
// store a small file. One error alone is not reason enough.
func (h *health) testAfterError(d *disk, err error) {
	if isTransient(err) || d.problem() != nil || !d.probing.TryLock() {
		return
	}
	defer d.probing.Unlock()
	h.log.Warn("a disk returned an error", "root", d.root, "error", err)
	if errors.Is(d.presence(), errGone) {
		h.failGone(d)
	} else if err := d.probe(); err != nil && !isTransient(err) {
		h.inventory.failDisk(d, err)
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

func (h *health) countReadError(p place, err error) {
	d := p.container.disk()
	errorsHere, unreadable := h.set.noteReadError(p)
	switch {
	case unreadable >= maxUnreadable:
		h.inventory.failDisk(d, fmt.Errorf("%d shards could not be read, the last because: %w", unreadable, err))
	case errorsHere >= maxReadErrors:
		h.inventory.lose(p, err)
	}
}

// failHungDisks does no I/O. Writes that hang return no error to go by.
func (h *health) failHungDisks() {
	for _, d := range h.set.all() { // a write may be hanging on one that failed for another reason
		if max(d.space.countStall(), d.writes.countStall()) >= maxStalled {
			h.inventory.failDisk(d, fmt.Errorf("no write has ended for %v", maxStalled*checkInterval))
			d.writes.giveUp()
		}
	}
}

// presence returns errGone if the root is definitely not what was loaded.
func (d *disk) presence() error {
	info, err := d.fs.Stat(d.path(lockFile))
	if err == nil && isOtherFile(info, d.lockInfo) {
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
		err = d.journal.present()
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

func (h *health) checkPresence(d *disk) {
	if err := d.presence(); errors.Is(err, errGone) {
		h.failGone(d)
	} else if err != nil {
		h.testAfterError(d, err)
	}
}

// whilePresent runs a write that goes by path, as unlessHung does. It fails unless the
// root is the disk both before, so that no other is written to, and after.
func (h *health) whilePresent(d *disk, write func() error) error {
	return unlessHung(d, func() error {
		if h.checkPresence(d); d.problem() == nil {
			if err := write(); err != nil {
				return err
			}
			h.checkPresence(d)
		}
		return d.problem()
	})
}

func (h *health) failGone(d *disk) {
	h.inventory.failDisk(d, errGone)
	h.set.noteGone(d)
}

// writeFailed tests the disk if a write failed, and returns the error for the caller.
func (h *health) writeFailed(d *disk, err error) error {
	switch {
	case err == nil || errors.Is(err, shard.ErrNoSpace):
		return err
	case isFull(err):
		_ = d.measureSpace() // the next check reports it
		return fmt.Errorf("%w: %w", shard.ErrNoSpace, err)
	}
	h.testAfterError(d, err)
	return err
}
