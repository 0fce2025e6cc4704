package elastic

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/google/uuid"

	"hexad/internal/slot"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
)

// counters keeps the counter in one document on each shard, so that a shard which is rolled
// back or emptied shows it. No document stands for 0.
//
// A primary that has been deposed still answers gets, so a low value counts only once a
// compare-and-set has written it again.
type counters struct{ c *Catalog }

// Counter implements slot.Catalog.
func (cs counters) Counter(ctx context.Context, least slot.Epoch) (slot.Epoch, error) {
	return cs.lowest(ctx, func(ctx context.Context, c counter) (slot.Epoch, error) {
		value, _, err := c.read(ctx, least)
		return value, err
	})
}

// RaiseCounter implements slot.Catalog.
func (cs counters) RaiseCounter(ctx context.Context, least, to slot.Epoch) error {
	_, err := cs.lowest(ctx, func(ctx context.Context, c counter) (slot.Epoch, error) {
		value, over, err := c.read(ctx, least)
		if err != nil {
			return 0, err
		}
		// It is written even if it is high enough, since a get can see a write that is not yet safe.
		value = max(value, to)
		return value, c.write(ctx, over, value)
	})
	return err
}

// lowest persists with attempt on every shard. One that is behind outweighs any that failed.
func (cs counters) lowest(ctx context.Context, attempt func(context.Context, counter) (slot.Epoch, error)) (slot.Epoch, error) {
	var all []counter
	err := cs.c.run(ctx, func(ctx context.Context, ix *index) error {
		l, err := ix.currentLayout(ctx)
		if err == nil {
			all = countersOf(ix, len(l.primaries))
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	values, errs := make([]slot.Epoch, len(all)), make([]error, len(all))
	var shards sync.WaitGroup
	for i, c := range all {
		shards.Go(func() {
			errs[i] = persist(ctx, func(ctx context.Context) (err error) {
				values[i], err = attempt(ctx, c)
				return err
			})
		})
	}
	shards.Wait()
	if i := slices.IndexFunc(errs, func(err error) bool { return errors.Is(err, slot.ErrBehind) }); i >= 0 {
		return 0, errs[i]
	}
	if err := cmp.Or(errs...); err != nil {
		return 0, err
	}
	return slices.Min(values), nil
}

// counter is that of one shard.
type counter struct {
	ix    *index
	shard int
	at    address
}

func countersOf(ix *index, shards int) []counter {
	all := make([]counter, shards)
	for shard, routing := range routings(shards) {
		all[shard] = counter{ix: ix, shard: shard, at: address{ID: kindCounter + ":" + strconv.Itoa(shard), Routing: routing}}
	}
	return all
}

// newClusterID names an index that has no id. If any shard has a counter, the index is not new: it has
// lost the shard with its id, and must be rebuilt rather than pass for another cluster's.
func (ix *index) newClusterID(ctx context.Context) (string, error) {
	l, err := ix.currentLayout(ctx)
	if err != nil {
		return "", err
	}
	for _, c := range countersOf(ix, len(l.primaries)) {
		if value, _, err := c.read(ctx, 0); err != nil {
			return "", err
		} else if value > 0 {
			return cluster.BehindPrefix + uuid.NewString(), nil
		}
	}
	return uuid.NewString(), nil
}

// read returns a value that is not below least, or proves that the shard is behind.
func (c counter) read(ctx context.Context, least slot.Epoch) (slot.Epoch, stamp, error) {
	got, err := c.ix.get(ctx, c.at)
	if err != nil {
		return 0, stamp{}, err
	}
	var value slot.Epoch
	if got.exists() {
		number, err := strconv.ParseInt(string(got.Source.Data), 10, 64)
		if err != nil {
			return 0, stamp{}, failedForGood(fmt.Errorf("%w: the counter of shard %d is %.20q", catalog.ErrFormat, c.shard, got.Source.Data))
		}
		value = slot.Epoch(number)
	}
	if value >= least {
		return value, got.stamp, nil
	}
	if err := c.write(ctx, got.stamp, value); err != nil {
		return 0, stamp{}, err
	}
	return 0, stamp{}, fmt.Errorf("%w: the counter in shard %d of its index is %d, and has been %d", slot.ErrBehind, c.shard, value, least)
}

func (c counter) write(ctx context.Context, over stamp, value slot.Epoch) error {
	doc := &document{stored: stored{Kind: kindCounter, Name: kindCounter, Data: strconv.AppendInt(nil, int64(value), 10)}}
	_, err := c.ix.put(ctx, c.at, over, doc)
	return err
}
