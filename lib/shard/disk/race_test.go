package disk

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"hexad/lib/shard"
	"hexad/lib/shard/shardtest"
	"hexad/lib/vfs/faultfs"
)

// holdUp starts work, and returns once it is stuck in its first call of the given
// kinds on a volume or under objects/. resume lets it finish.
func (r *rig) holdUp(work func(), ops ...faultfs.Op) (resume func()) {
	var struck atomic.Bool
	reached, release, done := make(chan struct{}), make(chan struct{}), make(chan struct{})
	r.faults.Inject(func(op faultfs.Op, name string) error {
		if slices.Contains(ops, op) && (strings.Contains(name, ".dat") || strings.Contains(name, "/objects/")) && !struck.Swap(true) {
			close(reached)
			<-release
		}
		return nil
	})
	go func() { defer close(done); work() }()
	<-reached
	return func() { close(release); <-done }
}

// meanwhile starts work, and returns once it has finished or is waiting.
func meanwhile(work func()) (wait func()) {
	done := make(chan struct{})
	go func() { defer close(done); work() }()
	synctest.Wait()
	return func() { <-done }
}

// race gives a test a shard with a ripe mark, and a purge of it that counts what it removes.
func race(t *testing.T, test func(r *rig, s shardtest.Shard, purge func(), removed *int)) {
	t.Helper()
	eachKind(t, func(t *testing.T, s shardtest.Shard) {
		synctest.Test(t, func(t *testing.T) {
			r, removed := newRig(t), 0
			r.write(s)
			r.collector.grace, r.config.Grace = -1, -1 // the clock stands still here
			marked, err := r.mark(s)
			r.must(err)
			test(r, s, func() {
				ids, err := r.Purge(t.Context(), cluster, marked)
				if removed = len(ids); err != nil {
					t.Error(err)
				}
			}, &removed)
		})
	})
}

func (r *rig) writer(s shardtest.Shard) func() {
	return func() {
		if err := s.Write(r.t.Context(), r); err != nil {
			r.t.Error(err)
		}
	}
}

func TestLocateJustBeforeAPurgeSavesTheShard(t *testing.T) {
	race(t, func(r *rig, s shardtest.Shard, purge func(), removed *int) {
		resume := r.holdUp(purge, faultfs.OpRead)
		found := r.locates(s)
		if resume(); !found || *removed != 0 {
			r.t.Fatalf("found: %v; purged: %d", found, *removed)
		}
		r.holds(s)
	})
}

func TestPurgeDuringALocateFindsNoMark(t *testing.T) {
	race(t, func(r *rig, s shardtest.Shard, purge func(), removed *int) {
		var found bool
		resume := r.holdUp(func() { found = r.locates(s) }, faultfs.OpRead)
		purge()
		if resume(); !found || *removed != 0 {
			r.t.Fatalf("found: %v; purged: %d", found, *removed)
		}
		r.holds(s)
	})
}

func TestShardBeingPurgedIsNotLocatedAndIsWrittenAfresh(t *testing.T) {
	race(t, func(r *rig, s shardtest.Shard, purge func(), removed *int) {
		resume := r.holdUp(purge, faultfs.OpWrite, faultfs.OpRemove)
		found := r.locates(s)
		wait := meanwhile(r.writer(s))
		resume()
		if wait(); found || *removed != 1 {
			r.t.Fatalf("found: %v; purged: %d", found, *removed)
		}
		r.holds(s)
		r.crash(func() { r.memory.PowerLoss(); r.config.Grace = 1 })
		r.holds(s)
	})
}

func TestPurgeDuringAWriteFindsNoMark(t *testing.T) {
	race(t, func(r *rig, s shardtest.Shard, purge func(), removed *int) {
		resume := r.holdUp(r.writer(s), faultfs.OpRead)
		wait := meanwhile(purge)
		resume()
		if wait(); *removed != 0 {
			r.t.Fatal("the shard was purged under its writer")
		}
		r.holds(s)
	})
}

func TestBackupRecordedJustBeforeAPurgeSavesTheShard(t *testing.T) {
	race(t, func(r *rig, s shardtest.Shard, purge func(), removed *int) {
		resume := r.holdUp(purge, faultfs.OpRead)
		err := r.SetBackups(r.t.Context(), cluster, []shard.Backup{{Hash: s.Hash}})
		if resume(); err != nil || *removed != 0 {
			r.t.Fatalf("error %v; purged: %d", err, *removed)
		}
	})
}

func TestUnsyncedShardIsNeitherLocatedNorAcknowledged(t *testing.T) {
	race(t, func(r *rig, s shardtest.Shard, purge func(), _ *int) {
		purge()
		resume := r.holdUp(r.writer(s), faultfs.OpSync, faultfs.OpSyncDir)
		found := r.locates(s)
		ctx, cancel := context.WithCancel(r.t.Context())
		var second error
		wait := meanwhile(func() { second = s.Write(ctx, r) })
		cancel()
		wait()
		if resume(); found {
			r.t.Fatal("it was located before its sync")
		}
		r.wantError("a second writer, which gave up", second, context.Canceled)
		r.holds(s)
	})
}

func TestReaderOvertakenByAPurgeReportsNoLoss(t *testing.T) {
	r, s := newRig(t), shardtest.New(1, 0, large)
	for _, rewritten := range []bool{false, true} {
		r.write(s)
		var err error
		resume := r.holdUp(func() { err = s.Compare(t.Context(), r, 0, 1) }, faultfs.OpOpen)
		want := shard.ErrNotFound
		if rewritten {
			want = nil
			r.write(s)
		} else {
			r.mustPurge(s)
		}
		resume()
		if r.wantError("the read", err, want); r.status().Losses != 0 {
			t.Fatalf("the status is %+v", r.status())
		}
	}
}

func TestMarksDoNotSurviveARestart(t *testing.T) {
	r, s := newRig(t), shardtest.New(1, 0, small)
	r.write(s)
	before, err := r.mark(s)
	r.must(err)
	r.crash(r.memory.Kill)
	_, err = r.mark(s)
	r.must(err)
	if removed, err := r.Purge(t.Context(), cluster, before); err != nil || len(removed) != 0 {
		t.Errorf("a mark of the last run purged %v, %v", removed, err)
	}
}
