package shardtest

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"

	"github.com/google/uuid"

	"hexad/lib/content"
	"hexad/lib/shard"
)

// Shard is a valid shard of made-up content. Its blocks are random, and its hash
// is not that of any content: a data server cannot tell.
type Shard struct {
	shard.Info
	Blocks  []byte
	offsets []int64 // of each block, and of the end
}

// New returns a shard of content of the given size, whose stripes are not
// compressed. Equal arguments give equal shards; the hash depends on seed alone.
func New(seed uint64, number int, size int64) Shard {
	return Build(seed, number, size, func(int64) bool { return false })
}

// Build is New for content with compressed stripes, which get random lengths.
func Build(seed uint64, number int, size int64, compressed func(stripe int64) bool) Shard {
	hash := content.Sum(binary.BigEndian.AppendUint64(nil, seed))
	s := Shard{Info: shard.Info{ID: shard.ID{Hash: hash, Edition: 1, Number: number}, Size: size}, offsets: []int64{0}}
	source := rand.NewChaCha8(hash)
	for stripe := range shard.Stripes(size) {
		length := int(min(size-stripe*shard.StripeSize, shard.StripeSize))
		if compressed(stripe) {
			length = 1 + int(source.Uint64()%uint64(length))
		}
		start := len(s.Blocks)
		s.Blocks = append(s.Blocks, make([]byte, shard.BlockSize(length))...)
		block := shard.Block(s.Blocks[start:])
		_, _ = source.Read(block.Data()) // never fails
		block.Seal(number, stripe, length, compressed(stripe))
		s.offsets = append(s.offsets, int64(len(s.Blocks)))
	}
	return s
}

// Stripes is the number of blocks.
func (s Shard) Stripes() int64 { return int64(len(s.offsets) - 1) }

// Run returns the blocks of count stripes from first.
func (s Shard) Run(first, count int64) []byte {
	return slices.Clip(s.Blocks[s.offsets[first]:s.offsets[first+count]])
}

// At is the position before a stripe.
func (s Shard) At(epoch, stripe int64) shard.Position {
	return shard.Position{Epoch: epoch, Stripe: stripe, Offset: s.offsets[stripe]}
}

// End is the position after the last block.
func (s Shard) End(epoch int64) shard.Position { return s.At(epoch, s.Stripes()) }

// Spec describes a temp for the shard.
func (s Shard) Spec(resumable bool) shard.TempSpec {
	return shard.TempSpec{Hash: s.Hash, Number: s.Number, Size: s.Size, Resumable: resumable}
}

// Send appends the blocks from one stripe up to another, and syncs the last run
// if asked to.
func (s Shard) Send(ctx context.Context, to shard.Writer, temp uuid.UUID, epoch, first, end int64, sync bool) error {
	for {
		count := min(end-first, shard.MaxRunStripes)
		err := to.Append(ctx, temp, s.At(epoch, first), s.Run(first, count), sync && first+count == end)
		if first += count; err != nil || first == end {
			return err
		}
	}
}

// Write stores the shard: with Put if it is small enough, or else through a temp.
func (s Shard) Write(ctx context.Context, to shard.Writer) error {
	if s.Stripes() <= shard.MaxRunStripes {
		return to.Put(ctx, s.Info, s.Blocks)
	}
	temp, err := to.Create(ctx, s.Spec(false))
	if err != nil {
		return err
	}
	if err = s.Send(ctx, to, temp, 0, 0, s.Stripes(), false); err == nil {
		err = to.Commit(ctx, temp, s.End(0), s.Info)
	}
	if err != nil {
		_ = to.Abort(ctx, temp) // the first error is the one to report
	}
	return err
}

// Compare reads count stripes from first, and is an error unless they are the shard's.
func (s Shard) Compare(ctx context.Context, from shard.Reader, first, count int64) error {
	stream, err := from.Read(ctx, s.ID, first, count)
	if err != nil {
		return err
	}
	defer stream.Close()
	got, err := io.ReadAll(stream)
	if want := s.Run(first, count); err == nil && !slices.Equal(got, want) {
		err = fmt.Errorf("%d stripes from %d of %s: got %d wrong bytes for %d", count, first, s.ID, len(got), len(want))
	}
	return err
}
