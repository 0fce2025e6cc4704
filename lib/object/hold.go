package object

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/shard"
)

// inspectConcurrency is how many parts of one version are read at once.
const inspectConcurrency = 8

// Hold makes stored content ready to be referred to again, as in a copy. The data servers read
// all of it from their disks. A part with damaged or lost shards is written again from its
// other ones; one that only lacks those of servers that are away is left to repair.
// It is ErrContentGone unless every part is then as durable as a write would make it.
//
// A Hold that has run for some seconds goes on when ctx ends, for a repeat of the request to find.
func (c *contents) Hold(ctx context.Context, parts []catalog.Part) (Held, error) {
	return c.hold(ctx, parts, func(content.Hash) bool { return true })
}

// hold is Hold that only locates a part which need not be read and has a quorum of shards.
func (c *contents) hold(ctx context.Context, parts []catalog.Part, mustRead func(content.Hash) bool) (Held, error) {
	if err := c.cluster.Await(ctx); err != nil {
		return Held{}, err
	}
	var hashes []content.Hash
	places, key := make(map[content.Hash]int, len(parts)), sha256.New()
	for _, part := range parts {
		if _, listed := places[part.Hash]; !listed {
			places[part.Hash], hashes = len(hashes), append(hashes, part.Hash)
			fmt.Fprintln(key, part.Hash, mustRead(part.Hash))
		}
	}
	distinct, err := c.holds.do(ctx, content.Hash(key.Sum(nil)), func(ctx context.Context) (Held, error) {
		return c.holdEach(ctx, hashes, mustRead)
	})
	if err != nil {
		return Held{}, err
	}
	held := Held{Parts: slices.Clone(parts), since: distinct.since}
	for i, part := range parts {
		held.Parts[i].Edition = distinct.Parts[places[part.Hash]].Edition
	}
	return held, nil
}

func (c *contents) holdEach(ctx context.Context, hashes []content.Hash, mustRead func(content.Hash) bool) (Held, error) {
	all := Held{Parts: make([]catalog.Part, len(hashes)), since: time.Now()}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(holdConcurrency)
	reading := make(chan struct{}, inspectConcurrency)
	for i, hash := range hashes {
		group.Go(func() error {
			stored, err := c.twinOf(hash).locate(ctx)
			if err != nil {
				return err
			}
			var held Held
			switch set := stored.located.Best(); {
			case !stored.located.Readable():
				return notHeld(hash, stored.located)
			case !mustRead(hash) && c.cluster.IsDurable(set.Layout):
				held = c.held(contentOf(hash, set), set.Layout, stored.since)
			default:
				reading <- struct{}{}
				defer func() { <-reading }()
				if held, err = c.holdSound(ctx, stored); err != nil {
					return err
				}
			}
			all.Parts[i] = held.Parts[0]
			return nil
		})
	}
	return all, group.Wait()
}

// holdSound inspects located content, and mends it if it must.
func (c *contents) holdSound(ctx context.Context, located twin) (Held, error) {
	stored, err := located.inspect(ctx)
	if err != nil {
		return Held{}, err
	}
	if stored.protected() || stored.awaitsServers() {
		return stored.keep(ctx), nil
	}
	held, err := c.rewrite(ctx, stored)
	var mismatch *DigestError
	switch sound := stored.sound().Best().Layout.Count(); {
	case err == nil:
		return held, nil
	case ctx.Err() != nil:
		return Held{}, context.Cause(ctx)
	case stored.durable():
		return stored.keep(ctx), nil
	case errors.Is(err, ErrUnreadable) || errors.As(err, &mismatch):
		return Held{}, fmt.Errorf("%w: %s has %d sound shards, and reading it takes %d; bring back any missing data servers, or send its bytes again",
			ErrContentGone, stored.hash, sound, shard.DataShards)
	default:
		// The cause is only quoted: it would pass for a fault of the request's own body.
		return Held{}, fmt.Errorf("%w: %s has %d sound shards, and more could not be made: %s", ErrContentGone, stored.hash, sound, err.Error())
	}
}

// rewrite reads content and writes it again, which checks its hash and heals it. Unsound shards
// are read only if the sound ones are too few: they may be damaged in different stripes.
func (c *contents) rewrite(ctx context.Context, stored twin) (Held, error) {
	from := stored.sound()
	if !from.Readable() {
		from = stored.located
	}
	editions := from.Editions()
	set := from.Set(editions[slices.IndexFunc(editions, func(e content.Edition) bool { return from.Numbers(e) >= shard.DataShards })])
	version := catalog.Version{Size: set.Size, Parts: []catalog.Part{{Hash: stored.hash, Size: set.Size, Edition: set.Edition}}}
	reader, err := c.open(ctx, &version, 0, set.Size, from.Holdings)
	if err != nil {
		return Held{}, err
	}
	defer reader.Close()
	return c.Write(ctx, Body{Reader: reader, Size: set.Size, Digest: stored.hash})
}
