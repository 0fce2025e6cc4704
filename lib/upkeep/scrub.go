package upkeep

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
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

const (
	phaseShards   = "verifying shards"
	phaseVersions = "checking versions"
	// seekCost is the least that a shard counts for against the scrub's rate.
	seekCost = 16 << 10
)

// scrubber is one pass of scrubbing.
type scrubber struct {
	progress   *progress.Tracker
	servers    *dataservers.Set
	survey     *survey.Survey
	references survey.References
	mender     *mend.Mender
	losses     *lossReporter
	pacer      *pace.Pacer
	catalog    catalog.Listings
	now        func() time.Time
}

// run reads every shard of referenced content and mends what is damaged. It then
// goes through the catalog, where content with no shard at all shows too.
func (sc *scrubber) run(ctx context.Context) error {
	if !sc.progress.ResumedIn(phaseVersions) {
		err := sc.survey.Walk(ctx, phaseShards, content.Hash{}, func(ctx context.Context, v plan.View, batch []survey.Content) error {
			batch, err := sc.references.Filter(ctx, batch)
			if err != nil {
				return err
			}
			return pace.InParallel(ctx, batch, func(ctx context.Context, s survey.Content) error { return sc.scrubContent(ctx, v, s) })
		})
		if err != nil {
			return err
		}
	}
	sc.servers.NoteAway()
	return sc.checkVersions(ctx)
}

func (sc *scrubber) scrubContent(ctx context.Context, v plan.View, s survey.Content) error {
	sc.progress.Count(report.Counts{Examined: 1})
	whole := s.Location().Best().Layout.Count() == shard.Count
	var damaged []cluster.Holding
	for _, l := range s {
		if err := sc.pacer.SpendOnScrub(ctx, max(l.Stored, seekCost)/int64(len(v.Present))); err != nil {
			return err
		}
		// Nothing is set aside yet: another shard may be bad where this one is good.
		h := cluster.Holding{Server: l.Server, Info: l.Info}
		switch err := dataservers.Call(ctx, h.Server, dataservers.WholeShardLimit, func(ctx context.Context) error { return h.Server.Store.Inspect(ctx, h.ID) }); {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case err == nil:
			sc.progress.Count(report.Counts{Verified: 1, VerifiedBytes: l.Stored})
		case errors.Is(err, shard.ErrDamaged) || errors.Is(err, shard.ErrNotFound):
			whole, damaged = false, append(damaged, h)
		default:
			whole = false
			sc.progress.Problem("%s could not verify a shard: %v", l.Server.Address, err)
		}
	}
	if whole {
		return nil
	}

	locations, v, err := sc.servers.Locate(ctx, []content.Hash{s.Hash()})
	if err != nil {
		return err
	}
	location := locations[s.Hash()]
	damaged = slices.DeleteFunc(damaged, func(h cluster.Holding) bool { return !slices.Contains(location.Holdings, h) })
	m := sc.mender.NewJob(v.Placement(s.Hash(), location), damaged)
	switch err := m.Run(ctx, plan.Completing); {
	case err != nil || m.Healthy() || !m.Decodable(): // checkVersions names what has too few shards
		return err
	case errors.Is(m.ReadErr, mend.ErrUnsound):
		return sc.losses.ofContent(ctx, m)
	}
	sc.progress.Postpone("%s", m.Obstacle())
	return nil
}

// checkVersions names each version that has content with too few shards.
func (sc *scrubber) checkVersions(ctx context.Context) error {
	sc.progress.Enter(phaseVersions)
	var batch []catalog.Version
	parts := 0
	for version, err := range sc.catalog.Versions(ctx, catalog.VersionQuery{AfterName: sc.progress.Cursor(phaseVersions)}) {
		if err != nil {
			return fmt.Errorf("listing versions: %w", err)
		}
		if parts >= survey.BatchContents {
			if err := sc.checkBatch(ctx, batch); err != nil {
				return err
			}
			if last := batch[len(batch)-1].Name; last != version.Name {
				sc.progress.Reach(ctx, last, 0)
			}
			batch, parts = batch[:0], 0
		}
		if version.Readable(sc.now()) && version.Size > 0 {
			version.Attributes = catalog.Attributes{}
			batch, parts = append(batch, version), parts+len(version.Parts)
		}
	}
	return sc.checkBatch(ctx, batch)
}

func (sc *scrubber) checkBatch(ctx context.Context, batch []catalog.Version) error {
	var hashes []content.Hash
	for _, version := range batch {
		hashes = append(hashes, version.Contents()...)
	}
	short := map[content.Hash]plan.Placement{}
	for hashes := range slices.Chunk(hashes, survey.BatchContents) {
		if err := sc.pacer.Yield(ctx); err != nil {
			return err
		}
		locations, v, err := sc.servers.Locate(ctx, hashes)
		if err != nil {
			return err
		}
		for _, hash := range hashes {
			if !locations[hash].Readable() {
				short[hash] = v.Placement(hash, locations[hash])
			}
		}
	}
	for _, version := range batch {
		i := slices.IndexFunc(version.Parts, func(part catalog.Part) bool {
			_, isShort := short[part.Hash]
			return isShort && part.Size > 0
		})
		if i < 0 {
			continue
		}
		if s := short[version.Parts[i].Hash]; !s.BeyondRepair() {
			sc.progress.Postpone("some objects cannot be read until %s is back", s.Away[0].Address)
		} else if err := sc.losses.ofVersion(ctx, &version, s.Hash, s.Numbers); err != nil {
			return err
		}
	}
	return nil
}
