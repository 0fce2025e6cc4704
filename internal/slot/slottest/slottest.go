// Package slottest holds an implementation of slot.Catalog or slot.Shared to its contract.
package slottest

import (
	"context"
	"errors"
	"testing"

	"hexad/internal/slot"
	"hexad/lib/catalog"
	ct "hexad/lib/catalog/catalogtest"
	"hexad/lib/content"
)

// Catalog is what the tests need.
type Catalog interface {
	catalog.Catalog
	catalog.Editor
	slot.Catalog
}

// Opener returns two handles on one new, empty catalog, as two processes would have.
// They may be the same.
type Opener func(t testing.TB) (Catalog, Catalog)

// Run runs the tests of slot.Catalog, and those of slot.Shared if the catalog is one.
// They compare no revision with a stored one unless it is.
func Run(t *testing.T, open Opener) {
	for name, tests := range map[string][]func(*world){
		"Changes": {testChanges, testUnjournaled, testFailedAppend},
		"Counter": {testCounter, testSetAside},
		"Replay":  {testReplay, testReplayOverVersions, testLongReplay, testClashes, testReplayedRecords, testInvalidStates},
		"Rebuild": {testRebuild},
		"Shared":  {shared(testRevisions), shared(testBasis), shared(testRetries), shared(testStale), shared(testCallers)},
		"Compare": {shared(testChanged), shared(testConfirm), shared(testEmptySlots), shared(testStoredRevisions)},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, open)
			for _, test := range tests {
				test(w)
				w.journal.Guard(nil)
				w.journal.SetEpoch(w.epoch, 0)
				w.journal.Take()
			}
		})
	}
}

func shared(test func(*world, slot.Shared)) func(*world) {
	return func(w *world) {
		if s, ok := w.b.(slot.Shared); ok {
			test(w, s)
		}
	}
}

// world is a catalog with a journal. Tests that share one use names of their own.
type world struct {
	*testing.T
	open    Opener
	a, b    Catalog
	journal *Journal
	epoch   slot.Epoch
}

func newWorld(t *testing.T, open Opener) *world {
	w := &world{T: t, open: open, journal: &Journal{}}
	w.a, w.b = open(t)
	if w.a.UseJournal(w.journal); w.b != w.a {
		w.b.UseJournal(w.journal)
	}
	ct.Equal(t, "a new catalog's counter", w.counter(), 0)
	w.nextEpoch()
	return w
}

func (w *world) counter() slot.Epoch {
	w.Helper()
	value, err := w.b.Counter(w.Context(), 0)
	ct.Check(w, err)
	return value
}

func (w *world) nextEpoch() {
	w.Helper()
	ct.Check(w, w.a.RaiseCounter(w.Context(), w.epoch, w.epoch+1))
	w.epoch++
	w.journal.SetEpoch(w.epoch, 0)
}

// commit adds a version whose content is its name and this ending.
func (w *world) commit(name, ending string) catalog.Version {
	w.Helper()
	return ct.Commit(w, w.a, ct.Object(name, name+ending))
}

// appended requires that the journal has been given one change since it was last asked,
// and that this is want but for its revision and a removal's time.
func (w *world) appended(want slot.State) Appended {
	w.Helper()
	all := w.journal.Take()
	ct.Equal(w, "changes appended", len(all), 1)
	got := all[0]
	if want.Revision = got.Revision; want.Removed && want.Version != nil && got.Version != nil {
		want.Version.Created = got.Version.Created
	}
	if want.Version != nil {
		ct.Equal(w, "the version appended", got.Version, want.Version)
	}
	ct.Equal(w, "the state appended", got.State, want)
	return got
}

func (w *world) nothingAppended() {
	w.Helper()
	ct.Equal(w, "changes appended", w.journal.Take(), nil)
}

func put(v catalog.Version) slot.State { return slot.State{Version: &v} }

func removal(v catalog.Version) slot.State {
	return slot.State{Version: &catalog.Version{Name: v.Name, Number: v.Number, Op: v.Op, Created: v.Created}, Removed: true}
}

func record(kind catalog.Kind, key, body string) catalog.Record {
	return catalog.Record{Kind: kind, Key: key, Body: []byte(`"` + body + `"`), Contents: []content.Hash{content.Sum([]byte(body))}}
}

func recordPut(r catalog.Record) slot.State {
	r.Revision = ""
	return slot.State{Record: &r}
}

func recordRemoval(r catalog.Record) slot.State {
	return slot.State{Record: &catalog.Record{Kind: r.Kind, Key: r.Key}, Removed: true}
}

// store writes a record, and returns it with its new Revision.
func (w *world) store(r catalog.Record) catalog.Record {
	w.Helper()
	var err error
	r.Revision, err = w.a.PutRecord(w.Context(), r)
	ct.Check(w, err)
	return r
}

func testChanges(w *world) {
	var last slot.Revision
	follows := func(want slot.State) {
		w.Helper()
		got := w.appended(want).Revision
		if got <= last || got.Epoch() != w.epoch {
			w.Fatalf("the revision %#x follows %#x in epoch %d", got, last, w.epoch)
		}
		last = got
	}
	first := ct.Commit(w, w.a, ct.Full("changes"))
	follows(put(first))
	second := ct.Commit(w, w.b, ct.Object("changes", "2"))
	follows(put(second))
	first.Tags = map[string]string{"t": "1"}
	ct.Check(w, w.a.SetTags(w.Context(), "changes", 1, first.Tags))
	follows(put(first))
	w.nextEpoch()
	ct.Check(w, w.b.Expire(w.Context(), "changes", 2, second.Op))
	follows(put(second.AsDeleteMarker()))
	for _, v := range []catalog.Version{second, first} {
		ct.Check(w, w.a.Remove(w.Context(), "changes", v.Number, ""))
		follows(removal(v))
	}
	follows(put(w.commit("changes", "3")))

	for _, kind := range catalog.Kinds(catalog.Kind.Journaled) {
		last = 0
		r := w.store(record(kind, "changes", "1"))
		follows(recordPut(r))
		r.Body = []byte("2")
		r = w.store(r)
		follows(recordPut(r))
		ct.Check(w, w.b.DeleteRecord(w.Context(), kind, r.Key, r.Revision))
		follows(recordRemoval(r))
		follows(recordPut(w.store(record(kind, "changes", "3"))))
	}
}

func testUnjournaled(w *world) {
	ctx, quiet := w.Context(), slot.Unjournaled(w.Context())
	_, err := w.a.Commit(quiet, ct.Object("quiet", "1"), catalog.CommitOptions{})
	ct.Check(w, err)
	ct.Check(w, w.a.SetTags(quiet, "quiet", 1, nil))
	revision, err := w.a.PutRecord(quiet, record(catalog.KindKey, "quiet", "1"))
	ct.Check(w, err)
	ct.Check(w, w.a.Restore(ctx, []catalog.Version{numbered("quiet", 2)}))
	w.replay(put(numbered("quiet", 3)))
	upload := w.store(record(catalog.KindUpload, "quiet", "1"))
	ct.Check(w, w.a.DeleteRecord(ctx, upload.Kind, upload.Key, upload.Revision))

	_, err = w.a.Commit(ctx, ct.Object("quiet", "4"), catalog.CommitOptions{Check: func(*catalog.Version) error { return catalog.ErrConflict }})
	ct.WantError(w, err, catalog.ErrConflict)
	ct.WantError(w, w.a.Remove(ctx, "quiet", 1, "another"), catalog.ErrNotFound)
	ct.WantError(w, w.a.Remove(ctx, "quiet", 9, ""), catalog.ErrNotFound)
	_, err = w.a.PutRecord(ctx, record(catalog.KindKey, "quiet", "2"))
	ct.WantError(w, err, catalog.ErrConflict)

	ct.Check(w, w.a.DeleteRecord(quiet, catalog.KindKey, "quiet", revision))
	ct.Check(w, w.a.Remove(quiet, "quiet", 1, ""))
	w.nothingAppended()
}

// changesOf returns one call of each kind, on versions 1 to 3 of a name and on records that it makes.
func (w *world) changesOf(name string) (versions []catalog.Version, calls []func(context.Context) error) {
	versions = []catalog.Version{w.commit(name, "1"), w.commit(name, "2"), w.commit(name, "3")}
	old := w.store(record(catalog.KindKey, name, "1"))
	w.journal.Take()
	return versions, []func(context.Context) error{
		func(ctx context.Context) error { return w.a.SetTags(ctx, name, 2, map[string]string{"t": "1"}) },
		func(ctx context.Context) error { return w.a.Expire(ctx, name, 3, versions[2].Op) },
		func(ctx context.Context) error { return w.a.Remove(ctx, name, 1, "") },
		func(ctx context.Context) error {
			_, err := w.a.Commit(ctx, ct.Object(name, "4"), catalog.CommitOptions{})
			return err
		},
		func(ctx context.Context) error {
			_, err := w.a.PutRecord(ctx, record(catalog.KindCollection, name, "1"))
			return err
		},
		func(ctx context.Context) error { return w.a.DeleteRecord(ctx, old.Kind, old.Key, old.Revision) },
	}
}

func testFailedAppend(w *world) {
	versions, calls := w.changesOf("failed")
	full := errors.New("no data server has room")
	w.journal.Guard(func(context.Context, slot.State) error { return full })
	for _, call := range calls {
		err := call(w.Context())
		ct.WantError(w, err, catalog.ErrUnavailable)
		ct.WantError(w, err, full)
	}
	if _, commitsFirst := w.a.(slot.Shared); !commitsFirst {
		w.wantUnchanged("failed", versions)
	}
}

// wantUnchanged requires that no call from changesOf has had an effect.
func (w *world) wantUnchanged(name string, versions []catalog.Version) {
	w.Helper()
	ct.WantVersions(w, w.b, name, versions...)
	_, err := w.b.GetRecord(w.Context(), catalog.KindKey, name)
	ct.Check(w, err)
	_, err = w.b.GetRecord(w.Context(), catalog.KindCollection, name)
	ct.WantError(w, err, catalog.ErrNotFound)
}

func testCounter(w *world) {
	ctx := w.Context()
	ct.Check(w, w.a.RaiseCounter(ctx, 1, 7))
	ct.Check(w, w.b.RaiseCounter(ctx, 0, 3))
	value, err := w.a.Counter(ctx, 7)
	ct.Check(w, err)
	ct.Equal(w, "the counter", value, 7)

	_, err = w.a.Counter(ctx, 8)
	ct.WantError(w, err, slot.ErrBehind)
	ct.WantError(w, w.b.RaiseCounter(ctx, 8, 9), slot.ErrBehind)
	w.epoch = 7
	ct.Equal(w, "the counter after it was found behind", w.counter(), 7)
	ct.Equal(w, "versions", ct.Collect(w, w.a.Versions(ctx, catalog.VersionQuery{})), nil)
}

func testSetAside(w *world) {
	ctx := w.Context()
	for _, keep := range []slot.Keeping{slot.TryToKeep, slot.MustKeep, slot.Discard} {
		w.commit("aside", "")
		w.store(record(catalog.KindKey, "aside", "1"))
		before, err := w.a.ClusterID(ctx)
		ct.Check(w, err)
		where, err := w.a.SetAside(ctx, keep)
		ct.Check(w, err)
		ct.Equal(w, "whether it says where the old one is", where != "", keep != slot.Discard)
		for _, c := range []Catalog{w.a, w.b} {
			after, err := c.ClusterID(ctx)
			ct.Check(w, err)
			ct.Equal(w, "whether the cluster id is new", after != before && after != "", true)
		}
		ct.WantVersions(w, w.b, "aside")
		ct.Equal(w, "records", ct.Collect(w, w.b.ScanRecords(ctx, catalog.KindKey, "", "")), nil)
		ct.Equal(w, "the counter", w.counter(), 0)
		_, err = w.b.Counter(ctx, 1)
		ct.WantError(w, err, slot.ErrBehind)

		w.epoch = 0
		w.nextEpoch()
		w.journal.Take()
		w.appended(put(w.commit("after", "")))
	}
}
