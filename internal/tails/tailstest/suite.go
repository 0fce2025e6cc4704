// Package tailstest holds every implementation of tails.Store to its contract.
package tailstest

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"hexad/internal/formats"
	"hexad/internal/tails"
	"hexad/lib/content"
	"hexad/lib/shard"
)

// Open returns an empty store that implements tails.Store, has joined no cluster, has a
// grace of a nanosecond, and is closed when the test ends.
type Open func(t *testing.T) shard.Store

// cluster has what a URL would have to escape.
const cluster = "the cluster+1&2%"

// An append is small or large, which a store may send in different ways.
const small, large = 300, 200 << 10

// Run runs the suite. Each test gets a store of its own.
func Run(t *testing.T, open Open) {
	t.Helper()
	t.Run("WritesNeedTheClusterAndTheLevel", func(t *testing.T) { writesNeedTheClusterAndTheLevel(newFixture(t, open)) })
	for name, test := range map[string]func(fixture){
		"AppendsAreReadBack":             appendsAreReadBack,
		"AnAppendMustBeAtTheEnd":         anAppendMustBeAtTheEnd,
		"AClosedTailTakesNoMore":         aClosedTailTakesNoMore,
		"TheFloorRefusesOldChanges":      theFloorRefusesOldChanges,
		"LimitsAreKept":                  limitsAreKept,
		"OneOfRacingAppendsWins":         oneOfRacingAppendsWins,
		"NothingFollowsACloseOrAFloor":   nothingFollowsACloseOrAFloor,
		"TheLedgerOnlyRises":             theLedgerOnlyRises,
		"RecordsAreListedInOrder":        recordsAreListedInOrder,
		"TheSupersedingRecordIsKept":     theSupersedingRecordIsKept,
		"ATailIsDroppedOnlyWithARecord":  aTailIsDroppedOnlyWithARecord,
		"TrimmingDropsRecordsAndTails":   trimmingDropsRecordsAndTails,
		"SegmentsAreOnlyPurgedAsSurplus": segmentsAreOnlyPurgedAsSurplus,
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, open)
			f.must(f.shards.Join(t.Context(), cluster))
			f.must(shard.RaiseLevel(t.Context(), f.shards, cluster, formats.Journaled))
			test(f)
		})
	}
}

// ID returns the id of a tail of one fixed stream.
func ID(index int64) tails.ID { return tails.ID{Stream: 0xfedcba9876543210, Epoch: 1, Index: index} }

// Segment returns a record of the tail ID(index), with every field set.
func Segment(index int64, newest tails.Epoch) tails.Segment {
	until := time.Date(2026, 1, 2, 3, 4, 5, 678, time.UTC)
	return tails.Segment{
		ID: ID(index), Hash: content.Sum([]byte(ID(index).String())), Edition: 0x8102030405060708, Size: 1000,
		Span: tails.Span{Keeps: 10 * index, First: 10*index + 1, Last: 10*index + 9, Oldest: 1, Newest: newest, Until: until},
	}
}

// Bytes returns data that has no zero byte, and differs with the seed.
func Bytes(seed, size int) []byte {
	period := make([]byte, 251)
	for i := range period {
		period[i] = byte((seed+i)%255 + 1)
	}
	return bytes.Repeat(period, size/len(period)+1)[:size]
}

// fixture is a test and its store.
type fixture struct {
	*testing.T
	shards shard.Store
	store  tails.Store
}

func newFixture(t *testing.T, open Open) fixture {
	t.Helper()
	shards := open(t)
	store, ok := shards.(tails.Store)
	if !ok {
		t.Fatalf("%T is no tails.Store", shards)
	}
	return fixture{t, shards, store}
}

func (f fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

// refused checks that an error is the wanted one, and no other of the contract's.
func (f fixture) refused(what string, err, want error) {
	f.Helper()
	for _, cause := range []error{tails.ErrClosed, tails.ErrBelowFloor, shard.ErrInvalid, shard.ErrNotFound, shard.ErrWrongCluster} {
		if errors.Is(err, cause) != errors.Is(want, cause) {
			f.Fatalf("%s: got error %v, want %v", what, err, want)
		}
	}
}

func (f fixture) append(index int64, offset int, data []byte) error {
	return f.store.AppendTail(f.Context(), cluster, tails.Append{ID: ID(index), Offset: int64(offset), Oldest: 5, Data: data})
}

func (f fixture) record(ledger tails.Ledger, segments ...tails.Segment) {
	f.Helper()
	f.must(f.store.RecordJournal(f.Context(), cluster, ledger, segments))
}

func (f fixture) status() shard.Status {
	f.Helper()
	status, err := f.shards.Status(f.Context())
	f.must(err)
	return status
}

func (f fixture) list(since tails.Epoch) tails.Listing {
	f.Helper()
	listing, err := f.store.ListJournal(f.Context(), since)
	f.must(err)
	return listing
}

func (f fixture) reads(index int64, offset int, want []byte) {
	f.Helper()
	got, err := f.store.ReadTail(f.Context(), ID(index), int64(offset))
	if f.must(err); !bytes.Equal(got, want) {
		f.Fatalf("tail %d from %d: got %d bytes that are not the %d wanted", index, offset, len(got), len(want))
	}
}

// hasTails compares the listing and the status, but for ages.
func (f fixture) hasTails(want ...tails.Copy) {
	f.Helper()
	got, size := f.list(0).Tails, int64(0)
	for i := range got {
		got[i].Age, size = 0, size+got[i].Size
	}
	if summary := f.status().Journal; !slices.Equal(got, want) || summary.Tails != int64(len(want)) || summary.TailBytes != size {
		f.Fatalf("the tails are %+v in %+v, want %+v", got, summary, want)
	}
}

func (f fixture) hasSegments(want ...tails.Segment) {
	f.Helper()
	got, size := f.list(0).Segments, int64(0)
	for i := range got {
		size += got[i].Size
	}
	if summary := f.status().Journal; !slices.Equal(got, want) || summary.Segments != int64(len(want)) || summary.SegmentBytes != size {
		f.Fatalf("the segments are %+v in %+v, want %+v", got, summary, want)
	}
}
