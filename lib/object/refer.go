package object

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
)

// holdConcurrency lets the locates of a version's parts share broadcasts.
const holdConcurrency = 256

// errCollected is the ErrContentGone of content that every server denies having.
var errCollected = errors.New("it has been collected")

// Held is content that was just located or written. That cleared its marks, so it
// cannot be collected for one grace period from then.
type Held struct {
	Parts []catalog.Part
	since time.Time
}

// Size is the total size of the parts.
func (h Held) Size() int64 {
	var size int64
	for _, part := range h.Parts {
		size += part.Size
	}
	return size
}

func (h Held) age() time.Duration { return time.Since(h.since) }

func (c *contents) grace() time.Duration { return c.cluster.Grace(c.gcGrace) }

// Relocate locates stored content, and reads none of it. It is ErrContentGone unless every
// part has as many shards as a write needs. That is enough to keep content that was held
// before; a new reference needs Hold.
func (c *contents) Relocate(ctx context.Context, parts []catalog.Part) (Held, error) {
	if err := c.cluster.Await(ctx); err != nil {
		return Held{}, err
	}
	held := Held{Parts: slices.Clone(parts), since: time.Now()}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(holdConcurrency)
	for i := range held.Parts {
		part := &held.Parts[i]
		group.Go(func() error {
			location, err := c.cluster.Locate(ctx, part.Hash)
			if err != nil {
				return err
			}
			set := location.Best()
			if !c.cluster.IsDurable(set.Layout) {
				return notHeld(part.Hash, location)
			}
			part.Edition = c.held(contentOf(part.Hash, set), set.Layout, held.since).Parts[0].Edition
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return Held{}, err
	}
	return held, nil
}

func notHeld(hash content.Hash, location cluster.Location) error {
	if location.Complete && !location.Readable() {
		return fmt.Errorf("%w: %s: %w; send it again", ErrContentGone, hash, errCollected)
	}
	return fmt.Errorf("%w: %s has %d shards on servers that are up; try again", ErrContentGone, hash, location.Best().Layout.Count())
}

// Refer makes a reference to content that is already stored. create writes the
// reference, and undo removes it.
//
// The collector checks references one grace period after marking. A reference
// made within half of that since the marks were cleared is therefore seen. One
// that took longer is trusted only if the content is then found again.
func (c *contents) Refer(ctx context.Context, held Held, create, undo func(context.Context) error) error {
	if len(held.Parts) > 0 && held.age() > c.grace()/2 {
		var err error
		if held, err = c.Relocate(ctx, held.Parts); err != nil {
			return err
		}
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	creating, cancel := detached(ctx)
	err := create(creating)
	cancel()
	if len(held.Parts) == 0 || held.age() <= c.grace()/2 || err != nil && !errors.Is(err, ErrUnavailable) {
		return err
	}

	// A create that failed without an answer may have been applied, so its content
	// is located too.
	checking, cancel := detached(ctx)
	defer cancel()
	_, holdErr := c.Relocate(checking, held.Parts)
	if err != nil {
		return err
	}
	if errors.Is(holdErr, errCollected) {
		if err := undo(checking); err != nil {
			c.log.Error("a reference to collected content could not be removed", "error", err)
		}
	}
	return holdErr
}
