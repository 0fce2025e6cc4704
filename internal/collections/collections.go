// Package collections keeps the collections' rules in the catalog, and is their one cache.
//
// Rules that were read may be used for the length of a lease, and a change waits that long
// before it is acknowledged. So whatever begins after that obeys it, on every API server,
// and no write needs a round trip to find out.
package collections

import (
	"context"
	"errors"
	"iter"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"hexad/internal/rules"
	"hexad/lib/catalog"
)

const (
	lease     = 100 * time.Millisecond
	cacheSize = 1024
)

// Table is safe for concurrent use. The maps and slices of cached rules are shared, and
// must not be altered.
type Table struct {
	rows  catalog.Table[rules.Rules]
	cache *lru.Cache[string, entry]
}

// entry is a collection as it was at some time after asked.
type entry struct {
	rules.Reading
	asked time.Time
}

// New returns the table that is in these records.
func New(records catalog.Records) *Table {
	cache, _ := lru.New[string, entry](cacheSize) // fails only for a size below 1
	return &Table{rows: catalog.Table[rules.Rules]{Records: records, Kind: catalog.KindCollection}, cache: cache}
}

// Get returns rules that include every acknowledged change, and that were read after since.
func (t *Table) Get(ctx context.Context, collection string, since time.Time) (rules.Reading, error) {
	if reading, ok := t.cached(collection, since); ok {
		return reading, nil
	}
	return t.refresh(ctx, collection)
}

func (t *Table) cached(collection string, since time.Time) (rules.Reading, bool) {
	e, ok := t.cache.Get(collection)
	return e.Reading, ok && time.Since(e.asked) < lease && e.asked.After(since)
}

func (t *Table) refresh(ctx context.Context, collection string) (rules.Reading, error) {
	asked := time.Now()
	reading, err := t.Read(ctx, collection)
	if err == nil {
		t.cache.Add(collection, entry{reading, asked})
	}
	return reading, err
}

// Expect is Get for a caller that fails without the collection. It does not take the cache's word
// that there is none: a client can be told that one exists before its creation is acknowledged.
func (t *Table) Expect(ctx context.Context, collection string, since time.Time) (rules.Reading, error) {
	if reading, ok := t.cached(collection, since); ok && reading.Exists() {
		return reading, nil
	}
	return t.refresh(ctx, collection)
}

// Of is Get for the collection that a name lies in, if any.
func (t *Table) Of(ctx context.Context, name string, since time.Time) (rules.Reading, error) {
	collection, ok := rules.CollectionOf(name)
	if !ok {
		return rules.Reading{}, nil
	}
	return t.Get(ctx, collection, since)
}

// Read returns rules that are the caller's own, from the catalog.
func (t *Table) Read(ctx context.Context, collection string) (rules.Reading, error) {
	row, err := t.row(ctx, collection)
	return rules.Reading{Rules: row.Value, Revision: row.Revision}, err
}

// row has no Revision if there is no such collection.
func (t *Table) row(ctx context.Context, collection string) (catalog.Row[rules.Rules], error) {
	row, err := t.rows.Get(ctx, collection)
	if errors.Is(err, catalog.ErrNotFound) {
		return catalog.Row[rules.Rules]{Key: collection}, nil
	}
	return row, err
}

// All streams the collections in byte order.
func (t *Table) All(ctx context.Context) iter.Seq2[catalog.Row[rules.Rules], error] {
	return t.rows.Scan(ctx, "", "")
}

// Set creates or changes a collection atomically. change may be called more than once, and
// its error is returned as it is.
func (t *Table) Set(ctx context.Context, collection string, change func(r *rules.Rules, exists bool) error) (rules.Rules, error) {
	for {
		row, err := t.row(ctx, collection)
		if err == nil {
			err = change(&row.Value, row.Revision != "")
		}
		if err != nil {
			return rules.Rules{}, err
		}
		if err := t.rows.Put(ctx, &row); !errors.Is(err, catalog.ErrConflict) {
			outlastLeases()
			return row.Value, err
		}
	}
}

// Delete removes a collection if it is still at this revision, and is otherwise
// catalog.ErrConflict.
func (t *Table) Delete(ctx context.Context, collection string, revision catalog.Revision) error {
	err := t.rows.Delete(ctx, catalog.Row[rules.Rules]{Key: collection, Revision: revision})
	if !errors.Is(err, catalog.ErrConflict) {
		outlastLeases()
	}
	return err
}

// outlastLeases returns once nobody can still be using rules read before the call.
func outlastLeases() { time.Sleep(lease + lease/10) }
