package upkeep

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/upkeep/report"
)

// deferredLimit is how many contents that can wait are remembered. Beyond it, a
// second survey finds them again.
const deferredLimit = 4096

var errNewCasualty = errors.New("another server or disk was lost")

// need is content that has shards to be made.
type need struct {
	hash content.Hash
	size int64
}

// repair gives referenced content its missing shards, the most endangered first.
func (p *pass) repair(ctx context.Context) error {
	// Starting again costs one survey and repeats no repair, and keeps the order.
	p.save, p.resumed = nil, checkpoint{}
	for {
		before := p.view()
		err := p.repairInOrder(ctx, before.casualties(), deferredLimit)
		if !errors.Is(err, errNewCasualty) {
			if err == nil && !p.request.DryRun && p.snapshot().Counts.Pending == 0 {
				p.roster.setMended(before.injuries)
			}
			return err
		}
		p.lock.Lock()
		p.state.Counts.Examined, p.state.Counts.Pending, p.state.Counts.Lost = 0, 0, 0
		p.state.Problems, p.state.Losses = nil, nil
		p.lock.Unlock()
	}
}

func (p *pass) repairInOrder(ctx context.Context, casualties string, limit int) error {
	var deferred []need
	overflowed := false
	err := p.survey(ctx, "rebuilding content with four shards", content.Hash{}, func(ctx context.Context, v view, batch []stock) error {
		p.count(report.Counts{Examined: int64(len(batch))})
		urgent, others, err := p.triage(ctx, v, batch, true)
		if err != nil {
			return err
		}
		room := min(len(others), limit-len(deferred))
		deferred, overflowed = append(deferred, others[:room]...), overflowed || room < len(others)
		return p.complete(ctx, urgent)
	})
	if err != nil {
		return err
	}

	const phase = "rebuilding content with five shards"
	complete := func(ctx context.Context, needs []need) error {
		if p.view().casualties() != casualties {
			return errNewCasualty
		}
		return p.complete(ctx, needs)
	}
	p.enter(phase)
	for left := deferred; len(left) > 0; {
		n := batchLength(left, func(n need) int64 { return n.size })
		if err := complete(ctx, left[:n]); err != nil {
			return err
		}
		if left = left[n:]; !overflowed {
			p.reach(ctx, "", 1-float64(len(left))/float64(len(deferred)))
		}
	}
	if !overflowed {
		return nil
	}
	return p.survey(ctx, phase, deferred[len(deferred)-1].hash, func(ctx context.Context, v view, batch []stock) error {
		_, others, err := p.triage(ctx, v, batch, false)
		if err != nil {
			return err
		}
		return complete(ctx, others)
	})
}

// triage finds the referenced content that lacks shards. What cannot be helped
// now is counted, if first is set, and left alone.
func (p *pass) triage(ctx context.Context, v view, batch []stock, first bool) (urgent, others []need, err error) {
	short := slices.DeleteFunc(slices.Clone(batch), func(s stock) bool { return s.location().Best().Layout.Count() == shard.Count })
	if short, err = p.onlyReferenced(ctx, short); err != nil {
		return nil, nil, err
	}
	for _, s := range short {
		m := mending{standing: v.standing(s.hash(), s.location())}
		helpless := completing(m.standing, nil).Count() == 0
		switch n := (need{s.hash(), s.size()}); {
		case helpless && !m.beyondRepair():
			if first {
				p.postpone("%s", m.obstacle())
			}
		case m.keep.Count() <= shard.DataShards:
			urgent = append(urgent, n)
		default:
			others = append(others, n)
		}
	}
	return urgent, others, nil
}

// complete looks afresh at referenced contents, and makes the shards they lack.
func (p *pass) complete(ctx context.Context, needs []need) error {
	hashes := make([]content.Hash, len(needs))
	for i, n := range needs {
		hashes[i] = n.hash
	}
	locations, v, err := p.look(ctx, hashes)
	if err != nil {
		return err
	}
	return inParallel(ctx, hashes, func(ctx context.Context, hash content.Hash) error {
		m := &mending{pass: p, standing: v.standing(hash, locations[hash])}
		switch err := m.run(ctx, completing); {
		case err != nil || m.healthy():
			return err
		case m.beyondRepair() || errors.Is(m.readErr, errUnsound):
			return p.nameLosses(ctx, m)
		}
		p.postpone("%s", m.obstacle())
		return nil
	})
}

// nameLosses reports the versions whose content cannot be rebuilt.
func (p *pass) nameLosses(ctx context.Context, m *mending) error {
	confirmed := errors.Is(m.readErr, errUnsound)
	for version, err := range p.catalog.Versions(ctx, catalog.VersionQuery{Content: m.Hash}) {
		if err != nil {
			return fmt.Errorf("finding the objects that have content %s: %w", m.Hash, err)
		}
		// An upload refers to its content before all its shards are there. Only a
		// look that follows the sight of a version proves anything.
		if !confirmed {
			locations, v, err := p.look(ctx, []content.Hash{m.Hash})
			if err != nil || !v.standing(m.Hash, locations[m.Hash]).beyondRepair() {
				return err
			}
			confirmed = true
		}
		if err := p.lose(ctx, &version, m.Hash, m.numbers); err != nil {
			return err
		}
	}
	if slices.ContainsFunc(m.present, func(s *cluster.Server) bool {
		return slices.ContainsFunc(s.Status().Backups, func(b shard.Backup) bool { return b.Hash == m.Hash })
	}) {
		p.problem("the catalog's backup %s is beyond repair; take a new one", m.Hash)
	}
	return nil
}

// lose reports a version whose content was found wanting, unless the reason is
// that the version has been removed meanwhile.
func (p *pass) lose(ctx context.Context, version *catalog.Version, hash content.Hash, shards int) error {
	current, err := p.catalog.Get(ctx, version.Name, version.Number)
	if errors.Is(err, catalog.ErrNotFound) {
		return nil
	}
	if err != nil || current.Op != version.Op || !current.Readable(p.store.Now()) {
		return err
	}
	loss := report.Loss{Name: version.Name, Version: version.Number, Hash: hash.String(), Shards: shards}
	p.count(report.Counts{Lost: 1})
	p.lock.Lock()
	if len(p.state.Losses) < report.MaxLosses {
		p.state.Losses = append(p.state.Losses, loss)
	}
	p.lock.Unlock()
	p.announce(report.Event{Lost: &loss})
	return nil
}
