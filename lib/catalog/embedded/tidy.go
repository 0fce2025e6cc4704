package embedded

import (
	"context"
	"errors"

	"github.com/cockroachdb/pebble/v2"
	"golang.org/x/sync/errgroup"

	"hexad/lib/catalog"
)

// Tidy forgets versions that were removed more than catalog.TombstoneLife ago, and
// the numbers of names that have had no version since then.
func (c *Catalog) Tidy(ctx context.Context) error {
	cutoff := c.now().Add(-catalog.TombstoneLife)
	old := func(v *catalog.Version) bool { return v.Created.Before(cutoff) }
	forget := func(b *change, key []byte, keep func(*catalog.Version) bool) error {
		v, err := get(c.db, key, catalog.DecodeVersion)
		if errors.Is(err, catalog.ErrNotFound) {
			return nil
		}
		if err == nil && old(&v) && !keep(&v) {
			b.delete(key)
		}
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(64)
	for v, err := range c.slots(ctx, spaceTombstones, catalog.VersionQuery{}, old) {
		if err != nil {
			return errors.Join(group.Wait(), err)
		}
		group.Go(func() error {
			return c.update(ctx, v.Name, func(b *change) error {
				return errors.Join(
					forget(b, spaceTombstones.slot(v.Name, v.Number), func(*catalog.Version) bool { return false }),
					forget(b, spaceDeleted.key(v.Name), func(head *catalog.Version) bool { return head.Number > 0 }),
				)
			})
		})
	}
	return group.Wait()
}

// sweepAfter is how many dead keys one listing may step over before they are swept.
const sweepAfter = 2000

// sweep compacts a span of current objects in the background, if the listing that
// just crossed it met many deleted keys. Pebble steps over those one by one until
// a compaction drops them, and an idle store might never run one.
func (c *Catalog) sweep(it *pebble.Iterator, span catalog.Span) {
	stats := it.Stats()
	live := stats.ForwardStepCount[pebble.InterfaceCall] + stats.ForwardSeekCount[pebble.InterfaceCall]
	dead := stats.ForwardStepCount[pebble.InternalIterCall] - 2*live
	if dead < sweepAfter || span.Empty() || !c.sweeping.CompareAndSwap(false, true) {
		return
	}
	c.sweeps.Go(func() {
		defer c.sweeping.Store(false)
		if err := c.db.Compact(context.Background(), spaceCurrent.key(span.From), spaceCurrent.key(span.To), false); err != nil {
			c.log.Warn("compacting deleted names", "error", err)
		}
	})
}
