package elastic

// Each entry and each journaled record holds the revision of its slot, which goes with it
// from a head to a copy and back. A head also holds the highest revision that the name has
// had, so the compare-and-set that commits a change also gives it its place in the order.

import (
	"context"
	"errors"
	"fmt"
	"time"

	"hexad/internal/slot"
	"hexad/lib/catalog"
)

func (e *entry) state() slot.State {
	return slot.State{Revision: e.revision, Version: new(e.Plain()), Removed: e.removed}
}

func (s *stored) recordState(kind catalog.Kind) slot.State {
	record := s.record(kind)
	record.Revision = ""
	return slot.State{Revision: s.Revision, Record: &record, Removed: s.Kind == kindTombstone}
}

// holdsRecord is false for no document, and for the blank that a confirmation leaves in its place.
func (s *stored) holdsRecord() bool { return s.Change != "" }

func noState(key slot.Key) error {
	if key.Kind != "" {
		return fmt.Errorf("%s record: %w", key.Kind, catalog.ErrNotFound)
	}
	return fmt.Errorf("version %d of %.100q: %w", key.Number, key.Name, catalog.ErrNotFound)
}

// possible reports whether a catalog can have a slot with this key.
func possible(key slot.Key) bool {
	if key.Kind == "" {
		return catalog.ValidName(key.Name) && key.Number > 0
	}
	record := catalog.Record{Kind: key.Kind, Key: key.Name, Body: []byte("0")}
	return key.Kind.Journaled() && record.Validate() == nil
}

// slots reads and confirms single slots.
type slots struct{ c *Catalog }

// Read implements slot.Shared.
func (s slots) Read(ctx context.Context, key slot.Key) (state slot.State, err error) {
	if !possible(key) {
		return slot.State{}, noState(key)
	}
	read := readVersionSlot
	if key.Kind != "" {
		read = readRecordSlot
	}
	err = s.c.run(ctx, func(ctx context.Context, ix *index) (err error) {
		state, err = read(ctx, ix, key)
		return err
	})
	return state, err
}

func readVersionSlot(ctx context.Context, ix *index, key slot.Key) (slot.State, error) {
	h, err := ix.readHead(ctx, key.Name)
	if err != nil {
		return slot.State{}, err
	}
	e, _, err := ix.lookUp(ctx, &h, key.Number)
	switch {
	case err != nil:
		return slot.State{}, err
	case e.Number == 0:
		return slot.State{}, noState(key)
	}
	return e.state(), nil
}

func readRecordSlot(ctx context.Context, ix *index, key slot.Key) (slot.State, error) {
	got, err := ix.get(ctx, recordAddress(key.Kind, key.Name))
	switch {
	case err != nil:
		return slot.State{}, err
	case !got.Source.holdsRecord():
		return slot.State{}, noState(key)
	}
	return got.Source.recordState(key.Kind), nil
}

// Confirm implements slot.Shared.
func (s slots) Confirm(ctx context.Context, key slot.Key, epoch slot.Epoch) (slot.State, error) {
	if !possible(key) {
		return slot.State{}, noState(key)
	}
	ix, err := s.c.attached(ctx)
	if err != nil {
		return slot.State{}, err
	}
	return confirmation{ix: ix, key: key, epoch: func(context.Context) (slot.Epoch, error) { return epoch, nil }}.run(ctx)
}

// confirmation writes a slot again under a new revision. A primary that has been deposed
// still answers gets, so an empty slot is proved by a write too: where there is no head or
// record, of a blank tombstone, which Tidy deletes like any other.
type confirmation struct {
	ix  *index
	key slot.Key
	// epoch is asked in each attempt, since one can close during the wait for a busy name.
	epoch func(context.Context) (slot.Epoch, error)
}

func (c confirmation) run(ctx context.Context) (state slot.State, err error) {
	persistWith := func(attempt func(context.Context) (slot.State, error)) error {
		return persist(ctx, func(ctx context.Context) (err error) {
			state, err = attempt(ctx)
			return err
		})
	}
	if c.key.Kind != "" {
		err = persistWith(c.record)
	} else {
		err = c.ix.turns.take(ctx, c.key.Name, func() error { return persistWith(c.version) })
	}
	if err != nil {
		return slot.State{}, err
	}
	return state, nil
}

func (c confirmation) version(ctx context.Context) (slot.State, error) {
	h, err := c.ix.readFinishedHead(ctx, c.key.Name)
	if err != nil {
		return slot.State{}, err
	}
	e, copyStamp, err := c.ix.lookUp(ctx, &h, c.key.Number)
	if err != nil {
		return slot.State{}, err
	}
	epoch, err := c.epoch(ctx)
	if err != nil {
		return slot.State{}, err
	}
	switch {
	case !h.stamp.exists():
		h.Created = time.Now()
	case e.Number == 0:
	case e.Number == h.Number:
		h.revise(&e, epoch)
		h.entry = e
	default:
		h.revise(&e, epoch)
		h.pending = []entry{e}
	}
	switch err := c.ix.writeHead(ctx, &h); {
	case err != nil:
		return slot.State{}, err
	case e.Number == 0:
		return slot.State{}, noState(c.key)
	case h.pending == nil:
		return e.state(), nil
	}
	// If the head has changed again, whoever changed it has finished this first.
	if err := c.ix.finish(ctx, &h, copyStamp); err != nil && !errors.Is(err, errChanged) {
		return slot.State{}, err
	}
	return e.state(), nil
}

func (c confirmation) record(ctx context.Context) (slot.State, error) {
	at := recordAddress(c.key.Kind, c.key.Name)
	got, err := c.ix.get(ctx, at)
	if err != nil {
		return slot.State{}, err
	}
	epoch, err := c.epoch(ctx)
	if err != nil {
		return slot.State{}, err
	}
	doc := &document{stored: stored{Kind: kindTombstone, Name: c.key.Name}, Created: time.Now().UnixMilli()}
	if got.Source.holdsRecord() {
		doc.stored = got.Source
		doc.Revision = doc.Revision.Next(epoch)
	}
	switch _, err := c.ix.put(ctx, at, got.stamp, doc); {
	case err != nil:
		return slot.State{}, err
	case !doc.holdsRecord():
		return slot.State{}, noState(c.key)
	}
	return doc.recordState(c.key.Kind), nil
}
