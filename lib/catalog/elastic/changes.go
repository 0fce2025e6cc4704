package elastic

import (
	"context"
	"errors"
	"iter"

	"hexad/internal/slot"
	"hexad/lib/catalog"
)

// changes finds slots by their revisions.
type changes struct{ c *Catalog }

// Changed implements slot.Shared.
//
// It searches twice, with a refresh before each: for pending entries, and then for documents
// by revision. An entry that is no longer pending in the first has its copy in the second.
// Any other is always in a head or a copy, and the two sort together.
func (ch changes) Changed(ctx context.Context, since slot.Epoch) iter.Seq2[slot.Change, error] {
	return func(yield func(slot.Change, error) bool) {
		ix, err := ch.c.attached(ctx)
		if err == nil {
			err = changeSearch{ix: ix, least: slot.First(since), yield: yield}.run(ctx)
		}
		if err != nil && !errors.Is(err, errEnough) {
			yield(slot.Change{}, err)
		}
	}
}

// errEnough ends a search whose caller wants no more.
var errEnough = errors.New("no more is wanted")

type changeSearch struct {
	ix    *index
	least slot.Revision
	yield func(slot.Change, error) bool
}

func (s changeSearch) run(ctx context.Context) error {
	if err := s.visit(ctx, search{query: query{}.and(term("unfinished", "true"))}, s.tellPending); err != nil {
		return err
	}
	recent := bounded("revision", "gte", int64(s.least))
	if s.least <= 0 { // a revision of 0 is not stored
		kinds := []string{kindObject, kindMarker, kindCopy, kindTombstone}
		for _, kind := range catalog.Kinds(catalog.Kind.Journaled) {
			kinds = append(kinds, kindRecord+string(kind))
		}
		recent = anyOf("kind", kinds...)
	}
	// This reads only doc values, so no document's source is unpacked or sent.
	return s.visit(ctx, search{query: query{}.and(recent), namesOnly: true, revised: true}, s.tellDocument)
}

// visit refreshes, and calls found at least once for each hit.
func (s changeSearch) visit(ctx context.Context, q search, found func(context.Context, *hit) error) error {
	if err := persist(ctx, s.ix.refresh); err != nil {
		return err
	}
	for q.after, q.size = (position{version: -1}), pageLength; ; {
		hits, full, err := s.ix.nextPage(ctx, q)
		if err != nil {
			return err
		}
		for i := range hits {
			if err := found(ctx, &hits[i]); err != nil {
				return err
			}
		}
		if !full {
			return nil
		}
		// Several documents can have one position, so the last is searched again,
		// unless it filled the page.
		if q.after = hits[len(hits)-1].At; q.after != hits[0].At {
			q.after.version--
		}
	}
}

func (s changeSearch) tell(key slot.Key, revision slot.Revision) error {
	if revision >= s.least && !s.yield(slot.Change{Key: key, Revision: revision}, nil) {
		return errEnough
	}
	return nil
}

func (s changeSearch) tellPending(_ context.Context, h *hit) error {
	entries, err := h.Source.pendingEntries()
	for i := 0; i < len(entries) && err == nil; i++ {
		err = s.tell(slot.Key{Name: entries[i].Name, Number: entries[i].Number}, entries[i].revision)
	}
	return err
}

func (s changeSearch) tellDocument(ctx context.Context, h *hit) error {
	if h.At.version == 0 {
		return s.tellRecords(ctx, h.At.name)
	}
	var revision slot.Revision
	if len(h.Fields.Revision) > 0 {
		revision = h.Fields.Revision[0]
	}
	return s.tell(slot.Key{Name: h.At.name, Number: h.At.version}, revision)
}

// tellRecords tries each journaled kind, since a hit does not say which it is. Such records are few.
func (s changeSearch) tellRecords(ctx context.Context, name string) error {
	for _, kind := range catalog.Kinds(catalog.Kind.Journaled) {
		key := slot.Key{Kind: kind, Name: name}
		var state slot.State
		err := persist(ctx, func(ctx context.Context) (err error) {
			state, err = readRecordSlot(ctx, s.ix, key)
			return err
		})
		if err == nil {
			err = s.tell(key, state.Revision)
		}
		if err != nil && !errors.Is(err, catalog.ErrNotFound) {
			return err
		}
	}
	return nil
}
