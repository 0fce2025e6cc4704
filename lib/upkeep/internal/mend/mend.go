// Package mend makes the shards that one content lacks, by copying or rebuilding them,
// and replaces those that are damaged.
package mend

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"golang.org/x/sync/semaphore"

	"hexad/lib/cluster"
	"hexad/lib/erasure"
	"hexad/lib/shard"
	"hexad/lib/transfer"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/internal/plan"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/report"
)

const (
	// mendRounds bounds how often one content is planned again, after a server
	// refused a shard or more damage came to light.
	mendRounds = 5
	// readTries is how often content must be unreadable before that is believed.
	readTries = 2
	// MaxMemory bounds the buffers of all Menders that share a Memory.
	MaxMemory = 16 << 20
)

// Mender is what one pass needs to make shards.
type Mender struct {
	Cluster  *cluster.Cluster
	Codec    *erasure.Codec
	Pacer    *pace.Pacer
	Memory   *semaphore.Weighted // of MaxMemory
	Progress *progress.Tracker
	Log      *slog.Logger
}

// NewJob prepares the work on one content, of which some shards may be known to be damaged.
func (m *Mender) NewJob(placement plan.Placement, damaged []cluster.Holding) *Job {
	return &Job{mender: m, Placement: placement, Damaged: damaged}
}

// Verify has a server read a whole shard. A damaged one is set aside.
func (m *Mender) Verify(ctx context.Context, h cluster.Holding) error {
	err := dataservers.Call(ctx, h.Server, dataservers.WholeShardLimit, func(ctx context.Context) error { return h.Server.Store.Verify(ctx, h.ID) })
	if errors.Is(err, shard.ErrDamaged) {
		m.Log.Warn("a damaged shard was set aside", "shard", h.ID, "server", h.Server.Address)
		m.Progress.Count(report.Counts{Damaged: 1})
	}
	return err
}

// Job is the work on one content. It only adds shards, and sets aside damaged
// ones, so it needs no lease.
//
// A shard with one bad block is still good for all its other stripes, and may be
// needed for them. So it goes only when its replacement is stored, when four
// others are sound, or when the content is proven past saving.
type Job struct {
	mender *Mender
	plan.Placement
	Damaged []cluster.Holding
	refused []*cluster.Server
	ReadErr error // why the content could not be read, if it could not
	Refusal error // the last server's reason for not taking a shard
}

// Run makes the shards that aim asks for, and replaces the damaged ones.
func (j *Job) Run(ctx context.Context, aim plan.Aim) error {
	if j.mender.Progress.DryRun() {
		j.dryRun(aim)
		return nil
	}
	for round, failures := 0, 0; round < mendRounds && failures < readTries; round++ {
		wanted := j.wanted(aim)
		if len(wanted) == 0 {
			break
		}
		memory := min(transfer.ReaderMemory(shard.Stripes(j.Size))+int64(len(wanted))*sinkMemory(j.Size), MaxMemory)
		if err := j.mender.Memory.Acquire(ctx, memory); err != nil {
			return err
		}
		j.ReadErr = j.produce(ctx, wanted)
		j.mender.Memory.Release(memory)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if j.ReadErr != nil {
			failures++
		}
		j.Placement = j.View.Placement(j.Hash, j.Location)
	}
	j.setAside(ctx)
	return context.Cause(ctx)
}

func (j *Job) dryRun(aim plan.Aim) {
	for _, to := range j.wanted(aim) {
		_, copied := j.source(to)
		j.record(to, copied, 0)
	}
	j.Placement = j.View.Placement(j.Hash, j.Location)
}

func (j *Job) wanted(aim plan.Aim) []cluster.Holding {
	var wanted []cluster.Holding
	for number, server := range aim(j.Placement, j.refused) {
		if server != nil {
			wanted = append(wanted, cluster.Holding{Server: server, Info: j.Info(number)})
		}
	}
	for _, h := range j.Damaged {
		if _, copied := j.source(h); copied && h.Server.Status().Draining {
			continue
		}
		if h.Edition == j.Edition && j.Decodable() && !slices.Contains(j.refused, h.Server) && !slices.Contains(wanted, h) {
			wanted = append(wanted, h)
		}
	}
	return wanted
}

// source finds a copy of a shard that is not known to be damaged.
func (j *Job) source(of cluster.Holding) (cluster.Holding, bool) {
	for _, h := range j.Location.Holdings {
		if h.ID == of.ID && !slices.Contains(j.Damaged, h) {
			return h, true
		}
	}
	return cluster.Holding{}, false
}

// produce copies the shards that can be copied, and rebuilds the rest in one read.
func (j *Job) produce(ctx context.Context, wanted []cluster.Holding) error {
	var rest []cluster.Holding
	for _, to := range wanted {
		if from, ok := j.source(to); !ok || !j.copy(ctx, from, to) {
			rest = append(rest, to)
		}
	}
	if len(rest) == 0 {
		return nil
	}
	from := j.Location.Holdings
	err := j.rebuild(ctx, from, rest)
	// Some shard is wrong in a way that its checksums do not show. Find which.
	for i := 0; errors.Is(err, ErrUnsound) && j.Numbers > shard.DataShards && i < len(from); i++ {
		if j.rebuild(ctx, slices.Delete(slices.Clone(from), i, i+1), rest) == nil {
			j.mender.Progress.Problem("shard %s on %s passes its checks but is not part of the content", from[i].ID, from[i].Server.Address)
			return nil
		}
	}
	return err
}

// copy reports false if the source was at fault.
func (j *Job) copy(ctx context.Context, from, to cluster.Holding) bool {
	s := newSink(to)
	defer s.close(ctx)
	if err := j.mender.copyShard(ctx, from, s); err != nil && s.err == nil {
		if errors.Is(err, shard.ErrDamaged) {
			j.noteDamage(from)
		}
		return false
	}
	j.commit(ctx, s, true)
	return true
}

func (j *Job) rebuild(ctx context.Context, from, wanted []cluster.Holding) error {
	sinks := make([]*sink, len(wanted))
	for i, to := range wanted {
		sinks[i] = newSink(to)
		defer sinks[i].close(ctx)
	}
	config := transfer.ReadConfig{Content: j.Content, From: from, Report: func(suspect transfer.Suspect) {
		if suspect.Server != nil {
			j.noteDamage(cluster.Holding{Server: suspect.Server, Info: j.Info(suspect.Number)})
		}
	}}
	if err := j.mender.rebuild(ctx, config, sinks); err != nil {
		return err
	}
	for _, s := range sinks {
		j.commit(ctx, s, false)
	}
	return nil
}

func (j *Job) noteDamage(h cluster.Holding) {
	if !slices.Contains(j.Damaged, h) {
		j.Damaged = append(j.Damaged, h)
	}
}

func (j *Job) commit(ctx context.Context, s *sink, copied bool) {
	replacing := slices.Contains(j.Damaged, s.Holding)
	// Verify sets the old copy aside, and the new one may yet be refused. So a copy
	// that is needed is written over instead.
	needed := replacing && !j.sound().Readable()
	if s.err == nil && replacing && !needed && j.verify(ctx, s.Holding) {
		return // it was damaged on the way, not on the disk
	}
	written := s.commit(ctx)
	if s.err != nil {
		j.refused, j.Refusal = append(j.refused, s.Server), fmt.Errorf("%s: %w", s.Server.Address, s.err)
		return
	}
	if needed {
		j.mender.Progress.Count(report.Counts{Damaged: 1})
	}
	j.record(s.Holding, copied, written)
}

// sound is the shards that are not known to be damaged.
func (j *Job) sound() cluster.Location {
	return cluster.Location{Holdings: slices.DeleteFunc(slices.Clone(j.Location.Holdings), func(h cluster.Holding) bool {
		return slices.Contains(j.Damaged, h)
	})}
}

func (j *Job) record(made cluster.Holding, copied bool, written int64) {
	j.drop(made)
	j.Location.Holdings = append(j.Location.Holdings, made)
	if copied {
		j.mender.Progress.Count(report.Counts{Moved: 1, WrittenBytes: written})
	} else {
		j.mender.Progress.Count(report.Counts{Rebuilt: 1, WrittenBytes: written})
	}
}

func (j *Job) drop(h cluster.Holding) {
	is := func(other cluster.Holding) bool { return other == h }
	j.Location.Holdings = slices.DeleteFunc(slices.Clone(j.Location.Holdings), is)
	j.Damaged = slices.DeleteFunc(slices.Clone(j.Damaged), is)
}

// verify has a shard's server check it, and set it aside unless it is sound.
func (j *Job) verify(ctx context.Context, h cluster.Holding) (sound bool) {
	err := j.mender.Verify(ctx, h)
	switch {
	case err == nil:
		j.Damaged = slices.DeleteFunc(slices.Clone(j.Damaged), func(other cluster.Holding) bool { return other == h })
	case errors.Is(err, shard.ErrDamaged) || errors.Is(err, shard.ErrNotFound):
		j.drop(h)
	}
	return err == nil
}

// setAside deals with damaged shards that could not be replaced. Those of content
// that is past saving must go: else it would be counted as stored.
func (j *Job) setAside(ctx context.Context) {
	if len(j.Damaged) == 0 {
		return
	}
	proven := errors.Is(j.ReadErr, transfer.ErrRuined) || errors.Is(j.ReadErr, ErrUnsound)
	pastSaving := proven && len(j.Away)+len(j.Gone) == 0 &&
		!slices.ContainsFunc(j.Location.Holdings, func(h cluster.Holding) bool { return h.Server.State() != cluster.StateUp })
	if j.sound().Readable() && j.ReadErr == nil || pastSaving {
		for _, h := range j.Damaged {
			j.verify(ctx, h)
		}
		j.Placement = j.View.Placement(j.Hash, j.Location)
	}
}

// Healthy reports whether the content has six sound shards.
func (j *Job) Healthy() bool { return j.Whole() && len(j.Damaged) == 0 }

// Obstacle says why the content is not yet as it should be.
func (j *Job) Obstacle() string {
	switch {
	case j.ReadErr != nil:
		return fmt.Sprintf("content %s cannot be rebuilt: %v", j.Hash, j.ReadErr)
	case j.Refusal != nil:
		return fmt.Sprintf("a shard could not be written to %v", j.Refusal)
	case len(j.Away) > 0:
		return fmt.Sprintf("waiting for %s; its shards are rebuilt elsewhere after REPAIR_DELAY, or by `hexad repair --now`", j.Away[0].Address)
	}
	return "some shards have no server to go to: each content needs six that have room and are not draining; add one"
}
