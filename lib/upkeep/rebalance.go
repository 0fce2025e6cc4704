package upkeep

import (
	"context"
	"slices"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/mend"
	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/internal/plan"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/internal/survey"
	"hexad/lib/upkeep/report"
)

// rebalancer is one pass of rebalancing.
type rebalancer struct {
	progress   *progress.Tracker
	servers    *dataservers.Set
	cluster    *cluster.Cluster
	survey     *survey.Survey
	references survey.References
	mender     *mend.Mender
	surplus    *surplusRemover
}

// run moves shards to where they belong, and removes surplus ones.
func (r *rebalancer) run(ctx context.Context) error {
	if err := r.move(ctx, "moving shards", nil); err != nil {
		return err
	}
	r.servers.NoteAway()
	if v := r.servers.View(); !v.Draining() || r.progress.DryRun() {
		return nil
	}
	// What is left on a draining server may yet come to be referred to.
	if err := r.cluster.Refresh(ctx); err != nil {
		return err
	}
	for _, server := range r.servers.View().Present {
		if status := server.Status(); status.Draining && status.Shards > 0 {
			r.progress.Problem("%s is draining, and still has %d shards", server.Address, status.Shards)
		}
	}
	return nil
}

// move surveys for misplaced shards. With only set, just for that server's.
func (r *rebalancer) move(ctx context.Context, phase string, only *cluster.Server) error {
	drainOnly := only != nil
	moves := plan.Moving(r.cluster, drainOnly)
	aim := func(s plan.Placement, refused []*cluster.Server) cluster.Layout {
		if !s.Whole() {
			return plan.Completing(s, refused)
		}
		return moves(s, refused)
	}
	return r.survey.Walk(ctx, phase, content.Hash{}, func(ctx context.Context, v plan.View, batch []survey.Content) error {
		r.progress.Count(report.Counts{Examined: int64(len(batch))})
		misplaced, err := r.references.Filter(ctx, slices.DeleteFunc(slices.Clone(batch), func(s survey.Content) bool {
			if drainOnly {
				return !slices.ContainsFunc(s, func(l survey.Shard) bool { return l.Server.ID == only.ID })
			}
			return !v.Placement(s.Hash(), s.Location()).NeedsRebalancing()
		}))
		if err != nil {
			return err
		}
		locations, v, err := r.servers.Locate(ctx, survey.Hashes(misplaced))
		if err != nil {
			return err
		}
		work := make([]*mend.Job, len(misplaced))
		for i, s := range misplaced {
			work[i] = r.mender.NewJob(v.Placement(s.Hash(), locations[s.Hash()]), nil)
		}
		if err := pace.InParallel(ctx, work, func(ctx context.Context, m *mend.Job) error { return m.Run(ctx, aim) }); err != nil {
			return err
		}
		var removals []*surplusRemoval
		for _, m := range work {
			if surplus := m.Surplus(drainOnly); len(surplus) > 0 {
				removals = append(removals, &surplusRemoval{Placement: m.Placement, surplus: surplus})
			}
			if !m.Healthy() || m.Refusal != nil || m.ReadErr != nil || m.KeepsOnDraining() {
				r.progress.Postpone("%s", m.Obstacle())
			}
		}
		return r.surplus.remove(ctx, removals)
	})
}
