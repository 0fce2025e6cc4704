package tailstest

import (
	"errors"
	"slices"

	"hexad/internal/tails"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/shard/shardtest"
)

func theLedgerOnlyRises(f fixture) {
	f.record(tails.Ledger{Counter: 9, Servers: 6, Floor: 2, Proved: 7, Origin: 1})
	f.record(tails.Ledger{Counter: 8, Servers: 7, Floor: 8, Proved: 1, Blank: 3, Trimmed: 4})
	f.record(tails.Ledger{})
	want := tails.Ledger{Counter: 9, Servers: 6, Floor: 8, Proved: 7, Origin: 1, Blank: 3, Trimmed: 4}
	if listed, stated := f.list(0).Ledger, f.status().Journal.Ledger; listed != want || stated != want {
		f.Errorf("listed %+v and stated %+v, want %+v", listed, stated, want)
	}
}

func recordsAreListedInOrder(f fixture) {
	empty := tails.Segment{ID: tails.ID{}}
	f.record(tails.Ledger{}, Segment(10, 3), empty, Segment(2, 7))
	before := f.status().Journal.Digest
	f.record(tails.Ledger{}, Segment(9, 5))
	f.hasSegments(empty, Segment(2, 7), Segment(9, 5), Segment(10, 3))
	if got := f.list(5).Segments; !slices.Equal(got, []tails.Segment{Segment(2, 7), Segment(9, 5)}) {
		f.Errorf("since 5: %+v", got)
	}
	if f.status().Journal.Digest == before {
		f.Error("a new record left the digest as it was")
	}
}

func theSupersedingRecordIsKept(f fixture) {
	short, long, longest := Segment(1, 5), Segment(1, 6), Segment(1, 7)
	long.Size, long.Hash, longest.Size, longest.Hash = 1001, content.Hash{1}, 1002, content.Hash{2}
	f.record(tails.Ledger{}, short)
	before := f.status().Journal.Digest
	f.record(tails.Ledger{}, long, longest, long)
	f.record(tails.Ledger{}, short, longest)
	f.hasSegments(longest)
	f.pins([]content.Hash{short.Hash, long.Hash, longest.Hash}, longest.Hash)
	if f.status().Journal.Digest == before {
		f.Error("another record of a tail left the digest as it was")
	}
}

func (f fixture) pins(asked []content.Hash, want ...content.Hash) {
	f.Helper()
	got, err := f.store.Pinned(f.Context(), asked)
	if f.must(err); !slices.Equal(got, want) {
		f.Fatalf("pinned %v, want %v", got, want)
	}
}

func aTailIsDroppedOnlyWithARecord(f fixture) {
	drop := func() error { return f.store.DropTail(f.Context(), cluster, ID(1)) }
	f.must(errors.Join(drop(), f.append(1, 0, Bytes(1, small))))
	f.record(tails.Ledger{}, Segment(2, 5))
	f.refused("a drop without a record", drop(), shard.ErrInvalid)
	f.hasTails(tails.Copy{ID: ID(1), Size: small})
	f.record(tails.Ledger{}, Segment(1, 5))
	f.must(errors.Join(drop(), drop()))
	f.hasTails()
	f.hasSegments(Segment(1, 5), Segment(2, 5))
	_, err := f.store.ReadTail(f.Context(), ID(1), 0)
	f.refused("reading a dropped tail", err, shard.ErrNotFound)
	f.refused("beginning it again", f.append(1, 0, Bytes(1, small)), tails.ErrClosed)
}

func trimmingDropsRecordsAndTails(f fixture) {
	for index := range int64(4) {
		f.must(f.append(index, 0, Bytes(1, small)))
	}
	f.record(tails.Ledger{}, Segment(1, 6))
	digest := f.status().Journal.Digest
	f.record(tails.Ledger{}, Segment(0, 5))
	f.record(tails.Ledger{Trimmed: 6})
	f.record(tails.Ledger{}, Segment(0, 5), Segment(2, 5))
	f.hasSegments(Segment(1, 6))
	f.hasTails(tails.Copy{ID: ID(1), Size: small, Closed: true}, tails.Copy{ID: ID(3), Size: small})
	if got := f.status().Journal.Digest; got != digest {
		f.Errorf("the same records have digests %x and %x", got, digest)
	}
}

func segmentsAreOnlyPurgedAsSurplus(f fixture) {
	ctx, s := f.Context(), shardtest.New(1, 0, 1000)
	purges := func(surplus bool) bool {
		f.Helper()
		f.must(errors.Join(s.Write(ctx, f.shards), f.shards.Mark(ctx, []shard.ID{s.ID})))
		var entry shard.Entry
		for entry.MarkAge <= f.status().Grace {
			entries, err := f.shards.List(ctx, shard.ID{}, 1)
			f.must(err)
			entry = entries[0]
		}
		purged, err := f.shards.Purge(ctx, cluster, []shard.Marked{{ID: s.ID, Mark: entry.Mark, Surplus: surplus}})
		f.must(err)
		return len(purged) == 1
	}
	first, second, empty := Segment(1, 5), Segment(2, 6), Segment(3, 9)
	first.Hash, second.Hash, empty.Hash = s.Hash, s.Hash, content.Hash{}
	f.record(tails.Ledger{}, first, second, empty)
	f.record(tails.Ledger{Trimmed: 6})
	f.pins([]content.Hash{{}, s.Hash, {1}}, s.Hash)
	if purges(false) || !purges(true) {
		f.Error("a segment's content must be purged as surplus, and only so")
	}
	f.record(tails.Ledger{Trimmed: 7})
	if f.pins([]content.Hash{s.Hash}); !purges(false) {
		f.Error("a trimmed segment's content was kept")
	}
}
