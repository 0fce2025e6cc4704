package upkeep

import (
	"fmt"
	"io"
	"slices"
	"testing"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
	"hexad/lib/transfer"
	"hexad/lib/upkeep/internal/plan"
	"hexad/lib/upkeep/report"
)

func TestANewServerGetsItsShareAndNothingElseMoves(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	r.fill(100, 100)
	r.fill(3, largeSize)
	added := r.AddServer()
	dry := r.run(report.Rebalance, report.Request{DryRun: true}, report.Done)
	counts := r.done(report.Rebalance)
	if got := int64(len(added.Shards())); got < 70 || counts.Moved != got || counts.Purged != got || counts.Rebuilt != 0 || dry.Moved != got || dry.Purged != got {
		t.Fatalf("it has %d shards after %+v; the dry run said %+v", got, counts, dry)
	}
	if again := r.done(report.Rebalance); again.Moved+again.Purged != 0 {
		t.Errorf("the next pass did %+v", again)
	}
	r.sound()
}

func TestNewZonesEndTheRiskOfLosingOne(t *testing.T) {
	t.Parallel()
	zones := "aaaabbcc"
	r := newRig(t, objecttest.Options{Domains: func(i int) (string, string) { return zones[i : i+1], "" }})
	r.fill(20, 100)
	r.done(report.Collect)
	if c := r.upkeep.Status(t.Context()); c.Survives.Zone || c.Census.Exposed.Zone != 20 || !r.warns(r.upkeep, report.DomainRisk) {
		t.Fatalf("with four shards in one zone: %+v %+v", c.Survives, c.Warnings)
	}
	r.AddServer()
	r.AddServer()
	if counts := r.done(report.Rebalance); counts.Moved != 40 {
		t.Errorf("the pass did %+v", counts)
	}
	r.done(report.Collect)
	if c := r.upkeep.Status(t.Context()); c.Health != report.Healthy || len(c.Zones) != 3 {
		t.Errorf("with two in each: %+v", c.Warnings)
	}
	r.sound()
}

func TestHalfAMoveNeverCrowdsAZone(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Servers: 9, Domains: func(i int) (string, string) { return fmt.Sprint(i % 3), "" }})
	v := r.upkeep.roster.View(0, nil)
	for seed := range uint64(300) {
		// Well spread, but by another key, as after an upload with no digest.
		hash, key := content.Sum(objecttest.Random(seed, 8)), content.Sum(objecttest.Random(seed, 9))
		var location cluster.Location
		add := func(number int, server *cluster.Server) {
			location.Holdings = append(location.Holdings, cluster.Holding{Server: server, Info: shard.Info{ID: shard.ID{Hash: hash, Number: number}}})
		}
		for number, server := range v.Ideal(key) {
			add(number, server)
		}
		for round := 0; v.Placement(hash, location).NeedsRebalancing(); round++ {
			target := plan.Moving(r.Store.Cluster(), false)(v.Placement(hash, location), nil)
			if number := slices.IndexFunc(target[:], func(s *cluster.Server) bool { return s != nil }); number >= 0 {
				add(number, target[number]) // the other copies fail
			}
			surplus := v.Placement(hash, location).Surplus(false)
			location.Holdings = slices.DeleteFunc(location.Holdings, func(h cluster.Holding) bool { return slices.Contains(surplus, h) })
			if left := location.Best().Layout; left.Count() != shard.Count || left.Worst(cluster.DomainZone) > 2 || round > shard.Count {
				t.Fatalf("seed %d, round %d: %d shards, %d in a zone", seed, round, left.Count(), left.Worst(cluster.DomainZone))
			}
		}
		if s := v.Placement(hash, location); slices.ContainsFunc(s.Ideal[:], func(home *cluster.Server) bool { return !s.Keep.Has(home) }) {
			t.Fatalf("seed %d came to rest in the wrong place", seed)
		}
	}
}

// duplicate copies a shard of small content from one server to another.
func (r *rig) duplicate(from, to *objecttest.Server) {
	info := from.Shards()[0].Info
	stream, err := from.Disk().Read(r.t.Context(), info.ID, 0, shard.Stripes(info.Size))
	r.must(err)
	defer stream.Close()
	blocks, err := io.ReadAll(stream)
	r.must(err)
	r.must(to.Disk().Put(r.t.Context(), info, blocks))
}

func (r *rig) idle() *objecttest.Server {
	return r.Servers[slices.IndexFunc(r.Servers, func(s *objecttest.Server) bool { return len(s.Shards()) == 0 })]
}

func TestTwoLeadersCannotRemoveEachOthersSurplus(t *testing.T) {
	t.Parallel()
	for _, moment := range []string{"Verify", "Purge"} {
		t.Run(moment, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, objecttest.Options{Servers: 7})
			hash := r.put("a", 100)
			r.duplicate(r.Holders(hash)[0], r.idle())
			first := r.upkeep.build.rebalancer(r.upkeep.build.newPass("first", report.Request{})).surplus
			second := r.upkeep.build.rebalancer(r.upkeep.build.newPass("second", report.Request{})).surplus
			locations, v, err := first.servers.Locate(t.Context(), []content.Hash{hash})
			r.must(err)
			one := &surplusRemoval{Placement: v.Placement(hash, locations[hash])}
			one.surplus = one.Surplus(false)
			other := &surplusRemoval{Placement: one.Placement, surplus: []cluster.Holding{{Server: one.Keep[0], Info: one.Info(0)}}}
			other.Keep[0] = one.surplus[0].Server

			// The second gets as far as its own purge while the first is paused.
			ready, resume, ended := make(chan struct{}), make(chan struct{}), make(chan error)
			r.pauseAt(moment, 1, func() {
				r.pauseAt("Purge", 1, func() {
					close(ready)
					<-resume
				})
				go func() { ended <- second.remove(t.Context(), []*surplusRemoval{other}) }()
				<-ready
			})
			r.must(first.remove(t.Context(), []*surplusRemoval{one}))
			close(resume)
			r.must(<-ended)
			r.done(report.Rebalance)
			r.sound()
		})
	}
}

func TestASurplusShardStaysIfTheOneToKeepIsDamaged(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Servers: 7})
	home := r.Holders(r.put("a", 100))[0]
	r.duplicate(home, r.idle())
	watch(home, func(call string, _ content.Hash) error {
		if call == "Verify" {
			return shard.ErrDamaged
		}
		return nil
	})
	if counts := r.run(report.Rebalance, report.Request{}, report.Incomplete); counts.Purged != 0 {
		t.Errorf("the pass did %+v", counts)
	}
}

func TestSurplusBesideAKeptShardAndSecondEditionsGo(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	hash := r.put("a", 100)
	r.duplicate(r.Servers[0], r.Servers[1])
	var state erasure.State
	run, err := r.Store.Codec().Encode(&state, r.objects["a"])
	r.must(err)
	_, err = transfer.Put(t.Context(), r.Store.Cluster(), transfer.Content{Hash: hash, Edition: state.Edition + 1, Size: 100}, run, cluster.Layout{})
	r.must(err)
	if counts := r.done(report.Rebalance); counts.Purged != 7 {
		t.Errorf("the pass did %+v", counts)
	}
	r.sound()
}

func TestDrainEmptiesAServerThatCanThenBeForgotten(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	r.fill(20, 100)
	large := r.put("large", largeSize)
	leaving := r.Servers[0]
	request := report.Request{Server: leaving.Address}
	r.run(report.Drain, request, report.Failed) // five would be left

	r.AddServer()
	r.rot(leaving, large, 66)
	if counts := r.run(report.Drain, request, report.Done); counts.Moved != 20 || len(leaving.Shards()) != 0 {
		t.Fatalf("the pass did %+v and left %d shards", counts, len(leaving.Shards()))
	}
	request.Forget = true
	if _, err := r.upkeep.Perform(t.Context(), report.Drain, request, nil); err == nil {
		t.Error("a running server was forgotten")
	}
	leaving.Stop()
	r.run(report.Drain, request, report.Done)
	r.done(report.Scrub)
	if c := r.upkeep.Status(t.Context()); len(c.Servers()) != shard.Count || c.Health != report.Healthy {
		t.Errorf("%d servers are left, with %+v", len(c.Servers()), c.Warnings)
	}
	r.sound()
}
