package erasure

import (
	"errors"
	"fmt"

	"hexad/lib/buffer"
	"hexad/lib/shard"
)

// ErrInconsistent reports blocks that pass their checks but do not make a stripe.
var ErrInconsistent = errors.New("the blocks do not make one stripe")

// Stripe is one stripe's checked blocks, by shard number; missing ones are nil.
type Stripe [shard.Count]shard.Block

// Compressed reports whether the stripe is stored as a zstd frame.
func (s *Stripe) Compressed() bool {
	sample, err := s.sample()
	return err == nil && sample.Compressed()
}

// sample returns one block, having checked that there are enough and that they agree.
func (s *Stripe) sample() (shard.Block, error) {
	var sample shard.Block
	present := 0
	for _, block := range s {
		if block == nil {
			continue
		}
		present++
		if sample == nil {
			sample = block
		} else if block.EncodedLength() != sample.EncodedLength() || block.Compressed() != sample.Compressed() {
			return nil, fmt.Errorf("%w: their headers differ", ErrInconsistent)
		}
	}
	if present < shard.DataShards {
		return nil, fmt.Errorf("%w: there are only %d", ErrInconsistent, present)
	}
	return sample, nil
}

// DecodeSlack is the spare capacity that Decode needs beyond the stripe.
const DecodeSlack = 64

// Decode fills plain, which is as long as the stripe was before encoding. It may
// write to DecodeSlack bytes of plain's capacity beyond that.
func (c *Codec) Decode(plain []byte, stripe *Stripe) error {
	sample, err := stripe.sample()
	if err != nil {
		return err
	}
	length := sample.EncodedLength()
	if !sample.Compressed() {
		if length != len(plain) {
			return fmt.Errorf("%w: it has %d bytes, not %d", ErrInconsistent, length, len(plain))
		}
		return c.join(plain, stripe, len(sample.Data()))
	}
	frame := buffer.Get(length + DecodeSlack)
	defer frame.Release()
	if err := c.join(frame.B, stripe, len(sample.Data())); err != nil {
		return err
	}
	expanded, err := c.expander.DecodeAll(frame.B[:length], plain[:0:len(plain)+DecodeSlack])
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInconsistent, err)
	}
	if len(expanded) != len(plain) {
		return fmt.Errorf("%w: it expands to %d bytes, not %d", ErrInconsistent, len(expanded), len(plain))
	}
	if &expanded[0] != &plain[0] {
		copy(plain, expanded)
	}
	return nil
}

// join lays the four data pieces end to end, computing missing ones in place.
func (c *Codec) join(into []byte, stripe *Stripe, pieceSize int) error {
	into = into[:shard.DataShards*pieceSize]
	whole := true
	for i, block := range stripe[:shard.DataShards] {
		if block == nil {
			whole = false
		} else {
			copy(into[i*pieceSize:], block.Data())
		}
	}
	if whole {
		return nil
	}
	pieces := make([][]byte, shard.Count)
	for i, block := range stripe {
		if block != nil {
			pieces[i] = block.Data()
		} else if i < shard.DataShards {
			pieces[i] = into[i*pieceSize : i*pieceSize : (i+1)*pieceSize]
		}
	}
	if err := c.parity.ReconstructData(pieces); err != nil {
		return fmt.Errorf("%w: %w", ErrInconsistent, err)
	}
	return nil
}

// RebuildSpace is the scratch space that Rebuild needs.
const RebuildSpace = shard.ParityShards * shard.MaxBlockSize

// Rebuild fills in a stripe's missing blocks exactly as they were first written,
// without recompressing. They are made in scratch, of RebuildSpace bytes.
func (c *Codec) Rebuild(stripe *Stripe, number int64, scratch []byte) error {
	sample, err := stripe.sample()
	if err != nil {
		return err
	}
	var made Stripe
	pieces := make([][]byte, shard.Count)
	for i, block := range stripe {
		if block != nil {
			pieces[i] = block.Data()
			continue
		}
		made[i], scratch = scratch[:len(sample):len(sample)], scratch[len(sample):]
		pieces[i] = made[i].Data()[:0]
	}
	if err := c.parity.Reconstruct(pieces); err != nil {
		return fmt.Errorf("%w: %w", ErrInconsistent, err)
	}
	for i, block := range made {
		if block != nil {
			block.Seal(i, number, sample.EncodedLength(), sample.Compressed())
			stripe[i] = block
		}
	}
	return nil
}
