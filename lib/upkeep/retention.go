package upkeep

import (
	"context"
	"errors"
	"fmt"

	"hexad/lib/catalog"
	"hexad/lib/object"
	"hexad/lib/upkeep/report"
)

const (
	phaseRules = "applying rules"
	// sentenceBatch is how many versions are judged between rounds of removals.
	sentenceBatch = 256
)

var errNotLatest = errors.New("a newer version has been written")

// sentence is a version that retention does away with.
type sentence struct {
	verdict
	version *catalog.Version
	rules   *object.Rules
}

// prune applies TTLs, and then the collections' rules or the request's.
func (p *pass) prune(ctx context.Context) error {
	f, err := p.readFence(ctx)
	if err != nil {
		return err
	}
	if f.suspended {
		p.noteSuspension()
		return nil
	}
	if err := p.expire(ctx, f); err != nil {
		return err
	}
	p.enter(phaseRules)
	if p.request.Keep > 0 {
		return p.applyRules(ctx, f, catalog.VersionQuery{Prefix: p.request.Prefix})
	}
	after := p.cursorOf(phaseRules)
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
func (p *pass) expire(ctx context.Context, f fence) error {
	p.enter("expiring versions")
	var batch []catalog.Version
	flush := func() error {
		if err := p.mayRemove(ctx, f, len(batch)); err != nil {
			return err
		}
		defer func() { batch = batch[:0] }()
		return inParallel(ctx, batch, func(ctx context.Context, v catalog.Version) error {
			return p.carryOut(&v, "its time to live has run out", report.Counts{Expired: 1}, func() error {
				return p.catalog.Expire(ctx, v.Name, v.Number, v.Op)
			})
		})
	}
	for v, err := range p.catalog.Versions(ctx, catalog.VersionQuery{Prefix: p.request.Prefix, ExpiredBy: p.lease.earliest()}) {
		if err != nil {
			return fmt.Errorf("listing expired versions: %w", err)
		}
		p.count(report.Counts{Examined: 1})
		if batch = append(batch, v); len(batch) == sentenceBatch {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	return flush()
}

func (p *pass) mayRemove(ctx context.Context, f fence, versions int) error {
	if err := p.pacer.yield(ctx); err != nil || versions == 0 {
		return err
	}
	return p.checkFence(ctx, f)
}

// carryOut changes a version, or in a dry run says that it would.
func (p *pass) carryOut(v *catalog.Version, reason string, counts report.Counts, change func() error) error {
	if p.request.DryRun {
		p.announce(report.Event{Removal: &report.Removal{Name: v.Name, Version: v.Number, Size: v.Size, Reason: reason}})
	} else if err := change(); errors.Is(err, catalog.ErrNotFound) || errors.Is(err, errNotLatest) {
		return nil
	} else if err != nil {
		return fmt.Errorf("removing version %d of %q: %w", v.Number, v.Name, err)
	}
	p.count(counts)
	return nil
}

func (p *pass) applyRules(ctx context.Context, f fence, query catalog.VersionQuery) error {
	query.NewestFirst = true
	book := rulebook{store: p.store}
	var j *judge
	var batch []sentence
	var finished string // the last name that has been judged in full
	judged := 0
	note := func(v *catalog.Version, result verdict) {
		if result.reason != "" {
			batch = append(batch, sentence{result, v, j.rules})
		}
	}
	for v, err := range p.catalog.Versions(ctx, query) {
		if err != nil {
			return fmt.Errorf("listing versions: %w", err)
		}
		if j != nil && j.latest.Name != v.Name {
			note(j.latest, j.last())
			finished, j = j.latest.Name, nil
		}
		if j == nil {
			if j, err = p.newJudge(ctx, &book, v.Name); err != nil {
				return err
			}
		}
		note(&v, j.next(&v))
		p.count(report.Counts{Examined: 1})
		if judged++; judged%sentenceBatch == 0 {
			if err := p.execute(ctx, f, batch); err != nil {
				return err
			}
			if batch = nil; finished != "" {
				p.reach(ctx, finished, 0)
			}
		}
	}
	if j != nil {
		note(j.latest, j.last())
	}
	return p.execute(ctx, f, batch)
}

func (p *pass) newJudge(ctx context.Context, book *rulebook, name string) (*judge, error) {
	rules, relative, err := book.of(ctx, name)
	// A collection that asks for more versions than the operator does keeps them.
	return &judge{rules: rules, relative: relative, keep: max(rules.Keep, p.request.Keep), now: p.lease.earliest()}, err
}

// execute carries out sentences: different names at once, and one name's in turn.
func (p *pass) execute(ctx context.Context, f fence, batch []sentence) error {
	if err := p.mayRemove(ctx, f, len(batch)); err != nil {
		return err
	}
	var names [][]sentence
	for i, s := range batch {
		if i == 0 || s.version.Name != batch[i-1].version.Name {
			names = append(names, nil)
		}
		names[len(names)-1] = append(names[len(names)-1], s)
	}
	return inParallel(ctx, names, func(ctx context.Context, sentences []sentence) error {
		var located *catalog.Version
		for _, s := range sentences {
			if s.witness != nil {
				if stands, err := p.witnessStands(ctx, s.witness, located == s.witness); err != nil || !stands {
					return err
				}
				located = s.witness
			}
			if err := p.serve(ctx, s); err != nil {
				return err
			}
		}
		return nil
	})
}

// witnessStands reports whether a newer version's content is as durable as a write
// would make it, and the version is then still there.
func (p *pass) witnessStands(ctx context.Context, witness *catalog.Version, located bool) (bool, error) {
	if !located {
		if _, err := p.store.Hold(ctx, witness.Parts); errors.Is(err, object.ErrContentGone) {
			p.postpone("older versions of %q are kept, since version %d is not safely stored", witness.Name, witness.Number)
			return false, nil
		} else if err != nil {
			return false, err
		}
	}
	current, err := p.catalog.Get(ctx, witness.Name, witness.Number)
	if errors.Is(err, catalog.ErrNotFound) {
		return false, nil
	}
	return err == nil && current.Op == witness.Op && !current.IsDeleteMarker(), err
}

func (p *pass) serve(ctx context.Context, s sentence) error {
	v := s.version
	if !s.hide {
		return p.carryOut(v, s.reason, report.Counts{Pruned: 1}, func() error { return p.catalog.Remove(ctx, v.Name, v.Number, v.Op) })
	}
	return p.carryOut(v, s.reason, report.Counts{Expired: 1}, func() error {
		_, err := p.store.Delete(ctx, object.Draft{
			Name: v.Name, Attributes: catalog.Attributes{Null: !s.rules.Versioned()},
			Check: func(latest *catalog.Version) error {
				if latest == nil || latest.Op != v.Op {
					return errNotLatest
				}
				return nil
			},
		})
		return err
	})
}
