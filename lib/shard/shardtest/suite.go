// Package shardtest holds every implementation of shard.Store to the contract in
// package shard, and makes valid shards for other tests.
package shardtest

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	"hexad/lib/content"
	"hexad/lib/shard"
)

// Open returns an empty store with the given grace, which has joined no cluster,
// has room for 100 MB but not for 3 TB, and is closed when the test ends.
type Open func(t *testing.T, grace time.Duration) shard.Store

const (
	cluster    = "the cluster"
	shortGrace = 10 * time.Millisecond

	small = 4096
	large = (shard.MaxRunStripes+7)*shard.StripeSize - 123
)

// Run runs the suite. Each test gets a store of its own.
func Run(t *testing.T, open Open) {
	t.Helper()
	for _, c := range []struct {
		name  string
		grace time.Duration
		test  func(fixture)
	}{
		{"EverySizeRoundTrips", time.Hour, everySizeRoundTrips},
		{"AnyRangeIsExact", time.Hour, anyRangeIsExact},
		{"BadReadsAreRefused", time.Hour, badReadsAreRefused},
		{"CancellingStopsAStream", time.Hour, cancellingStopsAStream},
		{"BadPutsStoreNothing", time.Hour, badPutsStoreNothing},
		{"RacingWritersLeaveOneCopy", time.Hour, racingWritersLeaveOneCopy},
		{"SimilarShardsAreKeptApart", time.Hour, similarShardsAreKeptApart},
		{"OffersJoinNoOtherShard", shortGrace, offersJoinNoOtherShard},
		{"FetchAgreesWithRead", time.Hour, fetchAgreesWithRead},
		{"SlicesAreNotKept", time.Hour, slicesAreNotKept},
		{"TempIsNamedAtCommit", time.Hour, tempIsNamedAtCommit},
		{"BadAppendsChangeNothing", time.Hour, badAppendsChangeNothing},
		{"NewEpochTakesOver", time.Hour, newEpochTakesOver},
		{"BadCommitsPublishNothing", time.Hour, badCommitsPublishNothing},
		{"AbortEndsATemp", time.Hour, abortEndsATemp},
		{"BadTempsAreRefused", time.Hour, badTempsAreRefused},
		{"StatusFollowsChanges", time.Hour, statusFollowsChanges},
		{"OtherClustersAreRefused", shortGrace, otherClustersAreRefused},
		{"TheLevelOnlyRises", time.Hour, theLevelOnlyRises},
		{"ListPagesInOrder", time.Hour, listPagesInOrder},
		{"YoungMarksPurgeNothing", time.Hour, youngMarksPurgeNothing},
		{"RipeMarksPurge", shortGrace, ripeMarksPurge},
		{"UseClearsMarks", shortGrace, useClearsMarks},
		{"BackupsAreNotPurged", shortGrace, backupsAreNotPurged},
		{"PurgeRacesWithUse", shortGrace, purgeRacesWithUse},
	} {
		t.Run(c.name, func(t *testing.T) { c.test(fixture{t, open(t, c.grace), c.grace}) })
	}
}

// fixture is a test and its store.
type fixture struct {
	*testing.T
	store shard.Store
	grace time.Duration
}

func (f fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f fixture) wantError(what string, err, want error) {
	f.Helper()
	if !errors.Is(err, want) {
		f.Errorf("%s: got error %v, want %v", what, err, want)
	}
}

func (f fixture) write(shards ...Shard) {
	f.Helper()
	for _, s := range shards {
		f.must(s.Write(f.Context(), f.store))
	}
}

func (f fixture) create(spec shard.TempSpec) uuid.UUID {
	f.Helper()
	temp, err := f.store.Create(f.Context(), spec)
	f.must(err)
	return temp
}

func (f fixture) status() shard.Status {
	f.Helper()
	status, err := f.store.Status(f.Context())
	f.must(err)
	return status
}

func (f fixture) list() []shard.Entry {
	f.Helper()
	entries, err := f.store.List(f.Context(), shard.ID{}, 1000)
	f.must(err)
	return entries
}

func byID(a, b shard.Info) int { return a.Compare(b.ID) }

// holdsExactly checks the store's shards in every way that there is to see them.
func (f fixture) holdsExactly(shards ...Shard) {
	f.Helper()
	var want, listed []shard.Info
	hashes := []content.Hash{content.Sum([]byte("never stored"))}
	for _, s := range shards {
		f.must(s.Compare(f.Context(), f.store, 0, s.Stripes()))
		f.must(f.store.Verify(f.Context(), s.ID))
		f.must(f.store.Inspect(f.Context(), s.ID))
		if want = append(want, s.Info); !slices.Contains(hashes, s.Hash) {
			hashes = append(hashes, s.Hash)
		}
	}
	for _, entry := range f.list() {
		listed = append(listed, entry.Info)
	}
	located, err := f.store.Locate(f.Context(), hashes)
	f.must(err)
	slices.SortFunc(want, byID)
	slices.SortFunc(located, byID)
	if !slices.Equal(listed, want) || !slices.Equal(located, want) {
		f.Errorf("listed %v\nlocated %v\nwant %v", listed, located, want)
	}
	if got := f.status().Shards; got != int64(len(want)) {
		f.Errorf("the status counts %d shards, want %d", got, len(want))
	}
}

func (f fixture) wantTemps(count int) {
	f.Helper()
	temps, err := f.store.Temps(f.Context())
	if f.must(err); len(temps) != count {
		f.Errorf("the temps are %v, want %d", temps, count)
	}
}
