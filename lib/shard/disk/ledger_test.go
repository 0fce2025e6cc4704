package disk

import (
	"errors"
	"syscall"
	"testing"
	"testing/synctest"

	"hexad/internal/tails"
	"hexad/lib/shard"
	"hexad/lib/shard/shardtest"
	"hexad/lib/vfs/faultfs"
)

func (r journalRig) wantDurable(want tails.Ledger) {
	r.t.Helper()
	shown := r.listing().Ledger
	if r.crash(r.memory.PowerLoss); shown != want || r.listing().Ledger != want {
		r.t.Fatalf("the ledger was %+v, and after a power loss %+v; want %+v", shown, r.listing().Ledger, want)
	}
}

func (r journalRig) counterOn(i int) tails.Epoch {
	r.t.Helper()
	stored, err := r.set.all()[i].readRecord()
	r.must(err)
	return stored.Ledger.Counter
}

func TestRaisesWriteAllDisksAtOnceAndShareAWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newJournalRig(t, twoDisks)
		resume := r.stall(faultfs.OpSync, "/a/"+recordFile, func() error { return r.record(tails.Ledger{Counter: 1}) })
		if r.counterOn(1) != 1 {
			t.Error("the second disk waits for the first")
		}
		before := r.faults.Count(faultfs.OpRename)
		errs := make(chan error, 3)
		for _, ledger := range []tails.Ledger{{Counter: 2}, {Floor: 2}, {Counter: 3}} {
			go func() { errs <- r.record(ledger) }()
			synctest.Wait()
		}
		if got := r.listing().Ledger; len(errs) > 0 || got != (tails.Ledger{}) {
			t.Errorf("%d calls did not wait, and the listing shows %+v", len(errs), got)
		}
		r.must(errors.Join(resume(), <-errs, <-errs, <-errs))
		if got := r.faults.Count(faultfs.OpRename) - before; got != 3 {
			t.Errorf("%d records were written, want the slow one and one for each disk", got)
		}
		r.wantDurable(tails.Ledger{Counter: 3, Floor: 2})
	})
}

func TestAFailedWriteServesNoWaitingRaise(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newJournalRig(t)
		resume := r.stall(faultfs.OpSync, recordFile, func() error { return r.record(tails.Ledger{Counter: 1}) })
		errs := make(chan error, 2)
		for range cap(errs) {
			go func() { errs <- r.record(tails.Ledger{Counter: 2}) }()
		}
		synctest.Wait()
		r.faults.Inject(failing(faultfs.OpWrite, recordFile, syscall.ENOSPC))
		r.must(resume())
		for range cap(errs) {
			r.wantError("a raise that waited", <-errs, shard.ErrNoSpace)
		}
		r.wantDurable(tails.Ledger{Counter: 1})
	})
}

func TestOnlyAFullDiskMayMissALedger(t *testing.T) {
	r := newJournalRig(t, twoDisks)
	r.faults.Inject(failing(faultfs.OpWrite, "/a/", syscall.ENOSPC))
	r.must(r.record(tails.Ledger{Counter: 1}))
	r.wantDurable(tails.Ledger{Counter: 1})

	r.faults.Inject(failing(faultfs.OpWrite, recordFile, syscall.EDQUOT))
	r.wantError("all disks full", r.record(tails.Ledger{Counter: 2}), shard.ErrNoSpace)
	r.faults.Inject(failing(faultfs.OpWrite, "/a/"+recordFile, faultfs.ErrInjected))
	r.wantError("another error", r.record(tails.Ledger{Counter: 2}), faultfs.ErrInjected)
	r.faults.Inject(failing(faultfs.OpWrite, "/a/", syscall.ENOSPC))
	r.wantError("another change", r.SetDraining(t.Context(), true), syscall.ENOSPC)

	r.faults.Inject(nil)
	if r.must(r.record(tails.Ledger{})); r.counterOn(0) != 2 || r.status().Losses != 0 {
		t.Errorf("with room again the counter is %d, and the status %+v", r.counterOn(0), r.status())
	}
}

func TestAFullFileSystemTakesRaisesAndPurges(t *testing.T) {
	r, garbage := newJournalRig(t), shardtest.New(1, 0, large)
	r.write(garbage)
	r.must(r.record(tails.Ledger{Counter: 1}))
	whole := len(r.readFile("/a/" + spareFile))
	for _, counter := range []tails.Epoch{10, 100, 1000} { // each record is longer
		r.memory.SetCapacity(r.memory.Used())
		r.must(r.record(tails.Ledger{Counter: counter}))
		r.wantDurable(tails.Ledger{Counter: counter})
	}
	if got := len(r.readFile("/a/" + spareFile)); got >= whole {
		t.Fatalf("the spare gave no room: it has %d of %d bytes", got, whole)
	}
	r.mustPurge(garbage)
	r.must(r.record(tails.Ledger{}))
	if got := len(r.readFile("/a/" + spareFile)); got != whole {
		t.Errorf("with room again the spare has %d of %d bytes", got, whole)
	}
}
