package disk

// A temp shard is temp/<uuid>, which holds its blocks and nothing else, so that
// committing it is an append and a rename. Its table of offsets waits in memory
// and, as it grows, in a side file: temp/<uuid>.table or, if the temp is
// resumable, temp/<uuid>.resume:
//
//	0       64      128
//	+-------+-------+----------------------+
//	| state | state | entries of the table |
//	+-------+-------+----------------------+
//
//	0      32      40     54       55        56      60    64
//	+------+-------+------+--------+---------+-------+-----+
//	| hash | epoch | zero | number | version | magic | CRC |
//	+------+-------+------+--------+---------+-------+-----+
//
// A new epoch overwrites the older state, so a torn write loses nothing. An entry
// is written only after the blocks before it are synced. So a restart trusts the
// blocks up to the last entry, and checks only those after it.

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/google/uuid"

	"hexad/lib/buffer"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/vfs"
)

const (
	stateVersion = 1
	stateMagic   = "HXTP"
	stateSize    = 64
	tableStart   = 2 * stateSize

	resumeSuffix = ".resume"
	tableSuffix  = ".table"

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

func (t *temp) sidePath() string {
	if t.resumable {
		return t.path() + resumeSuffix
	}
	return t.path() + tableSuffix
}

func (t *temp) position() shard.Position {
	return shard.Position{Epoch: t.epoch, Stripe: t.end.stripe, Offset: t.end.offset}
}

func (t *temp) setLength(length int64) {
	t.disk.space.used.Add(length - t.length)
	t.length = length
}

func (t *temp) appendState(b []byte, epoch int64) []byte {
	start := len(b)
	b = append(b, t.hash[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(epoch))
	b = append(b, make([]byte, 14)...)
	b = append(b, byte(t.number), stateVersion)
	b = append(b, stateMagic...)
	return binary.BigEndian.AppendUint32(b, checksum(0, b[start:]))
}

// parseStates takes the newer of the two states that is sound.
func (t *temp) parseStates(raw []byte) error {
	found := false
	for slot := range int64(2) {
		b := raw[slot*stateSize:][:stateSize]
		if string(b[56:60]) != stateMagic || checksum(0, b[:60]) != binary.BigEndian.Uint32(b[60:]) {
			continue
		}
		if b[55] != stateVersion {
			return fmt.Errorf("a temp shard of version %d: %w", b[55], errVersion)
		}
		if epoch := int64(binary.BigEndian.Uint64(b[32:])); !found || epoch > t.epoch {
			found, t.hash, t.epoch, t.number, t.stateSlot = true, content.Hash(b[:32]), epoch, int(b[54]), slot
		}
	}
	if !found {
		return damaged("the state of temp shard %s fails its checksum", t.id)
	}
	return nil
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

// editSide changes the side file, durably if the temp is resumable.
func (t *temp) editSide(create bool, edit func(vfs.File) error) (err error) {
	var side vfs.File
	if create {
		t.hasSide = true
		side, err = vfs.Recreate(t.disk.fs, t.sidePath())
	} else {
		side, err = t.disk.fs.OpenWrite(t.sidePath())
	}
	if err != nil {
		return err
	}
	if err = edit(side); err == nil && t.resumable {
		err = side.Sync()
	}
	return errors.Join(err, side.Close())
}

func (t *temp) writeSide(create bool, data []byte, offset int64) error {
	return t.editSide(create, func(side vfs.File) error {
		_, err := side.WriteAt(data, offset)
		return err
	})
}

func (t *temp) readSide(read func(vfs.File) error) error {
	side, err := t.disk.fs.Open(t.sidePath())
	if err != nil {
		return err
	}
	defer side.Close()
	return read(side)
}

// eachSpilled passes the first count entries of the side file to use, a piece at
// a time, and stops before one that is unsound. It returns the last one's span.
func eachSpilled(side vfs.File, count int64, use func(piece []byte) error) (last cursor, err error) {
	buf := buffer.Get(4096 * entrySize)
	defer buf.Release()
	for span := int64(1); span <= count; {
		piece := buf.B[:min(int64(len(buf.B)), (count-span+1)*entrySize)]
		if err := vfs.ReadFull(side, piece, tableStart+(span-1)*entrySize); err != nil {
			return last, err
		}
		for rest := piece; len(rest) > 0; rest, span = rest[entrySize:], span+1 {
			next, err := parseEntry(rest, span)
			if err != nil {
				return last, err
			}
			last = next
		}
		if err := use(piece); err != nil {
			return last, err
		}
	}
	return last, nil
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
	if err := t.readSide(t.loadSide); err != nil {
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
	t.spilled, t.pending = entries(from.stripe), table
	t.end, t.synced, t.flushing, t.loaded = scan.at, scan.at.offset, scan.at.offset, true
	return nil
}

func (t *temp) loadSide(side vfs.File) error {
	var states [tableStart]byte
	if err := vfs.ReadFull(side, states[:], 0); errors.Is(err, io.ErrUnexpectedEOF) {
		return damaged("the state of temp shard %s is cut short", t.id)
	} else if err != nil {
		return err
	}
	if err := t.parseStates(states[:]); err != nil {
		return err
	}
	size, err := side.Size()
	if err != nil {
		return err
	}
	last, err := eachSpilled(side, (size-tableStart)/entrySize, func([]byte) error { return nil })
	if t.spilled = last.stripe / spanStripes; errors.Is(err, shard.ErrDamaged) {
		return nil // the rest is rebuilt from the blocks
	}
	return err
}

func (t *temp) spanStart(span int64) (start cursor, err error) {
	switch {
	case span == 0:
		return cursor{}, nil
	case span > t.spilled:
		return parseEntry(t.pending[(span-t.spilled-1)*entrySize:], span)
	}
	err = t.readSide(func(side vfs.File) error {
		var raw [entrySize]byte
		if err := vfs.ReadFull(side, raw[:], tableStart+(span-1)*entrySize); err != nil {
			return err
		}
		start, err = parseEntry(raw[:], span)
		return err
	})
	return start, err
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
	if keep < t.spilled {
		t.spilled = keep
	}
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
		t.broken = err
		if t.file != nil && t.file.Truncate(t.synced) == nil {
			t.setLength(t.synced)
		}
	}
	return err
}

func (t *temp) closeFile() {
	if t.file != nil {
		_ = t.file.Close() // whatever was promised has been synced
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
