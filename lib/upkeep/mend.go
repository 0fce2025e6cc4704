package upkeep

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"hexad/lib/cluster"
	"hexad/lib/shard"
	"hexad/lib/transfer"
	"hexad/lib/upkeep/report"
)

const (
	// mendRounds bounds how often one content is planned again, after a server
	// refused a shard or more damage came to light.
	mendRounds = 5
	// readTries is how often content must be unreadable before that is believed.
	readTries = 2
)

// mending is the work on one content. It only adds shards, and sets aside damaged
// ones, so it needs no lease.
//
// A shard with one bad block is still good for all its other stripes, and may be
// needed for them. So it goes only when its replacement is stored, when four
// others are sound, or when the content is proven past saving.
type mending struct {
	pass *pass
	standing
	damaged []cluster.Holding
	refused []*cluster.Server
	readErr error // why the content could not be read, if it could not
	refusal error // the last server's reason for not taking a shard
}

// run makes the shards that aim asks for, and replaces the damaged ones.
func (m *mending) run(ctx context.Context, aim aim) error {
	if m.pass.request.DryRun {
		m.pretend(aim)
		return nil
	}
	for round, failures := 0, 0; round < mendRounds && failures < readTries; round++ {
		wanted := m.wanted(aim)
		if len(wanted) == 0 {
			break
		}
		memory := min(transfer.ReaderMemory(shard.Stripes(m.Size))+int64(len(wanted))*sinkMemory(m.Size), transferMemory)
		if err := m.pass.memory.Acquire(ctx, memory); err != nil {
			return err
		}
		m.readErr = m.produce(ctx, wanted)
		m.pass.memory.Release(memory)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if m.readErr != nil {
			failures++
		}
		m.standing = m.view.standing(m.Hash, m.location)
	}
	m.setAside(ctx)
	return context.Cause(ctx)
}

func (m *mending) pretend(aim aim) {
	for _, to := range m.wanted(aim) {
		_, copied := m.source(to)
		m.record(to, copied, 0)
	}
	m.standing = m.view.standing(m.Hash, m.location)
}

func (m *mending) wanted(aim aim) []cluster.Holding {
	var wanted []cluster.Holding
	for number, server := range aim(m.standing, m.refused) {
		if server != nil {
			wanted = append(wanted, cluster.Holding{Server: server, Info: m.info(number)})
		}
	}
	for _, h := range m.damaged {
		if _, copied := m.source(h); copied && h.Server.Status().Draining {
			continue
		}
		if h.Edition == m.Edition && m.decodable() && !slices.Contains(m.refused, h.Server) && !slices.Contains(wanted, h) {
			wanted = append(wanted, h)
		}
	}
	return wanted
}

// source finds a copy of a shard that is not known to be damaged.
func (m *mending) source(of cluster.Holding) (cluster.Holding, bool) {
	for _, h := range m.location.Holdings {
		if h.ID == of.ID && !slices.Contains(m.damaged, h) {
			return h, true
		}
	}
	return cluster.Holding{}, false
}

// produce copies the shards that can be copied, and rebuilds the rest in one read.
func (m *mending) produce(ctx context.Context, wanted []cluster.Holding) error {
	var rest []cluster.Holding
	for _, to := range wanted {
		if from, ok := m.source(to); !ok || !m.copy(ctx, from, to) {
			rest = append(rest, to)
		}
	}
	if len(rest) == 0 {
		return nil
	}
	from := m.location.Holdings
	err := m.rebuild(ctx, from, rest)
	// Some shard is wrong in a way that its checksums do not show. Find which.
	for i := 0; errors.Is(err, errUnsound) && m.numbers > shard.DataShards && i < len(from); i++ {
		if m.rebuild(ctx, slices.Delete(slices.Clone(from), i, i+1), rest) == nil {
			m.pass.problem("shard %s on %s passes its checks but is not part of the content", from[i].ID, from[i].Server.Address)
			return nil
		}
	}
	return err
}

// copy reports false if the source was at fault.
func (m *mending) copy(ctx context.Context, from, to cluster.Holding) bool {
	s := newSink(to)
	defer s.close(ctx)
	if err := m.pass.copyShard(ctx, from, s); err != nil && s.err == nil {
		if errors.Is(err, shard.ErrDamaged) {
			m.noteDamage(from)
		}
		return false
	}
	m.commit(ctx, s, true)
	return true
}

func (m *mending) rebuild(ctx context.Context, from, wanted []cluster.Holding) error {
	sinks := make([]*sink, len(wanted))
	for i, to := range wanted {
		sinks[i] = newSink(to)
		defer sinks[i].close(ctx)
	}
	config := transfer.ReadConfig{Content: m.Content, From: from, Report: func(suspect transfer.Suspect) {
		if suspect.Server != nil {
			m.noteDamage(cluster.Holding{Server: suspect.Server, Info: m.info(suspect.Number)})
		}
	}}
	if err := m.pass.rebuild(ctx, config, sinks); err != nil {
		return err
	}
	for _, s := range sinks {
		m.commit(ctx, s, false)
	}
	return nil
}

func (m *mending) noteDamage(h cluster.Holding) {
	if !slices.Contains(m.damaged, h) {
		m.damaged = append(m.damaged, h)
	}
}

func (m *mending) commit(ctx context.Context, s *sink, copied bool) {
	replacing := slices.Contains(m.damaged, s.Holding)
	// Verify sets the old copy aside, and the new one may yet be refused. So a copy
	// that is needed is written over instead.
	needed := replacing && !m.sound().Readable()
	if s.err == nil && replacing && !needed && m.verify(ctx, s.Holding) {
		return // it was damaged on the way, not on the disk
	}
	written := s.commit(ctx)
	if s.err != nil {
		m.refused, m.refusal = append(m.refused, s.Server), fmt.Errorf("%s: %w", s.Server.Address, s.err)
		return
	}
	if needed {
		m.pass.count(report.Counts{Damaged: 1})
	}
	m.record(s.Holding, copied, written)
}

// sound is the shards that are not known to be damaged.
func (m *mending) sound() cluster.Location {
	return cluster.Location{Holdings: slices.DeleteFunc(slices.Clone(m.location.Holdings), func(h cluster.Holding) bool {
		return slices.Contains(m.damaged, h)
	})}
}

func (m *mending) record(made cluster.Holding, copied bool, written int64) {
	m.drop(made)
	m.location.Holdings = append(m.location.Holdings, made)
	if copied {
		m.pass.count(report.Counts{Moved: 1, WrittenBytes: written})
	} else {
		m.pass.count(report.Counts{Rebuilt: 1, WrittenBytes: written})
	}
}

func (m *mending) drop(h cluster.Holding) {
	is := func(other cluster.Holding) bool { return other == h }
	m.location.Holdings = slices.DeleteFunc(slices.Clone(m.location.Holdings), is)
	m.damaged = slices.DeleteFunc(slices.Clone(m.damaged), is)
}

// verify has a shard's server check it, and set it aside unless it is sound.
func (m *mending) verify(ctx context.Context, h cluster.Holding) (sound bool) {
	err := m.pass.verify(ctx, h)
	switch {
	case err == nil:
		m.damaged = slices.DeleteFunc(slices.Clone(m.damaged), func(other cluster.Holding) bool { return other == h })
	case errors.Is(err, shard.ErrDamaged) || errors.Is(err, shard.ErrNotFound):
		m.drop(h)
	}
	return err == nil
}

// setAside deals with damaged shards that could not be replaced. Those of content
// that is past saving must go: else an upload of it would be taken as stored.
func (m *mending) setAside(ctx context.Context) {
	if len(m.damaged) == 0 {
		return
	}
	proven := errors.Is(m.readErr, transfer.ErrRuined) || errors.Is(m.readErr, errUnsound)
	pastSaving := proven && len(m.away)+len(m.gone) == 0 &&
		!slices.ContainsFunc(m.location.Holdings, func(h cluster.Holding) bool { return h.Server.State() != cluster.StateUp })
	if m.sound().Readable() && m.readErr == nil || pastSaving {
		for _, h := range m.damaged {
			m.verify(ctx, h)
		}
		m.standing = m.view.standing(m.Hash, m.location)
	}
}

// verify has a server read a whole shard. A damaged one is set aside.
func (p *pass) verify(ctx context.Context, h cluster.Holding) error {
	err := call(ctx, h.Server, wholeShardLimit, func(ctx context.Context) error { return h.Server.Store.Verify(ctx, h.ID) })
	if errors.Is(err, shard.ErrDamaged) {
		p.log.Warn("a damaged shard was set aside", "shard", h.ID, "server", h.Server.Address)
		p.count(report.Counts{Damaged: 1})
	}
	return err
}

func (m *mending) healthy() bool { return m.whole() && len(m.damaged) == 0 }

// obstacle says why the content is not yet as it should be.
func (m *mending) obstacle() string {
	switch {
	case m.readErr != nil:
		return fmt.Sprintf("content %s cannot be rebuilt: %v", m.Hash, m.readErr)
	case m.refusal != nil:
		return fmt.Sprintf("a shard could not be written to %v", m.refusal)
	case len(m.away) > 0:
		return fmt.Sprintf("waiting for %s; its shards are rebuilt elsewhere after REPAIR_DELAY, or by `hexad repair --now`", m.away[0].Address)
	}
	return "some shards have no server to go to: each content needs six that have room and are not draining; add one"
}
