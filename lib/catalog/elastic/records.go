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

func recordDocument(r *catalog.Record) *document {
	return &document{stored: stored{Kind: kindRecord + string(r.Kind), Name: r.Key, Data: r.Body, Contents: r.Contents}}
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
	doc := recordDocument(&r)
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
	ix, err := c.attached(ctx)
	if err != nil {
		return err
	}
	s := &swap{kind: kind, over: revision, doc: doc}
	if kind.Journaled() {
		s.reporter = c.reporter(ctx)
	}
	doc.Change, doc.Created = rand.Text(), c.now().UnixMilli()
	if err := persist(ctx, func(ctx context.Context) error { return s.attempt(ctx, ix) }); err != nil {
		return err
	}
	return s.reporter.report(ctx, ix, outcome{state: s.left.recordState(kind)})
}

// swap is the state of one write of a record across its attempts.
type swap struct {
	kind      catalog.Kind
	over      catalog.Revision
	doc       *document
	reporter  reporter
	uncertain bool   // whether an attempt got no answer
	left      stored // what the last attempt wrote
}

func (s *swap) attempt(ctx context.Context, ix *index) error {
	at, doc := recordAddress(s.kind, s.doc.Name), s.doc
	got, err := ix.get(ctx, at)
	if err != nil {
		return err
	}
	switch current := &got.Source; {
	case current.Previous == doc.Change && !s.reporter.active():
		return nil
	case current.Previous == doc.Change || current.Change == doc.Change:
		// It landed. Writing what is there again waits until that is synced everywhere.
		doc = &document{stored: *current, Created: doc.Created}
	case s.uncertain && current.Change != doc.Previous && current.Previous != doc.Previous:
		return failedForGood(errUnsettled)
	case current.revision() != s.over:
		return fmt.Errorf("%s record: %w", s.kind, catalog.ErrConflict)
	default:
		epoch, err := s.reporter.epoch(ctx)
		if err != nil {
			return err
		}
		if doc.Previous = current.Change; s.kind.Journaled() {
			doc.Revision = current.Revision.Next(epoch)
		}
	}
	_, err = ix.put(ctx, at, got.stamp, doc)
	s.left, s.uncertain = doc.stored, s.uncertain || err != nil && !errors.Is(err, errChanged)
	return err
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
