package disk

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/lib/shard"
)

// purgeWorkers is how many removals of one Purge may share a sync.
const purgeWorkers = 64

// collector is the data server's part of garbage collection: it marks shards, and
// later purges those whose marks nothing has cleared. See inventory for why that is safe.
type collector struct {
	life      *lifetime
	set       *diskSet
	inventory *inventory
	keys      *keyLocks
	copies    *copyKeeper
	grace     time.Duration
}

func (col *collector) Mark(ctx context.Context, ids []shard.ID) error {
	if err := col.life.enter(ctx); err != nil {
		return err
	}
	defer col.life.leave()
	for _, id := range ids {
		if err := col.life.interrupted(ctx); err != nil {
			return err
		}
		if err := col.markOne(ctx, id); err != nil {
			return fmt.Errorf("marking shard %s: %w", id, err)
		}
	}
	return nil
}

func (col *collector) markOne(ctx context.Context, id shard.ID) error {
	k := keyOf(id.Hash)
	if err := col.keys.lock(ctx, k); err != nil {
		return err
	}
	defer col.keys.unlock(k)
	found := col.copies.describeLocked(k)
	if len(found.of(id)) == 0 {
		return found.err
	}
	col.inventory.mark(id)
	return nil
}

func (col *collector) Purge(ctx context.Context, clusterID string, marked []shard.Marked) ([]shard.ID, error) {
	if err := col.life.enter(ctx); err != nil {
		return nil, err
	}
	defer col.life.leave()
	if err := col.set.currentRecord().belongsTo(clusterID); err != nil {
		return nil, err
	}
	done := make([]bool, len(marked))
	var workers errgroup.Group
	workers.SetLimit(purgeWorkers)
	for i, m := range marked {
		workers.Go(func() (err error) {
			if done[i], err = col.purgeOne(ctx, m); err != nil {
				return fmt.Errorf("purging shard %s: %w", m.ID, err)
			}
			return nil
		})
	}
	err := workers.Wait()
	var removed []shard.ID
	for i, m := range marked {
		if done[i] {
			removed = append(removed, m.ID)
		}
	}
	return removed, err
}

func (col *collector) purgeOne(ctx context.Context, m shard.Marked) (bool, error) {
	if err := col.life.interrupted(ctx); err != nil {
		return false, err
	}
	k := keyOf(m.Hash)
	if err := col.keys.lock(ctx, k); err != nil {
		return false, err
	}
	defer col.keys.unlock(k)
	found := col.copies.describeLocked(k)
	copies := found.of(m.ID)
	if len(copies) == 0 || !col.inventory.removeIfMarked(m, copies, col.grace) {
		return false, found.err
	}
	var errs []error
	for _, c := range copies {
		errs = append(errs, col.copies.erase(c.place))
	}
	err := errors.Join(errs...)
	return err == nil, err
}
