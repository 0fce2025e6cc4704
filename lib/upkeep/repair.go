package upkeep

import (
	"context"
	"errors"
	"slices"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/mend"
	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/internal/plan"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/internal/survey"
	"hexad/lib/upkeep/report"
)

// deferredLimit is how many contents that can wait are remembered. Beyond it, a
// second survey finds them again.
const deferredLimit = 4096

var errNewFailure = errors.New("another server or disk was lost")

// need is content that has shards to be made.
type need struct {
	hash content.Hash
	size int64
}

// repairer is one pass of repair.
type repairer struct {
	progress   *progress.Tracker
	servers    *dataservers.Set
	survey     *survey.Survey
	references survey.References
	mender     *mend.Mender
	losses     *lossReporter
	// repaired is told how many loss events a pass that left nothing undone has dealt with.
	repaired func(lossEvents int64)
}

// run gives referenced content its missing shards, the most endangered first.
func (r *repairer) run(ctx context.Context) error {
	// Starting again costs one survey and repeats no repair, and keeps the order.
	r.progress.DropCheckpoints()
	for {
		before := r.servers.View()
		err := r.repairInOrder(ctx, hardwareDigest(before), deferredLimit)
		if !errors.Is(err, errNewFailure) {
			if err == nil && !r.progress.DryRun() && r.progress.Snapshot().Counts.Pending == 0 {
				r.repaired(before.LossEvents)
			}
			return err
		}
		r.progress.Amend(func(state *report.Pass) {
			state.Counts.Examined, state.Counts.Pending, state.Counts.Lost = 0, 0, 0
			state.Problems, state.Losses = nil, nil
		})
	}
}

func (r *repairer) repairInOrder(ctx context.Context, hardware string, limit int) error {
	var deferred []need
	overflowed := false
	err := r.survey.Walk(ctx, "rebuilding content with four shards", content.Hash{}, func(ctx context.Context, v plan.View, batch []survey.Content) error {
		r.progress.Count(report.Counts{Examined: int64(len(batch))})
		urgent, others, err := r.prioritize(ctx, v, batch, true)
		if err != nil {
			return err
		}
		room := min(len(others), limit-len(deferred))
		deferred, overflowed = append(deferred, others[:room]...), overflowed || room < len(others)
		return r.complete(ctx, urgent)
	})
	if err != nil {
		return err
	}

	const phase = "rebuilding content with five shards"
	complete := func(ctx context.Context, needs []need) error {
		if hardwareDigest(r.servers.View()) != hardware {
			return errNewFailure
		}
		return r.complete(ctx, needs)
	}
	r.progress.Enter(phase)
	for left := deferred; len(left) > 0; {
		n := survey.BatchLength(left, func(n need) int64 { return n.size })
		if err := complete(ctx, left[:n]); err != nil {
			return err
		}
		if left = left[n:]; !overflowed {
			r.progress.Reach(ctx, "", 1-float64(len(left))/float64(len(deferred)))
		}
	}
	if !overflowed {
		return nil
	}
	return r.survey.Walk(ctx, phase, deferred[len(deferred)-1].hash, func(ctx context.Context, v plan.View, batch []survey.Content) error {
		_, others, err := r.prioritize(ctx, v, batch, false)
		if err != nil {
			return err
		}
		return complete(ctx, others)
	})
}

// prioritize finds the referenced content that lacks shards. What cannot be helped
// now is counted, if first is set, and left alone.
func (r *repairer) prioritize(ctx context.Context, v plan.View, batch []survey.Content, first bool) (urgent, others []need, err error) {
	short := slices.DeleteFunc(slices.Clone(batch), func(s survey.Content) bool { return s.Location().Best().Layout.Count() == shard.Count })
	if short, err = r.references.Filter(ctx, short); err != nil {
		return nil, nil, err
	}
	for _, s := range short {
		m := mend.Job{Placement: v.Placement(s.Hash(), s.Location())}
		stuck := plan.Completing(m.Placement, nil).Count() == 0
		switch n := (need{s.Hash(), s.Size()}); {
		case stuck && !m.BeyondRepair():
			if first {
				r.progress.Postpone("%s", m.Obstacle())
			}
		case m.Keep.Count() <= shard.DataShards:
			urgent = append(urgent, n)
		default:
			others = append(others, n)
		}
	}
	return urgent, others, nil
}

// complete looks afresh at referenced contents, and makes the shards they lack.
func (r *repairer) complete(ctx context.Context, needs []need) error {
	hashes := make([]content.Hash, len(needs))
	for i, n := range needs {
		hashes[i] = n.hash
	}
	locations, v, err := r.servers.Locate(ctx, hashes)
	if err != nil {
		return err
	}
	return pace.InParallel(ctx, hashes, func(ctx context.Context, hash content.Hash) error {
		m := r.mender.NewJob(v.Placement(hash, locations[hash]), nil)
		switch err := m.Run(ctx, plan.Completing); {
		case err != nil || m.Healthy():
			return err
		case m.BeyondRepair() || errors.Is(m.ReadErr, mend.ErrUnsound):
			return r.losses.ofContent(ctx, m)
		}
		r.progress.Postpone("%s", m.Obstacle())
		return nil
	})
}
