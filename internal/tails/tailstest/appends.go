package tailstest

import (
	"errors"
	"sync"

	"hexad/internal/formats"
	"hexad/internal/tails"
	"hexad/lib/shard"
)

func writesNeedTheClusterAndTheLevel(f fixture) {
	ctx := f.Context()
	refusesAll := func(clusterID string, want error) {
		f.Helper()
		for _, size := range []int{small, large} {
			f.refused("an append", f.store.AppendTail(ctx, clusterID, tails.Append{ID: ID(1), Data: Bytes(1, size)}), want)
		}
		f.refused("a record", f.store.RecordJournal(ctx, clusterID, tails.Ledger{Counter: 1}, []tails.Segment{Segment(1, 1)}), want)
		f.refused("a drop", f.store.DropTail(ctx, clusterID, ID(1)), want)
		if got := f.status().Journal; got != (tails.Summary{}) {
			f.Fatalf("refused calls left %+v", got)
		}
	}
	refusesAll("", shard.ErrWrongCluster)
	f.must(f.shards.Join(ctx, cluster))
	refusesAll(cluster, shard.ErrInvalid)
	f.hasTails()
	f.must(shard.RaiseLevel(ctx, f.shards, cluster, formats.Journaled))
	f.record(tails.Ledger{})
	refusesAll("another", shard.ErrWrongCluster)
}

func appendsAreReadBack(f fixture) {
	var want []byte
	for i, size := range []int{1, small, 64<<10 - small - 1, 1, 65000, 64 << 10, large, small, 1<<20 + 1, small} {
		data := Bytes(i, size)
		f.must(f.append(2, len(want), data))
		want = append(want, data...)
		clear(data)
		f.reads(2, len(want)-size, want[len(want)-size:])
	}
	f.must(f.append(1, 0, Bytes(7, small)))
	f.reads(1, 0, Bytes(7, small))
	f.reads(2, 0, want)
	f.reads(2, len(want), nil)
	f.reads(2, len(want)+1, nil)
	f.hasTails(tails.Copy{ID: ID(1), Size: small}, tails.Copy{ID: ID(2), Size: int64(len(want))})
	_, err := f.store.ReadTail(f.Context(), ID(3), 0)
	f.refused("reading no tail", err, shard.ErrNotFound)
	if status := f.status(); status.Stored != 0 || status.Shards != 0 {
		f.Errorf("tails count as shards: %+v", status)
	}
}

func anAppendMustBeAtTheEnd(f fixture) {
	f.must(f.append(1, 0, Bytes(1, small)))
	for _, size := range []int{small, large} {
		for _, offset := range []int{0, small - 1, small + 1} {
			f.refused("an append elsewhere", f.append(1, offset, Bytes(2, size)), tails.ErrClosed)
		}
		f.refused("an append to no tail", f.append(2, 1, Bytes(2, size)), tails.ErrClosed)
	}
	f.reads(1, 0, Bytes(1, small))
	f.hasTails(tails.Copy{ID: ID(1), Size: small})
}

func aClosedTailTakesNoMore(f fixture) {
	f.refused("closing no tail", f.store.CloseTail(f.Context(), ID(1)), shard.ErrNotFound)
	f.must(errors.Join(f.append(2, 0, Bytes(1, small)), f.append(3, 0, Bytes(1, small))))
	f.must(errors.Join(f.store.CloseTail(f.Context(), ID(2)), f.store.CloseTail(f.Context(), ID(2))))
	f.record(tails.Ledger{}, Segment(3, 5), Segment(4, 5))
	f.refused("an append after a close", f.append(2, small, Bytes(2, small)), tails.ErrClosed)
	f.refused("an append after a record", f.append(3, small, Bytes(2, small)), tails.ErrClosed)
	f.refused("a first append after a record", f.append(4, 0, Bytes(2, small)), tails.ErrClosed)
	f.hasTails(tails.Copy{ID: ID(2), Size: small, Closed: true}, tails.Copy{ID: ID(3), Size: small, Closed: true})
	f.reads(2, 0, Bytes(1, small))
}

func theFloorRefusesOldChanges(f fixture) {
	f.record(tails.Ledger{Floor: 5})
	f.must(f.append(1, 0, Bytes(1, small)))
	f.record(tails.Ledger{Floor: 6})
	for _, size := range []int{small, large} {
		f.refused("an old change", f.append(1, small, Bytes(2, size)), tails.ErrBelowFloor)
		f.refused("an old first change", f.append(2, 0, Bytes(2, size)), tails.ErrBelowFloor)
	}
	f.must(f.store.AppendTail(f.Context(), cluster, tails.Append{ID: ID(1), Offset: small, Oldest: 6, Data: Bytes(3, large)}))
	f.hasTails(tails.Copy{ID: ID(1), Size: small + large})
}

func limitsAreKept(f fixture) {
	ctx, data := f.Context(), make([]byte, tails.MaxAppend+1)
	f.refused("a long append", f.append(1, 0, data), shard.ErrInvalid)
	f.refused("a negative offset", f.append(1, -1, data[:1]), shard.ErrInvalid)
	f.refused("a negative index", f.append(-1, 0, data[:1]), shard.ErrInvalid)
	f.refused("a negative record", f.store.RecordJournal(ctx, cluster, tails.Ledger{}, []tails.Segment{Segment(-1, 1)}), shard.ErrInvalid)
	f.must(f.append(1, 0, data[:tails.MaxAppend]))
	f.refused("a long tail", f.append(1, tails.MaxAppend, data[:tails.MaxSize-tails.MaxAppend+1]), shard.ErrInvalid)
	_, err := f.store.ReadTail(ctx, ID(1), -1)
	f.refused("reading before the start", err, shard.ErrInvalid)
	f.hasTails(tails.Copy{ID: ID(1), Size: tails.MaxAppend})
}

func oneOfRacingAppendsWins(f fixture) {
	var want []byte
	for range 3 {
		errs := make([]error, 8)
		var racers sync.WaitGroup
		for i := range errs {
			racers.Go(func() { errs[i] = f.append(1, len(want), Bytes(i, small)) })
		}
		racers.Wait()
		for i, err := range errs {
			if err == nil {
				want = append(want, Bytes(i, small)...)
			} else {
				f.refused("a late append", err, tails.ErrClosed)
			}
		}
		f.reads(1, 0, want)
	}
	f.hasTails(tails.Copy{ID: ID(1), Size: 3 * small})
}

// What is listed just after a close or a higher floor is all that is ever acknowledged.
func nothingFollowsACloseOrAFloor(f fixture) {
	for i, stop := range []func(){
		func() { f.must(f.store.CloseTail(f.Context(), ID(0))) },
		func() { f.record(tails.Ledger{Floor: 6}) },
	} {
		f.must(f.append(int64(i), 0, Bytes(1, small)))
		acknowledged := make(chan int, 1)
		go func() {
			size := small
			for size < 1000*small && f.append(int64(i), size, Bytes(1, small)) == nil {
				size += small
			}
			acknowledged <- size
		}()
		stop()
		if listed, size := f.list(0).Tails[i].Size, <-acknowledged; listed != int64(size) {
			f.Errorf("%d bytes were listed, and %d acknowledged", listed, size)
		}
	}
}
