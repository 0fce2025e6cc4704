package disk

// A stored shard, whether a file or a needle's data, is its blocks and a trailer:
//
//	+--------+-------+--------+
//	| blocks | table | footer |
//	+--------+-------+--------+
//
// The table has an entry for stripes 32, 64 and so on, as far as they exist:
//
//	0        8     12    16
//	+--------+-----+-----+
//	| offset | sum | CRC |
//	+--------+-----+-----+
//
// The footer:
//
//	0      32        40     48       56    60     62       63        64      68    72
//	+------+---------+------+--------+-----+------+--------+---------+-------+-----+
//	| hash | edition | size | length | sum | last | number | version | magic | CRC |
//	+------+---------+------+--------+-----+------+--------+---------+-------+-----+
//
// length is that of all blocks, and last that of the last one. sum is a CRC of
// the headers of all blocks before that point, so a block that is sound in itself
// but comes from other content is noticed. Numbers are big-endian, CRCs are
// CRC-32C, and an entry's CRC is seeded with its place in the table, from 1.
// Later versions must keep the footer's last nine bytes as they are.

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"hexad/lib/content"
	"hexad/lib/shard"
)

const (
	trailerVersion = 1
	trailerMagic   = "HXSH"
	footerSize     = 72
	entrySize      = 16
	spanStripes    = 32

	// maxContentSize is as far as blocks' checksums tell stripes apart.
	maxContentSize = 1 << 29 * shard.StripeSize
)

// errVersion is not damage: what a newer release wrote is left alone.
var errVersion = errors.New("written in a format that this release does not know")

func checksum(seed uint32, data []byte) uint32 {
	return crc32.Update(seed, crc32.MakeTable(crc32.Castagnoli), data)
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", shard.ErrDamaged, fmt.Sprintf(format, args...))
}

// cursor is a block boundary, with what a trailer records of the blocks before it.
type cursor struct {
	stripe int64
	offset int64
	sum    uint32
	last   int
}

// step checks a block and moves past it. If the block opens a span, the span's
// entry is appended to table.
func (c *cursor) step(number int, block shard.Block, table []byte) ([]byte, error) {
	if err := block.Check(number, c.stripe); err != nil {
		return table, err
	}
	if c.stripe > 0 && c.stripe%spanStripes == 0 {
		start := len(table)
		table = binary.BigEndian.AppendUint64(table, uint64(c.offset))
		table = binary.BigEndian.AppendUint32(table, c.sum)
		table = binary.BigEndian.AppendUint32(table, checksum(uint32(c.stripe/spanStripes), table[start:]))
	}
	c.stripe++
	c.offset += int64(len(block))
	c.sum = checksum(c.sum, block[:shard.BlockHeaderSize])
	c.last = len(block)
	return table, nil
}

// stepAll is step for each block of a run that a sender gave.
func (c *cursor) stepAll(number int, run, table []byte) ([]byte, error) {
	if len(run) > shard.MaxRunSize {
		return nil, fmt.Errorf("%w: %d bytes of blocks at once, and the limit is %d", shard.ErrInvalid, len(run), shard.MaxRunSize)
	}
	for len(run) > 0 {
		block, err := shard.NextBlock(run)
		if err != nil {
			return nil, cutShort(err, c.stripe)
		}
		if table, err = c.step(number, block, table); err != nil {
			return nil, err
		}
		run = run[len(block):]
	}
	return table, nil
}

// cutShort turns any error of shard.NextBlock into ErrDamaged.
func cutShort(err error, stripe int64) error {
	if errors.Is(err, shard.ErrDamaged) {
		return err
	}
	return damaged("block %d is cut short", stripe)
}

// parseEntry returns the start of a span, from its entry. Span 0 has none.
func parseEntry(entry []byte, span int64) (cursor, error) {
	c := cursor{
		stripe: span * spanStripes,
		offset: int64(binary.BigEndian.Uint64(entry)),
		sum:    binary.BigEndian.Uint32(entry[8:]),
	}
	if checksum(uint32(span), entry[:12]) != binary.BigEndian.Uint32(entry[12:]) || !fits(c.stripe, c.offset) {
		return cursor{}, damaged("entry %d of the table of offsets is wrong", span)
	}
	return c, nil
}

// fits reports whether so many blocks can have that length.
func fits(blocks, length int64) bool {
	return length >= blocks*int64(shard.BlockSize(1)) && length <= blocks*shard.MaxBlockSize
}

// entries is the number of entries in the table for so many blocks.
func entries(stripes int64) int64 { return max(stripes-1, 0) / spanStripes }

// footer says what a shard is, and where its blocks end.
type footer struct {
	shard.Info
	end cursor
}

// storedSize is the length of the whole shard, trailer included.
func (f footer) storedSize() int64 {
	return f.end.offset + entries(f.end.stripe)*entrySize + footerSize
}

func (f footer) appendTo(b []byte) []byte {
	start := len(b)
	b = append(b, f.Hash[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(f.Edition))
	b = binary.BigEndian.AppendUint64(b, uint64(f.Size))
	b = binary.BigEndian.AppendUint64(b, uint64(f.end.offset))
	b = binary.BigEndian.AppendUint32(b, f.end.sum)
	b = binary.BigEndian.AppendUint16(b, uint16(f.end.last))
	b = append(b, byte(f.Number), trailerVersion)
	b = append(b, trailerMagic...)
	return binary.BigEndian.AppendUint32(b, checksum(0, b[start:]))
}

// parseFooter reads the last footerSize bytes of a shard of the given length.
func parseFooter(b []byte, storedSize int64) (footer, error) {
	if string(b[64:68]) != trailerMagic || checksum(0, b[:68]) != binary.BigEndian.Uint32(b[68:]) {
		return footer{}, damaged("its trailer is missing or fails its checksum")
	}
	if b[63] != trailerVersion {
		return footer{}, fmt.Errorf("a shard of version %d: %w", b[63], errVersion)
	}
	var f footer
	f.Hash = content.Hash(b[:32])
	f.Edition = content.Edition(binary.BigEndian.Uint64(b[32:]))
	f.Size = int64(binary.BigEndian.Uint64(b[40:]))
	f.Number = int(b[62])
	f.end = cursor{
		stripe: shard.Stripes(f.Size),
		offset: int64(binary.BigEndian.Uint64(b[48:])),
		sum:    binary.BigEndian.Uint32(b[56:]),
		last:   int(binary.BigEndian.Uint16(b[60:])),
	}
	if checkInfo(f.Info) != nil || !fits(f.end.stripe, f.end.offset) || !fits(min(f.end.stripe, 1), int64(f.end.last)) {
		return footer{}, damaged("its trailer contradicts itself")
	}
	if f.storedSize() != storedSize {
		return footer{}, damaged("it is %d bytes long, and its trailer says %d", storedSize, f.storedSize())
	}
	return f, nil
}

// newFooter names blocks that end at end.
func newFooter(info shard.Info, end cursor) (footer, error) {
	if want := shard.Stripes(info.Size); end.stripe != want {
		return footer{}, fmt.Errorf("%w: %d blocks, but content of %d bytes has %d", shard.ErrInvalid, end.stripe, info.Size, want)
	}
	return footer{Info: info, end: end}, nil
}

func checkInfo(info shard.Info) error {
	switch {
	case info.Hash.IsZero():
		return fmt.Errorf("%w: the shard has no hash", shard.ErrInvalid)
	case info.Size < 0 || info.Size > maxContentSize:
		return fmt.Errorf("%w: size %d is not from 0 to %d", shard.ErrInvalid, info.Size, int64(maxContentSize))
	}
	return checkNumber(info.Number)
}

func checkNumber(number int) error {
	if number < 0 || number >= shard.Count {
		return fmt.Errorf("%w: shard number %d is not from 0 to %d", shard.ErrInvalid, number, shard.Count-1)
	}
	return nil
}
