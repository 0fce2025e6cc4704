package journal_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"hexad/internal/journal"
	"hexad/internal/tails"
	"hexad/lib/backup"
	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/cluster"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/upkeep"
)

func TestAnyOneCopyOfATailIsEnough(t *testing.T) {
	t.Parallel()
	for spared := range 3 {
		t.Run(fmt.Sprint(spared), func(t *testing.T) {
			w := newWorld(t, objecttest.Options{})
			w.work("a")
			holders := w.holders()
			Equal(t, "copies", len(holders), 3)
			w.wantSurvives(holders[(spared+1)%3], holders[(spared+2)%3])
		})
	}
}

func TestACheckpointSegmentsAndTailsMakeOneState(t *testing.T) {
	w := newWorld(t, sealingAll())
	w.work("a")
	w.maintain()
	w.save()
	Check(t, w.Store.Remove(t.Context(), "a/name", 1))
	w.work("b")
	w.maintain()
	Equal(t, "servers with tails after sealing", len(w.holders()), 0)
	w.work("c")
	w.wantSurvives(w.Servers[0], w.Servers[1])
}

func TestCopiesAreInDifferentZones(t *testing.T) {
	options := sealingAll()
	options.Domains = func(i int) (zone, rack string) { return fmt.Sprint(i / 2), "" }
	w := newWorld(t, options)
	for i := range 12 {
		w.put(fmt.Sprint(i))
	}
	for zone := range 3 {
		Equal(t, "tails in a zone", len(w.listing(w.Servers[2*zone]).Tails)+len(w.listing(w.Servers[2*zone+1]).Tails), 12)
	}
}

func TestAnotherServerTakesAFailedCopy(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	w.put("before")
	first := w.holders()
	onAppend(loseAnswer, first[0])
	onAppend(refuse, first[1])
	w.put("after")
	Equal(t, "changes", len(w.shown()), 2)
	w.wantSurvives(w.others(first...)[:2]...)
}

func TestAChangeNeedsThreeCopies(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	kept := w.put("kept")
	undo := onAppend(loseAnswer, w.Servers[2:]...)
	err := w.Store.Remove(t.Context(), "kept", 1)
	if !object.Temporary(err) || !strings.Contains(err.Error(), errBroken.Error()) {
		t.Fatalf("a removal with two copies gave %v", err)
	}
	WantVersions(t, w.Catalog, "kept", kept)

	// Every disk has the removal, but the next append makes it void.
	undo()
	w.put("next")
	Equal(t, "changes", len(w.shown()), 2)
	w.wantSurvives()
}

func TestAProofMakesAFailedAppendVoid(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	undo := onAppend(loseAnswer, w.Servers...)
	WantError(t, w.tryPut("failed"), object.ErrUnavailable)
	undo()
	Check(t, w.Store.Journal().Prove(t.Context(), 0))
	w.wantSurvives()
}

// What a restart finds on one disk only has then been seen, so it has to get three copies.
func TestARestartCompletesTheLastAppend(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	w.put("first")
	lone := w.holders()[0]
	undo := onAppend(refuse, w.others(lone)...)
	WantError(t, w.tryPut("cut off"), object.ErrUnavailable)
	undo()
	Equal(t, "changes before the restart", len(w.shown()), 1)

	w.Store = w.NewStore(w.Catalog)
	Equal(t, "versions", len(w.contents().Versions), 2)
	Equal(t, "changes", len(w.shown()), 2)
	w.wantSurvives(lone, w.others(lone)[0])
}

func TestRotInEveryCopyIsSurvived(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	for i := range 4 {
		w.put(fmt.Sprint("rotten-", i))
	}
	for i, server := range w.holders() {
		w.rot(server, fmt.Sprint("rotten-", i))
	}
	w.wantSurvives()
}

func TestLostEntriesAreNotPassedOverInSilence(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	for _, name := range []string{"first", "rotten", "last"} {
		w.put(name)
	}
	for _, server := range w.holders() {
		w.rot(server, "rotten")
	}
	w.loseCatalog()
	_, _, err := w.restore(backup.Request{})
	WantError(t, err, backup.ErrRefused)
	restored, warnings, err := w.restore(backup.Request{Force: true})
	Check(t, err)
	Equal(t, "exact", restored.Journal.Exact, false)
	Equal(t, "warnings", len(warnings), 1)
	Equal(t, "versions", len(w.contents().Versions), 2)
	w.wantSurvives() // from the checkpoint that followed
}

func TestARestoreWaitsForAllButTwoServers(t *testing.T) {
	w := newWorld(t, objecttest.Options{Servers: 7})
	w.work("a")
	want, holders := w.contents(), w.holders()
	for _, server := range holders {
		server.Stop()
	}
	w.loseCatalog()
	_, _, err := w.restore(backup.Request{})
	WantError(t, err, backup.ErrRefused)
	holders[0].Start()
	w.wantRebuilt(want)
}

func TestATailStaysUntilItsSegmentHasSixShards(t *testing.T) {
	w := newWorld(t, sealingAll())
	w.put("name")
	holders := w.holders()
	away := w.others(holders...)[2]
	away.Stop()
	w.maintain()
	Equal(t, "records", len(w.listing(holders[0]).Segments), 1)
	Equal(t, "servers with the tail", len(w.holders()), 3)
	away.Start()
	// Two more losses leave the segment three shards.
	w.wantSurvives(holders[0], holders[1])
}

func TestATailIsSealedWhenItLosesACopy(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	w.work("a")
	w.maintain()
	Equal(t, "segments of a young tail", w.segments(), 0)
	holders := w.holders()
	holders[0].Wipe()
	objecttest.Eventually(t, "the tail is sealed", func() bool {
		w.maintain()
		return len(w.holders()) == 0
	})
	w.wantSurvives(holders[1], holders[2])
}

func TestANewServerGetsTheRecords(t *testing.T) {
	w := newWorld(t, sealingAll())
	w.put("name")
	w.maintain()
	w.Servers[0].Wipe()
	w.Store = w.NewStore(w.Catalog) // which raises its level, as upkeep would
	w.maintain()
	Equal(t, "its records", w.listing(w.Servers[0]).Segments, w.listing(w.Servers[1]).Segments)
	Equal(t, "the write's, and the one that voids whatever else the wiped disk had", w.segments(), 2)
}

func TestSegmentsGoWhenNothingNeedsThem(t *testing.T) {
	w := newWorld(t, sealingAll())
	step := func(name string) {
		w.put(name)
		w.maintain()
		w.save()
	}
	wantLeft := func(why string, want int) {
		t.Helper()
		w.maintain()
		Equal(t, "segments "+why, w.segments(), want)
	}
	for _, name := range []string{"a", "b", "c"} {
		step(name)
	}
	wantLeft("within the history", 3)
	w.cursor.Store(int64(w.shown()[1].Revision.Epoch()))
	w.ahead.Store(int64(journal.DefaultHistory + time.Hour))
	wantLeft("from the cursor on", 2)
	w.ahead.Store(int64(2*journal.DefaultHistory + time.Hour))
	wantLeft("that the older of two backups needs", 1)
	step("d")
	wantLeft("that are young", 1)
	w.wantSurvives()
}

func TestNothingIsTrimmedWithoutACheckpoint(t *testing.T) {
	w := newWorld(t, sealingAll())
	w.put("name")
	w.maintain()
	wantNeeded := func(want bool) {
		t.Helper()
		needed, err := w.Store.Journal().NeedsCheckpoint(t.Context())
		Check(t, err)
		Equal(t, "whether a checkpoint is needed", needed, want)
	}
	wantNeeded(false)
	w.ahead.Store(int64(journal.DefaultHistory + time.Hour))
	w.maintain()
	Equal(t, "segments", w.segments(), 1)
	wantNeeded(true)
	w.save()
	w.maintain()
	Equal(t, "segments after a backup", w.segments(), 0)
	wantNeeded(false)
	w.put("later")
	w.wantSurvives()
}

func TestAnEmptyCatalogIsACheckpointToo(t *testing.T) {
	w := newWorld(t, sealingAll())
	w.put("name")
	w.maintain()
	w.save()
	Check(t, w.Store.Remove(t.Context(), "name", 1))
	w.maintain()
	w.save()
	w.ahead.Store(int64(journal.DefaultHistory + time.Hour))
	w.maintain()
	Equal(t, "segments", w.segments(), 0)
	w.wantSurvives()
}

func TestWhatARestoreChoseOutlastsTheNextLoss(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	w.work("a")
	w.maintain()
	w.save()
	then := w.contents()
	w.work("b")
	w.loseCatalog()
	_, _, err := w.restore(backup.Request{WithoutJournal: true})
	Check(t, err)
	Equal(t, "the catalog after turning time back", w.contents(), then)
	w.wantSurvives()

	Check(t, w.Store.Remove(t.Context(), "a/name", 1))
	_, _, err = w.restore(backup.Request{Force: true, AcceptEffects: true})
	Check(t, err)
	Equal(t, "the catalog after a merge", w.contents(), then)
	w.wantSurvives()
}

func TestARestoreFencesTheOldCatalog(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	w.put("name")
	old := w.Store
	w.wantSurvives()
	_, err := old.Delete(t.Context(), object.Draft{Name: "name"})
	if !object.Temporary(err) {
		t.Fatalf("a write to the old catalog gave %v", err)
	}
	WantError(t, old.Journal().Recheck(t.Context()), object.ErrWrongCatalog)
	w.wantSurvives()
}

func TestEntriesSayWhoDidWhat(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	w.work("a")
	var actions []journal.Action
	for _, e := range w.shown() {
		actions = append(actions, e.Action)
		Equal(t, "actor", e.Actor, "job:embedder")
	}
	collection := journal.Action(catalog.KindCollection)
	Equal(t, "actions", actions, []journal.Action{collection, collection, collection, journal.Put, journal.Put, journal.Tag, journal.Delete, journal.Remove})
}

func TestForceGoesOnWithoutASegmentThatIsOutOfReach(t *testing.T) {
	options := sealingAll()
	options.Servers = 9
	w := newWorld(t, options)
	w.put("sealed")
	w.maintain()
	holders := w.Holders(w.listing(w.Servers[0]).Segments[0].Hash)
	for _, server := range holders[:3] {
		server.Stop()
	}
	w.put("later")
	w.loseCatalog()
	_, _, err := w.restore(backup.Request{})
	WantError(t, err, backup.ErrRefused)
	restored, _, err := w.restore(backup.Request{Force: true})
	Check(t, err)
	Equal(t, "exact", restored.Journal.Exact, false)
	Equal(t, "versions", len(w.contents().Versions), 1)
}

func (w *world) rebuild() (rebuilt, suspended bool) {
	w.Helper()
	restored, err := w.keeper().Rebuild(w.Context(), func(backup.Event) {})
	Check(w, err)
	suspended, err = upkeep.Suspended(w.Context(), w.Store.Catalog())
	Check(w, err)
	return restored != nil, suspended
}

func TestARebuildKeepsASuspension(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	w.put("name")
	for _, want := range []bool{true, false} {
		Check(t, w.Store.Journal().NoteSuspension(t.Context(), want))
		w.loseCatalog()
		rebuilt, suspended := w.rebuild()
		Equal(t, "rebuilt and suspended", []bool{rebuilt, suspended}, []bool{true, want})
	}
}

func TestARebuildLeavesAnOperatorsRestoreAlone(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	Check(t, w.Catalog.AdoptClusterID(t.Context(), cluster.RestoringPrefix+"turn"))
	Check(t, w.Store.Cluster().ReadID(t.Context()))
	rebuilt, _ := w.rebuild()
	Equal(t, "rebuilt", rebuilt, false)
}

func TestAStreamGoesOnFromATailThatIsEmpty(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	torn := tails.Append{ID: tails.ID{Stream: 1, Epoch: 1, Index: 1}, Oldest: 1, Data: make([]byte, 100)}
	Check(t, w.Servers[0].Disk().AppendTail(t.Context(), w.Store.Cluster().ID(), torn))
	w.Store = w.NewStore(w.Catalog)
	w.put("name")
	w.wantSurvives()
}
