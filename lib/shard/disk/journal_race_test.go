package disk

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"hexad/internal/tails"
	"hexad/internal/tails/tailstest"
	"hexad/lib/shard/shardtest"
	"hexad/lib/vfs/faultfs"
)

// stall starts work, and holds up its first call of a kind on a name that contains part.
func (r journalRig) stall(op faultfs.Op, part string, work func() error) (resume func() error) {
	var struck atomic.Bool
	release, done := make(chan struct{}), make(chan error, 1)
	r.faults.Inject(func(got faultfs.Op, name string) error {
		if got == op && strings.Contains(name, part) && !struck.Swap(true) {
			<-release
		}
		return nil
	})
	go func() { done <- work() }()
	if synctest.Wait(); !struck.Load() {
		r.t.Fatalf("there was no %s of %s", op, part)
	}
	resume = sync.OnceValue(func() error { close(release); return <-done })
	r.t.Cleanup(func() { _ = resume() }) // or a test that fails would hang in Close
	return resume
}

func TestASlowAppendDelaysOnlyACloseAndAFloor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newJournalRig(t)
		r.must(errors.Join(r.append(1, 0, entry), r.record(tails.Ledger{Floor: 1})))
		resume := r.stall(faultfs.OpSync, tailSuffix, func() error { return r.append(1, entry, entry) })
		r.write(shardtest.New(1, 0, small))
		r.must(errors.Join(r.append(2, 0, entry), r.record(tails.Ledger{Counter: 9, Floor: 1}, tailstest.Segment(3, 5))))

		impatient, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		r.wantError("a floor that is given up", r.RecordJournal(impatient, cluster, tails.Ledger{Floor: 6}, nil), context.DeadlineExceeded)
		var ended atomic.Int64
		var closeErr, floorErr error
		closed := meanwhile(func() { closeErr = r.CloseTail(t.Context(), tailstest.ID(1)); ended.Add(1) })
		raised := meanwhile(func() { floorErr = r.record(tails.Ledger{Floor: 6}); ended.Add(1) })
		r.wantError("a later append", r.append(2, entry, entry), tails.ErrBelowFloor)
		if got := r.listing(); ended.Load() != 0 || got.Ledger.Floor != 1 || got.Tails[0].Closed || len(r.tail(1)) != entry {
			t.Errorf("%d calls did not wait, and the listing is %+v", ended.Load(), got)
		}
		r.must(resume())
		closed()
		raised()
		if r.must(errors.Join(closeErr, floorErr)); r.listing().Ledger.Floor != 6 || !r.listing().Tails[0].Closed || len(r.tail(1)) != 2*entry {
			t.Errorf("the listing is %+v", r.listing())
		}
	})
}

func TestOtherWritesDelayNoAppend(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newJournalRig(t)
		r.must(r.append(0, 0, entry))
		r.write(shardtest.New(2, 0, small))
		index := int64(0)
		for part, work := range map[string]func() error{
			recordFile:    func() error { return r.record(tails.Ledger{Counter: 9, Floor: 2}) },
			segmentSuffix: func() error { return r.record(tails.Ledger{}, tailstest.Segment(9, 5)) },
			".dat":        func() error { return shardtest.New(1, 0, small).Write(t.Context(), r) },
		} {
			resume := r.stall(faultfs.OpSync, part, work)
			r.must(errors.Join(r.append(index, entry, entry), r.append(index+1, 0, entry), resume()))
			index++
		}
	})
}

func TestAnAppendThatARecordOvertakesIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newJournalRig(t)
		r.must(r.append(1, 0, entry))
		resume := r.stall(faultfs.OpSync, tailSuffix, func() error { return r.append(1, entry, entry) })
		r.must(r.record(tails.Ledger{}, tailstest.Segment(1, 5)))
		if r.wantError("the append", resume(), tails.ErrClosed); len(r.tail(1)) != entry {
			t.Errorf("the listing is %+v", r.listing())
		}
	})
}

func TestAHungDiskDoesNotStopTheOthersJournal(t *testing.T) {
	for name, c := range map[string]struct {
		op   faultfs.Op
		part string
		work func(journalRig) error
	}{
		"in an append":  {faultfs.OpSync, tailSuffix, func(r journalRig) error { return r.append(1, 0, entry) }},
		"in a new tail": {faultfs.OpCreate, tailSuffix, func(r journalRig) error { return r.append(1, 0, entry) }},
		"in a record":   {faultfs.OpSync, segmentSuffix, func(r journalRig) error { return r.record(tails.Ledger{}, tailstest.Segment(1, 5)) }},
		"in a ledger":   {faultfs.OpSync, recordFile, func(r journalRig) error { return r.record(tails.Ledger{Counter: 1}) }},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newJournalRig(t, twoDisks)
				resume := r.stall(c.op, c.part, func() error { return c.work(r) })
				var err error
				recorded := meanwhile(func() { err = r.record(tails.Ledger{Floor: 5}, tailstest.Segment(2, 5)) })
				for range maxStalled {
					r.tidier.health.failHungDisks()
				}
				recorded()
				r.must(errors.Join(err, r.append(3, 0, entry)))
				if status := r.status(); status.Losses != 1 || status.Journal.Ledger.Floor != 5 {
					t.Errorf("the status is %+v", status)
				}
				// The other disk may have taken the work over, but the hung one acknowledges nothing.
				if err := resume(); name == "in an append" && err == nil {
					t.Errorf("the hung append gave %v", err)
				}
			})
		})
	}
}
