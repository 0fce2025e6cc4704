package shardtest

import (
	"slices"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"hexad/internal/formats"
	"hexad/lib/content"
	"hexad/lib/shard"
)

// marks returns the marks that a listing shows.
func (f fixture) marks() (marked []shard.Marked) {
	f.Helper()
	for _, entry := range f.list() {
		if entry.Mark != 0 {
			marked = append(marked, shard.Marked{ID: entry.ID, Mark: entry.Mark})
		}
	}
	return marked
}

func (f fixture) mark(shards ...Shard) []shard.Marked {
	f.Helper()
	var ids []shard.ID
	for _, s := range shards {
		ids = append(ids, s.ID)
	}
	f.must(f.store.Mark(f.Context(), ids))
	return f.marks()
}

// ripen waits until every mark is older than the grace.
func (f fixture) ripen() {
	f.Helper()
	deadline := time.Now().Add(time.Minute)
	for slices.ContainsFunc(f.list(), func(e shard.Entry) bool { return e.Mark != 0 && e.MarkAge <= f.grace }) {
		if time.Now().After(deadline) {
			f.Fatal("the marks do not age")
		}
		time.Sleep(f.grace / 2)
	}
}

func (f fixture) wantPurged(marked []shard.Marked, count int) {
	f.Helper()
	removed, err := f.store.Purge(f.Context(), cluster, marked)
	if f.must(err); len(removed) != count {
		f.Fatalf("purged %v, want %d shards", removed, count)
	}
}

func statusFollowsChanges(f fixture) {
	before := f.status()
	if before.ID == "" || before.ClusterID != "" || before.Grace != f.grace || before.Draining || before.Losses != 0 ||
		before.Stored != 0 || before.Free <= 0 || before.Free > before.Capacity || len(before.Disks) == 0 || before.Disks[0].State != shard.DiskOK {
		f.Fatalf("a new store's status is %+v", before)
	}
	s := New(1, 0, large)
	f.must(f.store.Join(f.Context(), cluster))
	f.must(f.store.SetDraining(f.Context(), true))
	f.write(s)
	after := f.status()
	if after.ID != before.ID || after.ClusterID != cluster || !after.Draining || after.Shards != 1 || after.Stored < int64(len(s.Blocks)) {
		f.Errorf("the status became %+v", after)
	}
	if f.must(f.store.SetDraining(f.Context(), false)); f.status().Draining {
		f.Error("it is still draining")
	}
}

func theLevelOnlyRises(f fixture) {
	if _, ok := f.store.(shard.Leveled); !ok {
		f.wantError("RaiseLevel", shard.RaiseLevel(f.Context(), f.store, cluster, formats.Latest), shard.ErrInvalid)
		return
	}
	f.must(f.store.Join(f.Context(), cluster))
	for _, c := range []struct {
		cluster   string
		to, after formats.Level
		err       error
	}{
		{"another", formats.Latest, formats.First, shard.ErrWrongCluster},
		{cluster, formats.Latest + 1, formats.First, shard.ErrInvalid},
		{cluster, 0, formats.First, shard.ErrInvalid},
		{cluster, formats.Latest, formats.Latest, nil},
		{cluster, formats.First, formats.Latest, nil},
	} {
		f.wantError("RaiseLevel", shard.RaiseLevel(f.Context(), f.store, c.cluster, c.to), c.err)
		if got := f.status(); got.Level != c.after || got.MaxLevel != formats.Latest {
			f.Errorf("after %+v the status is %+v", c, got)
		}
	}
}

func otherClustersAreRefused(f fixture) {
	s := New(1, 0, small)
	f.write(s)
	marked := f.mark(s)
	f.ripen()
	refused := func(id string) {
		_, err := f.store.Purge(f.Context(), id, marked)
		f.wantError("Purge", err, shard.ErrWrongCluster)
		f.wantError("SetBackups", f.store.SetBackups(f.Context(), id, nil), shard.ErrWrongCluster)
	}
	refused(cluster)
	for range 2 {
		f.must(f.store.Join(f.Context(), cluster))
	}
	f.wantError("Join", f.store.Join(f.Context(), "another"), shard.ErrWrongCluster)
	refused("another")
	if got := f.status().ClusterID; got != cluster {
		f.Errorf("the cluster became %q", got)
	}
	f.holdsExactly(s)
}

func listPagesInOrder(f fixture) {
	shards := append(similar(100, 20), New(0, 0, large))
	for seed := range uint64(20) {
		shards = append(shards, New(seed+1, int(seed%shard.Count), int64(seed)))
	}
	shards[5].Hash = content.Hash{31: 1}
	shards[6].Hash = content.Hash(slices.Repeat([]byte{0xff}, 32))
	f.write(shards...)
	f.holdsExactly(shards...)
	all := f.list()
	for _, limit := range []int{1, 3, len(all)} {
		var paged []shard.Entry
		for after := (shard.ID{}); len(paged) <= len(all); after = paged[len(paged)-1].ID {
			page, err := f.store.List(f.Context(), after, limit)
			if f.must(err); len(page) > limit {
				f.Fatalf("a page of %d has %d shards", limit, len(page))
			}
			if paged = append(paged, page...); len(page) < limit {
				break
			}
		}
		if !slices.Equal(paged, all) {
			f.Errorf("pages of %d give %v, want %v", limit, paged, all)
		}
	}
	for _, entry := range all {
		if entry.Stored <= entry.Size/shard.DataShards {
			f.Errorf("%s of %d bytes is said to take %d", entry.ID, entry.Size, entry.Stored)
		}
	}
}

func youngMarksPurgeNothing(f fixture) {
	a, b, late := New(1, 0, small), New(2, 0, large), New(3, 0, small)
	f.must(f.store.Join(f.Context(), cluster))
	f.write(a, b)
	marked := f.mark(a, b, late)
	if len(marked) != 2 || marked[0].Mark == marked[1].Mark {
		f.Fatalf("the marks are %v", marked)
	}
	f.write(late)
	if again := f.mark(a, b); !slices.Equal(again, marked) {
		f.Errorf("marking again changed %v to %v", marked, again)
	}
	f.wantPurged(marked, 0)
	f.holdsExactly(a, b, late)

	// A surplus shard needs its mark, but not the grace.
	marked = f.mark(a, b) // looking at what is held cleared the marks
	f.write(a)
	marked[0].Surplus, marked[1].Surplus = true, true
	f.wantPurged(append(marked, shard.Marked{ID: late.ID, Surplus: true}), 1)
	f.holdsExactly(a, late)
}

func ripeMarksPurge(f fixture) {
	smalls, larges := similar(10, small), similar(20, large)
	f.must(f.store.Join(f.Context(), cluster))
	f.write(append(smalls, larges...)...)
	marked := f.mark(smalls[0], smalls[2], larges[1])
	f.ripen()
	f.wantPurged([]shard.Marked{{ID: marked[0].ID, Mark: marked[1].Mark}, {ID: marked[0].ID}, {ID: smalls[1].ID}}, 0)
	// Neither reading, verifying nor tidying counts as use.
	f.must(smalls[0].Compare(f.Context(), f.store, 0, 1))
	f.must(f.store.Verify(f.Context(), larges[1].ID))
	f.must(f.store.Tidy(f.Context()))
	f.wantPurged(marked, 3)
	f.wantPurged(marked, 0)
	f.wantError("reading a purged shard", smalls[0].Compare(f.Context(), f.store, 0, 1), shard.ErrNotFound)
	f.must(f.store.Tidy(f.Context()))
	f.holdsExactly(smalls[1], smalls[3], larges[0], larges[2], larges[3])
	f.write(smalls[0], smalls[2], larges[1])
	f.wantPurged(marked, 0)
	f.holdsExactly(append(smalls, larges...)...)
}

func useClearsMarks(f fixture) {
	f.must(f.store.Join(f.Context(), cluster))
	var stored []Shard
	for i, size := range []int64{small, large} {
		shards := similar(uint64(10*i), size)[:3]
		s := shards[0]
		f.write(shards...)
		stored = append(stored, shards...)
		for name, use := range map[string]func() error{
			"Locate":            func() error { _, err := f.store.Locate(f.Context(), []content.Hash{s.Hash}); return err },
			"a write":           func() error { return s.Write(f.Context(), f.store) },
			"a repeated Commit": func() error { return f.store.Commit(f.Context(), uuid.New(), s.End(0), s.Info) },
		} {
			marked := f.mark(shards...)
			f.ripen()
			if f.must(use()); len(marked) != len(shards) || len(f.marks()) != 0 {
				f.Fatalf("%s left %v of %v", name, f.marks(), marked)
			}
			f.wantPurged(marked, 0)
			f.mark(shards...)
			f.ripen()
			f.wantPurged(marked, 0) // those are other marks now
			f.must(use())
		}
	}
	f.holdsExactly(stored...)
}

func backupsAreNotPurged(f fixture) {
	s := New(1, 0, small)
	f.must(f.store.Join(f.Context(), cluster))
	f.write(s)
	marked := f.mark(s)
	backup := shard.Backup{Hash: s.Hash, Edition: s.Edition + 1, Size: s.Size, Taken: time.Unix(1_800_000_000, 0)}
	f.must(f.store.SetBackups(f.Context(), cluster, []shard.Backup{backup}))
	if got := f.status().Backups; len(got) != 1 || got[0].Hash != s.Hash || got[0].Size != s.Size || !got[0].Taken.Equal(backup.Taken) {
		f.Errorf("the backups are %v", got)
	}
	f.ripen()
	f.wantPurged(marked, 0)
	f.must(f.store.SetBackups(f.Context(), cluster, nil))
	f.wantPurged(marked, 1)
}

// Whoever was told that a shard is there, by Locate or by Put, finds it there.
func purgeRacesWithUse(f fixture) {
	f.must(f.store.Join(f.Context(), cluster))
	var shards []Shard
	for seed := range uint64(40) {
		shards = append(shards, New(seed, 0, small))
	}
	f.write(shards...)
	marked := f.mark(shards...)
	f.ripen()
	promised := make([]bool, len(shards))
	var racers errgroup.Group
	for i, s := range shards {
		mine := marked[slices.IndexFunc(marked, func(m shard.Marked) bool { return m.ID == s.ID })]
		racers.Go(func() error { _, err := f.store.Purge(f.Context(), cluster, []shard.Marked{mine}); return err })
		racers.Go(func() error {
			if promised[i] = true; i%2 == 0 {
				return s.Write(f.Context(), f.store)
			}
			found, err := f.store.Locate(f.Context(), []content.Hash{s.Hash})
			promised[i] = len(found) > 0
			return err
		})
	}
	f.must(racers.Wait())
	var kept []Shard
	for i, s := range shards {
		if promised[i] {
			kept = append(kept, s)
		}
	}
	f.holdsExactly(kept...)
}
