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

const (
	phaseShards   = "verifying shards"
	phaseVersions = "checking versions"
	// seekCost is the least that a shard counts for against the scrub's rate.
	seekCost = 16 << 10
)

// scrub reads every shard of referenced content and mends what is damaged. It then
// goes through the catalog, where content with no shard at all shows too.
func (p *pass) scrub(ctx context.Context) error {
	if p.resumed.Pass.Phase != phaseVersions {
		err := p.survey(ctx, phaseShards, content.Hash{}, func(ctx context.Context, v view, batch []stock) error {
			batch, err := p.onlyReferenced(ctx, batch)
			if err != nil {
				return err
			}
			return inParallel(ctx, batch, func(ctx context.Context, s stock) error { return p.scrubContent(ctx, v, s) })
		})
		if err != nil {
			return err
		}
	}
	p.noteAway()
	return p.checkVersions(ctx)
}

func (p *pass) scrubContent(ctx context.Context, v view, s stock) error {
	p.count(report.Counts{Examined: 1})
	whole := s.location().Best().Layout.Count() == shard.Count
	var damaged []cluster.Holding
	for _, l := range s {
		if err := p.pacer.spend(ctx, p.pacer.scrub, max(l.Stored, seekCost)/int64(len(v.present))); err != nil {
			return err
		}
		// Nothing is set aside yet: another shard may be bad where this one is good.
		h := cluster.Holding{Server: l.server, Info: l.Info}
		switch err := call(ctx, h.Server, wholeShardLimit, func(ctx context.Context) error { return h.Server.Store.Inspect(ctx, h.ID) }); {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case err == nil:
			p.count(report.Counts{Verified: 1, VerifiedBytes: l.Stored})
		case errors.Is(err, shard.ErrDamaged) || errors.Is(err, shard.ErrNotFound):
			whole, damaged = false, append(damaged, h)
		default:
			whole = false
			p.problem("%s could not verify a shard: %v", l.server.Address, err)
		}
	}
	if whole {
		return nil
	}

	locations, v, err := p.look(ctx, []content.Hash{s.hash()})
	if err != nil {
		return err
	}
	location := locations[s.hash()]
	damaged = slices.DeleteFunc(damaged, func(h cluster.Holding) bool { return !slices.Contains(location.Holdings, h) })
	m := &mending{pass: p, standing: v.standing(s.hash(), location), damaged: damaged}
	switch err := m.run(ctx, completing); {
	case err != nil || m.healthy() || !m.decodable(): // checkVersions names what has too few shards
		return err
	case errors.Is(m.readErr, errUnsound):
		return p.nameLosses(ctx, m)
	}
	p.postpone("%s", m.obstacle())
	return nil
}

// checkVersions names each version that has content with too few shards.
func (p *pass) checkVersions(ctx context.Context) error {
	p.enter(phaseVersions)
	var batch []catalog.Version
	parts := 0
	for version, err := range p.catalog.Versions(ctx, catalog.VersionQuery{AfterName: p.cursorOf(phaseVersions)}) {
		if err != nil {
			return fmt.Errorf("listing versions: %w", err)
		}
		if parts >= batchContents {
			if err := p.checkBatch(ctx, batch); err != nil {
				return err
			}
			if last := batch[len(batch)-1].Name; last != version.Name {
				p.reach(ctx, last, 0)
			}
			batch, parts = batch[:0], 0
		}
		if version.Readable(p.store.Now()) && version.Size > 0 {
			version.Attributes = catalog.Attributes{}
			batch, parts = append(batch, version), parts+len(version.Parts)
		}
	}
	return p.checkBatch(ctx, batch)
}

func (p *pass) checkBatch(ctx context.Context, batch []catalog.Version) error {
	var hashes []content.Hash
	for _, version := range batch {
		hashes = append(hashes, version.Contents()...)
	}
	wanting := map[content.Hash]standing{}
	for hashes := range slices.Chunk(hashes, batchContents) {
		if err := p.pacer.yield(ctx); err != nil {
			return err
		}
		locations, v, err := p.look(ctx, hashes)
		if err != nil {
			return err
		}
		for _, hash := range hashes {
			if !locations[hash].Readable() {
				wanting[hash] = v.standing(hash, locations[hash])
			}
		}
	}
	for _, version := range batch {
		i := slices.IndexFunc(version.Parts, func(part catalog.Part) bool {
			_, wants := wanting[part.Hash]
			return wants && part.Size > 0
		})
		if i < 0 {
			continue
		}
		if s := wanting[version.Parts[i].Hash]; !s.beyondRepair() {
			p.postpone("some objects cannot be read until %s is back", s.away[0].Address)
		} else if err := p.lose(ctx, &version, s.Hash, s.numbers); err != nil {
			return err
		}
	}
	return nil
}
