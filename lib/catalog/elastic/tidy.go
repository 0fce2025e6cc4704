package elastic

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"hexad/lib/catalog"
)

// Tidy finishes edits whose writers died, and deletes tombstones that are older
// than catalog.TombstoneLife. It is safe beside any other call, and beside itself.
func (c *Catalog) Tidy(ctx context.Context) error {
	unfinished := term("unfinished", "true")
	err := c.visit(ctx, query{}.and(unfinished), func(ctx context.Context, ix *index, h *hit) error {
		_, err := ix.readFinishedHead(ctx, h.At.name)
		return err
	})
	if err != nil {
		return err
	}
	cutoff := c.now().Add(-catalog.TombstoneLife).UnixMilli()
	old := query{}.and(term("kind", kindTombstone), bounded("created", "lt", cutoff)).andNot(unfinished)
	return c.visit(ctx, old, func(ctx context.Context, ix *index, h *hit) error {
		if _, err := ix.put(ctx, addressOf(h.ID, h.At.name), h.stamp, nil); !errors.Is(err, errChanged) {
			return err
		}
		return nil // it is in use again, or already gone
	})
}

// visit persists with attempt for each document that a query finds.
func (c *Catalog) visit(ctx context.Context, q query, attempt func(context.Context, *index, *hit) error) error {
	ix, err := c.attached(ctx) // before the search, so that no stamp meets a later index
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(64)
	for h, err := range c.hits(ctx, search{query: q, stamped: true}, catalog.PrefixSpan("")) {
		if err != nil {
			return errors.Join(group.Wait(), err)
		}
		group.Go(func() error {
			return persist(ctx, func(ctx context.Context) error { return attempt(ctx, ix, h) })
		})
	}
	return group.Wait()
}
