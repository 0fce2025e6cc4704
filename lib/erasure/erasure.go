// Package erasure turns bytes into stripes and stripes into six streams of
// blocks, any four of which give the bytes back. It does no I/O. Encoding is
// deterministic: equal bytes give equal blocks, however they are fed in.
package erasure

import (
	"fmt"

	"github.com/klauspost/compress/zstd"
	"github.com/klauspost/reedsolomon"

	"hexad/lib/shard"
)

// Codec encodes and decodes stripes. It is safe for concurrent use.
type Codec struct {
	parity     reedsolomon.Encoder
	compressor *zstd.Encoder
	expander   *zstd.Decoder
}

// New returns a Codec.
func New() (*Codec, error) {
	// A block is far too small to be worth splitting between goroutines.
	parity, err := reedsolomon.New(shard.DataShards, shard.ParityShards, reedsolomon.WithMaxGoroutines(1))
	if err != nil {
		return nil, fmt.Errorf("preparing Reed-Solomon: %w", err)
	}
	compressor, err := zstd.NewWriter(nil,
		zstd.WithEncoderLevel(zstd.SpeedFastest),
		zstd.WithWindowSize(32<<10),
		zstd.WithLowerEncoderMem(true),
		zstd.WithAllLitEntropyCompression(true),
		zstd.WithEncoderCRC(false)) // blocks have their own
	if err != nil {
		return nil, fmt.Errorf("preparing zstd: %w", err)
	}
	expander, err := zstd.NewReader(nil,
		zstd.WithDecoderConcurrency(0),
		zstd.WithDecoderMaxMemory(1<<20),
		zstd.WithDecodeAllCapLimit(true))
	if err != nil {
		return nil, fmt.Errorf("preparing zstd: %w", err)
	}
	return &Codec{parity: parity, compressor: compressor, expander: expander}, nil
}

// MaxShardSize is the most bytes of blocks in a shard of content of this size.
func MaxShardSize(size int64) int64 {
	total := size / shard.StripeSize * shard.MaxBlockSize
	if rest := int(size % shard.StripeSize); rest > 0 {
		total += int64(shard.BlockSize(rest))
	}
	return total
}
