package slottest

import (
	"fmt"
	"slices"

	"hexad/internal/slot"
	"hexad/lib/catalog"
	ct "hexad/lib/catalog/catalogtest"
)

// numbered returns a version whose content is its name and number.
func numbered(name string, number int64) catalog.Version {
	v := ct.Object(name, fmt.Sprint(name, number))
	v.Number = number
	return v
}

func tagged(v catalog.Version) catalog.Version {
	v.Tags = map[string]string{"t": "replayed"}
	return v
}

// replay requires that no state clashes.
func (w *world) replay(states ...slot.State) {
	w.Helper()
	clashes, err := w.a.Replay(w.Context(), states)
	ct.Check(w, err)
	ct.Equal(w, "clashes", len(clashes), 0)
}

// wantName checks a name's versions, its usage, and the references of the first few from numbered.
func (w *world) wantName(name string, versions ...catalog.Version) {
	w.Helper()
	ct.WantVersions(w, w.b, name, versions...)
	want := catalog.Usage{Versions: int64(len(versions))}
	for i, v := range versions {
		if want.VersionBytes += v.Size; i == len(versions)-1 && !v.IsDeleteMarker() {
			want.Objects, want.Bytes = 1, v.Size
		}
	}
	usage, err := w.b.Usage(w.Context(), name, ct.Epoch())
	ct.Check(w, err)
	ct.Equal(w, "the usage of "+name, usage, want)
	for number := int64(1); number <= 3; number++ {
		ct.WantReferenced(w, w.b, fmt.Sprint(name, number), slices.ContainsFunc(versions, func(v catalog.Version) bool {
			return v.Hash == numbered(name, number).Hash
		}))
	}
}

func testReplay(w *world) {
	one, two, four := numbered("replay", 1), numbered("replay", 2), numbered("replay", 4)
	gone, lone := numbered("gone", 3), numbered("lone", 1)
	states := []slot.State{put(two), put(gone), put(one), put(four), put(lone), put(tagged(one)), removal(four), removal(gone), put(two.AsDeleteMarker())}
	for range 2 {
		w.replay(states...)
		w.wantName("replay", tagged(one), two.AsDeleteMarker())
		w.wantName("gone")
		w.wantName("lone", lone)
	}
	repeated, err := w.a.Commit(w.Context(), gone, catalog.CommitOptions{Repeat: true})
	ct.Check(w, err)
	ct.Equal(w, "a repeat of a commit that was removed", repeated, gone)
	w.wantName("gone")
	ct.Equal(w, "the next number", w.commit("replay", "").Number, 5)
	ct.Equal(w, "the next number of a name with no versions", w.commit("gone", "").Number, 4)
}

// testReplayOverVersions replays one state at a time, so that each meets what is stored.
func testReplayOverVersions(w *world) {
	one, two, three := w.commit("over", "1"), w.commit("over", "2"), w.commit("over", "3")
	six, again := numbered("over", 6), numbered("over", 3)
	for _, step := range []struct {
		state slot.State
		want  []catalog.Version
	}{
		{put(tagged(three)), []catalog.Version{one, two, tagged(three)}},
		{removal(two), []catalog.Version{one, tagged(three)}},
		{removal(three), []catalog.Version{one}},
		{put(tagged(one)), []catalog.Version{tagged(one)}},
		{put(one.AsDeleteMarker()), []catalog.Version{one.AsDeleteMarker()}},
		{put(tagged(three)), []catalog.Version{one.AsDeleteMarker()}}, // what was removed stays so
		{put(again), []catalog.Version{one.AsDeleteMarker(), again}},
		{put(six), []catalog.Version{one.AsDeleteMarker(), again, six}},
		{put(one), []catalog.Version{one, again, six}},
	} {
		w.replay(step.state)
		w.wantName("over", step.want...)
	}
	w.replay(removal(six), removal(again), removal(numbered("over", 8)))
	w.wantName("over", one)
	ct.Equal(w, "the next number", w.commit("over", "").Number, 9)
}

func testLongReplay(w *world) {
	var states []slot.State
	var kept []catalog.Version
	for number := int64(1); number <= 100; number++ {
		states = append(states, put(numbered("long", number)))
	}
	for _, state := range states[:100] {
		if v := *state.Version; v.Number%30 == 2 {
			kept = append(kept, v)
		} else {
			states = append(states, removal(v))
		}
	}
	w.replay(states...)
	w.wantName("long", kept...)
}

func testClashes(w *world) {
	one, two, other := w.commit("clash", "1"), w.commit("clash", "2"), w.commit("other", "1")
	rival, heir, fresh := numbered("clash", 1), numbered("clash", 2), numbered("clash", 3)
	states := []slot.State{
		put(rival), removal(numbered("other", 1)), removal(two), put(heir), put(fresh), put(numbered("clash", 3)), removal(rival),
	}
	clashes, err := w.a.Replay(w.Context(), states)
	ct.Check(w, err)
	ct.Equal(w, "clashes", clashes, []slot.State{states[0], states[1], states[5], states[6]})
	w.wantName("clash", one, heir, fresh)
	w.wantName("other", other)
}

func testReplayedRecords(w *world) {
	old, doomed := w.store(record(catalog.KindKey, "kept", "old")), w.store(record(catalog.KindKey, "doomed", "doomed"))
	kept, namesake := record(catalog.KindKey, "kept", "new"), record(catalog.KindCollection, "doomed", "namesake")
	w.replay(recordRemoval(old), recordPut(namesake), recordPut(kept), recordRemoval(doomed), recordRemoval(record(catalog.KindKey, "never", "")))
	for _, want := range []catalog.Record{kept, namesake} {
		got := ct.Collect(w, w.b.ScanRecords(w.Context(), want.Kind, "", ""))
		ct.Equal(w, "records", len(got), 1)
		want.Revision = got[0].Revision
		ct.Equal(w, "the record", got[0], want)
		w.store(want)
	}
	_, err := w.a.PutRecord(w.Context(), old)
	ct.WantError(w, err, catalog.ErrConflict)
	for body, want := range map[string]bool{"old": false, "doomed": false, "new": true} {
		ct.WantReferenced(w, w.b, body, want)
	}
}

func testInvalidStates(w *world) {
	nameless, broken := numbered("", 1), record(catalog.KindKey, "invalid", `"`)
	for _, state := range []slot.State{put(nameless), put(numbered("invalid", 0)), recordPut(broken)} {
		_, err := w.a.Replay(w.Context(), []slot.State{state})
		ct.WantError(w, err, catalog.ErrInvalid)
	}
	ct.WantVersions(w, w.b, "invalid")
}
