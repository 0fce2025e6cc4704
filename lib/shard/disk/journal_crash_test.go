package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"

	"hexad/internal/tails"
	"hexad/internal/tails/tailstest"
	"hexad/lib/vfs/faultfs"
)

// promises is what was acknowledged during a fixed series of the journal's calls.
type promises struct {
	tail     []byte // of tail 1
	ledger   tails.Ledger
	segments []tails.Segment
	dropped  bool // tail 2
}

// tellJournal goes on after errors, as a server does.
func tellJournal(r journalRig) (p promises) {
	for _, size := range []int{entry, entry, minTailStep, entry} {
		if r.append(1, len(p.tail), size) == nil {
			p.tail = append(p.tail, tailstest.Bytes(len(p.tail), size)...)
		}
	}
	_, _ = r.append(2, 0, entry), r.append(3, 0, entry)
	first, longer := tailstest.Segment(2, 8), tailstest.Segment(2, 8)
	longer.Size++
	record := func(ledger tails.Ledger, segments ...tails.Segment) {
		if r.record(ledger, segments...) == nil {
			p.ledger, p.segments = p.ledger.Merge(ledger), append(p.segments, segments...)
		}
	}
	record(tails.Ledger{Counter: 9}, first)
	record(tails.Ledger{Counter: 9}, first)
	_ = r.record(tails.Ledger{}, tailstest.Segment(3, 5))
	record(tails.Ledger{Floor: 7}, longer)
	p.dropped = r.DropTail(r.t.Context(), cluster, first.ID) == nil && r.status().Losses == 0 // a failed disk is left as it is
	record(tails.Ledger{Trimmed: 6})
	return p
}

// check is an error unless a restarted store keeps every promise.
func (p promises) check(r journalRig) error {
	got := r.listing()
	var errs []error
	if data, err := r.ReadTail(r.t.Context(), tailstest.ID(1), 0); !bytes.HasPrefix(data, p.tail) {
		errs = append(errs, errors.New("acknowledged appends are lost"), err)
	}
	for _, want := range p.segments {
		if !slices.ContainsFunc(got.Segments, func(s tails.Segment) bool { return s == want || s.ID == want.ID && s.Supersedes(&want) }) {
			errs = append(errs, fmt.Errorf("the record %+v is lost", want))
		}
	}
	if got.Ledger.Merge(p.ledger) != got.Ledger || r.status().Losses != 0 ||
		slices.ContainsFunc(got.Segments, func(s tails.Segment) bool { return s.Newest < got.Ledger.Trimmed }) ||
		slices.ContainsFunc(got.Tails, func(c tails.Copy) bool { return !c.Closed || p.dropped && c.ID == tailstest.ID(2) && c.Size > 0 }) {
		errs = append(errs, fmt.Errorf("the listing is %+v, with %d losses", got, r.status().Losses))
	}
	return errors.Join(errs...)
}

func TestEveryCallOfTheJournalMayFail(t *testing.T) {
	for name, c := range mishaps() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for n, struck := 1, true; struck; n++ {
				r := newJournalRig(t)
				before := r.faults.Count()
				r.faults.Inject(c.fault(n))
				p := tellJournal(r)
				if struck = r.faults.Count()-before >= n; !struck && (len(p.tail) != minTailStep+3*entry || len(p.segments) != 3 || !p.dropped) {
					t.Fatalf("with no fault, some calls failed: %+v", r.listing())
				}
				r.crash(func() { c.end(r.memory, n) })
				// What a restarted server reports is synced, however the last one ended.
				seen := r.listing()
				p.ledger, p.segments = p.ledger.Merge(seen.Ledger), append(p.segments, seen.Segments...)
				if data, _ := r.ReadTail(t.Context(), tailstest.ID(1), 0); bytes.HasPrefix(data, p.tail) {
					p.tail = data
				}
				r.crash(r.memory.PowerLoss)
				if err := p.check(r); err != nil {
					t.Fatalf("call %d: %v", n, err)
				}
				r.Close()
				r.wipe("/a") // the rig outlives the loop
			}
		})
	}
}

// The checks above would be worthless if they passed with syncs left out.
func TestLostSyncsOfTheJournalAreNoticed(t *testing.T) {
	for i, fault := range []faultfs.Fault{
		failing(faultfs.OpSync, tailSuffix, faultfs.ErrSkip),
		failing(faultfs.OpSync, segmentSuffix, faultfs.ErrSkip),
		failing(faultfs.OpSyncDir, "/"+journalDirName, faultfs.ErrSkip),
		failing(faultfs.OpSyncDir, "/a", faultfs.ErrSkip),
	} {
		r := newJournalRig(t)
		r.faults.Inject(fault)
		p := tellJournal(r)
		if r.crash(r.memory.PowerLoss); p.check(r) == nil {
			t.Errorf("fault %d lost nothing", i)
		}
	}
}

func TestEveryCallOfLoadingTheJournalMayFail(t *testing.T) {
	r := newJournalRig(t)
	p := tellJournal(r)
	for n, struck := 1, true; struck; n++ {
		r.Close()
		before := r.faults.Count()
		r.faults.Inject(faultfs.FailNth(n))
		s, err := Open(r.config)
		if struck = r.faults.Count()-before >= n; err == nil {
			r.Store = s
			r.faults.Inject(nil)
			r.must(p.check(r))
		}
		r.crash(r.memory.Kill)
		r.must(p.check(r))
	}
}

func TestAFailedWriteClosesTheTail(t *testing.T) {
	for _, op := range []faultfs.Op{faultfs.OpWrite, faultfs.OpSync} {
		r := newJournalRig(t)
		r.must(r.append(1, 0, entry))
		r.faults.Inject(once(failing(op, tailSuffix, faultfs.ErrInjected)))
		r.wantError("a failed append", r.append(1, entry, entry), faultfs.ErrInjected)
		r.wantError("the same again", r.append(1, entry, entry), tails.ErrClosed)
		r.wantError("the next", r.append(1, 2*entry, entry), tails.ErrClosed)
		if got := r.listing().Tails[0]; !got.Closed || got.Size != entry || len(r.tail(1)) != entry || r.status().Losses != 0 {
			t.Errorf("after a failed %s the tail is %+v", op, got)
		}
		r.must(r.append(2, 0, entry))
	}
}

func TestALedgerThatIsNotSyncedIsNotShown(t *testing.T) {
	r := newJournalRig(t)
	r.faults.Inject(once(failing(faultfs.OpSync, recordFile, faultfs.ErrInjected)))
	r.wantError("a failed sync", r.record(tails.Ledger{Counter: 9}), faultfs.ErrInjected)
	if got := r.status().Journal.Ledger; got != (tails.Ledger{}) {
		t.Errorf("the status shows %+v", got)
	}
	r.must(r.record(tails.Ledger{Counter: 9}))
	if r.crash(r.memory.PowerLoss); r.listing().Ledger.Counter != 9 {
		t.Error("the second try was not stored")
	}
}

func TestTheRecordOfASegmentKeepsItsFormat(t *testing.T) {
	const golden = "testdata/record-v1.segment"
	r, segment := newJournalRig(t), tailstest.Segment(7, 9)
	r.must(r.record(tails.Ledger{}, segment))
	path := journalPath("/a", 7, segmentSuffix)
	want, err := os.ReadFile(golden)
	r.must(err)
	if read, err := parseSegment(want); !bytes.Equal(r.readFile(path), want) || read != segment {
		t.Errorf("wrote %x, and read %+v with error %v", r.readFile(path), read, err)
	}
	r.rewrite(path, func(b []byte) []byte {
		b[len(segmentMagic)]++
		return binary.BigEndian.AppendUint32(b, checksum(0, b))
	})
	r.Close()
	_, err = Open(r.config)
	r.wantError("a later version", err, errVersion)
}
