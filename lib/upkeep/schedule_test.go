package upkeep

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object/objecttest"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/report"
)

func TestTheScheduleHealsGrowsAndCollectsUnattended(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Grace: 2 * time.Second})
	u := r.newUpkeep(r.Store, func(c *Config) { c.CollectInterval = 0 })
	r.start(u)
	r.fill(20, 100)
	whole := func() bool { return len(r.shards()) == 6*len(r.objects) }

	r.Servers[0].Wipe()
	objecttest.Eventually(t, "a wiped server is refilled", whole)

	r.Servers[1].Stop()
	r.put("while away", 100)
	r.Servers[1].Start()
	objecttest.Eventually(t, "a returning server gets what it missed", whole)

	added := r.AddServer()
	r.remove("while away", 1)
	objecttest.Eventually(t, "a new server has a share, and garbage is gone", func() bool {
		return len(added.Shards()) > 0 && whole() && u.history.all()[report.Rebalance].Cause == topologyDigest(u.roster.View(0, nil))
	})
	r.sound()
}

func TestARestartMovesNothingButALongAbsenceDoes(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Servers: 7})
	r.fill(20, 100)
	stop := r.start(r.upkeep)
	r.settle(r.upkeep)
	repaired := func() time.Time { return r.upkeep.history.all()[report.Repair].Last.Finished }
	before := repaired()
	r.Servers[0].Stop()
	r.upkeep.roster.observe()
	r.Servers[0].Start()
	objecttest.Eventually(t, "its return is looked into", func() bool { return repaired().After(before) })

	r.Servers[0].Stop()
	objecttest.Eventually(t, "its absence is recorded", func() bool {
		members, err := r.upkeep.roster.record.read(t.Context())
		return err == nil && len(members) == 7 && !members[0].AwaySince.IsZero()
	})
	stop()
	for task, counts := range r.upkeep.build.totals.All() {
		if counts.Rebuilt+counts.Moved+counts.Purged != 0 {
			t.Fatalf("%s did %+v", task, counts)
		}
	}

	// An API server that has never seen it knows since when it has been away.
	_, err := r.upkeep.roster.record.update(t.Context(), func(members *[]member) bool {
		(*members)[0].AwaySince = time.Now().Add(-2 * time.Hour)
		return true
	})
	r.must(err)
	next, _ := r.second(nil)
	if !r.warns(next, report.ServerAway) {
		t.Error("the next API server does not miss it")
	}
	r.start(next)
	objecttest.Eventually(t, "its shards are rebuilt", func() bool { return len(r.shards()) == 120 })
}

func TestTheLeasePassesOnWhenItsHolderIsCutOffOrStops(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	var running [2]atomic.Bool
	var stops [2]func()
	var servers [2]*Upkeep
	var catalogs [2]*hookedCatalog
	for i := range servers {
		servers[i], catalogs[i] = r.second(func(c *Config) { c.Name = string(rune('a' + i)) })
		servers[i].Schedule(Job{Name: "job", Interval: time.Hour, Run: func(ctx context.Context) error {
			running[i].Store(true)
			defer running[i].Store(false)
			<-ctx.Done()
			return ctx.Err()
		}})
		stops[i] = r.start(servers[i])
		objecttest.Eventually(t, "one leads", func() bool { return running[0].Load() || running[1].Load() })
	}
	only := func(i int) func() bool { return func() bool { return running[i].Load() && !running[1-i].Load() } }
	catalogs[0].down.Store(true)
	objecttest.Eventually(t, "the second has taken over", only(1))
	if c := servers[0].Status(t.Context()); c.Catalog.Up || c.Health != report.Critical || len(c.Servers()) != 6 {
		t.Errorf("without a catalog the status is %+v", c)
	}

	catalogs[0].down.Store(false)
	objecttest.Eventually(t, "both are listed, with the job", func() bool {
		state := servers[0].Status(t.Context()).Upkeep
		return len(state.APIServers) == 2 && slices.ContainsFunc(state.Running, func(p report.Pass) bool { return p.Task == "job" && p.By == state.Leader })
	})
	stops[1]()
	objecttest.Eventually(t, "the first leads again", only(0))
}

func TestAnInterruptedScrubIsResumedByAnotherServer(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Quorum: 6}) // or a slow disk would miss shards that are counted below
	r.fill(dataservers.ListPage+100, 10)
	first := r.newUpkeep(r.Store, func(c *Config) { c.Lease = 0 }) // a checkpoint after every batch
	scrub, _ := first.taskFor(report.Scrub)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var verified atomic.Int64
	watch(r.Servers[0], func(call string, _ content.Hash) error {
		if call == "Inspect" && verified.Add(1) == dataservers.ListPage+1 {
			cancel()
		}
		return nil
	})
	first.runScheduled(ctx, scrub, taskHistory{}, "")

	verified.Store(0)
	r.must(r.upkeep.refresh(t.Context()))
	scrub, _ = r.upkeep.taskFor(report.Scrub)
	r.upkeep.runScheduled(t.Context(), scrub, r.upkeep.history.all()[report.Scrub], "")
	if c := r.upkeep.history.all()[report.Scrub]; c.Resume != nil || c.Last.Counts.Verified != 6*(dataservers.ListPage+100) || verified.Load() > 101 {
		t.Errorf("%d shards were verified on one server, and the result is %+v", verified.Load(), c.Last)
	}
}

func TestRecordsKeepTheirFormat(t *testing.T) {
	t.Parallel()
	text, err := os.ReadFile("testdata/records.json")
	if err != nil {
		t.Fatal(err)
	}
	var golden struct {
		Lease      envelope[leaseRecord]                 `json:"lease"`
		Servers    envelope[[]member]                    `json:"servers"`
		Suspension envelope[suspension]                  `json:"suspension"`
		Passes     envelope[map[report.Task]taskHistory] `json:"passes"`
	}
	if err := json.Unmarshal(text, &golden); err != nil {
		t.Fatal(err)
	}
	if again, _ := json.Marshal(golden); string(again) != strings.Join(strings.Fields(string(text)), "") {
		t.Errorf("the records are now written as %s", again)
	}

	names := objecttest.NewCatalog(t)
	if _, err := names.PutRecord(t.Context(), catalog.Record{Kind: catalog.KindUpkeep, Key: "suspension", Body: []byte(`{"format":2}`)}); err != nil {
		t.Fatal(err)
	}
	if _, err := Suspended(t.Context(), names); err == nil || errors.Is(err, catalog.ErrNotFound) {
		t.Errorf("an unknown format gave %v", err)
	}
}
