package upkeep

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"hexad/internal/formats"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
	"hexad/lib/upkeep/report"
)

// claims is a data server that reports other levels, and takes no order to raise them.
type claims struct {
	shard.Store
	level, maxLevel formats.Level
}

func (c claims) Status(ctx context.Context) (shard.Status, error) {
	status, err := c.Store.Status(ctx)
	status.Level, status.MaxLevel = c.level, c.maxLevel
	return status, err
}

func (claims) RaiseLevel(context.Context, string, formats.Level) error { return shard.ErrInvalid }

// asReleased makes a data server report what a release that knows no levels does.
func asReleased(store shard.Store) shard.Store { return claims{Store: store} }

// attempt tries to raise the level by the servers' present status, and says what that waits for.
func (r *rig) attempt(u *Upkeep) string {
	r.t.Helper()
	r.must(u.cluster.Refresh(r.t.Context()))
	u.RaiseLevel(r.t.Context())
	return strings.Join(u.Status(r.t.Context()).Format.WaitsFor, "\n")
}

func (r *rig) wantLevel(want formats.Level) {
	r.t.Helper()
	got := []formats.Level{catalog.LevelOf(r.Catalog)}
	for _, server := range r.Servers {
		if server.Disk() != nil {
			status, err := server.Disk().Status(r.t.Context())
			r.must(err)
			got = append(got, status.Level)
		}
	}
	if slices.Min(got) != want || slices.Max(got) != want {
		r.t.Fatalf("the catalog and the disks are at %v, want %d", got, want)
	}
}

func (r *rig) wantWait(u *Upkeep, reason string) {
	r.t.Helper()
	objecttest.Eventually(r.t, "the rise waits for "+reason, func() bool {
		waitsFor := r.attempt(u)
		r.wantLevel(formats.First)
		return strings.Contains(waitsFor, reason)
	})
	err := u.cluster.Require(r.t.Context(), formats.Tagged, "a lock")
	if !errors.Is(err, formats.ErrTooLow) || !errors.Is(err, catalog.ErrUnavailable) || !strings.HasPrefix(err.Error(), "a lock needs format level 2") {
		r.t.Errorf("a feature got %v", err)
	}
}

func (r *rig) wantRise(u *Upkeep) {
	r.t.Helper()
	objecttest.Eventually(r.t, "the rise waits for nothing", func() bool { return r.attempt(u) == "" })
	r.wantLevel(formats.Latest)
	r.must(u.cluster.Require(r.t.Context(), formats.Latest, "a lock"))
}

// beatAsReleased returns the lease of an API server whose id names no level.
func (r *rig) beatAsReleased(name string) *lease {
	old := newLease(r.Store, "id-of-"+name, Config{Name: name, Lease: time.Hour})
	_, err := old.beat(r.t.Context(), false, nil)
	r.must(err)
	return old
}

func TestANewStoreRisesByItself(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	r.start(r.newUpkeep(r.Store, func(c *Config) { c.Follower = true }))
	objecttest.Eventually(t, "the level rises", func() bool { return r.Store.Cluster().Level() == formats.Latest })
	r.wantLevel(formats.Latest)
	added := r.AddServer()
	objecttest.Eventually(t, "a new disk gets the level", func() bool {
		status, err := added.Disk().Status(t.Context())
		return err == nil && status.Level == formats.Latest
	})
}

func TestTheRiseWaitsForEveryDataServer(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Servers: 7})
	old := r.Servers[2]
	old.Intercept(asReleased)
	objecttest.Eventually(t, "its heartbeats say so too", func() bool {
		return slices.ContainsFunc(r.Store.Cluster().Servers(), func(s *cluster.Server) bool { return s.Status().MaxLevel == 0 })
	})
	r.wantWait(r.upkeep, old.Address+", which runs an older release")
	r.must(r.upkeep.roster.save(t.Context()))
	old.Stop()
	r.wantWait(r.upkeep, old.Address+", which is down")

	// An API server that starts now has never heard from it.
	late := r.newUpkeep(r.NewStore(r.Catalog), nil)
	r.wantWait(late, old.Address+", which is down")
	old.Start()
	r.wantRise(late)

	old.Intercept(asReleased)
	objecttest.Eventually(t, "it is shut out", func() bool {
		status := late.Status(t.Context())
		return slices.ContainsFunc(status.Warnings, func(w report.Warning) bool { return w.Code == report.IncompatibleServer })
	})
	r.must(r.Store.Cluster().Refresh(t.Context()))
	for seed := range uint64(8) {
		r.Put("a", objecttest.Random(seed, 100))
	}
	if shards := old.Shards(); len(shards) > 0 {
		t.Errorf("an older data server was given %d shards", len(shards))
	}
}

func TestTheRiseWaitsForEveryAPIServer(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	old, retired := r.beatAsReleased("old"), r.beatAsReleased("retired")
	r.wantWait(r.upkeep, "old, which runs an older release")
	r.must(old.resign(t.Context()))
	r.must(retired.resign(t.Context()))

	// This one never saw either in the lease's record.
	late := r.newUpkeep(r.Store, func(c *Config) { c.Name = "late" })
	r.wantWait(late, "old, which was not ready when it stopped")
	held := r.newUpkeep(r.Store, func(c *Config) { c.Name, c.MaxLevel = "old", formats.First })
	_, err := held.lease.beat(t.Context(), false, nil)
	r.must(err)
	r.wantWait(held, "old, which has FORMAT_LEVEL=1")
	r.wantWait(late, "old, which runs an older release, or has FORMAT_LEVEL=1")
	r.must(held.lease.resign(t.Context()))

	upgraded := r.newUpkeep(r.Store, func(c *Config) { c.Name = "old" })
	_, err = upgraded.lease.beat(t.Context(), false, nil)
	r.must(err)
	if waitsFor := r.attempt(late); strings.Contains(waitsFor, "server old") || !strings.Contains(waitsFor, "server retired") {
		t.Errorf("the rise waits for %q", waitsFor)
	}
	r.wantRise(r.newUpkeep(r.Store, func(c *Config) { c.RepairDelay = 20 * time.Millisecond }))
}

func TestAStoreInUseGivesOlderServersTimeToAppear(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	r.Put("a", []byte("a"))
	r.wantWait(r.newUpkeep(r.Store, func(c *Config) { c.Lease = time.Hour }), "1h0m0s in which no older server appears")
	r.wantRise(r.upkeep)
}

func TestAServerThatIsAloneWaitsOnlyForItsSetting(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	r.Put("a", []byte("a"))
	r.beatAsReleased("killed")
	r.wantWait(r.newUpkeep(r.Store, func(c *Config) { c.Alone, c.MaxLevel = true, formats.First }), "has FORMAT_LEVEL=1")
	r.wantRise(r.newUpkeep(r.Store, func(c *Config) { c.Alone, c.Lease = true, time.Hour }))
}

func TestARiseThatWasCutOffIsFinishedWithoutWaiting(t *testing.T) {
	t.Parallel()
	for recorded := range shard.Count + 1 {
		r := newRig(t, objecttest.Options{})
		for _, server := range r.Servers[:recorded] {
			r.must(server.Disk().RaiseLevel(t.Context(), r.Store.Cluster().ID(), formats.Latest))
		}
		if recorded == 0 { // as after a restore onto new disks
			r.must(catalog.RaiseLevel(t.Context(), r.Catalog, formats.Latest))
		}
		r.beatAsReleased("late")
		r.wantRise(r.upkeep)
	}
}

func TestTheCatalogDoesNotRiseBeforeADisk(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	for _, server := range r.Servers {
		server.Intercept(func(store shard.Store) shard.Store { return claims{store, formats.First, formats.Latest} })
	}
	r.wantWait(r.upkeep, "no data server recorded format level 2")
}

func TestDisksAtALaterLevelAreRefused(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	for _, server := range r.Servers {
		server.Intercept(func(store shard.Store) shard.Store { return claims{store, formats.Latest + 1, formats.Latest + 1} })
	}
	objecttest.Eventually(t, "requests are refused", func() bool {
		_, err := r.Get("a", 0)
		return errors.Is(err, cluster.ErrWrongCatalog) && strings.Contains(err.Error(), "upgrade this server")
	})
}
