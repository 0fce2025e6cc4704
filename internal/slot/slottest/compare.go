package slottest

import (
	"fmt"
	"slices"
	"testing"

	"hexad/internal/slot"
	"hexad/lib/catalog"
	ct "hexad/lib/catalog/catalogtest"
)

// WantChanged requires that Changed yields the slots of these states and no others, and that
// the highest revision of each is the highest among the states.
func WantChanged(t testing.TB, s slot.Shared, since slot.Epoch, states ...slot.State) {
	t.Helper()
	got, want := make(map[slot.Key]slot.Revision), make(map[slot.Key]slot.Revision)
	for _, change := range ct.Collect(t, s.Changed(t.Context(), since)) {
		got[change.Key] = max(got[change.Key], change.Revision)
	}
	for _, state := range states {
		want[state.Key()] = max(want[state.Key()], state.Revision)
	}
	ct.Equal(t, fmt.Sprint("the number of slots changed since epoch ", since), len(got), len(want))
	ct.Equal(t, fmt.Sprint("the slots changed since epoch ", since), got, want)
}

func testChanged(w *world, s slot.Shared) {
	restored := numbered("restored", 1)
	ct.Check(w, w.a.Restore(w.Context(), []catalog.Version{restored}))
	w.commit("earlier", "1")
	w.commit("earlier", "2")
	w.store(record(catalog.KindKey, "earlier", ""))
	w.store(record(catalog.KindUpload, "changed", ""))
	earlier := w.take()

	_, calls := w.changesOf("changed")
	w.nextEpoch()
	WantChanged(w, s, w.epoch)
	for _, call := range calls {
		ct.Check(w, call(w.Context()))
	}
	ct.Check(w, w.a.Remove(w.Context(), "brief", w.commit("brief", "").Number, ""))
	later := w.take()
	WantChanged(w, s, w.epoch, later...)
	WantChanged(w, s, w.epoch+1)
	WantChanged(w, s, 1, append(earlier, later...)...)
	WantChanged(w, s, 0, append(append(earlier, later...), put(restored))...)
	for _, err := range s.Changed(w.Context(), 1) { // a caller may stop early
		ct.Check(w, err)
		break
	}
}

func testConfirm(w *world, s slot.Shared) {
	ctx := w.Context()
	ct.Check(w, w.a.Remove(ctx, "confirm", w.commit("confirm", "1").Number, ""))
	two, three := w.commit("confirm", "2"), w.commit("confirm", "3")
	kept, gone := w.store(record(catalog.KindKey, "confirm", "")), w.store(record(catalog.KindCollection, "confirm", ""))
	ct.Check(w, w.a.DeleteRecord(ctx, gone.Kind, gone.Key, gone.Revision))
	keys := []slot.Key{{Name: "confirm", Number: 1}, {Name: "confirm", Number: 2}, {Name: "confirm", Number: 3}, {Kind: kept.Kind, Name: kept.Key}, {Kind: gone.Kind, Name: gone.Key}}
	w.take()
	w.nextEpoch()
	var confirmed []slot.State
	for _, key := range keys {
		for _, epoch := range []slot.Epoch{w.epoch, 0} {
			before, err := s.Read(ctx, key)
			ct.Check(w, err)
			after, err := s.Confirm(ctx, key, epoch)
			ct.Check(w, err)
			if after.Revision <= before.Revision || after.Revision.Epoch() != w.epoch {
				w.Fatalf("%+v went from the revision %#x to %#x in epoch %d", key, before.Revision, after.Revision, w.epoch)
			}
			before.Revision = after.Revision
			ct.Equal(w, "the state confirmed", after, before)
			w.wantStored(s, after)
			confirmed = append(confirmed, after)
		}
	}
	w.nothingAppended()
	WantChanged(w, s, w.epoch, confirmed...)
	w.wantName("confirm", two, three)
	w.store(kept)
}

func testEmptySlots(w *world, s slot.Shared) {
	w.commit("sparse", "")
	w.take()
	w.nextEpoch()
	for _, key := range []slot.Key{
		{Name: "empty", Number: 1}, {Name: "sparse", Number: 2}, {Name: "sparse"}, {Name: "\xff", Number: 1},
		{Kind: catalog.KindKey, Name: "empty"}, {Kind: catalog.KindUpload, Name: "changed"},
	} {
		for range 2 {
			_, err := s.Read(w.Context(), key)
			ct.WantError(w, err, catalog.ErrNotFound)
			_, err = s.Confirm(w.Context(), key, w.epoch)
			ct.WantError(w, err, catalog.ErrNotFound)
		}
	}
	WantChanged(w, s, w.epoch)
	w.wantName("empty")
	ct.Equal(w, "the first number", w.commit("empty", "").Number, 1)
	w.store(record(catalog.KindKey, "empty", ""))
}

func testStoredRevisions(w *world, s slot.Shared) {
	high := slot.First(w.epoch + 10)
	states := []slot.State{
		put(numbered("stored", 1)), removal(numbered("stored", 2)), put(numbered("stored", 3)), removal(numbered("stored", 4)),
		recordPut(record(catalog.KindKey, "stored", "")), recordRemoval(record(catalog.KindCollection, "stored", "")),
	}
	for _, base := range []slot.Revision{high, 1} {
		replayed := slices.Clone(states)
		for i := range states {
			states[i].Revision, replayed[i].Revision = high+slot.Revision(i), base+slot.Revision(i)
		}
		w.replay(replayed...)
		w.wantStored(s, states...)
	}
	WantChanged(w, s, high.Epoch(), states...)

	// Nor does a restore lower the revision of a removed version that it brings back.
	for _, i := range []int{1, 3} {
		v := numbered("stored", states[i].Version.Number)
		ct.Check(w, w.a.Restore(w.Context(), []catalog.Version{v}))
		w.wantStored(s, slot.State{Revision: states[i].Revision, Version: &v})
	}
	ct.Equal(w, "the next revision", w.appended(put(w.commit("stored", ""))).Revision, high+4)
}
