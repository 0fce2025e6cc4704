package journal_test

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"hexad/internal/journal"
	"hexad/internal/slot"
	"hexad/internal/tails"
	"hexad/lib/backup"
	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/catalog/elastic"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
	"hexad/lib/shard/disk"
	"hexad/test/services"
)

// newCluster is a world whose catalogs are in Elasticsearch.
func newCluster(t *testing.T) *world {
	server := services.Elasticsearch(t)
	t.Parallel()
	w := &world{TB: t}
	w.newCatalog = func() catalog.Catalog {
		names, err := elastic.New(elastic.Config{Servers: []string{server}, Namespace: services.Namespace(t)})
		Check(t, err)
		t.Cleanup(func() { Check(t, names.Close()) })
		return hooked{names, w}
	}
	return w.start(objecttest.Options{})
}

// hooked lets a test speak to the journal as its catalog does.
type hooked struct {
	*elastic.Catalog
	world *world
}

func (h hooked) UseJournal(j slot.Journal) {
	h.world.hook = j
	h.Catalog.UseJournal(j)
}

func (w *world) prove() error { return w.Store.Journal().Prove(w.Context(), 0) }

func TestACommitWithoutItsAppendIsRecovered(t *testing.T) {
	w := newCluster(t)
	w.work("a")
	undo := onAppend(refuse, w.Servers...)
	WantError(t, w.tryPut("unacknowledged"), object.ErrUnavailable)
	WantError(t, w.Store.Remove(t.Context(), "a/name", 1), object.ErrUnavailable)
	undo()
	for range 2 {
		Check(t, w.prove())
		recovered := slices.DeleteFunc(w.shown(), func(e journal.Entry) bool { return e.Actor != journal.Recovery.ID() })
		Equal(t, "recovered changes", len(recovered), 2)
	}
	w.wantSurvives()
}

func TestARemovalDoesNotOutliveItsReason(t *testing.T) {
	w := newCluster(t)
	w.put("name")
	undo := onAppend(refuse, w.Servers...)
	WantError(t, w.tryPut("name"), object.ErrUnavailable)
	undo()
	Check(t, w.Store.Remove(t.Context(), "name", 1))
	Equal(t, "versions", len(w.contents().Versions), 1)
	w.wantSurvives()
}

// A server that has not heard of the new epoch writes below the floor.
func TestAChangeBelowTheFloorIsConfirmed(t *testing.T) {
	w := newCluster(t)
	first := w.put("name")
	Check(t, w.prove())
	w.save()
	late := w.Catalog.(slot.Shared)
	late.UseJournal(&oldEpochOnce{Journal: w.hook})
	_, err := w.Store.SetTags(t.Context(), "name", first.Number, map[string]string{"written": "late"}, nil)
	Check(t, err)
	w.wantSurvives()
}

type oldEpochOnce struct {
	slot.Journal
	once sync.Once
}

func (o *oldEpochOnce) Epoch(ctx context.Context) (slot.Epoch, error) {
	epoch, err := o.Journal.Epoch(ctx)
	o.once.Do(func() { epoch = 1 })
	return epoch, err
}

// appendOnly journals a version that the catalog does not have, as a rollback within an epoch leaves it.
func (w *world) appendOnly(v catalog.Version) {
	w.Helper()
	epoch, err := w.hook.Epoch(w.Context())
	Check(w, err)
	Check(w, w.hook.Append(w.Context(), slot.State{Revision: slot.First(epoch), Version: &v}))
}

func TestARollbackThatTheCounterMissesIsFound(t *testing.T) {
	w := newCluster(t)
	lost := w.put("kept")
	lost.Name = "lost"
	w.appendOnly(lost)
	Check(t, w.Store.Journal().Recheck(t.Context()))
	WantError(t, w.prove(), object.ErrWrongCatalog)
	_, err := w.Store.Stat(t.Context(), "lost", 0)
	WantError(t, err, object.ErrWrongCatalog)

	_, _, err = w.restore(backup.Request{})
	Check(t, err)
	WantVersions(t, w.Catalog, "lost", lost)
	Check(t, w.prove())
}

func TestANumberThatWasGivenTwiceLosesNothing(t *testing.T) {
	w := newCluster(t)
	lost := w.put("other")
	lost.Name = "name"
	w.appendOnly(lost)
	w.ahead.Store(int64(time.Minute))
	second, third := w.put("name"), w.put("name")
	Equal(t, "the number given again", second.Number, 1)
	WantError(t, w.prove(), object.ErrWrongCatalog)

	restored, warnings, err := w.restore(backup.Request{})
	Check(t, err)
	Equal(t, "renumbered", restored.Journal.Renumbered, 2)
	Equal(t, "warnings", len(warnings), 2)
	second.Number, third.Number = 3, 4
	WantVersions(t, w.Catalog, "name", lost, second, third)
	Check(t, w.prove())
	w.wantSurvives()
}

func TestADeletionDoesNotRestOnARemovalThatTheJournalLacks(t *testing.T) {
	w := newCluster(t)
	w.put("name")
	marker, err := w.Store.Delete(t.Context(), object.Draft{Name: "name"})
	Check(t, err)
	undo := onAppend(refuse, w.Servers...)
	WantError(t, w.Store.Remove(t.Context(), "name", 1), object.ErrUnavailable)
	undo()
	Check(t, w.Store.Remove(t.Context(), "name", marker.Number))
	w.wantSurvives()
}

func TestWhatAComparisonCountedIsNeverVoid(t *testing.T) {
	w := newCluster(t)
	w.put("first")
	undo := onAppend(loseAnswer, w.Servers...)
	WantError(t, w.tryPut("unacknowledged"), object.ErrUnavailable)
	undo()
	writer, hook := w.Store, w.hook
	w.Store = w.NewStore(w.Catalog)
	w.maintain()
	w.Store = writer
	w.Catalog.(slot.Catalog).UseJournal(hook)
	w.put("next")
	w.wantSurvives()
}

func TestAChangeToARemovedVersionShowsARollback(t *testing.T) {
	w := newCluster(t)
	v := w.put("name")
	epoch, err := w.hook.Epoch(t.Context())
	Check(t, err)
	Check(t, w.hook.Append(t.Context(), slot.State{Revision: slot.First(epoch) + 1, Version: &v, Removed: true}))
	_, err = w.Store.SetTags(t.Context(), "name", v.Number, map[string]string{"after": "its removal"}, nil)
	Check(t, err)
	WantError(t, w.prove(), object.ErrWrongCatalog)
	_, _, err = w.restore(backup.Request{})
	Check(t, err)
	WantVersions(t, w.Catalog, "name")
}

// A data server refuses below a new floor before its status shows it.
func TestARisingFloorFailsNoChange(t *testing.T) {
	w := newCluster(t)
	w.put("first")
	Check(t, w.Catalog.(slot.Catalog).RaiseCounter(t.Context(), 0, 50))
	for _, server := range w.Servers {
		server.Intercept(func(shard.Store) shard.Store { return flooring{server.Disk(), 50} })
	}
	w.put("second")
	Equal(t, "whether it has the new epoch", slices.ContainsFunc(w.shown(), func(e journal.Entry) bool { return e.Revision.Epoch() == 50 }), true)
}

type flooring struct {
	*disk.Store
	floor tails.Epoch
}

func (f flooring) AppendTail(ctx context.Context, clusterID string, data tails.Append) error {
	if data.Oldest < f.floor {
		return tails.ErrBelowFloor
	}
	return f.Store.AppendTail(ctx, clusterID, data)
}

func TestAnAppendThatWasCutOffIsSealedSoon(t *testing.T) {
	w := newCluster(t)
	w.put("first")
	holders := w.holders()
	undo := onAppend(refuse, w.others(holders[0])...)
	reached := false
	onAppend(func(write func() error) error { // of all attempts, only the first reaches a disk
		if !reached {
			reached = true
			return write()
		}
		return errBroken
	}, holders[0])
	WantError(t, w.tryPut("cut off"), object.ErrUnavailable)
	undo()
	holders[0].Intercept(nil)
	for range 2 {
		w.maintain()
	}
	Equal(t, "whether readers get it", slices.ContainsFunc(w.shown(), func(e journal.Entry) bool {
		return e.Key().Name == "cut off" && e.Actor != journal.Recovery.ID()
	}), true)
}
