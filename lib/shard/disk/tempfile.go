package disk

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/google/uuid"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/vfs"
)

const (
	// How many entries wait in memory. Few for a resumable temp, since a restart
	// reads the spans of all that did.
	resumablePending = 16
	ordinaryPending  = 256

	// writebackSize is the step in which the system is told to start writing.
	writebackSize = 256 << 10
)

// temp is a temp shard. All but id, disk and resumable is guarded by mu.
type temp struct {
	id        uuid.UUID
	disk      *disk
	resumable bool

	mu        sync.Mutex
	gone      bool
	committed bool  // and only its files are left to remove
	broken    error // a write or sync failed, so what the files hold is unknown
	loaded    bool  // false from a restart until it is first used
	hasTail   bool  // the files may hold more than was loaded from them
	touched   time.Time

	hash      content.Hash
	number    int
	epoch     int64
	stateSlot int64 // which of the two states is current

	file     vfs.File // nil while closed
	length   int64    // of the file; more than end.offset if a crash left a tail
	end      cursor
	synced   int64
	flushing int64 // write-back has been started up to here
	hasSide  bool
	spilled  int64  // entries in the side file
	pending  []byte // entries after those
}

func (t *temp) path() string { return t.disk.path(tempDir, t.id.String()) }

func (t *temp) position() shard.Position {
	return shard.Position{Epoch: t.epoch, Stripe: t.end.stripe, Offset: t.end.offset}
}

func (t *temp) setLength(length int64) {
	t.disk.space.used.Add(length - t.length)
	t.length = length
}

func (t *temp) create() (err error) {
	if t.file, err = t.disk.fs.Create(t.path()); err != nil || !t.resumable {
		return err
	}
	if err := t.file.Sync(); err != nil {
		return err
	}
	if err := t.writeSide(true, t.appendState(t.appendState(nil, 0), 0), 0); err != nil {
		return err
	}
	return t.disk.fs.SyncDir(t.disk.path(tempDir))
}

// prepare opens the file and, after a restart, finds where the blocks end.
func (t *temp) prepare() (err error) {
	if t.broken != nil {
		return fmt.Errorf("temp shard %s is unusable since: %w", t.id, t.broken)
	}
	if t.file == nil {
		if t.file, err = t.disk.fs.OpenWrite(t.path()); err != nil {
			return err
		}
	}
	if t.loaded {
		return nil
	}
	// What a killed process wrote may not be on the disk yet.
	if err := t.file.Sync(); err != nil {
		t.broken = err
		return err
	}
	if err := t.editSide(false, t.loadSide); err != nil {
		return err
	}
	// From the span before the last entry's, which may have no block left.
	from, err := t.spanStart(max(t.spilled-1, 0))
	if err != nil {
		return err
	}
	if from.offset > t.length {
		return damaged("temp shard %s has lost blocks that were synced", t.id)
	}
	scan := scanner{data: t.file, number: t.number, limit: t.length, at: from}
	table, err := scan.runTo(shard.Stripes(maxContentSize), nil)
	if err != nil && !errors.Is(err, shard.ErrDamaged) {
		return err
	}
	t.spilled, t.pending, t.hasTail = entries(from.stripe), table, true
	t.end, t.synced, t.flushing, t.loaded = scan.at, scan.at.offset, scan.at.offset, true
	return nil
}

// find returns the block boundary that a sender names, reading at most one span.
func (t *temp) find(at shard.Position) (cursor, error) {
	found := t.end
	if at.Stripe >= 0 && at.Stripe < t.end.stripe {
		from, err := t.spanStart(entries(at.Stripe))
		if err != nil {
			return cursor{}, err
		}
		scan := scanner{data: t.file, number: t.number, limit: t.end.offset, at: from}
		if _, err := scan.runTo(at.Stripe, nil); err != nil {
			return cursor{}, err
		}
		found = scan.at
	}
	if found.stripe != at.Stripe || found.offset != at.Offset {
		return cursor{}, t.offsetError(at)
	}
	return found, nil
}

func (t *temp) offsetError(at shard.Position) error {
	return fmt.Errorf("%w: asked for stripe %d at byte %d, and it ends with stripe %d at byte %d",
		shard.ErrOffset, at.Stripe, at.Offset, t.end.stripe, t.end.offset)
}

// cut drops everything after a boundary: entries first, so that none ever
// describes blocks that are not there.
func (t *temp) cut(to cursor) error {
	keep := entries(to.stripe)
	t.spilled, t.hasTail = min(t.spilled, keep), false
	t.pending = t.pending[:(keep-t.spilled)*entrySize]
	if t.resumable {
		err := t.editSide(false, func(side vfs.File) error { return side.Truncate(tableStart + t.spilled*entrySize) })
		if err != nil {
			return err
		}
	}
	t.end, t.synced, t.flushing = to, min(t.synced, to.offset), min(t.flushing, to.offset)
	if err := t.file.Truncate(to.offset); err != nil {
		return err
	}
	if t.setLength(to.offset); !t.resumable {
		return nil
	}
	// Or old blocks could reappear after new ones, and pass for their successors.
	return t.sync()
}

func (t *temp) setEpoch(epoch int64) error {
	if t.resumable {
		if err := t.writeSide(false, t.appendState(nil, epoch), (1-t.stateSlot)*stateSize); err != nil {
			return err
		}
	}
	t.epoch, t.stateSlot = epoch, 1-t.stateSlot
	return nil
}

// write appends checked blocks, which end at end and bring the given entries.
func (t *temp) write(blocks []byte, end cursor, table []byte) error {
	if len(blocks) == 0 {
		return nil
	}
	t.setLength(end.offset)
	if _, err := t.file.WriteAt(blocks, t.end.offset); err != nil {
		return err
	}
	t.end, t.pending = end, append(t.pending, table...)
	// Whole steps only: a page that is being written out holds up the next append to it.
	if upTo := end.offset / writebackSize * writebackSize; upTo > t.flushing && end.stripe > shard.MaxRunStripes {
		t.file.StartWriteback(t.flushing, upTo-t.flushing)
		t.flushing = upTo
	}
	return t.spill()
}

func (t *temp) spill() error {
	count := int64(len(t.pending) / entrySize)
	if count < resumablePending || !t.resumable && count < ordinaryPending {
		return nil
	}
	if t.resumable {
		if err := t.sync(); err != nil {
			return err
		}
	}
	if err := t.writeSide(!t.hasSide, t.pending, tableStart+t.spilled*entrySize); err != nil {
		return err
	}
	t.spilled, t.pending = t.spilled+count, t.pending[:0]
	return nil
}

func (t *temp) sync() error {
	if err := t.file.Sync(); err != nil {
		return err
	}
	t.synced = t.end.offset
	return nil
}

// seal appends the trailer and syncs.
func (t *temp) seal(f footer) error {
	offset := t.end.offset
	put := func(piece []byte) error {
		_, err := t.file.WriteAt(piece, offset)
		offset += int64(len(piece))
		return err
	}
	t.setLength(f.storedSize())
	if t.spilled > 0 {
		err := t.readSide(func(side vfs.File) error {
			_, err := eachSpilled(side, t.spilled, put)
			return err
		})
		if err != nil {
			return err
		}
	}
	if err := put(f.appendTo(t.pending)); err != nil {
		return err
	}
	return t.sync()
}

// breakOn gives up on the temp after a failed change. The unsynced bytes are cut
// off, since the system may go on showing them although the disk never gets them.
func (t *temp) breakOn(err error) error {
	if err != nil {
		t.broken, t.hasTail = err, true
		if t.file.Truncate(t.synced) == nil {
			t.setLength(t.synced)
			t.hasTail = false
		}
	}
	return err
}

// rollBackOn is breakOn for a failure that touched only unsynced blocks. Once they
// are cut off, a resumable temp is as a power loss would have left it, and goes on.
func (t *temp) rollBackOn(err error) error {
	if t.breakOn(err) != nil && t.resumable && !t.hasTail {
		t.broken, t.loaded = nil, false
	}
	return err
}

func (t *temp) closeFile() {
	if t.file != nil {
		_ = t.file.Close() // whatever was reserved has been synced
		t.file = nil
	}
}

// removeFiles removes the side file first: without it, the rest is no longer resumable.
func (t *temp) removeFiles() error {
	t.closeFile()
	if t.hasSide {
		if err := vfs.RemoveIfExists(t.disk.fs, t.sidePath()); err != nil {
			return err
		}
	}
	if err := vfs.RemoveIfExists(t.disk.fs, t.path()); err != nil {
		return err
	}
	if t.setLength(0); t.resumable {
		return t.disk.fs.SyncDir(t.disk.path(tempDir))
	}
	return nil
}
