package elastic

import (
	"context"
	"errors"
	"slices"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/content"
)

// Usage implements catalog.Listings. A version whose replacement is under way, or
// was cut short, counts twice among the versions until the name's next commit, and one
// that is only pending does not count.
func (c *Catalog) Usage(ctx context.Context, prefix string, now time.Time) (catalog.Usage, error) {
	if len(prefix) > longestBound {
		return catalog.Total(c.Versions(ctx, catalog.VersionQuery{Prefix: prefix}), now)
	}
	total := func(q query) object {
		return object{"filter": q.clause(), "aggs": object{"bytes": object{"sum": object{"field": "size"}}}}
	}
	aggregations := object{
		"objects":  total(currentObjects(now)),
		"versions": total(query{MustNot: []object{term("copied", "true")}}),
	}
	var answer struct {
		Objects, Versions struct {
			Count int64 `json:"doc_count"`
			Bytes struct{ Value float64 }
		}
	}
	err := c.run(ctx, func(ctx context.Context, ix *index) error {
		if err := ix.refresh(ctx); err != nil {
			return err
		}
		l, err := ix.searchLayout(ctx)
		if err != nil {
			return err
		}
		return ix.aggregate(ctx, l, l.whole(), query{}.and(anyVersion(), versionsUnder(prefix)), aggregations, &answer)
	})
	if err != nil {
		return catalog.Usage{}, err
	}
	return catalog.Usage{
		Objects: answer.Objects.Count, Bytes: int64(answer.Objects.Bytes.Value),
		Versions: answer.Versions.Count, VersionBytes: int64(answer.Versions.Bytes.Value),
	}, nil
}

// Referenced implements catalog.Listings.
//
// A search sees each shard at one instant, a name's documents share a shard, and at
// every instant one of them holds a live version's references (see head).
func (c *Catalog) Referenced(ctx context.Context, hashes []content.Hash) (map[content.Hash]bool, error) {
	ix, err := c.attached(ctx)
	if err != nil {
		return nil, err
	}
	found := make(map[content.Hash]bool)
	for some := range slices.Chunk(hashes, 4096) {
		if err := persist(ctx, func(ctx context.Context) error { return ix.findReferences(ctx, some, found) }); err != nil {
			return nil, err
		}
	}
	return found, nil
}

// findReferences searches only primaries, and only counts if they were the
// primaries from before the refresh until after the search.
func (ix *index) findReferences(ctx context.Context, hashes []content.Hash, found map[content.Hash]bool) error {
	before, err := ix.freshLayout(ctx)
	if err != nil {
		return err
	}
	if err := ix.refresh(ctx); err != nil {
		return err
	}
	l, err := ix.searchLayout(ctx)
	if err != nil {
		return err
	}
	referring := query{Filter: []object{{"terms": object{"contents": hashes}}}}
	aggregations := object{"found": object{"terms": object{
		"field": "contents", "include": hashes, "size": len(hashes), "execution_hint": "map",
	}}}
	for _, in := range l.byNode() {
		var answer struct {
			Found *struct{ Buckets []struct{ Key content.Hash } }
		}
		if err := ix.aggregate(ctx, l, in, referring, aggregations, &answer); err != nil {
			return err
		}
		if answer.Found == nil {
			return failed(errors.New("a search for references was answered without them"))
		}
		for _, bucket := range answer.Found.Buckets {
			found[bucket.Key] = true
		}
	}
	after, err := ix.freshLayout(ctx)
	if err == nil && (!slices.Equal(before.primaries, l.primaries) || !slices.Equal(l.primaries, after.primaries)) {
		return failed(errors.New("a primary shard moved during a search for references"))
	}
	return err
}
