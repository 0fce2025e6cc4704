package shard

// A shard is one block for each stripe of its content, back to back:
//
//	0        2          6
//	+--------+----------+------------------------+
//	| stripe | CRC-32C  | data                   |
//	+--------+----------+------------------------+
//
// stripe, big-endian: bit 15 is set if the stripe is a zstd frame; the other
// bits are the length of the encoded stripe, 1 to 32,000. data is a quarter of
// that length, rounded up. The CRC starts from a seed made of the shard and
// stripe numbers and covers stripe and data, so a block in the wrong place fails
// its check like a rotten one.

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
)

// The geometry of the code.
const (
	DataShards   = 4
	ParityShards = 2
	Count        = DataShards + ParityShards

	StripeSize      = 32000
	BlockHeaderSize = 6
	MaxBlockSize    = BlockHeaderSize + StripeSize/DataShards

	// MaxRunStripes is the most blocks that one Put or Append carries.
	MaxRunStripes = 64
	// MaxRunSize is the most bytes that one Put or Append carries.
	MaxRunSize = MaxRunStripes * MaxBlockSize
	// MaxOfferStripes is the most blocks that one Offer carries.
	MaxOfferStripes = 8
	// ShortStripes is the most stripes for which a round trip costs more than the
	// bytes, and the most that one Fetch reads.
	ShortStripes = 2
)

const compressedBit = 1 << 15

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Stripes is the number of stripes in content of the given size.
func Stripes(size int64) int64 { return (size + StripeSize - 1) / StripeSize }

// BlockSize is the size, header included, of each block of a stripe whose
// encoded length is given.
func BlockSize(encodedLength int) int {
	return BlockHeaderSize + (encodedLength+DataShards-1)/DataShards
}

// Block is one whole block, header included.
type Block []byte

// NextBlock returns the block at the start of run, unchecked. The error is
// io.ErrUnexpectedEOF if run ends inside it, and ErrDamaged if its header is
// impossible.
func NextBlock(run []byte) (Block, error) {
	if len(run) < BlockHeaderSize {
		return nil, io.ErrUnexpectedEOF
	}
	length := Block(run).EncodedLength()
	if length == 0 || length > StripeSize {
		return nil, fmt.Errorf("%w: a block claims a stripe of %d bytes", ErrDamaged, length)
	}
	size := BlockSize(length)
	if len(run) < size {
		return nil, io.ErrUnexpectedEOF
	}
	return run[:size:size], nil
}

// EncodedLength is the length of the block's stripe after compression.
func (b Block) EncodedLength() int { return int(binary.BigEndian.Uint16(b) &^ compressedBit) }

// Compressed reports whether the block's stripe is a zstd frame.
func (b Block) Compressed() bool { return binary.BigEndian.Uint16(b)&compressedBit != 0 }

// Data is the block's quarter of the stripe, or its parity.
func (b Block) Data() []byte { return b[BlockHeaderSize:] }

// Checksum is the CRC that the header records.
func (b Block) Checksum() uint32 { return binary.BigEndian.Uint32(b[2:]) }

// Seal writes the header of a block whose Data is in place.
func (b Block) Seal(number int, stripe int64, encodedLength int, compressed bool) {
	field := uint16(encodedLength)
	if compressed {
		field |= compressedBit
	}
	binary.BigEndian.PutUint16(b, field)
	binary.BigEndian.PutUint32(b[2:], b.compute(number, stripe))
}

// Check returns ErrDamaged unless b is intact and belongs at this place.
func (b Block) Check(number int, stripe int64) error {
	if b.compute(number, stripe) != b.Checksum() {
		return fmt.Errorf("%w: block %d of shard %d fails its checksum", ErrDamaged, stripe, number)
	}
	return nil
}

func (b Block) compute(number int, stripe int64) uint32 {
	// The seed is never zero, so zeroed space does not pass for a block, and is
	// different for every place in content of up to 15 TiB.
	seed := uint32(stripe)<<3 | uint32(number+1)
	return crc32.Update(crc32.Update(seed, castagnoli, b[:2]), castagnoli, b.Data())
}
