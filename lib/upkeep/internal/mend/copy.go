package mend

import (
	"bufio"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/google/uuid"

	"hexad/lib/buffer"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/shard"
	"hexad/lib/transfer"
	"hexad/lib/upkeep/internal/dataservers"
)

const (
	// paceStripes is how many stripes are read between looks at the pacer.
	paceStripes    = 16
	copyBufferSize = 128 << 10
	// abortLimit bounds the removal of a temp shard after a failure.
	abortLimit = 2 * time.Second
)

// ErrUnsound reports blocks that pass their checks and yet are not the content.
var ErrUnsound = errors.New("its shards do not decode to the content")

// sink is a shard being written. Nothing is visible before commit. After an error
// it takes blocks and drops them.
type sink struct {
	cluster.Holding
	run  *buffer.Buffer
	temp uuid.UUID
	sent shard.Position
	held int64 // blocks in run
	err  error
}

func newSink(to cluster.Holding) *sink {
	s := &sink{Holding: to, run: buffer.Get(int(sinkMemory(to.Size)))}
	s.run.B = s.run.B[:0]
	return s
}

func sinkMemory(size int64) int64 { return min(erasure.MaxShardSize(size), shard.MaxRunSize) }

func (s *sink) add(ctx context.Context, block shard.Block) {
	if s.held == shard.MaxRunStripes {
		s.flush(ctx)
	}
	s.run.B = append(s.run.B, block...)
	s.held++
}

func (s *sink) do(ctx context.Context, step func(context.Context) error) {
	if s.err == nil {
		s.err = dataservers.Call(ctx, s.Server, dataservers.WorkLimit, step)
	}
}

func (s *sink) flush(ctx context.Context) {
	s.do(ctx, func(ctx context.Context) (err error) {
		if s.temp == uuid.Nil {
			if s.temp, err = s.Server.Store.Create(ctx, shard.TempSpec{Hash: s.Hash, Number: s.Number, Size: s.Size}); err != nil {
				return err
			}
		}
		return s.Server.Store.Append(ctx, s.temp, s.sent, s.run.B, false)
	})
	s.sent.Stripe += s.held
	s.sent.Offset += int64(len(s.run.B))
	s.run.B, s.held = s.run.B[:0], 0
}

// commit makes the shard durable, and returns its length.
func (s *sink) commit(ctx context.Context) int64 {
	if s.sent.Stripe == 0 {
		s.do(ctx, func(ctx context.Context) error { return s.Server.Store.Put(ctx, s.Info, s.run.B) })
		return int64(len(s.run.B))
	}
	s.flush(ctx)
	s.do(ctx, func(ctx context.Context) error { return s.Server.Store.Commit(ctx, s.temp, s.sent, s.Info) })
	if s.err == nil {
		s.temp = uuid.Nil
	}
	return s.sent.Offset
}

func (s *sink) close(ctx context.Context) {
	s.run.Release()
	if s.temp != uuid.Nil {
		// If this fails, the server removes the temp once it has been idle.
		_ = dataservers.Call(context.WithoutCancel(ctx), s.Server, abortLimit, func(ctx context.Context) error {
			return s.Server.Store.Abort(ctx, s.temp)
		})
	}
}

// readShard passes each of a shard's blocks, checked, to use.
func readShard(ctx context.Context, from cluster.Holding, use func(ctx context.Context, stripe int64, block shard.Block) error) error {
	stripes := shard.Stripes(from.Size)
	return dataservers.Call(ctx, from.Server, dataservers.WholeShardLimit, func(ctx context.Context) error {
		stream, err := from.Server.Store.Read(ctx, from.ID, 0, stripes)
		if err != nil {
			return err
		}
		defer stream.Close()
		reader := bufio.NewReaderSize(stream, int(min(erasure.MaxShardSize(from.Size), copyBufferSize)))
		for stripe := range stripes {
			data, readErr := reader.Peek(min(shard.MaxBlockSize, reader.Size()))
			block, err := shard.NextBlock(data)
			switch {
			case err == nil:
				err = block.Check(from.Number, stripe)
			case !errors.Is(err, io.ErrUnexpectedEOF):
			case readErr == nil || errors.Is(readErr, io.EOF):
				err = fmt.Errorf("%w: block %d passes the end of the shard", shard.ErrDamaged, stripe)
			default:
				err = readErr
			}
			if err == nil {
				err = use(ctx, stripe, block)
			}
			if err != nil {
				return err
			}
			_, _ = reader.Discard(len(block)) // it has just been peeked at
		}
		return nil
	})
}

// copyShard fills a sink from an intact copy of its shard.
func (m *Mender) copyShard(ctx context.Context, from cluster.Holding, to *sink) error {
	return readShard(ctx, from, func(reading context.Context, stripe int64, block shard.Block) error {
		if stripe%paceStripes == 0 {
			ahead := min(paceStripes, shard.Stripes(from.Size)-stripe)
			if err := m.Pacer.SpendOnRepair(reading, ahead*int64(len(block))); err != nil {
				return err
			}
		}
		to.add(ctx, block)
		return to.err
	})
}

// rebuild fills sinks from other shards, without recompressing. It succeeds only
// if those gave the content's own SHA-256 and edition.
func (m *Mender) rebuild(ctx context.Context, config transfer.ReadConfig, sinks []*sink) error {
	what, codec := config.Content, m.Codec
	config.Cluster, config.Count = m.Cluster, shard.Stripes(what.Size)
	reader := transfer.NewReader(ctx, config)
	defer reader.Close()
	plain, scratch := buffer.Get(shard.StripeSize+erasure.DecodeSlack), buffer.Get(erasure.RebuildSpace)
	defer plain.Release()
	defer scratch.Release()

	sum := sha256.New()
	var state erasure.State
	for state.Stripe < config.Count {
		left := what.Size - state.Stripe*shard.StripeSize
		if state.Stripe%paceStripes == 0 {
			if err := m.Pacer.SpendOnRepair(ctx, min(left, paceStripes*shard.StripeSize)); err != nil {
				return err
			}
		}
		stripe, err := reader.Next()
		if err != nil {
			return err
		}
		bytes := plain.B[:min(left, shard.StripeSize)]
		if err = codec.Rebuild(&stripe, state.Stripe, scratch.B); err == nil {
			err = codec.Decode(bytes, &stripe)
		}
		if err != nil {
			return fmt.Errorf("%w: %w", ErrUnsound, err)
		}
		sum.Write(bytes)
		state.Advance(stripe)
		for _, s := range sinks {
			s.add(ctx, stripe[s.Number])
		}
		if !slices.ContainsFunc(sinks, func(s *sink) bool { return s.err == nil }) {
			return nil // each sink has its own error, and none will commit
		}
	}
	if content.Hash(sum.Sum(nil)) != what.Hash || state.Edition != what.Edition {
		return ErrUnsound
	}
	return nil
}
