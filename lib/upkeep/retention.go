package upkeep

import (
	"context"
	"errors"
	"fmt"
	"time"

	"hexad/internal/gate"
	"hexad/internal/rules"
	"hexad/lib/catalog"
	"hexad/lib/object"
	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/report"
)

const (
	phaseRules = "applying rules"
	// removalBatch is how many versions are judged between rounds of removals.
	removalBatch = 256

	retentionJob gate.Job = "retention"
)

// errOvertaken refuses a removal whose reasons have changed since it was decided.
var errOvertaken = errors.New("the name or its rules have changed")

// pruner is one pass of retention.
type pruner struct {
	progress *progress.Tracker
	store    *object.Store
	catalog  catalog.Listings
	pacer    *pace.Pacer
	earliest func() time.Time // by the slowest clock of any API server
	proofAge time.Duration    // of the changes that the catalog must be proved to have
	// keep and prefix are the operator's, if this pass was asked for with them.
	keep   int
	prefix string
}

// run applies TTLs, and then the collections' rules or the request's.
func (p *pruner) run(ctx context.Context) error {
	f, err := readFence(ctx, p.store)
	if err != nil {
		return err
	}
	if f.suspended {
		noteSuspension(p.progress)
		return nil
	}
	if err := p.expire(ctx, f); err != nil {
		return err
	}
	p.progress.Enter(phaseRules)
	if p.keep > 0 {
		return p.applyRules(ctx, f, catalog.VersionQuery{Prefix: p.prefix})
	}
	after := p.progress.Cursor(phaseRules)
	begun, _ := object.CollectionOf(after)
	for collection, err := range p.store.Collections(ctx) {
		if err != nil {
			return fmt.Errorf("listing collections: %w", err)
		}
		query := catalog.VersionQuery{Prefix: collection.Name + "/"}
		if collection.Name < begun {
			continue
		} else if collection.Name == begun {
			query.AfterName = after
		}
		if err := p.applyRules(ctx, f, query); err != nil {
			return err
		}
	}
	return nil
}

// expire drops the content of versions whose time to live has run out.
func (p *pruner) expire(ctx context.Context, f fence) error {
	p.progress.Enter("expiring versions")
	var batch []catalog.Version
	now := p.earliest()
	flush := func() error {
		if err := p.mayRemove(ctx, f, len(batch)); err != nil {
			return err
		}
		defer func() { batch = batch[:0] }()
		// What a version leaves depends on the one under it, so a name's go oldest first.
		names := byName(batch, func(v *catalog.Version) string { return v.Name })
		return pace.InParallel(ctx, names, func(ctx context.Context, versions []catalog.Version) error {
			for _, v := range versions {
				if err := p.carryOut(ctx, &v, "its time to live has run out", gate.Change{Kind: gate.Expire, ExpiredBy: now}); err != nil {
					return err
				}
			}
			return nil
		})
	}
	for v, err := range p.catalog.Versions(ctx, catalog.VersionQuery{Prefix: p.prefix, ExpiredBy: now}) {
		if err != nil {
			return fmt.Errorf("listing expired versions: %w", err)
		}
		p.progress.Count(report.Counts{Examined: 1})
		if batch = append(batch, v); len(batch) == removalBatch {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	return flush()
}

func (p *pruner) mayRemove(ctx context.Context, f fence, versions int) error {
	if err := p.pacer.Yield(ctx); err != nil || versions == 0 {
		return err
	}
	// A catalog that is behind may have old rules, or lack the versions that protect others.
	if err := p.store.Journal().Prove(ctx, p.proofAge); err != nil {
		return err
	}
	return f.check(ctx)
}

// carryOut makes a change to a version, or in a dry run says that it would.
func (p *pruner) carryOut(ctx context.Context, v *catalog.Version, reason string, change gate.Change) error {
	change.Name, change.Actor, change.Target = v.Name, retentionJob, gate.TargetOf(v)
	if p.progress.DryRun() {
		p.progress.Announce(report.Event{Removal: &report.Removal{Name: v.Name, Version: v.Number, Size: v.Size, Reason: reason}})
	} else if _, err := p.store.Gate().Apply(ctx, change); errors.Is(err, catalog.ErrNotFound) || errors.Is(err, errOvertaken) || errors.Is(err, gate.ErrNoBucket) {
		return nil
	} else if err != nil {
		return fmt.Errorf("removing version %d of %q: %w", v.Number, v.Name, err)
	}
	if change.Kind == gate.Remove {
		p.progress.Count(report.Counts{Pruned: 1})
	} else {
		p.progress.Count(report.Counts{Expired: 1})
	}
	return nil
}

func (p *pruner) applyRules(ctx context.Context, f fence, query catalog.VersionQuery) error {
	query.NewestFirst = true
	var retention *rules.Retention
	var batch []rules.Removal
	var name, finished string // the name being judged, and the last that has been in full
	judged := 0
	for v, err := range p.catalog.Versions(ctx, query) {
		if err != nil {
			return fmt.Errorf("listing versions: %w", err)
		}
		if v.Name != name {
			if retention != nil {
				batch, finished = retention.End(batch), name
			}
			collection, err := p.store.Rules().Of(ctx, v.Name, time.Time{})
			if err != nil {
				return fmt.Errorf("reading the rules of %q: %w", v.Name, err)
			}
			name, retention = v.Name, rules.NewRetention(collection, p.keep, p.earliest())
		}
		batch = retention.Next(batch, &v)
		p.progress.Count(report.Counts{Examined: 1})
		if judged++; judged%removalBatch == 0 {
			if err := p.execute(ctx, f, batch); err != nil {
				return err
			}
			if batch = nil; finished != "" {
				p.progress.Reach(ctx, finished, 0)
			}
		}
	}
	if retention != nil {
		batch = retention.End(batch)
	}
	return p.execute(ctx, f, batch)
}

// execute carries out removals: different names at once, and one name's in turn.
func (p *pruner) execute(ctx context.Context, f fence, batch []rules.Removal) error {
	if err := p.mayRemove(ctx, f, len(batch)); err != nil {
		return err
	}
	judged := time.Now()
	names := byName(batch, func(removal *rules.Removal) string { return removal.Version.Name })
	return pace.InParallel(ctx, names, func(ctx context.Context, removals []rules.Removal) error {
		var located *catalog.Version
		for _, removal := range removals {
			if successor := removal.Successor; successor != nil && successor != located {
				if safe, err := p.safelyStored(ctx, successor); err != nil || !safe {
					return err
				}
				located = successor
			}
			if err := p.carryOut(ctx, removal.Version, removal.Reason, changeFor(&removal, judged)); err != nil {
				return err
			}
		}
		return nil
	})
}

// byName splits a batch that is in the order of names.
func byName[T any](batch []T, name func(*T) string) (names [][]T) {
	for i := range batch {
		if i == 0 || name(&batch[i]) != name(&batch[i-1]) {
			names = append(names, nil)
		}
		names[len(names)-1] = append(names[len(names)-1], batch[i])
	}
	return names
}

// safelyStored reports whether a version's content has as many shards as a write needs.
func (p *pruner) safelyStored(ctx context.Context, v *catalog.Version) (bool, error) {
	_, err := p.store.Relocate(ctx, v.Parts)
	if errors.Is(err, object.ErrContentGone) {
		p.progress.Postpone("older versions of %q are kept, since version %d is not safely stored", v.Name, v.Number)
		return false, nil
	}
	return err == nil, err
}

// changeFor makes a removal conditional on all that it was decided on, by this time.
func changeFor(removal *rules.Removal, judged time.Time) gate.Change {
	change := gate.Change{Kind: gate.Remove, RulesSince: judged, Condition: func(state gate.State) error {
		holds, err := removal.Holds(state.Rules, state.Version, state.Others)
		if err == nil && !holds {
			return errOvertaken
		}
		return err
	}}
	if removal.Delete {
		change.Kind, change.InBucket = gate.Delete, true
	}
	return change
}
