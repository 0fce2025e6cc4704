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
// ripen until after the commit, so the second check sees the reference, unless the
// catalog has lost it. That commit is at least half a grace old, so the journal first
// proves that the catalog has every change of that age.

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/internal/plan"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/internal/survey"
	"hexad/lib/upkeep/report"
)

const (
	phaseCollect = "collecting"
	// graceMargin is what `gc --wait` adds to the grace, for clocks that differ in rate.
	graceMargin = 1.01
	// proofsPerGrace keeps a proof well within half a grace.
	proofsPerGrace = 4
)

// collector is one pass of garbage collection.
type collector struct {
	progress   *progress.Tracker
	servers    *dataservers.Set
	survey     *survey.Survey
	references survey.References
	uploads    *uploadExpirer
	tidier     *tidier
	catalog    catalog.Listings
	readFence  func(context.Context) (fence, error)
	prove      func(ctx context.Context, age time.Duration) error
	now        func() time.Time
	leastGrace time.Duration // a data server's longer one counts for its shards
	wait       bool          // for the grace to pass, and then sweep again
}

func (c *collector) run(ctx context.Context) error {
	f, err := c.readFence(ctx)
	if err != nil {
		return err
	}
	if f.suspended {
		noteSuspension(c.progress)
	} else if err := c.uploads.run(ctx, f); err != nil {
		return err
	}
	if err := c.sweep(ctx, f); err != nil {
		return err
	}
	if marked := c.progress.Snapshot().Counts.Marked; c.wait && !c.progress.DryRun() && marked > 0 {
		if err := c.waitOutGrace(ctx); err != nil {
			return err
		}
		if err := c.sweep(ctx, f); err != nil {
			return err
		}
	}
	c.servers.NoteAway()
	if c.progress.DryRun() {
		return nil
	}
	return c.tidier.tidy(ctx, c.progress, c.servers)
}

func (c *collector) grace(server *cluster.Server) time.Duration {
	return max(c.leastGrace, server.Status().Grace)
}

func (c *collector) waitOutGrace(ctx context.Context) error {
	var longest time.Duration
	for _, server := range c.servers.View().Present {
		longest = max(longest, c.grace(server))
	}
	c.progress.Enter(fmt.Sprintf("waiting out the grace of %s", longest))
	c.progress.Amend(func(state *report.Pass) {
		state.Counts.Examined, state.Counts.Marked = 0, 0
	})
	*c.progress.Census() = report.Census{}
	return pace.Sleep(ctx, time.Duration(float64(longest)*graceMargin))
}

// sweep marks and purges, and takes the census on its way.
func (c *collector) sweep(ctx context.Context, f fence) error {
	err := c.survey.Walk(ctx, phaseCollect, content.Hash{}, func(ctx context.Context, _ plan.View, batch []survey.Content) error {
		c.progress.Count(report.Counts{Examined: int64(len(batch))})
		var ripe, others []survey.Content
		for _, s := range batch {
			if !f.suspended && slices.ContainsFunc(s, c.ripe) {
				ripe = append(ripe, s)
			} else {
				others = append(others, s)
			}
		}
		referenced, err := c.references.Check(ctx, survey.Hashes(others))
		if err != nil {
			return err
		}
		if err := c.purgeRipe(ctx, f, ripe, referenced); err != nil {
			return err
		}
		return c.updateMarks(ctx, f, batch, referenced)
	})
	if err != nil {
		return err
	}
	return finishCensus(ctx, c.progress.Census(), c.catalog, c.now)
}

// ripe reports whether a shard has had its mark for longer than the grace.
func (c *collector) ripe(l survey.Shard) bool { return l.Mark != 0 && l.MarkAge > c.grace(l.Server) }

// purgeRipe purges shards whose marks were ripe when they were listed, after the second
// check. It adds what that finds to referenced.
func (c *collector) purgeRipe(ctx context.Context, f fence, ripe []survey.Content, referenced map[content.Hash]bool) error {
	if len(ripe) == 0 {
		return nil
	}
	if err := c.prove(ctx, c.leastGrace/proofsPerGrace); err != nil {
		return err
	}
	if err := c.checkAgain(ctx, survey.Hashes(ripe), referenced); err != nil {
		return err
	}
	if err := f.check(ctx); err != nil {
		return err
	}
	toPurge := dataservers.Batch[shard.Entry]{}
	for _, s := range ripe {
		for _, l := range s {
			switch {
			case referenced[l.Hash] || !c.ripe(l):
			case c.progress.DryRun():
				c.progress.Count(report.Counts{Purged: 1, PurgedBytes: l.Stored})
			default:
				toPurge.Add(l.Server, l.Entry)
			}
		}
	}
	_, err := c.servers.Purge(ctx, f.clusterID, toPurge, false)
	return err
}

// checkAgain is the second check. It asks the servers for their backups rather
// than trust their heartbeats, which may be older than a short grace.
func (c *collector) checkAgain(ctx context.Context, hashes []content.Hash, referenced map[content.Hash]bool) error {
	found, err := c.references.Check(ctx, hashes)
	if err != nil {
		return err
	}
	for _, hash := range hashes {
		referenced[hash] = found[hash]
	}
	var mu sync.Mutex
	return c.servers.AskEach(ctx, c.servers.View().Present, dataservers.CallLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		status, err := server.Store.Status(ctx)
		mu.Lock()
		defer mu.Unlock()
		for _, backup := range status.Backups {
			referenced[backup.Hash] = true
		}
		return err
	})
}

// updateMarks marks the shards that nothing refers to. It clears marks that came between
// a writer's locate and its commit, so that such content too gets a whole grace
// when its time comes.
func (c *collector) updateMarks(ctx context.Context, f fence, batch []survey.Content, referenced map[content.Hash]bool) error {
	mark, unmark := dataservers.Batch[shard.ID]{}, dataservers.Batch[content.Hash]{}
	for _, s := range batch {
		if referenced[s.Hash()] {
			best := s.Location().Best()
			addToCensus(c.progress.Census(), s, best)
			for _, l := range s {
				// Among more shards than one set, a mark may be rebalancing's.
				if l.Mark != 0 && len(s) == best.Layout.Count() {
					unmark.Add(l.Server, l.Hash)
				}
			}
			continue
		}
		if f.suspended {
			continue
		}
		if c.progress.DryRun() {
			c.progress.Announce(report.Event{Removal: &report.Removal{Hash: s.Hash().String(), Size: s.Size(), Reason: "nothing refers to it"}})
		}
		for _, l := range s {
			if !c.ripe(l) {
				c.progress.Count(report.Counts{Marked: 1})
			}
			if l.Mark == 0 {
				mark.Add(l.Server, l.ID)
			}
		}
	}
	if c.progress.DryRun() {
		return nil
	}
	err := c.servers.AskEach(ctx, mark.Servers(), dataservers.WorkLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		return server.Store.Mark(ctx, mark[server])
	})
	if err != nil {
		return err
	}
	return c.servers.AskEach(ctx, unmark.Servers(), dataservers.CallLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		_, err := server.Store.Locate(ctx, unmark[server])
		return err
	})
}
