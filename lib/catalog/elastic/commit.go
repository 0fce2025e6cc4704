package elastic

import (
	"context"
	"sync"

	"golang.org/x/sync/errgroup"

	"hexad/lib/catalog"
)

// commit is the state of one Commit across its attempts.
type commit struct {
	v       catalog.Version // Number is the one last tried, or 0
	options catalog.CommitOptions
	// assumeNew skips the first read, so that a new name costs one write.
	assumeNew bool
}

// Commit implements catalog.Names.
func (c *Catalog) Commit(ctx context.Context, v catalog.Version, options catalog.CommitOptions) (catalog.Version, error) {
	v, err := catalog.Admit(v)
	if err != nil {
		return catalog.Version{}, err
	}
	v.Number = 0
	m := commit{v: v, options: options}
	err = c.turns.take(ctx, v.Name, func(waited bool) error {
		m.assumeNew = !waited && !options.Repeat && (options.Check == nil || options.Check(nil) == nil)
		return c.run(ctx, m.attempt)
	})
	if err != nil {
		return catalog.Version{}, err
	}
	return m.v, nil
}

func (m *commit) attempt(ctx context.Context, ix *index) error {
	if m.assumeNew {
		m.assumeNew, m.v.Number = false, 1
		return ix.supersede(ctx, &head{}, m.v)
	}
	h, err := ix.readFinishedHead(ctx, m.v.Name)
	if err != nil {
		return err
	}
	if done, err := m.settle(ctx, ix, &h); done || err != nil {
		return err
	}
	if m.options.Check != nil {
		var latest *catalog.Version
		if h.live() {
			latest = new(h.Plain())
		}
		if err := m.options.Check(latest); err != nil {
			return err
		}
	}
	// An earlier attempt that is still on its way was for this same head, so at
	// most one of the two can land.
	m.v.Number = h.issued + 1
	if m.options.Repeat {
		m.v.Number = max(h.issued, m.options.After) + 1
	}
	return ix.supersede(ctx, &h, m.v)
}

// settle finds out whether the operation has already been committed, by an attempt
// whose answer was lost or, for a repeat, by anyone.
func (m *commit) settle(ctx context.Context, ix *index, h *head) (done bool, err error) {
	first, last := m.v.Number, m.v.Number
	if m.options.Repeat {
		first, last = m.options.After+1, h.issued
	}
	own, err := ix.findOp(ctx, h, m.v.Op, max(first, 1), min(last, h.issued))
	if err != nil {
		return false, err
	}
	if own.Number == 0 {
		m.options.After = max(m.options.After, h.issued)
		return false, nil
	}
	if m.v.Number = own.Number; own.live() && own.Hash == m.v.Hash {
		m.v = own.Version
	}
	if own.Number == h.Number {
		return true, ix.finish(ctx, h, stamp{})
	}
	return true, nil
}

// findOp returns the entry between two numbers that op committed, or one with Number 0.
func (ix *index) findOp(ctx context.Context, h *head, op string, first, last int64) (entry, error) {
	var (
		mu    sync.Mutex
		found entry
	)
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(128)
	for number := first; number <= last; number++ {
		group.Go(func() error {
			e, _, err := ix.lookUp(groupCtx, h, number)
			if err == nil && e.Op == op {
				mu.Lock()
				defer mu.Unlock()
				found = e
			}
			return err
		})
		if groupCtx.Err() != nil && number < last {
			group.Go(func() error { return failed(context.Cause(groupCtx)) })
			break
		}
	}
	err := group.Wait()
	return found, err
}
