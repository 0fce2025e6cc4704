package upkeep

import (
	"sync/atomic"
	"testing"
	"time"

	"hexad/internal/journal"
	"hexad/lib/object/objecttest"
)

func TestOneFastClockTrimsNoHistory(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	var ahead atomic.Int64
	now := func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }
	r := newRig(t, objecttest.Options{Journal: true, Now: now, Tune: func(c *journal.Config) {
		c.SealSize, c.Interval = 1, time.Millisecond
	}})
	r.Put("name", []byte("content"))
	r.must(r.Store.Remove(ctx, "name", 1))
	r.must(r.upkeep.build.sealTails(ctx))
	changes := r.Store.Journal()
	r.must(changes.RecordBlank(ctx, r.Store.Cluster().ID(), changes.Status().Ledger.Proved))

	// Another server's clock says that the segment is young; this one's that it is old.
	lease := r.upkeep.lease
	lease.see(leaseRecord{Peers: map[string]peer{"other": {Beats: 1, Lease: time.Hour, Clock: time.Now()}}})
	ahead.Store(int64(3 * journal.DefaultHistory))
	r.must(r.upkeep.build.sealTails(ctx))
	if changes.Status().Ledger.Trimmed > 0 {
		t.Fatal("the journal was trimmed by the fastest clock")
	}
	lease.see(leaseRecord{})
	r.must(r.upkeep.build.sealTails(ctx))
	if changes.Status().Ledger.Trimmed == 0 {
		t.Fatal("the journal was not trimmed by the only clock")
	}
}
