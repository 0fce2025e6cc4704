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
)

func (t *temp) sidePath() string {
	if t.resumable {
		return t.path() + resumeSuffix
	}
	return t.path() + tableSuffix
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
// a time, and stops at one that is unsound. It returns the last sound one.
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
