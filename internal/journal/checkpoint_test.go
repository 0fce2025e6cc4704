package journal_test

import (
	"context"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"hexad/internal/journal"
	"hexad/lib/backup"
	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/content"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
	"hexad/lib/transfer"
)

// step leaves a segment with one change, which a later backup holds.
func (w *world) step(name string) {
	w.Helper()
	w.put(name)
	w.maintain()
}

func (w *world) backups() []backup.Stored {
	w.Helper()
	list, err := w.keeper().List(w.Context())
	Check(w, err)
	return list
}

// notLocating is a data server that is known, but does not say what shards it has.
type notLocating struct{ shard.Store }

func (notLocating) Locate(context.Context, []content.Hash) ([]shard.Info, error) {
	return nil, errBroken
}

func TestBackupsWithFiveShardsDoNotDisplaceTheLastWithSix(t *testing.T) {
	for name, c := range map[string]struct {
		saved bool // or else the last whole checkpoint is the empty catalog
		lose  func(*objecttest.Server)
	}{
		"gone":              {true, (*objecttest.Server).Stop},
		"wiped":             {true, (*objecttest.Server).Wipe},
		"silent":            {true, func(s *objecttest.Server) { s.Intercept(func(s shard.Store) shard.Store { return notLocating{s} }) }},
		"no earlier backup": {false, func(s *objecttest.Server) { s.Intercept(func(s shard.Store) shard.Store { return notLocating{s} }) }},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, sealingAll())
			if w.step("old"); c.saved {
				w.save()
			}
			w.Servers[5].Stop()
			w.save() // unchanged, so it has the shards that it had
			for i := range 3 {
				w.step(fmt.Sprint("new", i))
				w.save()
			}
			w.ahead.Store(int64(3 * journal.DefaultHistory))
			w.maintain()
			w.Servers[5].Start()

			want := w.contents()
			w.loseCatalog()
			c.lose(w.Servers[0])
			c.lose(w.Servers[1])
			restored, warnings, err := w.restore(backup.Request{})
			Check(t, err)
			Equal(t, "whether backups were passed over", len(warnings) >= 2, true)
			Equal(t, "whether the restore was exact", restored.Journal.Exact, true)
			Equal(t, "the catalog", w.contents(), want)
		})
	}
}

func TestTheNextBackupWithSixShardsReleasesTheLast(t *testing.T) {
	w := newWorld(t, sealingAll())
	for _, name := range []string{"older", "old"} {
		w.step(name)
		w.save()
	}
	whole := w.backups()[0].Hash
	w.Servers[5].Stop()
	for _, name := range []string{"a", "b"} {
		w.step(name)
		w.save()
	}
	Equal(t, "backups while a server is away", len(w.backups()), 3)
	Equal(t, "the oldest", w.backups()[2].Hash, whole)
	w.Servers[5].Start()
	w.step("c")
	w.save()
	Equal(t, "backups", len(w.backups()), 2)
	w.ahead.Store(int64(3 * journal.DefaultHistory))
	w.maintain()
	Equal(t, "segments", w.segments(), 1)
}

func TestAStoreOfFiveServersIsTrimmed(t *testing.T) {
	options := sealingAll()
	options.Servers = 5
	w := newWorld(t, options)
	w.step("a")
	w.save()
	w.ahead.Store(int64(3 * journal.DefaultHistory))
	w.maintain()
	Equal(t, "segments", w.segments(), 0)
}

func TestABackupOutOfReachIsPassedOverOnlyForAnExactResult(t *testing.T) {
	w := newWorld(t, sealingAll())
	w.step("old")
	w.save()
	w.Servers[5].Stop()
	w.step("new")
	w.save()
	w.Servers[5].Start()
	w.loseCatalog()
	for _, server := range w.Servers[:2] {
		server.Intercept(func(s shard.Store) shard.Store { return notLocating{s} })
	}
	for _, request := range []backup.Request{{WithoutJournal: true}, {Force: true}} {
		_, _, err := w.restore(request)
		WantError(t, err, transfer.ErrUnreadable)
	}
}

func TestCheckpointsAloneKeepTheJournalShort(t *testing.T) {
	w := newWorld(t, sealingAll())
	keeper := backup.New(backup.Config{Store: w.Store, Keep: 3, FirstAfter: time.Hour, Log: slog.New(slog.DiscardHandler)})
	w.step("by hand")
	byHand, err := keeper.Save(t.Context())
	Check(t, err)
	for i := range 4 {
		w.step(fmt.Sprint("name", i))
		w.ahead.Add(int64(journal.DefaultHistory + time.Hour))
		Check(t, keeper.CheckpointJob(time.Hour).Run(t.Context()))
		w.maintain()
		Equal(t, "segments", w.segments(), 1)
	}
	list := w.backups()
	Equal(t, "backups", len(list), 3)
	Equal(t, "the oldest", list[2].Hash, byHand.Backup.Hash)

	// An operator's saving makes the newest one theirs.
	_, err = keeper.Save(t.Context())
	Check(t, err)
	for i := range 2 {
		w.step(fmt.Sprint("later", i))
		w.ahead.Add(int64(journal.DefaultHistory + time.Hour))
		Check(t, keeper.CheckpointJob(time.Hour).Run(t.Context()))
	}
	Equal(t, "the third of the backups", w.backups()[2].Hash, list[0].Hash)
	w.wantSurvives()
}

func TestAnEntryFromTheFutureDoesNotStopTrimming(t *testing.T) {
	w := newWorld(t, sealingAll())
	w.ahead.Store(int64(100 * journal.DefaultHistory))
	w.put("future")
	w.ahead.Store(0)
	w.maintain()
	w.step("a")
	w.ahead.Store(int64(journal.DefaultHistory + time.Hour))
	w.step("young")
	w.save()
	w.maintain()
	Equal(t, "segments", w.segments(), 1)
}

func TestASlowClockTrimsNothingThatLooksFuture(t *testing.T) {
	w := newWorld(t, sealingAll())
	w.step("old")
	w.ahead.Store(int64(100 * journal.DefaultHistory))
	w.step("young")
	w.save()
	w.ahead.Store(int64(journal.DefaultHistory + time.Hour))
	w.maintain()
	Equal(t, "segments", w.segments(), 1)
}

func TestABackupThatIsGoneIsNotTakenForTheLastWithSixShards(t *testing.T) {
	w := newWorld(t, sealingAll())
	w.step("old")
	w.save()
	whole := w.backups()[0].Backup
	gone := shard.Backup{Hash: content.Sum([]byte("collected")), Taken: whole.Taken.Add(-time.Hour), Epoch: whole.Epoch}
	Check(t, w.Servers[0].Disk().SetBackups(t.Context(), w.Store.Cluster().ID(), []shard.Backup{whole, gone}))
	note, err := w.Catalog.GetRecord(t.Context(), catalog.KindUpkeep, "backup-list")
	Check(t, err)
	Check(t, w.Catalog.DeleteRecord(t.Context(), note.Kind, note.Key, note.Revision)) // as a rebuild loses it
	w.Servers[5].Stop()
	for i := range 3 {
		w.step(fmt.Sprint("new", i))
		w.save()
	}
	list := w.backups()
	Equal(t, "the oldest backup", list[len(list)-1].Hash, whole.Hash)
}
