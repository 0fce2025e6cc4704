package volume

// A volume file is a superblock, twice, and then needles. Numbers are big-endian
// and checksums are CRC-32C.
//
//	0            8         12     16        24     28         32
//	+------------+---------+------+---------+------+----------+
//	| "HEXADVOL" | version | zero | salt    | zero | checksum |
//	+------------+---------+------+---------+------+----------+
//
// A needle starts at a multiple of 8 and is padded with zeros to the next:
//
//	0       4        8     16      20     24      28      32
//	+-------+--------+-----+-------+------+-------+-------+------+-------+----------+
//	| magic | cookie | key | flags | size | chain | check | data | magic | checksum |
//	+-------+--------+-----+-------+------+-------+-------+------+-------+----------+
//
// check covers the header before it, and checksum everything before it. Each
// starts from the needle's offset and from its own half of the salt, which is
// random and never leaves the file. So nothing that a user uploads passes for a
// needle, not even a copy of this same file.
//
// An index file is one entry for each needle, in the order of the volume:
//
//	0     8          12     16
//	+-----+----------+------+
//	| key | offset/8 | size |   size is 0xFFFFFFFF for a deletion
//	+-----+----------+------+
//
// chain is the checksum of the index up to and including the needle's own entry.
// Reading the last needle's header therefore proves a whole index right.

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
)

const (
	// MaxSize is the largest volume: offsets are 32 bits, in units of 8 bytes.
	MaxSize = 32 << 30
	// MaxNeedleSize is the most data in one needle.
	MaxNeedleSize = 16 << 20
	// EmptySize is the size of a volume with no needles.
	EmptySize = 2 * superblockSize
	// IndexEntrySize is what each append and deletion adds to the index file.
	IndexEntrySize = 16

	formatVersion   = 1
	superblockSize  = 32
	superblockMagic = "HEXADVOL"

	alignment   = 8
	headerSize  = 32
	footerSize  = 8
	headerMagic = 0xD14E45C4
	footerMagic = 0xE94E44A7

	deletedSize = math.MaxUint32
)

type flags uint32

const (
	// flagDeleted makes a needle, which has no data, the deletion of its key.
	flagDeleted flags = 1 << iota
	// flagFirst is on the first of the needles that share a sync.
	flagFirst
	// flagVouches, with flagFirst, says that the group before was synced whole:
	// damage there is rot in an acknowledged needle, not a torn write.
	flagVouches
	// flagDamaged is on what compaction could save of a damaged needle.
	flagDamaged
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	bigEndian  = binary.BigEndian
)

// Footprint is the number of bytes that a needle with so much data takes in the
// volume file. A deletion takes Footprint(0).
func Footprint(size int) int64 { return alignUp(headerSize + int64(size) + footerSize) }

func alignUp(n int64) int64 { return (n + alignment - 1) &^ (alignment - 1) }

// salt is the secret of one volume file.
type salt uint64

func (s salt) headerSeed(offset int64) uint32 { return uint32(s>>32) ^ uint32(offset/alignment) }
func (s salt) needleSeed(offset int64) uint32 { return uint32(s) ^ uint32(offset/alignment) }
func (s salt) chainSeed() uint32              { return uint32(s>>32) + uint32(s) }

func encodeSuperblocks(s salt) []byte {
	b := make([]byte, superblockSize, EmptySize)
	copy(b, superblockMagic)
	bigEndian.PutUint32(b[8:], formatVersion)
	bigEndian.PutUint64(b[16:], uint64(s))
	bigEndian.PutUint32(b[28:], crc32.Checksum(b[:28], castagnoli))
	return append(b, b...)
}

// parseSuperblocks uses the first copy that is intact, and counts those that are.
func parseSuperblocks(b []byte) (s salt, intact int, err error) {
	err = ErrNotVolume
	for ; len(b) >= superblockSize; b = b[superblockSize:] {
		if string(b[:8]) != superblockMagic {
			continue
		}
		if bigEndian.Uint32(b[28:]) != crc32.Checksum(b[:28], castagnoli) {
			err = fmt.Errorf("%w: its superblock is damaged", ErrNotVolume)
			continue
		}
		if version := bigEndian.Uint32(b[8:]); version != formatVersion {
			return 0, 0, fmt.Errorf("%w: it has version %d, and this program knows only %d", ErrVersion, version, formatVersion)
		}
		if intact++; intact == 1 {
			s = salt(bigEndian.Uint64(b[16:]))
		}
	}
	if intact == 0 {
		return 0, 0, err
	}
	return s, intact, nil
}

type header struct {
	cookie uint32
	key    uint64
	flags  flags
	size   uint32
	chain  uint32
}

func (h header) put(b []byte, s salt, offset int64) {
	bigEndian.PutUint32(b, headerMagic)
	bigEndian.PutUint32(b[4:], h.cookie)
	bigEndian.PutUint64(b[8:], h.key)
	bigEndian.PutUint32(b[16:], uint32(h.flags))
	bigEndian.PutUint32(b[20:], h.size)
	bigEndian.PutUint32(b[24:], h.chain)
	bigEndian.PutUint32(b[28:], crc32.Update(s.headerSeed(offset), castagnoli, b[:28]))
}

// parseHeader reports whether b starts with a header that was written at offset.
func parseHeader(b []byte, s salt, offset int64) (header, bool) {
	if len(b) < headerSize || bigEndian.Uint32(b) != headerMagic ||
		bigEndian.Uint32(b[28:]) != crc32.Update(s.headerSeed(offset), castagnoli, b[:28]) {
		return header{}, false
	}
	h := header{
		cookie: bigEndian.Uint32(b[4:]),
		key:    bigEndian.Uint64(b[8:]),
		flags:  flags(bigEndian.Uint32(b[16:])),
		size:   bigEndian.Uint32(b[20:]),
		chain:  bigEndian.Uint32(b[24:]),
	}
	return h, h.size <= MaxNeedleSize && (h.flags&flagDeleted == 0 || h.size == 0)
}

// whole reports whether b, which starts with h, holds the rest of the needle too.
func (h header) whole(b []byte, s salt, offset int64) bool {
	sum := headerSize + int(h.size) + 4
	return len(b) >= sum+4 && bigEndian.Uint32(b[sum:]) == crc32.Update(s.needleSeed(offset), castagnoli, b[:sum])
}

func (h header) entry(offset int64) entry {
	e := entry{key: h.key, place: uint32(offset / alignment), size: h.size}
	if h.flags&flagDeleted != 0 {
		e.size = deletedSize
	}
	return e
}

// entry says where a needle is, in the index file and in memory.
type entry struct {
	key   uint64
	place uint32
	size  uint32
}

func (e entry) offset() int64 { return int64(e.place) * alignment }
func (e entry) end() int64    { return e.offset() + e.footprint() }
func (e entry) deleted() bool { return e.size == deletedSize }

func (e entry) footprint() int64 {
	if e.deleted() {
		return Footprint(0)
	}
	return Footprint(int(e.size))
}

func (e entry) appendTo(b []byte) []byte {
	return bigEndian.AppendUint32(bigEndian.AppendUint32(bigEndian.AppendUint64(b, e.key), e.place), e.size)
}

func parseEntry(b []byte) entry {
	return entry{key: bigEndian.Uint64(b), place: bigEndian.Uint32(b[8:]), size: bigEndian.Uint32(b[12:])}
}

// unpack checks the bytes b that e points at. Whether or not they are sound, data
// is the place in b where the needle's data belongs.
func (e entry) unpack(b []byte, s salt) (cookie uint32, data []byte, sound bool) {
	h, ok := parseHeader(b, s, e.offset())
	sound = ok && h.entry(e.offset()) == e && h.flags&flagDamaged == 0 && h.whole(b, s, e.offset())
	end := headerSize + int(e.size)
	return h.cookie, b[headerSize:end:end], sound
}
