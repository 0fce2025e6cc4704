package journal

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"log/slog"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"hexad/internal/slot"
	"hexad/internal/tails"
	"hexad/lib/catalog"
)

const (
	// settleTime lets changes under way be appended before the floor rises above them.
	settleTime = 2 * time.Second
	// lateLimit is how long after its epoch was closed a commit is still looked for. That is done
	// before a purge, and otherwise at lookBackInterval.
	lateLimit        = time.Minute
	lookBackInterval = 2 * time.Minute
	// slotsInMemory bounds a comparison, which takes several rounds over more.
	slotsInMemory = 1 << 18
	concurrency   = 64
)

// comparer compares the journal with the catalog.
type comparer struct {
	shared slot.Shared
	guard  *guard
	viewer *viewer
	writer *writer
	disks  *disks
	settle time.Duration
	now    func() time.Time
	log    *slog.Logger

	turn *semaphore.Weighted // guards the rest
	// proofs are this process's latest, oldest first, with no other's or restore in between.
	proofs []proof
	strict time.Time // the asOf of the last that looked for late commits
}

// proof says that journal and catalog agreed below an epoch, and on all that was done before a time.
type proof struct {
	epoch tails.Epoch
	asOf  time.Time
}

func newComparer(j *Journal) *comparer {
	return &comparer{
		shared: j.shared, guard: j.guard, viewer: j.viewer, writer: j.writer, disks: j.disks, turn: semaphore.NewWeighted(1),
		settle: min(settleTime, max(j.config.Interval, 2*checkInterval)), now: j.config.Now, log: j.config.Log,
	}
}

// prove makes sure of all that was done before asOf. If strict, it also looks for commits that
// landed after their epochs had been compared.
func (c *comparer) prove(ctx context.Context, asOf time.Time, strict bool) error {
	if err := c.turn.Acquire(ctx, 1); err != nil {
		return err
	}
	defer c.turn.Release(1)
	began := time.Now()
	p, err := c.guard.checkNow(ctx)
	if err != nil || c.disks.heard(p.clusterID).Origin == 0 || strict && c.strict.After(asOf) {
		return err
	}
	if c.shared == nil {
		// What it has applied it had appended before, and what it gave up is void once the stream is settled.
		if err := c.writer.settle(ctx); err != nil {
			return err
		}
	}
	v, err := c.viewer.view(ctx, p.clusterID, c.disks.heard(p.clusterID).Proved)
	if err != nil {
		return err
	}
	if n := len(c.proofs); n == 0 || c.proofs[n-1].epoch != v.Ledger.Proved {
		c.proofs = []proof{{epoch: v.Ledger.Proved}}
	}
	since, floor := v.Ledger.Proved, v.Ledger.Proved
	if strict = strict || began.Sub(c.strict) > lookBackInterval; strict {
		since = max(c.proofs[0].epoch, v.Ledger.Trimmed)
	}
	changed, err := c.changed(ctx, v)
	if err == nil && changed {
		floor, err = c.closeEpochs(ctx, p.clusterID)
	}
	if err == nil && c.shared != nil && since < floor {
		err = c.guard.judge(ctx, p.clusterID, v.Ledger, c.compare(ctx, p.clusterID, since, floor))
	}
	if err == nil && changed {
		err = c.disks.record(ctx, p.clusterID, tails.Ledger{Floor: floor, Proved: floor})
	}
	if err != nil {
		return err
	}
	c.proofs = append(c.proofs, proof{floor, began})
	if strict {
		c.strict = began
	}
	for len(c.proofs) > 1 && c.strict.Sub(c.proofs[1].asOf) > lateLimit {
		c.proofs = c.proofs[1:]
	}
	return nil
}

// changed reports whether the journal or the catalog has anything that has not been compared.
func (c *comparer) changed(ctx context.Context, v *View) (bool, error) {
	if slices.ContainsFunc(v.Pieces, func(p Piece) bool { return p.Newest >= v.Ledger.Proved }) || v.Floor < v.Ledger.Proved {
		return true, nil
	}
	if c.shared != nil {
		for _, err := range c.shared.Changed(ctx, v.Ledger.Proved) {
			return true, err
		}
	}
	return false, nil
}

// closeEpochs returns a new epoch, below which no more changes can be acknowledged.
func (c *comparer) closeEpochs(ctx context.Context, clusterID string) (tails.Epoch, error) {
	floor, err := c.guard.raise(ctx, clusterID, 0, nil)
	if err != nil {
		return 0, err
	}
	if c.shared == nil {
		return floor, c.writer.settle(ctx)
	}
	select {
	case <-time.After(c.settle):
	case <-ctx.Done():
		return 0, context.Cause(ctx)
	}
	if err := c.disks.record(ctx, clusterID, tails.Ledger{Floor: floor}); err != nil {
		return 0, err
	}
	// A catalog that has this counter has all of them. So a rollback after the comparison shows too.
	_, err = c.guard.raise(ctx, clusterID, 0, nil)
	return floor, err
}

// compare is slot.ErrBehind if the catalog lacks an entry of the epoch since or a later one. It
// appends the slots from there up to the floor that the journal lacks.
func (c *comparer) compare(ctx context.Context, clusterID string, since, floor tails.Epoch) error {
	v, err := c.viewer.view(ctx, clusterID, since)
	if err != nil {
		return err
	}
	if v.Floor < floor {
		if err := c.disks.record(ctx, clusterID, tails.Ledger{Floor: floor}); err != nil {
			return err
		}
		if v, err = c.viewer.view(ctx, clusterID, since); err != nil {
			return err
		} else if v.Floor < floor {
			return fmt.Errorf("%w: some that have the floor have stopped answering", ErrIncomplete)
		}
	}
	var entries int64
	for _, p := range v.Pieces {
		entries += p.Last - p.First + 1
	}
	rounds, seed := uint64(entries/slotsInMemory+1), maphash.MakeSeed()
	for round := range rounds {
		share := func(key slot.Key) bool { return rounds == 1 || maphash.Comparable(seed, key)%rounds == round }
		if err := c.compareShare(ctx, clusterID, v, floor, share); err != nil {
			return err
		}
	}
	return nil
}

func (c *comparer) compareShare(ctx context.Context, clusterID string, v *View, floor tails.Epoch, share func(slot.Key) bool) error {
	slots, err := c.readJournal(ctx, clusterID, v, floor, share)
	if err != nil {
		return err
	}
	lacking := map[slot.Key]bool{}
	for change, err := range c.shared.Changed(ctx, v.since) {
		if err != nil {
			return err
		}
		j := slots[change.Key]
		if j != nil {
			j.seen = max(j.seen, change.Revision)
		}
		if share(change.Key) && change.Revision.Epoch() < floor && (j == nil || j.shown < change.Revision) {
			lacking[change.Key] = true
		}
	}
	group, checking := errgroup.WithContext(ctx)
	group.SetLimit(concurrency)
	for key, j := range slots {
		if j.forked() {
			group.Go(func() error {
				return fmt.Errorf("%w: it has forgotten a change to version %d of %.200q, and made another", slot.ErrBehind, key.Number, key.Name)
			})
		} else if j.seen < j.highest {
			group.Go(func() error { return c.find(checking, clusterID, key, j) })
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	group, ctx = errgroup.WithContext(ctx)
	group.SetLimit(concurrency)
	for key := range lacking {
		group.Go(func() error { return c.recover(ctx, key, floor) })
	}
	return group.Wait()
}

func (c *comparer) readJournal(ctx context.Context, clusterID string, v *View, floor tails.Epoch, share func(slot.Key) bool) (map[slot.Key]*journaled, error) {
	slots := map[slot.Key]*journaled{}
	for _, p := range v.Pieces {
		entries, err := v.Read(ctx, p)
		if errors.Is(err, ErrGap) {
			// Then the catalog is all that there is, and a new checkpoint has to take it.
			c.log.Error("the journal needs a new checkpoint", "error", err)
			err = c.disks.record(ctx, clusterID, tails.Ledger{Origin: floor})
		}
		if err != nil {
			return nil, err
		}
		for i := range entries {
			if key := entries[i].Key(); entries[i].Revision.Epoch() >= v.since && share(key) {
				if slots[key] == nil {
					key.Name = strings.Clone(key.Name) // or it would hold on to the whole version
					slots[key] = &journaled{}
				}
				slots[key].add(&entries[i])
			}
		}
	}
	return slots, nil
}

// find is slot.ErrBehind if the catalog's slot is older than the journal's.
func (c *comparer) find(ctx context.Context, clusterID string, key slot.Key, j *journaled) error {
	for sure := false; ; sure = true {
		state, err := c.shared.Read(ctx, key)
		switch absent := errors.Is(err, catalog.ErrNotFound); {
		case err != nil && !absent:
			return err
		case absent && j.removed, state.Revision >= j.highest:
			return nil
		case sure:
			return fmt.Errorf("%w: it lacks a change to %.200q", slot.ErrBehind, key.Name)
		}
		// A write to every shard makes a primary that has been replaced find that out.
		if _, err := c.guard.raise(ctx, clusterID, 0, nil); err != nil {
			return err
		}
	}
}

// recover appends a slot that its writer did not, unless it has been changed again.
func (c *comparer) recover(ctx context.Context, key slot.Key, floor tails.Epoch) error {
	state, err := c.shared.Read(ctx, key)
	if err == nil && state.Revision.Epoch() >= floor {
		return nil
	}
	var p *pass
	if err == nil {
		p, err = c.guard.check(ctx)
	}
	if err == nil {
		state, err = c.shared.Confirm(ctx, key, max(p.counter, floor))
	}
	if errors.Is(err, catalog.ErrNotFound) { // a fail-over has lost it
		return nil
	} else if err != nil {
		return err
	}
	c.log.Info("journaling a change that its writer did not", "name", key.Name, "version", key.Number)
	return c.writer.append(ctx, Entry{State: state, Time: c.now(), Action: actionOf("", &state), Actor: Recovery.ID()})
}
