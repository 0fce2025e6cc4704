package erasure

import (
	"fmt"

	"hexad/lib/buffer"
	"hexad/lib/content"
	"hexad/lib/shard"
)

// State is how far an encoding has come. Saved at a stripe boundary, it lets any
// process carry on from there. The zero State is the start.
type State struct {
	Stripe  int64           `json:"stripe"`
	Offset  int64           `json:"offset"` // the length of each shard so far
	Edition content.Edition `json:"edition"`
}

// Run is consecutive blocks of each shard. A nil member is a shard not wanted.
type Run [shard.Count]*buffer.Buffer

// Release gives back the run's buffers.
func (r Run) Release() {
	for _, b := range r {
		b.Release()
	}
}

// Encode encodes data, which is whole stripes unless it ends the content, and
// advances state.
func (c *Codec) Encode(state *State, data []byte) (Run, error) {
	var run Run
	for i := range run {
		run[i] = buffer.Get(int(MaxShardSize(int64(len(data)))))
	}
	var scratch *buffer.Buffer
	defer func() { scratch.Release() }()

	pieces := make([][]byte, shard.Count)
	end := 0
	for len(data) > 0 {
		stripe := data[:min(len(data), shard.StripeSize)]
		data = data[len(stripe):]
		compressed := false
		if mightCompress(stripe) {
			if scratch == nil {
				scratch = buffer.Get(shard.StripeSize)
			}
			// A small saving is not worth decompressing on every read.
			if frame := c.compressor.EncodeAll(stripe, scratch.B[:0]); len(frame) <= len(stripe)-len(stripe)/16 {
				stripe, compressed = frame, true
			}
		}

		size := shard.BlockSize(len(stripe))
		var blocks Stripe
		for i := range blocks {
			blocks[i] = run[i].B[end : end+size]
			pieces[i] = blocks[i].Data()
		}
		split(stripe, pieces[:shard.DataShards])
		if err := c.parity.Encode(pieces); err != nil {
			run.Release()
			return Run{}, fmt.Errorf("computing parity: %w", err)
		}
		for i, block := range blocks {
			block.Seal(i, state.Stripe, len(stripe), compressed)
		}
		state.Advance(blocks)
		end += size
	}
	for _, b := range run {
		b.B = b.B[:end]
	}
	return run, nil
}

// split deals a stripe into equal pieces, padding the last with zeros.
func split(stripe []byte, pieces [][]byte) {
	for _, piece := range pieces {
		n := copy(piece, stripe)
		clear(piece[n:])
		stripe = stripe[n:]
	}
}

// Advance moves past a stripe whose data blocks are all present. The edition is
// a chain over those blocks' checksums, which cover their lengths and places.
func (s *State) Advance(stripe Stripe) {
	chain := uint64(s.Edition)
	for _, block := range stripe[:shard.DataShards] {
		chain = (chain ^ uint64(block.Checksum())) * 0x9e3779b97f4a7c15
		chain ^= chain >> 29
	}
	s.Edition = content.Edition(chain)
	s.Stripe++
	s.Offset += int64(len(stripe[0]))
}
