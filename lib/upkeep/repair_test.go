package upkeep

import (
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"hexad/lib/content"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/report"
)

func TestRepairMakesTheVeryShardsThatWereLost(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	for i, size := range []int{0, 1, shard.StripeSize, shard.MaxRunStripes * shard.StripeSize, largeSize + 1} {
		r.put(string(rune('a'+i)), size)
	}
	r.objects["text"] = slices.Repeat([]byte("compressible "), 300000)
	r.Put("text", r.objects["text"])
	r.Servers[1].Wipe()
	r.Servers[4].Wipe()
	if dry := r.run(report.Repair, report.Request{DryRun: true}, report.Done); dry.Rebuilt != 12 || len(r.shards()) != 24 {
		t.Fatalf("a dry run counted %+v and left %d shards", dry, len(r.shards()))
	}
	if counts := r.done(report.Repair); counts.Rebuilt != 12 {
		t.Fatalf("the pass did %+v", counts)
	}
	r.sound()
	r.Servers[0].Stop()
	r.Servers[2].Stop()
	for name, data := range r.objects {
		r.reads(name, data)
	}
}

func TestRepairSpansManyPagesAndPutsTheFewestShardsFirst(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Servers: 7})
	r.fill(2*dataservers.ListPage, 10)
	lost := map[content.Hash]int{}
	for _, s := range r.Servers[:2] {
		for _, entry := range s.Shards() {
			lost[entry.Hash]++
		}
		s.Wipe()
	}
	var mu sync.Mutex
	var order []int
	for _, s := range r.Servers {
		watch(s, func(call string, hash content.Hash) error {
			mu.Lock()
			defer mu.Unlock()
			if call == "Put" {
				order = append(order, -lost[hash])
			}
			return nil
		})
	}
	if counts := r.done(report.Repair); counts.Examined != 2*dataservers.ListPage || len(r.shards()) != 2*dataservers.ListPage*shard.Count {
		t.Fatalf("the pass did %+v and left %d shards", counts, len(r.shards()))
	}
	if !slices.IsSorted(order) || order[0] != -2 || order[len(order)-1] != -1 {
		t.Error("content with five shards was repaired before content with four")
	}
}

func TestRepairFindsAgainWhatItCouldNotRemember(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	r.fill(20, 10)
	r.Servers[0].Wipe()
	r.must(r.upkeep.build.repairer(r.upkeep.build.newPass(report.Repair, report.Request{})).repairInOrder(t.Context(), hardwareDigest(r.upkeep.roster.View(0, nil)), 3))
	r.sound()
}

func TestAServerThatIsAwayKeepsItsShardsUntilTheDelayEnds(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Servers: 7})
	r.fill(30, 100)
	had := int64(len(r.Servers[0].Shards()))
	r.Servers[0].Stop()
	repair, rebalance := r.run(report.Repair, report.Request{}, report.Incomplete), r.run(report.Rebalance, report.Request{}, report.Incomplete)
	if repair.Pending != had || repair.Rebuilt+rebalance.Moved+rebalance.Rebuilt+rebalance.Purged != 0 {
		t.Fatalf("repair did %+v and rebalancing %+v", repair, rebalance)
	}
	if counts := r.run(report.Repair, report.Request{Now: true}, report.Done); counts.Rebuilt != had {
		t.Fatalf("the pass did %+v, want %d rebuilt", counts, had)
	}
	r.sound()

	// Its return makes the stand-ins surplus, and nothing needs to be copied.
	r.Servers[0].Start()
	if counts := r.done(report.Rebalance); counts.Purged != had || counts.Moved != 0 || int64(len(r.Servers[0].Shards())) != had {
		t.Errorf("the pass did %+v", counts)
	}
	r.sound()
}

func TestAServerThatCannotListIsNotEmpty(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Servers: 7})
	r.fill(10, 100)
	watch(r.Servers[0], func(string, content.Hash) error { return io.ErrUnexpectedEOF })
	if counts := r.run(report.Repair, report.Request{}, report.Incomplete); counts.Rebuilt != 0 {
		t.Errorf("the pass did %+v", counts)
	}
	r.sound()
}

func TestRepairGoesOnToAnotherServerWhenOneRefuses(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Servers: 7})
	full := r.Holders(r.put("a", 100))[2]
	full.Wipe()
	watch(full, func(call string, _ content.Hash) error {
		if call == "Put" {
			return shard.ErrNoSpace
		}
		return nil
	})
	r.done(report.Repair)
	r.sound()
}

func TestRepairNeverStoresWhatIsNotTheContent(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	hash := r.put("a", 1000)
	holders := r.Holders(hash)
	info := holders[0].Shards()[0].Info
	// A shard whose checksum is right, and whose bytes are not.
	forged := make(shard.Block, shard.BlockSize(1000))
	forged.Seal(0, 0, 1000, false)
	holders[0].Wipe()
	r.must(holders[0].Disk().Put(t.Context(), info, forged))
	holders[5].Wipe()
	if counts := r.run(report.Repair, report.Request{}, report.Incomplete); counts.Rebuilt != 1 {
		t.Fatalf("with four true shards left, the pass did %+v", counts)
	}
	holders[0].Stop()
	holders[1].Stop()
	r.reads("a", r.objects["a"])

	holders[0].Start()
	holders[1].Start()
	holders[4].Wipe()
	holders[5].Wipe()
	if counts := r.run(report.Repair, report.Request{}, report.DataLost); counts.Rebuilt != 0 {
		t.Errorf("with three true shards left, the pass did %+v", counts)
	}
}

func TestScrubMendsParityAndDamageInThreeShards(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	parity, three := r.put("parity", largeSize), r.put("three", largeSize)
	r.rot(r.Holders(parity)[5], parity, 69)
	for i, server := range r.Holders(three) {
		if i%2 == 0 {
			r.rot(server, three, int64(10*i))
		}
	}
	if counts := r.done(report.Scrub); counts.Damaged != 4 || counts.Rebuilt != 4 {
		t.Fatalf("the pass did %+v", counts)
	}
	if counts := r.done(report.Scrub); counts.Damaged != 0 || counts.Verified != 12 {
		t.Errorf("the next pass did %+v", counts)
	}
	r.sound()
}

func TestScrubNamesWhatIsBeyondRepairAndAnUploadCuresIt(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	r.put("vanished", 100)
	for _, s := range r.Servers {
		s.Wipe()
	}
	r.put("fine", 100)
	rotten := r.put("rotten", largeSize)
	for _, server := range r.Servers[:3] {
		r.rot(server, rotten, 5)
	}
	result, events := r.perform(r.upkeep, report.Scrub, report.Request{})
	if result.Outcome != report.DataLost || len(events) != 2 || !r.warns(r.upkeep, report.ObjectsLost) ||
		*events[0].Lost != (report.Loss{Name: "rotten", Version: 1, Hash: rotten.String(), Shards: 3}) || events[1].Lost.Name != "vanished" {
		t.Fatalf("the pass is %+v", result)
	}
	r.Put("rotten", r.objects["rotten"])
	r.Put("vanished", r.objects["vanished"])
	r.done(report.Scrub)
	r.sound()
	if r.warns(r.upkeep, report.ObjectsLost) {
		t.Error("the warning stays")
	}
}

func TestServersThatAreAwayAreNotALoss(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	r.put("a", 100)
	for _, s := range r.Servers[:3] {
		s.Stop()
	}
	r.run(report.Scrub, report.Request{}, report.Incomplete)
	r.run(report.Repair, report.Request{}, report.Incomplete)
	if counts := r.run(report.Repair, report.Request{Now: true}, report.DataLost); counts.Lost != 1 {
		t.Errorf("the pass did %+v", counts)
	}
}

func TestDegradedReadsAndWritesAreMendedWithoutTheLease(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	r.start(r.newUpkeep(r.Store, func(c *Config) { c.Follower = true }))
	hash := r.put("read", largeSize)
	holder := r.Holders(hash)[1]
	r.rot(holder, hash, 3)
	r.reads("read", r.objects["read"])
	objecttest.Eventually(t, "the damaged shard is replaced", func() bool {
		status, err := holder.Disk().Status(t.Context())
		return err == nil && status.Losses == 1 && len(holder.Shards()) == 1
	})
	r.must(holder.Disk().Verify(t.Context(), holder.Shards()[0].ID))

	var refusals atomic.Int32
	watch(holder, func(call string, _ content.Hash) error {
		if call == "Put" && refusals.Add(1) == 1 {
			return errors.Join(shard.ErrInvalid, io.ErrClosedPipe)
		}
		return nil
	})
	r.put("written", 100)
	objecttest.Eventually(t, "the sixth shard is made", func() bool { return len(r.shards()) == 12 })
	if leader := r.upkeep.Status(t.Context()).Upkeep.Leader; leader != "" {
		t.Errorf("%s leads", leader)
	}
}
