package upkeep

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/shard"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/mend"
	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/internal/plan"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/report"
)

// surplusRemover removes shards that a whole set elsewhere makes needless.
type surplusRemover struct {
	progress  *progress.Tracker
	servers   *dataservers.Set
	mender    *mend.Mender
	pacer     *pace.Pacer
	clusterID func() string
}

// surplusRemoval is the surplus shards of one content.
type surplusRemoval struct {
	plan.Placement
	surplus []cluster.Holding
	doubt   error // why the set to keep cannot be relied on
}

// remove removes surplus shards: it marks them and reads the marks, then verifies
// the set to keep and sees that it has no marks, and then purges whatever still
// has the mark that was read.
//
// Suppose that two servers each take the other's set for the surplus. Each saw
// its own set unmarked after marking the other's. So the earlier mark had been
// cleared by the time of the later look, and its purge does nothing.
func (r *surplusRemover) remove(ctx context.Context, removals []*surplusRemoval) error {
	if r.progress.DryRun() {
		for _, s := range removals {
			r.progress.Count(report.Counts{Purged: int64(len(s.surplus))})
		}
		return nil
	}
	marks, err := r.markSurplus(ctx, removals)
	if err != nil {
		return err
	}
	if err := pace.InParallel(ctx, removals, r.verifyKept); err != nil {
		return err
	}
	if err := r.unmarkKept(ctx, removals); err != nil {
		return err
	}
	toPurge, wanted := dataservers.Batch[shard.Entry]{}, 0
	for _, s := range removals {
		if s.doubt != nil {
			r.progress.Postpone("surplus shards of %s are kept: %v", s.Hash, s.doubt)
			continue
		}
		wanted += len(s.surplus)
		for _, h := range s.surplus {
			if entry := marks[h.Server][h.ID]; entry.Mark != 0 {
				toPurge.Add(h.Server, entry)
			}
		}
	}
	purged, err := r.servers.Purge(ctx, r.clusterID(), toPurge, true)
	if err == nil && purged < wanted {
		r.progress.Count(report.Counts{Pending: int64(wanted - purged)})
		r.progress.Problem("some surplus shards were in use, and are left for the next pass")
	}
	return err
}

func (r *surplusRemover) markSurplus(ctx context.Context, removals []*surplusRemoval) (map[*cluster.Server]map[shard.ID]shard.Entry, error) {
	ids := dataservers.Batch[shard.ID]{}
	for _, s := range removals {
		for _, h := range s.surplus {
			ids.Add(h.Server, h.ID)
		}
	}
	var mu sync.Mutex
	marks := map[*cluster.Server]map[shard.ID]shard.Entry{}
	return marks, r.servers.AskEach(ctx, ids.Servers(), dataservers.WorkLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		if err := server.Store.Mark(ctx, ids[server]); err != nil {
			return fmt.Errorf("marking shards: %w", err)
		}
		entries, err := dataservers.Entries(ctx, server, ids[server])
		mu.Lock()
		defer mu.Unlock()
		marks[server] = entries
		return err
	})
}

func (r *surplusRemover) verifyKept(ctx context.Context, s *surplusRemoval) error {
	for number, server := range s.Keep {
		if err := r.pacer.SpendOnRepair(ctx, erasure.MaxShardSize(s.Size)); err != nil {
			return err
		}
		if err := r.mender.Verify(ctx, cluster.Holding{Server: server, Info: s.Info(number)}); err != nil {
			s.doubt = fmt.Errorf("%s: %w", server.Address, err)
			break
		}
	}
	return nil
}

// unmarkKept makes sure that each shard to keep is there and has no mark. It
// locates only those that have one: a locate clears the marks of the whole hash,
// and the surplus may be on the same server.
func (r *surplusRemover) unmarkKept(ctx context.Context, removals []*surplusRemoval) error {
	ids := dataservers.Batch[shard.ID]{}
	for _, s := range removals {
		for number, server := range s.Keep {
			ids.Add(server, s.Info(number).ID)
		}
	}
	var mu sync.Mutex
	unmarked := map[cluster.Holding]bool{}
	err := r.servers.AskEach(ctx, ids.Servers(), dataservers.WorkLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		entries, err := dataservers.Entries(ctx, server, ids[server])
		var marked []content.Hash
		var clean []shard.Info
		for _, entry := range entries {
			if entry.Mark == 0 {
				clean = append(clean, entry.Info)
			} else {
				marked = append(marked, entry.Hash)
			}
		}
		if len(marked) > 0 {
			var cleared []shard.Info
			if cleared, err = server.Store.Locate(ctx, marked); err == nil {
				clean = append(clean, cleared...)
			}
		}
		mu.Lock()
		defer mu.Unlock()
		for _, info := range clean {
			unmarked[cluster.Holding{Server: server, Info: info}] = true
		}
		return err
	})
	for _, s := range removals {
		for number, server := range s.Keep {
			if s.doubt == nil && !unmarked[cluster.Holding{Server: server, Info: s.Info(number)}] {
				s.doubt = errors.New(server.Address + " did not confirm its shard")
			}
		}
	}
	return err
}
