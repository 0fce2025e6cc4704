package upkeep

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/shard"
	"hexad/lib/upkeep/report"
)

// rebalance moves shards to where they belong, and removes surplus ones.
func (p *pass) rebalance(ctx context.Context) error {
	if err := p.move(ctx, "moving shards", nil); err != nil {
		return err
	}
	p.noteAway()
	if v := p.view(); !v.draining() || p.request.DryRun {
		return nil
	}
	// What is left on a draining server may yet come to be referred to.
	if err := p.cluster.Refresh(ctx); err != nil {
		return err
	}
	for _, server := range p.view().present {
		if status := server.Status(); status.Draining && status.Shards > 0 {
			p.problem("%s is draining, and still has %d shards", server.Address, status.Shards)
		}
	}
	return nil
}

// move surveys for misplaced shards. With only set, just for that server's.
func (p *pass) move(ctx context.Context, phase string, only *cluster.Server) error {
	drainOnly := only != nil
	moves := moving(p.cluster, drainOnly)
	aim := func(s standing, refused []*cluster.Server) cluster.Layout {
		if !s.whole() {
			return completing(s, refused)
		}
		return moves(s, refused)
	}
	return p.survey(ctx, phase, content.Hash{}, func(ctx context.Context, v view, batch []stock) error {
		p.count(report.Counts{Examined: int64(len(batch))})
		untidy, err := p.onlyReferenced(ctx, slices.DeleteFunc(slices.Clone(batch), func(s stock) bool {
			if drainOnly {
				return !slices.ContainsFunc(s, func(l listed) bool { return l.server.ID == only.ID })
			}
			return !v.standing(s.hash(), s.location()).untidy()
		}))
		if err != nil {
			return err
		}
		locations, v, err := p.look(ctx, hashesOf(untidy))
		if err != nil {
			return err
		}
		work := make([]*mending, len(untidy))
		for i, s := range untidy {
			work[i] = &mending{pass: p, standing: v.standing(s.hash(), locations[s.hash()])}
		}
		if err := inParallel(ctx, work, func(ctx context.Context, m *mending) error { return m.run(ctx, aim) }); err != nil {
			return err
		}
		var sheds []*shedding
		for _, m := range work {
			if surplus := m.surplus(drainOnly); len(surplus) > 0 {
				sheds = append(sheds, &shedding{standing: m.standing, surplus: surplus})
			}
			if !m.healthy() || m.refusal != nil || m.readErr != nil || m.keepsOnDraining() {
				p.postpone("%s", m.obstacle())
			}
		}
		return p.shed(ctx, sheds)
	})
}

// untidy reports whether rebalancing has, or may have, something to do. Content
// that lacks shards is repair's, unless a drain waits for it.
func (s standing) untidy() bool {
	if s.keepsOnDraining() || len(s.surplus(false)) > 0 {
		return true
	}
	return s.whole() && len(s.away) == 0 && s.homeward(s.takers(nil)) != s.keep
}

func (s standing) keepsOnDraining() bool {
	return slices.ContainsFunc(s.keep[:], func(server *cluster.Server) bool { return server != nil && server.Status().Draining })
}

// shedding is one content's surplus on its way out.
type shedding struct {
	standing
	surplus []cluster.Holding
	doubt   error // why the set to keep cannot be relied on
}

// shed removes surplus shards: it marks them and reads the marks, then verifies
// the set to keep and sees that it has no marks, and then purges whatever still
// has the mark that was read.
//
// Suppose that two servers each take the other's set for the surplus. Each saw
// its own set unmarked after marking the other's. So the earlier mark had been
// cleared by the time of the later look, and its purge does nothing.
func (p *pass) shed(ctx context.Context, sheds []*shedding) error {
	if p.request.DryRun {
		for _, s := range sheds {
			p.count(report.Counts{Purged: int64(len(s.surplus))})
		}
		return nil
	}
	marks, err := p.markSurplus(ctx, sheds)
	if err != nil {
		return err
	}
	if err := inParallel(ctx, sheds, p.verifyKept); err != nil {
		return err
	}
	if err := p.unmarkKept(ctx, sheds); err != nil {
		return err
	}
	doomed, wanted := byServer[shard.Entry]{}, 0
	for _, s := range sheds {
		if s.doubt != nil {
			p.postpone("surplus shards of %s are kept: %v", s.Hash, s.doubt)
			continue
		}
		wanted += len(s.surplus)
		for _, h := range s.surplus {
			if entry := marks[h.Server][h.ID]; entry.Mark != 0 {
				doomed.add(h.Server, entry)
			}
		}
	}
	purged, err := p.purge(ctx, p.cluster.ID(), doomed, true)
	if err == nil && purged < wanted {
		p.count(report.Counts{Pending: int64(wanted - purged)})
		p.problem("some surplus shards were in use, and are left for the next pass")
	}
	return err
}

func (p *pass) markSurplus(ctx context.Context, sheds []*shedding) (map[*cluster.Server]map[shard.ID]shard.Entry, error) {
	ids := byServer[shard.ID]{}
	for _, s := range sheds {
		for _, h := range s.surplus {
			ids.add(h.Server, h.ID)
		}
	}
	var mu sync.Mutex
	marks := map[*cluster.Server]map[shard.ID]shard.Entry{}
	return marks, p.askEach(ctx, ids.servers(), workLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		if err := server.Store.Mark(ctx, ids[server]); err != nil {
			return fmt.Errorf("marking shards: %w", err)
		}
		entries, err := entriesOf(ctx, server, ids[server])
		mu.Lock()
		defer mu.Unlock()
		marks[server] = entries
		return err
	})
}

func (p *pass) verifyKept(ctx context.Context, s *shedding) error {
	for number, server := range s.keep {
		if err := p.pacer.spend(ctx, p.pacer.repair, erasure.MaxShardSize(s.Size)); err != nil {
			return err
		}
		if err := p.verify(ctx, cluster.Holding{Server: server, Info: s.info(number)}); err != nil {
			s.doubt = fmt.Errorf("%s: %w", server.Address, err)
			break
		}
	}
	return nil
}

// unmarkKept makes sure that each shard to keep is there and has no mark. It
// locates only those that have one: a locate clears the marks of the whole hash,
// and the surplus may be on the same server.
func (p *pass) unmarkKept(ctx context.Context, sheds []*shedding) error {
	ids := byServer[shard.ID]{}
	for _, s := range sheds {
		for number, server := range s.keep {
			ids.add(server, s.info(number).ID)
		}
	}
	var mu sync.Mutex
	unmarked := map[cluster.Holding]bool{}
	err := p.askEach(ctx, ids.servers(), workLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		entries, err := entriesOf(ctx, server, ids[server])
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
	for _, s := range sheds {
		for number, server := range s.keep {
			if s.doubt == nil && !unmarked[cluster.Holding{Server: server, Info: s.info(number)}] {
				s.doubt = errors.New(server.Address + " did not confirm its shard")
			}
		}
	}
	return err
}

// purge removes the shards that still have the marks they were listed with, and
// returns how many did. It is upkeep's only way to remove a sound shard.
func (p *pass) purge(ctx context.Context, clusterID string, doomed byServer[shard.Entry], surplus bool) (int, error) {
	var mu sync.Mutex
	total := 0
	err := p.askEach(ctx, doomed.servers(), workLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		marked := make([]shard.Marked, len(doomed[server]))
		sizes := make(map[shard.ID]int64, len(marked))
		for i, entry := range doomed[server] {
			marked[i], sizes[entry.ID] = shard.Marked{ID: entry.ID, Mark: entry.Mark, Surplus: surplus}, entry.Stored
		}
		removed, err := server.Store.Purge(ctx, clusterID, marked)
		counts := report.Counts{Purged: int64(len(removed))}
		for _, id := range removed {
			counts.PurgedBytes += sizes[id]
		}
		p.count(counts)
		mu.Lock()
		defer mu.Unlock()
		total += len(removed)
		return err
	})
	return total, err
}
