package slottest

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"hexad/internal/slot"
	"hexad/lib/catalog"
	ct "hexad/lib/catalog/catalogtest"
)

// wantStored requires that each state is what its slot holds, revision included.
func (w *world) wantStored(s slot.Shared, states ...slot.State) {
	w.Helper()
	for _, want := range states {
		got, err := s.Read(w.Context(), want.Key())
		ct.Check(w, err)
		ct.Equal(w, fmt.Sprintf("the slot %+v", want.Key()), got, want)
	}
}

// take returns the changes appended since the journal was last asked.
func (w *world) take() (states []slot.State) {
	for _, appended := range w.journal.Take() {
		states = append(states, appended.State)
	}
	return states
}

func testRevisions(w *world, s slot.Shared) {
	const crowd = 12
	var writers errgroup.Group
	for i := range crowd {
		writers.Go(func() error {
			_, err := []Catalog{w.a, w.b}[i%2].Commit(w.Context(), ct.Object("crowd", "x"), catalog.CommitOptions{})
			return err
		})
	}
	ct.Check(w, writers.Wait())
	states := w.take()
	ct.Equal(w, "changes appended", len(states), crowd)
	for _, state := range states {
		ct.Equal(w, "revision", state.Revision, slot.First(w.epoch)+slot.Revision(state.Version.Number-1))
	}
	w.wantStored(s, states...)

	// A writer that knows an earlier epoch still follows, and a promoted version keeps its revision.
	w.journal.SetEpoch(0, 0)
	ct.Check(w, w.a.Remove(w.Context(), "crowd", crowd, ""))
	removed := w.take()
	ct.Equal(w, "revision", removed[0].Revision, slot.First(w.epoch)+crowd)
	w.wantStored(s, append(removed, slices.DeleteFunc(states, func(s slot.State) bool { return s.Version.Number == crowd })...)...)
	early := w.appended(put(w.commit("epoch 0", "")))
	ct.Equal(w, "epoch", early.Revision.Epoch(), 0)

	versions, calls := w.changesOf("no epoch")
	w.journal.FailEpoch(slot.ErrBehind)
	defer w.journal.FailEpoch(nil)
	for _, call := range calls {
		err := call(w.Context())
		ct.WantError(w, err, catalog.ErrUnavailable)
		ct.WantError(w, err, slot.ErrBehind)
	}
	w.wantUnchanged("no epoch", versions)
}

func testBasis(w *world, _ slot.Shared) {
	var v [6]catalog.Version
	var states [6]slot.State
	for i := 1; i < len(v); i++ {
		v[i] = w.commit("basis", fmt.Sprint(i))
		states[i] = w.appended(put(v[i])).State
	}
	edit := func(number int64, after *catalog.Version) {
		ct.Check(w, w.a.Edit(w.Context(), catalog.Edit{Name: "basis", Number: number,
			Decide: func(_ catalog.Version, others catalog.Neighbours) (*catalog.Version, error) {
				_, err := others.Below()
				for _, number := range []int64{1, 3, 5, 9} {
					_, getErr := others.Get(number)
					err = errors.Join(err, getErr)
				}
				return after, err
			}}))
	}
	wantBasis := func(change slot.State, want ...slot.State) {
		w.Helper()
		got := w.appended(change).Basis
		slices.SortFunc(got, func(a, b slot.State) int { return int(a.Version.Number - b.Version.Number) })
		ct.Equal(w, "basis", got, want)
	}
	edit(3, new(tagged(v[3])))
	wantBasis(put(tagged(v[3])))
	edit(3, nil)
	wantBasis(removal(v[3]), states[1], states[2], states[5])
	ct.Check(w, w.a.Remove(w.Context(), "basis", 2, ""))
	wantBasis(removal(v[2]), states[5])
	edit(5, new(v[5].AsDeleteMarker()))
	wantBasis(put(v[5].AsDeleteMarker()), states[1], states[4])
}

func repeated(state slot.State) slot.State {
	state.Repeated = true
	return state
}

// testRetries repeats calls whose changes were committed, but did not reach the journal.
func testRetries(w *world, s slot.Shared) {
	ctx := w.Context()
	first, second := ct.Object("retry", "1"), ct.Object("retry", "2")
	first.Number, second.Number = 1, 2
	repeat := func(v catalog.Version) error {
		_, err := w.b.Commit(ctx, v, catalog.CommitOptions{Repeat: true})
		return err
	}
	w.journal.Guard(func(context.Context, slot.State) error { return errors.New("the writer dies") })
	for _, err := range []error{repeat(first), repeat(second), w.a.Remove(ctx, "retry", 1, "")} {
		ct.WantError(w, err, catalog.ErrUnavailable)
	}
	if err := w.b.Remove(ctx, "retry", 1, ""); !errors.Is(err, catalog.ErrUnavailable) || errors.Is(err, catalog.ErrNotFound) {
		w.Fatalf("a repeated removal that the journal lacks returned %v", err)
	}
	w.journal.Guard(nil)

	ct.Check(w, repeat(second))
	latest := w.appended(repeated(put(second))).State
	latest.Repeated = false
	ct.WantError(w, w.b.Remove(ctx, "retry", 1, ""), catalog.ErrNotFound)
	tombstone := w.appended(repeated(removal(first)))
	ct.Equal(w, "revisions", []slot.Revision{latest.Revision, tombstone.Revision}, []slot.Revision{slot.First(w.epoch) + 1, slot.First(w.epoch) + 2})
	ct.Equal(w, "basis", tombstone.Basis, []slot.State{latest})
	ct.Check(w, repeat(first))
	ct.Equal(w, "what a repeat of the removed commit appends", w.appended(repeated(removal(first))), tombstone)

	w.nextEpoch()
	w.journal.SetEpoch(w.epoch, w.epoch)
	ct.WantError(w, w.b.SetTags(ctx, "retry", 1, nil), catalog.ErrNotFound)
	confirmed := w.appended(repeated(removal(first))).State
	confirmed.Repeated = false
	w.wantStored(s, confirmed)
}

func testStale(w *world, s slot.Shared) {
	_, calls := w.changesOf("stale")
	for _, call := range calls {
		var refused []slot.State
		w.journal.Guard(func(_ context.Context, change slot.State) error {
			if len(refused) < 2 {
				refused = append(refused, change)
				w.epoch++
				w.journal.SetEpoch(w.epoch, w.epoch)
			}
			return nil
		})
		ct.Check(w, call(w.Context()))
		confirmed := w.appended(refused[0]).State
		ct.Equal(w, "revision", confirmed.Revision, slot.First(w.epoch))
		w.wantStored(s, confirmed)
	}
	ct.Check(w, w.a.RaiseCounter(w.Context(), 0, w.epoch))

	w.journal.Guard(func(context.Context, slot.State) error { return slot.ErrStale })
	ct.WantError(w, w.a.SetTags(w.Context(), "stale", 2, nil), catalog.ErrUnavailable)
}

type callerKey struct{}

// testCallers has each caller leave while it appends, and another change the name meanwhile.
func testCallers(w *world, _ slot.Shared) {
	_, calls := w.changesOf("callers")
	for i, call := range calls {
		ctx, leave := context.WithCancel(context.WithValue(w.Context(), callerKey{}, i))
		w.journal.Guard(func(ctx context.Context, _ slot.State) error {
			if err := w.a.SetTags(slot.Unjournaled(w.Context()), "callers", 2, nil); err != nil {
				return err
			}
			if leave(); ctx.Value(callerKey{}) != i {
				return errors.New("the context is not the caller's")
			}
			return ctx.Err()
		})
		ct.Check(w, call(ctx))
		ct.Equal(w, "changes appended", len(w.take()), 1)
	}
}
