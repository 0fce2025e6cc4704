package object

import (
	"context"
	"crypto/rand"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/shard"
	"hexad/lib/transfer"
)

// Write reads a body, checks it, and makes sure that it is durably stored, once.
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
	return c.writeStream(ctx, in, first)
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
	found, err := c.find(ctx, hash)
	if err != nil || found.known {
		return found.held, err
	}
	what, run, err := c.encodeWhole(hash, data)
	if err != nil {
		return Held{}, err
	}
	layout, err := transfer.Put(ctx, c.cluster, what, run, found.location.Set(what.Edition).Layout)
	if err != nil {
		return Held{}, err
	}
	return c.held(what, layout, found.held.since), nil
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

// writeStream stores a larger body, of which first may have been read.
func (c *contents) writeStream(ctx context.Context, in *intake, first []byte) (Held, error) {
	key := in.Digest
	var prefer cluster.Layout
	if key.IsZero() {
		rand.Read(key[:])
	} else if found, err := c.find(ctx, key); err != nil {
		return Held{}, err
	} else if found.known {
		return c.checkKnown(ctx, in, first, found.held)
	} else {
		prefer = found.location.Best().Layout
	}

	writer, err := transfer.Create(ctx, c.cluster, key, shard.TempSpec{Hash: in.Digest, Size: in.Size}, prefer)
	if err != nil {
		return Held{}, err
	}
	pipe := &pipeline{codec: c.codec, in: in, writer: writer}
	held, committed, err := c.stream(ctx, pipe, first)
	if committed {
		writer.AbortDropouts(ctx)
	} else {
		_ = pipe.wait() // only so that no append follows the abort
		writer.Abort(ctx)
	}
	return held, err
}

func (c *contents) stream(ctx context.Context, pipe *pipeline, window []byte) (held Held, committed bool, err error) {
	in := pipe.in
	for {
		if len(window) > 0 {
			if err := pipe.send(ctx, window, false); err != nil {
				return Held{}, false, err
			}
		}
		if in.ended {
			break
		}
		if window, err = in.next(windowSize); err != nil {
			return Held{}, false, err
		}
	}
	hash, err := in.verify()
	if err != nil {
		return Held{}, false, err
	}
	if err := pipe.wait(); err != nil {
		return Held{}, false, err
	}
	// The content may have arrived by another way meanwhile, or all along.
	found, err := c.find(ctx, hash)
	if err != nil || found.known && (in.Digest.IsZero() || found.location.Best().Layout.Count() == shard.Count) {
		return found.held, false, err
	}
	what := transfer.Content{Hash: hash, Edition: pipe.state.Edition, Size: in.read}
	since := time.Now()
	if err := pipe.writer.Commit(ctx, what); err != nil {
		return Held{}, false, err
	}
	return c.held(what, pipe.writer.Layout(), since), true, nil
}

// checkKnown reads a body whose stated digest is that of stored content. Only a
// client that really has the bytes may refer to them this way.
func (c *contents) checkKnown(ctx context.Context, in *intake, window []byte, held Held) (Held, error) {
	for {
		if err := in.absorb(window, nil); err != nil {
			return Held{}, err
		}
		if in.ended {
			_, err := in.verify()
			return held, err
		}
		var err error
		if held.age() > c.grace()/4 {
			if held, err = c.Hold(ctx, held.Parts); err != nil {
				return Held{}, err
			}
		}
		if window, err = in.next(windowSize); err != nil {
			return Held{}, err
		}
	}
}

// held describes content that was located or written no earlier than since, and
// asks for its repair if it is short of shards.
func (c *contents) held(what transfer.Content, layout cluster.Layout, since time.Time) Held {
	if layout.Count() < shard.Count {
		c.report(transfer.Suspect{Content: what})
	}
	return Held{Parts: []catalog.Part{{Hash: what.Hash, Size: what.Size, Edition: what.Edition}}, since: since}
}

// finding is the outcome of a writer's locate.
type finding struct {
	location cluster.Location
	known    bool
	held     Held // has no parts unless known
}

func (c *contents) find(ctx context.Context, hash content.Hash) (finding, error) {
	since := time.Now()
	location, err := c.cluster.Locate(ctx, hash)
	if err != nil {
		return finding{}, err
	}
	set := location.Best()
	if !c.cluster.IsDurable(set.Layout) {
		return finding{location: location, held: Held{since: since}}, nil
	}
	what := transfer.Content{Hash: hash, Edition: set.Edition, Size: set.Size}
	return finding{location: location, known: true, held: c.held(what, set.Layout, since)}, nil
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
