package disk

import (
	"bytes"
	"errors"
	"io"

	"hexad/lib/buffer"
	"hexad/lib/shard"
	"hexad/lib/vfs"
)

// parsed is a stored shard whose footer has been read and found sound.
type parsed struct {
	footer
	data io.ReaderAt
}

func parse(data io.ReaderAt, size int64) (parsed, error) {
	if size < footerSize {
		return parsed{}, damaged("%d bytes are too few to hold a trailer", size)
	}
	var raw [footerSize]byte
	if err := vfs.ReadFull(data, raw[:], size-footerSize); err != nil {
		return parsed{}, err
	}
	f, err := parseFooter(raw[:], size)
	return parsed{footer: f, data: data}, err
}

// offsetOf finds a block boundary. Where blocks are full that is arithmetic; at
// worst it reads two entries and one span.
func (p parsed) offsetOf(stripe int64) (int64, error) {
	lastBlock := cursor{stripe: p.end.stripe - 1, offset: p.end.offset - int64(p.end.last)}
	switch {
	case stripe == p.end.stripe:
		return p.end.offset, nil
	case stripe == 0 || lastBlock.offset == lastBlock.stripe*shard.MaxBlockSize:
		return stripe * shard.MaxBlockSize, nil
	}
	span := stripe / spanStripes
	from, err := p.spanStart(span)
	if err != nil || from.stripe == stripe {
		return from.offset, err
	}
	to := lastBlock
	if span < entries(p.end.stripe) {
		if to, err = p.spanStart(span + 1); err != nil {
			return 0, err
		}
	}
	switch length := to.offset - from.offset; {
	case !fits(to.stripe-from.stripe, length):
		return 0, damaged("its table of offsets contradicts itself at stripe %d", stripe)
	case length == (to.stripe-from.stripe)*shard.MaxBlockSize:
		return from.offset + (stripe-from.stripe)*shard.MaxBlockSize, nil
	}
	return p.skip(from, stripe, to.offset)
}

// skip follows block headers from one boundary to a later one. It leaves the
// blocks unchecked, so that rot in one does not deny a reader the others.
func (p parsed) skip(from cursor, stripe, limit int64) (int64, error) {
	buf := buffer.Get(int(min(limit-from.offset, (stripe-from.stripe)*shard.MaxBlockSize)))
	defer buf.Release()
	if err := vfs.ReadFull(p.data, buf.B, from.offset); err != nil {
		return 0, err
	}
	passed := 0
	for at := from.stripe; at < stripe; at++ {
		block, err := shard.NextBlock(buf.B[passed:])
		if err != nil {
			return 0, cutShort(err, at)
		}
		passed += len(block)
	}
	return from.offset + int64(passed), nil
}

func (p parsed) spanStart(span int64) (cursor, error) {
	if span == 0 {
		return cursor{}, nil
	}
	var raw [entrySize]byte
	if err := vfs.ReadFull(p.data, raw[:], p.end.offset+(span-1)*entrySize); err != nil {
		return cursor{}, err
	}
	start, err := parseEntry(raw[:], span)
	if err == nil && start.offset > p.end.offset {
		return cursor{}, damaged("entry %d of the table of offsets points past the blocks", span)
	}
	return start, err
}

// extent returns where the blocks of count stripes from first begin and end.
func (p parsed) extent(first, count int64) (from, to int64, err error) {
	if from, err = p.offsetOf(first); err != nil || count == 0 {
		return from, from, err
	}
	if to, err = p.offsetOf(first + count); err == nil && !fits(count, to-from) {
		err = damaged("%d blocks from stripe %d cannot be %d bytes long", count, first, to-from)
	}
	return from, to, err
}

// verify checks every byte. It asks interrupted between reads.
func (p parsed) verify(interrupted func() error) error {
	scan := scanner{data: p.data, number: p.Number, limit: p.end.offset}
	for scan.at.stripe < p.end.stripe {
		if err := interrupted(); err != nil {
			return err
		}
		tableOffset := p.end.offset + entries(scan.at.stripe)*entrySize
		want, err := scan.run(p.end.stripe, nil)
		if err != nil {
			return err
		}
		got := make([]byte, len(want))
		if len(want) > 0 {
			if err := vfs.ReadFull(p.data, got, tableOffset); err != nil {
				return err
			}
		}
		if !bytes.Equal(got, want) {
			return damaged("its blocks and its table of offsets disagree before stripe %d", scan.at.stripe)
		}
	}
	if scan.at != p.end {
		return damaged("its blocks are not those that its trailer describes")
	}
	return nil
}

// scanSize is how much a scanner reads at once.
const scanSize = 1 << 20

// scanner checks the blocks in a file, from a known boundary on.
type scanner struct {
	data   io.ReaderAt
	number int
	limit  int64 // offset past which there are no blocks
	at     cursor
}

// run makes one read and moves past the blocks in it, but not past stripe. It
// appends their entries to table. After ErrDamaged, at is before the bad block.
func (s *scanner) run(stripe int64, table []byte) ([]byte, error) {
	buf := buffer.Get(int(max(0, min(s.limit-s.at.offset, min(stripe-s.at.stripe, scanSize)*shard.MaxBlockSize, scanSize))))
	defer buf.Release()
	if err := vfs.ReadFull(s.data, buf.B, s.at.offset); err != nil {
		return table, err
	}
	for rest := buf.B; s.at.stripe < stripe; {
		block, err := shard.NextBlock(rest)
		if errors.Is(err, io.ErrUnexpectedEOF) && len(rest) < len(buf.B) {
			break // the next read starts with this block
		}
		if err != nil {
			return table, cutShort(err, s.at.stripe)
		}
		if table, err = s.at.step(s.number, block, table); err != nil {
			return table, err
		}
		rest = rest[len(block):]
	}
	return table, nil
}

// runTo is run, repeated until stripe is reached.
func (s *scanner) runTo(stripe int64, table []byte) (_ []byte, err error) {
	for err == nil && s.at.stripe < stripe {
		table, err = s.run(stripe, table)
	}
	return table, err
}
