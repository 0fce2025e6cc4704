package fault

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/upkeep/report"
)

func stampede(r *trial) {
	r.stampede.Store(true)
	defer r.stampede.Store(false)
	from := r.history.now()
	r.await(func(context.Context) error {
		if n := len(r.history.since(from)); n < nameLife {
			return fmt.Errorf("the stampede has made only %d requests", n)
		}
		return nil
	})
}

func killDataServer(r *trial) {
	server := r.Data[r.anyData()]
	server.Kill()
	r.goesOn()
	r.must(server.Start(r.ctx))
}

func freezeDataServer(r *trial) {
	defer r.freeze(r.Data[r.anyData()])()
	r.goesOn()
}

// dataServerStaysAway outlasts REPAIR_DELAY, so its shards are made again, and are
// surplus when it returns.
func dataServerStaysAway(r *trial) {
	r.awaitWhole()
	server := r.Data[r.anyData()]
	server.Kill()
	r.awaitWhole()
	r.must(server.Start(r.ctx))
}

func powerLossEverywhere(r *trial) {
	r.holdUp()
	names := []string{r.store(r.fresh(100)), r.store(r.fresh(fileSize))}
	r.Kill()
	r.must(r.Start(r.ctx))
	r.awaitWhole()
	for _, name := range names {
		r.readBack(name)
	}
}

func stopAndStart(r *trial) {
	data, api := r.Data[r.anyData()], r.anyAPI()
	r.must(data.Stop(r.ctx))
	r.must(r.API[api].Stop(r.ctx))
	r.goesOn(1 - api)
	r.must(r.Start(r.ctx))
}

func killLeader(r *trial) {
	r.holdUp()
	leader := r.leader(0, 1)
	r.API[leader].Kill()
	r.goesOn(r.leader(1 - leader))
	r.must(r.API[leader].Start(r.ctx))
}

// freezeLeader wakes it in the middle of its passes and its commits, after its lease
// and the grace have both run out.
func freezeLeader(r *trial) {
	r.holdUp()
	leader, start := r.leader(0, 1), time.Now()
	defer r.freeze(r.API[leader])()
	r.goesOn(r.leader(1 - leader))
	r.lastFor(start, grace+2*gcInterval)
}

// staleMarks does what a collector may that checked references just before they
// were made: it marks content that is in use, and the journal's segments. With no
// API server awake to clear them, the marks ripen, and only the second check stands
// before the purge.
func staleMarks(r *trial) {
	r.holdUp()
	small, large := r.fresh(100), r.fresh(fileSize)
	names, hashes := []string{r.store(small), r.store(large)}, []content.Hash{small.contents[0], large.contents[0]}
	r.awaitWhole()
	r.await(func(ctx context.Context) error {
		j, err := r.journal(ctx)
		if hashes = slices.AppendSeq(hashes[:2], maps.Keys(j.contents())); err == nil && len(hashes) == 2 {
			err = errors.New("the journal has no segment")
		}
		return err
	})
	thaw := r.freezeAPI()
	all := r.takeCensus()
	for _, hash := range hashes {
		for _, p := range all[hash] {
			r.must(r.keeper(p.server).Mark(r.ctx, []shard.ID{p.ID}))
		}
	}
	r.lastFor(time.Now(), grace+100*time.Millisecond)
	r.tryToPurgeSegments()
	thaw()
	r.await(func(ctx context.Context) error {
		_, err := pass(ctx, r.API[0], report.Collect, report.Request{})
		return err
	})
	r.awaitWhole()
	for _, name := range names {
		r.readBack(name)
	}
}

// skewClock makes the wrong clock the leader's, by restarting the other server.
func skewClock(r *trial) {
	api := r.anyAPI()
	restart := func(api int, skew string) {
		r.must(r.API[api].Stop(r.ctx))
		r.API[api].Env["HEXAD_CLOCK_SKEW"] = skew
		r.must(r.API[api].Start(r.ctx))
	}
	restart(api, []string{"10m", "-10m"}[r.random.IntN(2)])
	r.awaitWarning(1-api, report.ClockSkew)
	r.must(r.API[1-api].Stop(r.ctx))
	r.leader(api)
	r.must(r.API[1-api].Start(r.ctx))
	r.goesOn()
	restart(api, "")
}
