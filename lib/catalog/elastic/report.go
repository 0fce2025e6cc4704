package elastic

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/internal/slot"
	"hexad/lib/catalog"
)

const (
	// maxConfirmations is how often one change is given a new revision before it fails.
	maxConfirmations = 4
	// reportGrace is how long a committed change is still reported after its caller has gone.
	reportGrace = 2 * time.Second
)

// reporting holds a catalog's journal.
type reporting struct{ journal atomic.Pointer[slot.Journal] }

// UseJournal implements slot.Catalog.
func (r *reporting) UseJournal(journal slot.Journal) { r.journal.Store(&journal) }

func (r *reporting) reporter(ctx context.Context) reporter {
	if journal := r.journal.Load(); journal != nil && !slot.IsUnjournaled(ctx) {
		return reporter{*journal}
	}
	return reporter{}
}

// reporter tells the journal of one call's change. Its zero value tells nobody.
type reporter struct{ journal slot.Journal }

func (r reporter) active() bool { return r.journal != nil }

func (r reporter) epoch(ctx context.Context) (slot.Epoch, error) {
	if !r.active() {
		return 0, nil
	}
	epoch, err := r.journal.Epoch(ctx)
	if err != nil {
		return 0, failedForGood(err)
	}
	return epoch, nil
}

// outcome is what a change left. It is reported only after Elasticsearch has acknowledged
// a write of the head or record that it was taken from, so no fail-over can lose it.
type outcome struct {
	state slot.State
	basis []slot.State
}

// found is the outcome of a change that is found made to one of h's numbers. Of what
// a removal or an expiry was conditional on, only the latest version is known.
func (h *head) found(e *entry) outcome {
	if e.removed || e.IsDeleteMarker() && e.change != "" {
		return outcome{state: e.state(), basis: basisOf(e.Number, h.entry)}
	}
	return outcome{state: e.state()}
}

// basisOf returns, once each, the live versions other than the one with this number.
func basisOf(number int64, consulted ...entry) []slot.State {
	var basis []slot.State
	for i := range consulted {
		e := &consulted[i]
		taken := slices.ContainsFunc(basis, func(s slot.State) bool { return s.Version.Number == e.Number })
		if e.live() && e.Number != number && !taken {
			basis = append(basis, e.state())
		}
	}
	return basis
}

// report returns once the journal has an outcome, or a later state of its slot. The caller
// must not have the name's turn.
func (r reporter) report(ctx context.Context, ix *index, o outcome) error {
	if !r.active() {
		return nil
	}
	ctx, cancel := outlasting(ctx)
	defer cancel()
	for confirmations := 0; ; confirmations++ {
		err := r.journal.Append(ctx, o.state, o.basis...)
		if !errors.Is(err, slot.ErrStale) || confirmations == maxConfirmations {
			return failed(err)
		}
		if o.state, err = r.renew(ctx, ix, &o.state); err != nil {
			return err
		}
	}
}

// renew returns what has become of a state, under a revision of the present epoch.
func (r reporter) renew(ctx context.Context, ix *index, stale *slot.State) (slot.State, error) {
	state, err := confirmation{ix: ix, key: stale.Key(), epoch: r.epoch}.run(ctx)
	if errors.Is(err, catalog.ErrNotFound) || err == nil && state.Version != nil && (state.Version.Op != stale.Version.Op || stale.Removed && !state.Removed) {
		return slot.State{}, failedForGood(fmt.Errorf("a change to %.100q has gone from the index before the journal had it", stale.Key().Name))
	}
	state.Repeated = stale.Repeated
	return state, err
}

// outlasting returns a context that ends reportGrace after ctx does, or after callTimeout.
func outlasting(ctx context.Context) (context.Context, context.CancelFunc) {
	lasting, cancel := context.WithTimeout(context.WithoutCancel(ctx), callTimeout)
	stop := context.AfterFunc(ctx, func() {
		select {
		case <-time.After(reportGrace):
			cancel()
		case <-lasting.Done():
		}
	})
	return lasting, func() {
		stop()
		cancel()
	}
}

// removedDepth is how many removals in a row are taken for a basis. A deletion makes two.
const removedDepth = 8

// removedBelow returns the tombstones directly under a number of a finished head. If the journal
// lacked one, removing the latest version would uncover that version in a rebuild.
func (ix *index) removedBelow(ctx context.Context, name string, number int64) ([]slot.State, error) {
	below := make([]entry, min(removedDepth, number-1))
	var group errgroup.Group
	for i := range below {
		group.Go(func() (err error) {
			below[i], _, err = ix.readCopy(ctx, name, number-1-int64(i))
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	var states []slot.State
	for i := 0; i < len(below) && below[i].removed; i++ {
		states = append(states, below[i].state())
	}
	return states, nil
}
