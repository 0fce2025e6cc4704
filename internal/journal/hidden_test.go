package journal_test

import (
	"testing"
	"time"

	"hexad/internal/journal"
	"hexad/internal/tails"
	"hexad/lib/backup"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
)

// newestTail returns the last tail that was begun, and the servers that have a copy.
func (w *world) newestTail() (id tails.ID, holders []*objecttest.Server) {
	for _, server := range w.Servers {
		for _, c := range w.listing(server).Tails {
			switch c.ID.Compare(id) {
			case 1:
				id, holders = c.ID, []*objecttest.Server{server}
			case 0:
				holders = append(holders, server)
			}
		}
	}
	return id, holders
}

// restartBlindToATail leaves a newer tail on one server alone, which is away during a restart.
func (w *world) restartBlindToATail(lone *objecttest.Server) {
	w.Helper()
	before, _ := w.newestTail()
	undo := onAppend(refuse, w.others(lone)...)
	objecttest.Eventually(w, "a tail is begun on "+lone.Address, func() bool {
		WantError(w, w.tryPut("cut off"), object.ErrUnavailable)
		newest, _ := w.newestTail()
		return newest != before
	})
	undo()
	lone.Stop()
	Check(w, w.restart())
	w.put("afterwards")
	lone.Start()
}

func TestAHiddenTailDoesNotVoidWhatARestartHasShown(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	w.put("first")
	undo := onAppend(loseAnswer, w.Servers...)
	WantError(t, w.tryPut("given up"), object.ErrUnavailable)
	undo()
	_, holders := w.newestTail()
	w.restartBlindToATail(w.others(holders...)[0])
	Equal(t, "versions", len(w.contents().Versions), 3)
	w.wantSurvives()
}

func TestAHiddenTailDoesNotMissWhatARestartHasMoved(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	w.put("first")
	w.put("last")
	w.restartBlindToATail(w.holders()[0])
	names := make([]string, 0, 3)
	for _, e := range w.shown() {
		names = append(names, e.Version.Name)
	}
	Equal(t, "the changes", names, []string{"first", "last", "afterwards"})
	w.wantSurvives()
}

// A disk that was away can keep its copy of a tail for longer than the segment lives.
func TestARottenCopyOfATrimmedTailHoldsNothingUp(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	w.put("rotten")
	w.put("sound")
	stale := w.holders()[0]
	stale.Intercept(func(shard.Store) shard.Store { return full{stale.Disk()} })
	Check(t, w.restart())
	w.put("later")
	w.ahead.Store(int64(journal.DefaultHistory + time.Hour))
	objecttest.Eventually(t, "the segment is trimmed", func() bool {
		w.put("since")
		_ = w.Store.Journal().Maintain(t.Context(), journal.Maintenance{Contents: w.storeSegment, Thorough: true}) // it fails on the full disk
		w.save()
		return w.listing(w.others(stale)[0]).Ledger.Trimmed > 0
	})
	w.rot(stale, "rotten")
	w.others(stale)[0].Stop()
	Check(t, w.restart())
}

func TestAnAppendThatARebuildCouldNotSeeIsAppliedIfItIsKept(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	w.put("first")
	lone := w.holders()[0]
	undo := onAppend(refuse, w.others(lone)...)
	WantError(t, w.tryPut("cut off"), object.ErrUnavailable)
	undo()
	lone.Stop()
	w.loseCatalog()
	// The server dies before it can append anything.
	undo = onAppend(refuse, w.others(lone)...)
	_, _, err := w.restore(backup.Request{})
	Check(t, err)
	undo()
	names := w.Store.Catalog()
	lone.Start()
	w.Store = w.NewStore(names)
	w.put("afterwards")
	w.wantSurvives()
}
