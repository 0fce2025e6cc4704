package journal_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"testing"

	"hexad/internal/journal"
	"hexad/lib/backup"
	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
)

// unmount leaves empty directories in the place of some disks.
func (w *world) unmount(servers ...*objecttest.Server) (mount func()) {
	w.Helper()
	for _, server := range servers {
		server.Stop()
		Check(w, os.Rename(server.Root, server.Root+".away"))
		server.Start()
	}
	return func() {
		for _, server := range servers {
			server.Stop()
			Check(w, errors.Join(os.RemoveAll(server.Root), os.Rename(server.Root+".away", server.Root)))
			server.Start()
		}
	}
}

// restart is one after a crash, unless the journal was closed. It says why the store does not serve.
func (w *world) restart() error {
	w.Store = w.NewStore(w.Catalog)
	return w.Store.Await(w.Context())
}

func (w *world) stopInOrder() {
	w.Helper()
	Check(w, w.Store.Journal().Close(w.Context()))
}

func TestACrashedServerWaitsForDisksThatAreNotMounted(t *testing.T) {
	t.Parallel()
	for _, blank := range []int{3, 5, 6} {
		t.Run(fmt.Sprint(blank), func(t *testing.T) {
			w := newWorld(t, objecttest.Options{})
			w.put("hidden")
			holders := w.holders()
			mount := w.unmount(append(holders, w.others(holders...)...)[:blank]...)
			for range 2 {
				WantError(t, w.restart(), object.ErrWrongCatalog)
			}
			mount()
			Check(t, w.restart())
			w.put("next")
			Equal(t, "changes", len(w.shown()), 2)
			w.wantSurvives()
		})
	}
}

func TestACrashedServerGoesOnWithTwoNewDisks(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	w.put("name")
	w.unmount(w.holders()[:2]...)
	Check(t, w.restart())
	w.put("next")
	w.wantSurvives()
}

func TestAnOperatorCanGiveUpOnDisks(t *testing.T) {
	t.Parallel()
	for _, lost := range []int{3, 6} {
		t.Run(fmt.Sprint(lost), func(t *testing.T) {
			w := newWorld(t, objecttest.Options{})
			w.put("name")
			w.unmount(w.Servers[:lost]...)
			WantError(t, w.restart(), object.ErrWrongCatalog)
			_, _, err := w.restore(backup.Request{WithoutBackup: true, Force: true})
			Check(t, err)
			w.put("next")
			Check(t, w.restart())
			Equal(t, "versions", len(w.contents().Versions), 2)
			w.wantSurvives()
		})
	}
}

func TestAStoppedServerLeavesAHiddenTailValid(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	w.put("hidden")
	w.stopInOrder()
	holders := w.holders()
	mount := w.unmount(holders...)
	// By the second start the blank disks have the ledger.
	for range 2 {
		Check(t, w.restart())
		Equal(t, "whether the journal is whole", w.Store.Journal().Status().Whole, false)
	}
	// So that the next tail stays in sight.
	undo := onAppend(refuse, holders...)
	w.put("next")
	undo()
	mount()
	Check(t, w.restart())
	Equal(t, "changes", len(w.shown()), 2)
}

func TestARebuildDoesNotBelieveBlankDisks(t *testing.T) {
	w := newWorld(t, objecttest.Options{})
	w.put("hidden")
	want := w.contents()
	mount := w.unmount(w.holders()...)
	w.loseCatalog()
	_, _, err := w.restore(backup.Request{})
	WantError(t, err, backup.ErrRefused)
	mount()
	w.wantRebuilt(want)
}

func TestDisksThatCannotBeOpenedStillCount(t *testing.T) {
	w := newWorld(t, objecttest.Options{Servers: 9})
	w.put("hidden")
	w.stopInOrder()
	holders := w.holders()
	for _, server := range holders {
		server.Stop()
	}
	Check(t, w.restart())
	WantError(t, w.Store.Journal().Maintain(t.Context(), journal.Maintenance{}), journal.ErrIncomplete)
}

func TestADiskThatWasTakenOutCountsUntilItsTailsAreSealed(t *testing.T) {
	w := newWorld(t, objecttest.Options{Servers: 9})
	w.put("name")
	w.stopInOrder()
	holders := w.holders()
	holders[0].Stop()
	holders[1].Stop()
	Check(t, w.restart())
	counted := func() int { return w.Store.Journal().Status().Ledger.Servers }
	broken := func(context.Context, []byte, func(context.Context, catalog.Part) error) error { return errBroken }
	WantError(t, w.Store.Journal().Maintain(t.Context(), journal.Maintenance{Contents: broken}), errBroken)
	Equal(t, "disks while a tail has one copy", counted(), 9)
	w.maintain()
	w.maintain()
	Equal(t, "disks once it is sealed", counted(), 7)

	// The two that come back know nothing of the next tail.
	w.put("hidden")
	for _, server := range w.holders() {
		server.Stop()
	}
	holders[0].Start()
	holders[1].Start()
	WantError(t, w.restart(), object.ErrWrongCatalog)
}
