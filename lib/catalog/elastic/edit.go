package elastic

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"time"

	"hexad/internal/slot"
	"hexad/lib/catalog"
	"hexad/lib/catalog/internal/history"
)

var _ catalog.Editor = (*Catalog)(nil)

// Remove implements catalog.Names.
func (c *Catalog) Remove(ctx context.Context, name string, number int64, op string) error {
	return c.Edit(ctx, history.Remove(name, number, op))
}

// Expire implements catalog.Names.
func (c *Catalog) Expire(ctx context.Context, name string, number int64, op string) error {
	return c.Edit(ctx, history.Expire(name, number, op))
}

// SetTags implements catalog.Names.
func (c *Catalog) SetTags(ctx context.Context, name string, number int64, tags map[string]string) error {
	return c.Edit(ctx, history.SetTags(name, number, tags))
}

// edit is the state of one change to an existing version across its attempts.
type edit struct {
	catalog.Edit
	now      func() time.Time
	reporter reporter

	id        string
	tried     *entry // the state that the last attempt set out to replace
	removal   bool   // whether that attempt wrote a tombstone, which nothing hides
	uncertain bool   // whether an attempt got no answer
	committed bool
	outcome   outcome // of the last attempt
	missing   error   // set if the version had gone already, and the outcome is its tombstone
}

// errUnsettled ends a call whose lost write can no longer be told from another's.
var errUnsettled = errors.New("the answer to a write was lost, and another write has followed")

// Edit implements catalog.Editor. Every change to any of a name's versions replaces its
// head, so the compare-and-set there also guards whatever the edit looked at.
func (c *Catalog) Edit(ctx context.Context, wanted catalog.Edit) error {
	if !catalog.ValidName(wanted.Name) {
		return history.NoVersion(wanted.Name, wanted.Number)
	}
	e := &edit{Edit: wanted, now: c.now, reporter: c.reporter(ctx), id: rand.Text()}
	var edited *index
	err := c.inTurn(ctx, e.Name, func(ix *index) error {
		edited = ix
		// A caller that merely walks away must not leave a pending entry behind.
		deadline, ok := ctx.Deadline()
		if !ok {
			deadline = time.Now().Add(callTimeout)
		}
		ctx, cancel := context.WithDeadline(context.WithoutCancel(ctx), deadline)
		defer cancel()
		return persist(ctx, func(ctx context.Context) error { return e.attempt(ctx, ix) })
	})
	if err != nil {
		return err
	}
	return cmp.Or(e.reporter.report(ctx, edited, e.outcome), e.missing)
}

func (e *edit) attempt(ctx context.Context, ix *index) error {
	h, err := ix.readFinishedHead(ctx, e.Name)
	if err != nil || e.committed {
		return err
	}
	old, copyStamp, err := ix.lookUp(ctx, &h, e.Number)
	if err != nil {
		return err
	}
	if e.tried != nil && old.change != e.tried.change {
		// Only another replacement hides this one. A removal may have been decided on the very
		// state that this edit set out to change.
		if old.change == e.id || e.Overwrites && old.live() && old.Hash == e.tried.Hash {
			e.outcome.state = old.state()
			return ix.finish(ctx, &h, stamp{})
		}
		if e.uncertain && !e.removal {
			return failedForGood(errUnsettled)
		}
	}
	if old.removed && old.revision.Epoch() > 0 && e.reporter.active() {
		// Its remover may not have told the journal, and this call may be its retry.
		if err := ix.finish(ctx, &h, stamp{}); err != nil {
			return err
		}
		e.outcome, e.missing = h.found(&old), history.NoVersion(e.Name, e.Number)
		e.outcome.state.Repeated = true
		return nil
	}
	return e.change(ctx, ix, &h, &old, copyStamp)
}

// change decides what becomes of old, and commits that on a finished head.
func (e *edit) change(ctx context.Context, ix *index, h *head, old *entry, copyStamp stamp) error {
	others := &neighbours{ctx: ctx, ix: ix, head: h, number: e.Number, seen: []entry{h.entry}}
	after, err := history.Decide(&e.Edit, old.version(), others)
	if err != nil {
		return err
	}
	epoch, err := e.reporter.epoch(ctx)
	if err != nil {
		return err
	}
	edited := entry{Version: history.Tombstone(&old.Version, time.UnixMilli(e.now().UnixMilli()).UTC()), removed: true, change: e.id}
	if after != nil {
		edited = entry{Version: *after, change: e.id}
	}
	var gone []slot.State
	if edited.removed && e.Number == h.Number && e.reporter.active() {
		if gone, err = ix.removedBelow(ctx, e.Name, e.Number); err != nil {
			return err
		}
	}
	h.revise(&edited, epoch)
	if err := ix.propose(ctx, h, &edited); err != nil {
		return err
	}
	e.tried, e.removal, e.outcome = old, edited.removed, outcome{state: edited.state()}
	if edited.removed || edited.Hash != old.Hash {
		e.outcome.basis = append(basisOf(e.Number, others.seen...), gone...)
	}
	if err := ix.writeHead(ctx, h); err != nil {
		e.uncertain = e.uncertain || !errors.Is(err, errChanged)
		return err
	}
	if e.committed = true; h.pending == nil {
		return nil
	}
	return ix.finish(ctx, h, copyStamp)
}

// version is nil unless the entry is live.
func (e *entry) version() *catalog.Version {
	if !e.live() {
		return nil
	}
	return new(e.Plain())
}

// neighbours reads around one number of a finished head, during one attempt.
type neighbours struct {
	ctx    context.Context
	ix     *index
	head   *head
	number int64

	mu   sync.Mutex
	seen []entry
}

func (n *neighbours) show(e entry) *catalog.Version {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.seen = append(n.seen, e)
	return e.version()
}

func (n *neighbours) Latest() catalog.Version { return n.head.Plain() }

func (n *neighbours) Get(number int64) (*catalog.Version, error) {
	e, _, err := n.ix.lookUp(n.ctx, n.head, number)
	return n.show(e), err
}

func (n *neighbours) Below() (*catalog.Version, error) {
	e, err := n.ix.predecessor(n.ctx, n.head.Name, n.number)
	return n.show(e), err
}

// propose changes a finished head, in memory, so that it commits an edited entry.
func (ix *index) propose(ctx context.Context, h *head, edited *entry) error {
	switch {
	case edited.Number != h.Number:
		h.pending = []entry{*edited}
	case edited.removed:
		before, err := ix.predecessor(ctx, h.Name, h.Number)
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
