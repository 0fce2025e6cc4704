package object

import (
	"context"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/shard"
	"hexad/lib/transfer"
)

// Write reads a body, checks it, and makes sure that it is durably stored, once. Shards that
// are there already count only if their servers find them sound; the others are written again.
// Nothing refers to it yet: pass the result to Commit or Refer.
func (c *contents) Write(ctx context.Context, body Body) (Held, error) {
	if body.Size > MaxSize {
		return Held{}, ErrTooLarge
	}
	if err := c.cluster.Await(ctx); err != nil {
		return Held{}, err
	}
	in := c.newIntake(body)
	release, err := c.reserve(ctx, in.memory())
	if err != nil {
		return Held{}, err
	}
	defer release()
	defer in.close()

	var first []byte
	if body.Size <= wholeLimit {
		if first, err = in.next(wholeLimit); err != nil {
			return Held{}, err
		}
		if in.ended {
			return c.writeWhole(ctx, in, first)
		}
	}
	return (&streamWrite{contents: c, in: in}).run(ctx, first)
}

// writeWhole stores a body that fits in memory, with one request to each server.
func (c *contents) writeWhole(ctx context.Context, in *intake, data []byte) (Held, error) {
	if err := in.absorb(data, nil); err != nil {
		return Held{}, err
	}
	hash, err := in.verify()
	if err != nil {
		return Held{}, err
	}
	if held, ok := c.offer(ctx, hash, data); ok {
		return held, nil
	}
	stored, err := c.twinOf(hash).examine(ctx)
	if err != nil {
		return Held{}, err
	}
	if stored.protected() {
		return stored.keep(ctx), nil
	}
	what, run, err := c.encodeWhole(hash, data)
	if err != nil {
		return Held{}, err
	}
	return stored.mend(ctx, what, run)
}

// offer spares small content its locate, where transfer.Offer can.
func (c *contents) offer(ctx context.Context, hash content.Hash, data []byte) (Held, bool) {
	size := int64(len(data))
	if shard.Stripes(size) > shard.MaxOfferStripes {
		return Held{}, false
	}
	everyone, ok := c.cluster.Everyone(hash, erasure.MaxShardSize(size))
	if !ok {
		return Held{}, false
	}
	what, run, err := c.encodeWhole(hash, data)
	if err != nil {
		return Held{}, false
	}
	since := time.Now()
	layout, ok := transfer.Offer(ctx, c.cluster, what, run, everyone)
	if !ok {
		return Held{}, false
	}
	return c.held(what, layout, since), true
}

func (c *contents) encodeWhole(hash content.Hash, data []byte) (transfer.Content, erasure.Run, error) {
	var state erasure.State
	run, err := c.codec.Encode(&state, data)
	return transfer.Content{Hash: hash, Edition: state.Edition, Size: int64(len(data))}, run, err
}

// held describes content that was located or written no earlier than since, and
// asks for its repair if it is short of shards.
func (c *contents) held(what transfer.Content, layout cluster.Layout, since time.Time) Held {
	if layout.Count() < shard.Count {
		c.report(transfer.Suspect{Content: what})
	}
	return Held{Parts: []catalog.Part{{Hash: what.Hash, Size: what.Size, Edition: what.Edition}}, since: since}
}

// pipeline hashes and encodes one window while the one before is being sent.
type pipeline struct {
	codec   *erasure.Codec
	in      *intake
	writer  *transfer.Writer
	state   erasure.State
	sending chan error
}

func (p *pipeline) send(ctx context.Context, window []byte, sync bool) error {
	return p.in.absorb(window, func() error {
		run, err := p.codec.Encode(&p.state, window)
		if err != nil {
			return err
		}
		if err := p.wait(); err != nil {
			run.Release()
			return err
		}
		sending, state := make(chan error, 1), p.state
		p.sending = sending
		go func() { sending <- p.writer.Append(ctx, run, state, sync) }()
		return nil
	})
}

// wait returns when nothing is being sent.
func (p *pipeline) wait() error {
	if p.sending == nil {
		return nil
	}
	err := <-p.sending
	p.sending = nil
	return err
}
