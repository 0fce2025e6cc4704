package upkeep

// Collection takes no lock and costs a write nothing:
//
//  1. Shards that nothing refers to are marked.
//  2. Any locate or write of a hash clears its marks.
//  3. Marks older than the grace are listed, then references are checked again,
//     then each shard is purged if it still has that same mark.
//  4. A writer refers to content within half a grace of locating it (object.Refer).
//
// A mark older than a writer's locate was cleared by it. A younger one cannot
// ripen until after the commit, so the second check sees the reference.

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/upkeep/report"
)

const (
	phaseCollect = "collecting"
	// tidyInterval is how often a scheduled pass has the catalog drop old tombstones.
	tidyInterval = time.Hour
	// ripening is what `gc --wait` adds to the grace, for clocks that differ in rate.
	ripening = 1.01
)

func (p *pass) collect(ctx context.Context) error {
	f, err := p.readFence(ctx)
	if err != nil {
		return err
	}
	if f.suspended {
		p.noteSuspension()
	} else if err := p.expireUploads(ctx, f); err != nil {
		return err
	}
	if err := p.sweep(ctx, f); err != nil {
		return err
	}
	if marked := p.snapshot().Counts.Marked; p.request.Wait && !p.request.DryRun && marked > 0 {
		if err := p.waitOutGrace(ctx); err != nil {
			return err
		}
		if err := p.sweep(ctx, f); err != nil {
			return err
		}
	}
	p.noteAway()
	if p.request.DryRun {
		return nil
	}
	return p.tidy(ctx)
}

func (p *pass) grace(server *cluster.Server) time.Duration {
	return max(p.config.Grace, server.Status().Grace)
}

func (p *pass) waitOutGrace(ctx context.Context) error {
	var longest time.Duration
	for _, server := range p.view().present {
		longest = max(longest, p.grace(server))
	}
	p.enter(fmt.Sprintf("waiting out the grace of %s", longest))
	p.lock.Lock()
	p.state.Counts.Examined, p.state.Counts.Marked = 0, 0
	p.lock.Unlock()
	p.census = report.Census{}
	return sleep(ctx, time.Duration(float64(longest)*ripening))
}

// sweep marks and purges, and takes the census on its way.
func (p *pass) sweep(ctx context.Context, f fence) error {
	err := p.survey(ctx, phaseCollect, content.Hash{}, func(ctx context.Context, _ view, batch []stock) error {
		p.count(report.Counts{Examined: int64(len(batch))})
		var ripe, others []stock
		for _, s := range batch {
			if !f.suspended && slices.ContainsFunc(s, p.ripe) {
				ripe = append(ripe, s)
			} else {
				others = append(others, s)
			}
		}
		referenced, err := p.references(ctx, hashesOf(others))
		if err != nil {
			return err
		}
		if err := p.reap(ctx, f, ripe, referenced); err != nil {
			return err
		}
		return p.remark(ctx, f, batch, referenced)
	})
	if err != nil {
		return err
	}
	return p.finishCensus(ctx)
}

func (p *pass) ripe(l listed) bool { return l.Mark != 0 && l.MarkAge > p.grace(l.server) }

// reap purges shards whose marks were ripe when they were listed, after the second
// check. It adds what that finds to referenced.
func (p *pass) reap(ctx context.Context, f fence, ripe []stock, referenced map[content.Hash]bool) error {
	if len(ripe) == 0 {
		return nil
	}
	if err := p.checkAgain(ctx, hashesOf(ripe), referenced); err != nil {
		return err
	}
	if err := p.checkFence(ctx, f); err != nil {
		return err
	}
	doomed := byServer[shard.Entry]{}
	for _, s := range ripe {
		for _, l := range s {
			switch {
			case referenced[l.Hash] || !p.ripe(l):
			case p.request.DryRun:
				p.count(report.Counts{Purged: 1, PurgedBytes: l.Stored})
			default:
				doomed.add(l.server, l.Entry)
			}
		}
	}
	_, err := p.purge(ctx, f.clusterID, doomed, false)
	return err
}

// checkAgain is the second check. It asks the servers for their backups rather
// than trust their heartbeats, which may be older than a short grace.
func (p *pass) checkAgain(ctx context.Context, hashes []content.Hash, referenced map[content.Hash]bool) error {
	found, err := p.references(ctx, hashes)
	if err != nil {
		return err
	}
	for _, hash := range hashes {
		referenced[hash] = found[hash]
	}
	var mu sync.Mutex
	return p.askEach(ctx, p.view().present, callLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		status, err := server.Store.Status(ctx)
		mu.Lock()
		defer mu.Unlock()
		for _, backup := range status.Backups {
			referenced[backup.Hash] = true
		}
		return err
	})
}

// remark marks the shards that nothing refers to. It clears marks that came between
// a writer's locate and its commit, so that such content too gets a whole grace
// when its time comes.
func (p *pass) remark(ctx context.Context, f fence, batch []stock, referenced map[content.Hash]bool) error {
	mark, unmark := byServer[shard.ID]{}, byServer[content.Hash]{}
	for _, s := range batch {
		if referenced[s.hash()] {
			best := s.location().Best()
			p.enrol(s, best)
			for _, l := range s {
				// Among more shards than one set, a mark may be rebalancing's.
				if l.Mark != 0 && len(s) == best.Layout.Count() {
					unmark.add(l.server, l.Hash)
				}
			}
			continue
		}
		if f.suspended {
			continue
		}
		if p.request.DryRun {
			p.announce(report.Event{Removal: &report.Removal{Hash: s.hash().String(), Size: s.size(), Reason: "nothing refers to it"}})
		}
		for _, l := range s {
			if !p.ripe(l) {
				p.count(report.Counts{Marked: 1})
			}
			if l.Mark == 0 {
				mark.add(l.server, l.ID)
			}
		}
	}
	if p.request.DryRun {
		return nil
	}
	err := p.askEach(ctx, mark.servers(), workLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		return server.Store.Mark(ctx, mark[server])
	})
	if err != nil {
		return err
	}
	return p.askEach(ctx, unmark.servers(), callLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		_, err := server.Store.Locate(ctx, unmark[server])
		return err
	})
}

// enrol adds referenced content to the census.
func (p *pass) enrol(s stock, best cluster.Set) {
	c := &p.census
	c.Contents++
	c.ContentBytes += s.size()
	// A shard's headers and trailer are not the content's bytes.
	c.EncodedBytes += min(s.size(), shard.DataShards*s[0].Stored)
	exposed := func(domain cluster.Domain, count *int64) {
		if !outlasts(best.Layout, domain) {
			*count++
		}
	}
	exposed(cluster.DomainServer, &c.Exposed.Server)
	exposed(cluster.DomainRack, &c.Exposed.Rack)
	exposed(cluster.DomainZone, &c.Exposed.Zone)
}

// outlasts reports whether shards laid out so survive the loss of any one domain.
func outlasts(layout cluster.Layout, domain cluster.Domain) bool {
	return layout.Count()-layout.Worst(domain) >= shard.DataShards
}

func (p *pass) finishCensus(ctx context.Context) error {
	usage, err := p.catalog.Usage(ctx, "", p.store.Now())
	if err != nil {
		return fmt.Errorf("totalling the catalog: %w", err)
	}
	c := &p.census
	c.Taken, c.Objects, c.Versions, c.VersionBytes = p.store.Now().UTC(), usage.Objects, usage.Versions, usage.VersionBytes
	c.SavedByDedupe, c.SavedByCompression = max(c.VersionBytes-c.ContentBytes, 0), c.ContentBytes-c.EncodedBytes
	return nil
}

// tidy gives space back. Data servers do so unasked within seconds, so they are
// asked only when an operator is waiting to see it.
func (p *pass) tidy(ctx context.Context) error {
	p.enter("tidying")
	onDemand := p.emit != nil
	if onDemand {
		err := p.askEach(ctx, p.view().present, wholeShardLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
			return server.Store.Tidy(ctx)
		})
		if err != nil {
			return err
		}
	}
	tidier, ok := p.catalog.(interface{ Tidy(context.Context) error })
	p.mu.Lock()
	due := ok && (onDemand || time.Since(p.tidied) > tidyInterval)
	if due {
		p.tidied = time.Now()
	}
	p.mu.Unlock()
	// The catalog ages tombstones by this server's clock.
	if !due || p.store.Now().Sub(p.lease.earliest()) > tidyInterval {
		return nil
	}
	if err := tidier.Tidy(ctx); err != nil {
		p.problem("tidying the catalog: %v", err)
	}
	return context.Cause(ctx)
}
