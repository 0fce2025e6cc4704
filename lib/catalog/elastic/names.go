package elastic

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"hexad/lib/catalog"
)

func noVersion(name string, number int64) error {
	return fmt.Errorf("version %d of %q: %w", number, name, catalog.ErrNotFound)
}

// Latest implements catalog.Names.
func (c *Catalog) Latest(ctx context.Context, name string) (catalog.Version, error) {
	var h head
	if catalog.ValidName(name) {
		err := c.run(ctx, func(ctx context.Context, ix *index) (err error) {
			h, err = ix.readHead(ctx, name)
			return err
		})
		if err != nil {
			return catalog.Version{}, err
		}
	}
	if !h.live() {
		return catalog.Version{}, fmt.Errorf("%q: %w", name, catalog.ErrNotFound)
	}
	return h.Version, nil
}

// Get implements catalog.Names.
func (c *Catalog) Get(ctx context.Context, name string, number int64) (catalog.Version, error) {
	var e entry
	if catalog.ValidName(name) {
		err := c.run(ctx, func(ctx context.Context, ix *index) error {
			h, err := ix.readHead(ctx, name)
			if err == nil {
				e, _, err = ix.lookUp(ctx, &h, number)
			}
			return err
		})
		if err != nil {
			return catalog.Version{}, err
		}
	}
	if !e.live() {
		return catalog.Version{}, noVersion(name, number)
	}
	return e.Version, nil
}

// Remove implements catalog.Names.
func (c *Catalog) Remove(ctx context.Context, name string, number int64, op string) error {
	return c.edit(ctx, &edit{name: name, number: number, op: op, apply: func(e entry, _ bool) entry {
		return c.tombstone(&e)
	}})
}

func (c *Catalog) tombstone(e *entry) entry {
	return entry{Version: catalog.Version{Name: e.Name, Number: e.Number, Op: e.Op, Created: c.now()}, removed: true}
}

// Expire implements catalog.Names.
func (c *Catalog) Expire(ctx context.Context, name string, number int64, op string) error {
	return c.edit(ctx, &edit{name: name, number: number, op: op, apply: func(e entry, latest bool) entry {
		if latest {
			return entry{Version: e.AsDeleteMarker()}
		}
		return c.tombstone(&e)
	}})
}

// SetTags implements catalog.Names.
func (c *Catalog) SetTags(ctx context.Context, name string, number int64, tags map[string]string) error {
	return c.edit(ctx, &edit{name: name, number: number, blind: true, apply: func(e entry, _ bool) entry {
		e.Tags = tags
		return e
	}})
}

// edit is the state of one change to an existing version across its attempts.
type edit struct {
	name   string
	number int64
	op     string // if set, the version must have it
	apply  func(e entry, latest bool) entry
	// blind says that any later edit hides this one entirely. So if one has landed
	// since an attempt, this one may be counted as done just before it.
	blind bool

	id        string
	tried     *entry // the state that the last attempt set out to replace
	removal   bool   // whether that attempt wrote a tombstone, which nothing hides
	uncertain bool   // whether an attempt got no answer
	committed bool
}

// errUnsettled ends a call whose lost write can no longer be told from another's.
var errUnsettled = errors.New("the answer to a write was lost, and another write has followed")

func (c *Catalog) edit(ctx context.Context, e *edit) error {
	if !catalog.ValidName(e.name) {
		return noVersion(e.name, e.number)
	}
	e.id = rand.Text()
	return c.inTurn(ctx, e.name, func(ix *index) error {
		// A caller that merely walks away must not leave a pending entry behind.
		deadline, ok := ctx.Deadline()
		if !ok {
			deadline = time.Now().Add(callTimeout)
		}
		ctx, cancel := context.WithDeadline(context.WithoutCancel(ctx), deadline)
		defer cancel()
		return persist(ctx, func(ctx context.Context) error { return e.attempt(ctx, ix) })
	})
}

func (e *edit) attempt(ctx context.Context, ix *index) error {
	h, err := ix.readFinishedHead(ctx, e.name)
	if err != nil || e.committed {
		return err
	}
	old, copyStamp, err := ix.lookUp(ctx, &h, e.number)
	if err != nil {
		return err
	}
	if e.tried != nil && old.change != e.tried.change {
		if old.change == e.id || e.blind {
			return ix.finish(ctx, &h, stamp{})
		}
		if e.uncertain && !e.removal {
			return failedForGood(errUnsettled)
		}
	}
	if !old.live() || e.op != "" && old.Op != e.op {
		return noVersion(e.name, e.number)
	}

	edited := e.apply(old, e.number == h.Number)
	edited.change = e.id
	if err := ix.propose(ctx, &h, &edited); err != nil {
		return err
	}
	e.tried, e.removal = &old, edited.removed
	if err := ix.writeHead(ctx, &h); err != nil {
		e.uncertain = e.uncertain || !errors.Is(err, errChanged)
		return err
	}
	if e.committed = true; h.pending == nil {
		return nil
	}
	return ix.finish(ctx, &h, copyStamp)
}

// propose changes a finished head, in memory, so that it commits an edited entry.
func (ix *index) propose(ctx context.Context, h *head, edited *entry) error {
	switch {
	case edited.Number != h.Number:
		h.pending = []entry{*edited}
	case edited.removed:
		before, err := ix.predecessor(ctx, h)
		if err != nil {
			return err
		}
		if !before.live() {
			before = entry{Version: catalog.Version{Name: h.Name, Created: edited.Created}, removed: true}
		}
		h.entry, h.pending, h.copied = before, []entry{*edited}, before.live()
	case edited.Hash != h.Hash:
		// The content has gone, so no copy may go on referring to it.
		h.entry, h.pending, h.copied = *edited, []entry{*edited}, true
	default:
		h.entry = *edited
	}
	return nil
}
