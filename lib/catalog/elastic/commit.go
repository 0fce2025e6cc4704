package elastic

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/lib/catalog"
	"hexad/lib/catalog/internal/history"
)

// commit is the state of one Commit across its attempts. Only the writer that has
// the name's turn changes v, options, tried and outcome, and nobody once done is closed.
type commit struct {
	v        catalog.Version
	options  catalog.CommitOptions
	reporter reporter
	outcome  outcome
	// tried is the numbers that attempts have given v, and that may yet prove its own.
	// Attempts on one head differ in them if their groups do, and any one may land.
	tried []int64
	done  chan struct{} // closed once v is committed, and has its Number
	// withdrawn is set, by its own caller, once no new write may carry v.
	withdrawn atomic.Bool
	// checking is held while the condition runs, which another writer may have it do.
	checking sync.Mutex
}

// over reports whether nobody waits for m to be committed any longer.
func (m *commit) over() bool { return closed(m.done) || m.withdrawn.Load() }

// shares reports whether m may share a write with others: it is small, and need not
// look for an earlier commit of its own.
func (m *commit) shares() bool { return !m.options.Repeat && len(m.v.Parts) <= 1 }

// mayFollow reports whether m is still wanted, and its condition holds after this version.
func (m *commit) mayFollow(latest *catalog.Version) bool {
	m.checking.Lock()
	defer m.checking.Unlock()
	return !m.over() && history.Check(m.options, latest) == nil
}

// withdraw returns once m's condition is not running, and will not run again.
func (m *commit) withdraw() {
	m.checking.Lock()
	defer m.checking.Unlock()
	m.withdrawn.Store(true)
}

// Commit implements catalog.Names. Commits that queue for a name go together,
// so a crowd waits for a few round trips, not for a few each.
func (c *Catalog) Commit(ctx context.Context, v catalog.Version, options catalog.CommitOptions) (catalog.Version, error) {
	v, err := catalog.Admit(v)
	if err != nil {
		return catalog.Version{}, err
	}
	ix, err := c.attached(ctx) // before the wait: see inTurn
	if err != nil {
		return catalog.Version{}, err
	}
	m := &commit{v: v, options: options, reporter: c.reporter(ctx), done: make(chan struct{})}
	if err := m.run(ctx, ix); err != nil {
		return catalog.Version{}, err
	}
	if err := m.reporter.report(ctx, ix, m.outcome); err != nil {
		return catalog.Version{}, err
	}
	return m.v, nil
}

// run returns once m is committed, in its own turn or in another's.
func (m *commit) run(ctx context.Context, ix *index) error {
	name := m.v.Name // once m is offered, others write to v
	q, shared := ix.turns.join(name)
	defer ix.turns.leave(name, q)
	if m.shares() {
		q.offer(m)
		defer q.withdraw(m)
	}
	return q.take(ctx, m.done, func() error {
		defer m.withdrawn.Store(true) // before the next writer has the turn
		// Skipping the first read lets a new name cost one write.
		assumeNew := !shared && len(m.tried) == 0 && !m.options.Repeat && history.Check(m.options, &catalog.Version{}) == nil
		return persist(ctx, func(ctx context.Context) error {
			if assumeNew {
				assumeNew = false
				return ix.append(ctx, &head{}, []*commit{m})
			}
			group, began := q.groupOf(m), time.Now()
			err := ix.commit(ctx, group)
			if err == nil && len(group) > 1 {
				q.rest(time.Since(began))
			}
			return err
		})
	})
}

// commit is one attempt for a group. The first of them is done if, and only if, it
// succeeds.
func (ix *index) commit(ctx context.Context, group []*commit) error {
	leader := group[0]
	h, err := ix.readFinishedHead(ctx, leader.v.Name)
	if err != nil {
		return err
	}
	if err := ix.settle(ctx, &h, group); err != nil || closed(leader.done) {
		return err
	}
	var latest catalog.Version
	if h.live() {
		latest = h.Version
	}
	if refusal := history.Check(leader.options, &latest); refusal != nil {
		return cmp.Or(ix.defeatLateWrites(ctx, &h, leader), refusal)
	}
	// Each is judged against the version that it would follow. One that is refused stays
	// in the queue, and is judged in its own turn against what has really been committed.
	accepted, number := group[:1], history.Next(h.issued, leader.options)
	for _, m := range group[1:] {
		latest = accepted[len(accepted)-1].v
		if latest.Number = number; m.mayFollow(&latest) {
			accepted, number = append(accepted, m), number+1
		}
	}
	return ix.append(ctx, &h, accepted)
}

// defeatLateWrites makes sure that no earlier attempt for m can still land on a finished
// head, as one may that accepted m after another of its group. Only then may m be refused.
func (ix *index) defeatLateWrites(ctx context.Context, h *head, m *commit) error {
	switch {
	case len(m.tried) == 0:
		return nil
	case h.stamp == stamp{}:
		return failedForGood(errors.New("the answer to a write was lost, and it may yet be applied"))
	}
	return ix.writeHead(ctx, h)
}

// append commits a group as the next versions of a finished head. An earlier attempt
// that is still on its way was for this same head, so at most one of the two can land.
func (ix *index) append(ctx context.Context, h *head, group []*commit) error {
	epoch, err := group[0].reporter.epoch(ctx)
	if err != nil {
		return err
	}
	first := history.Next(h.issued, group[0].options)
	versions := make([]entry, len(group))
	for i, m := range group {
		m.v.Number = first + int64(i)
		versions[i].Version = m.v
		h.revise(&versions[i], epoch)
		if !slices.Contains(m.tried, m.v.Number) {
			m.tried = append(m.tried, m.v.Number)
		}
	}
	if err := ix.supersede(ctx, h, versions...); err != nil {
		return err
	}
	for i, m := range group {
		m.outcome = outcome{state: versions[i].state()}
		close(m.done)
	}
	return nil
}

// settle completes those of a group that have already been committed, by an attempt
// whose answer was lost or, for a repeat, by anyone.
func (ix *index) settle(ctx context.Context, h *head, group []*commit) error {
	own := make([]entry, len(group))
	var lookUps errgroup.Group
	for i, m := range group {
		if m.options.Repeat || len(m.tried) > 0 {
			lookUps.Go(func() (err error) {
				own[i], err = m.find(ctx, ix, h)
				return err
			})
		}
	}
	if err := lookUps.Wait(); err != nil {
		return err
	}
	// What was only seen may not be on every replica, even if it has been superseded.
	if slices.ContainsFunc(own, func(e entry) bool { return e.Number > 0 }) {
		if err := ix.finish(ctx, h, stamp{}); err != nil {
			return err
		}
	}
	for i, m := range group {
		if own[i].Number == 0 {
			m.options.After = max(m.options.After, h.issued)
			m.tried = slices.DeleteFunc(m.tried, func(number int64) bool { return number <= h.issued })
			continue
		}
		if m.v.Number = own[i].Number; m.options.Repeat {
			m.v = history.Repeated(m.v, own[i].Version, !own[i].live())
		}
		m.outcome = h.found(&own[i])
		m.outcome.state.Repeated = !slices.Contains(m.tried, own[i].Number)
		close(m.done)
	}
	return nil
}

// find returns the entry that m's operation committed, or one with Number 0.
func (m *commit) find(ctx context.Context, ix *index, h *head) (entry, error) {
	if m.options.Repeat {
		return ix.findOp(ctx, h, m.v.Op, max(m.options.After+1, 1), h.issued)
	}
	for _, number := range m.tried {
		if e, _, err := ix.lookUp(ctx, h, number); err != nil || e.Op == m.v.Op {
			return e, err
		}
	}
	return entry{}, nil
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
