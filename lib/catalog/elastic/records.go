package elastic

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"

	"hexad/lib/catalog"
)

// A record's revision is the random id of the call that wrote it. A deleted record
// leaves a tombstone, so that a late create cannot bring it back.

func (s *stored) record(kind catalog.Kind) catalog.Record {
	return catalog.Record{Kind: kind, Key: s.Name, Body: s.Data, Contents: s.Contents, Revision: s.revision()}
}

func (s *stored) revision() catalog.Revision {
	if s.Kind == kindTombstone {
		return ""
	}
	return catalog.Revision(s.Change)
}

// GetRecord implements catalog.Records.
func (c *Catalog) GetRecord(ctx context.Context, kind catalog.Kind, key string) (catalog.Record, error) {
	var got fetched
	err := c.run(ctx, func(ctx context.Context, ix *index) (err error) {
		got, err = ix.get(ctx, recordAddress(kind, key))
		return err
	})
	if err != nil {
		return catalog.Record{}, err
	}
	if got.Source.revision() == "" {
		return catalog.Record{}, fmt.Errorf("%s record: %w", kind, catalog.ErrNotFound)
	}
	return got.Source.record(kind), nil
}

// PutRecord implements catalog.Records.
func (c *Catalog) PutRecord(ctx context.Context, r catalog.Record) (catalog.Revision, error) {
	if err := r.Validate(); err != nil {
		return "", err
	}
	doc := &document{stored: stored{Kind: kindRecord + string(r.Kind), Name: r.Key, Data: r.Body, Contents: r.Contents}}
	if err := c.swapRecord(ctx, r.Kind, r.Revision, doc); err != nil {
		return "", err
	}
	return doc.revision(), nil
}

// DeleteRecord implements catalog.Records.
func (c *Catalog) DeleteRecord(ctx context.Context, kind catalog.Kind, key string, revision catalog.Revision) error {
	if revision == "" {
		return fmt.Errorf("%s record: %w", kind, catalog.ErrConflict)
	}
	return c.swapRecord(ctx, kind, revision, &document{stored: stored{Kind: kindTombstone, Name: key}})
}

func (c *Catalog) swapRecord(ctx context.Context, kind catalog.Kind, revision catalog.Revision, doc *document) error {
	at, uncertain := recordAddress(kind, doc.Name), false
	doc.Change, doc.Created = rand.Text(), c.now().UnixMilli()
	return c.run(ctx, func(ctx context.Context, ix *index) error {
		got, err := ix.get(ctx, at)
		if err != nil {
			return err
		}
		switch current := &got.Source; {
		case current.Previous == doc.Change:
			return nil
		case current.Change == doc.Change:
			// It landed. Writing it again waits until it is synced everywhere.
		case uncertain && current.Change != doc.Previous && current.Previous != doc.Previous:
			return failedForGood(errUnsettled)
		case current.revision() != revision:
			return fmt.Errorf("%s record: %w", kind, catalog.ErrConflict)
		default:
			doc.Previous = current.Change
		}
		_, err = ix.put(ctx, at, got.stamp, doc)
		uncertain = uncertain || err != nil && !errors.Is(err, errChanged)
		return err
	})
}

// ScanRecords implements catalog.Records.
func (c *Catalog) ScanRecords(ctx context.Context, kind catalog.Kind, prefix, after string) iter.Seq2[catalog.Record, error] {
	return func(yield func(catalog.Record, error) bool) {
		s := search{query: query{Filter: []object{term("kind", kindRecord+string(kind)), nameRange(prefix)}}}
		for h, err := range c.hits(ctx, s, catalog.PrefixSpan(prefix).After(after)) {
			if err != nil {
				yield(catalog.Record{}, err)
				return
			}
			if !yield(h.Source.record(kind), nil) {
				return
			}
		}
	}
}
