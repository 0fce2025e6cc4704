// Package dataservers is how a pass calls the data servers. Every call has a limit,
// and a server that does not answer is never taken for empty.
package dataservers

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/internal/plan"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/report"
)

// ErrNone reports that there is no server to ask.
var ErrNone = errors.New("no data server answers")

// Roster knows which data servers there should be.
type Roster interface {
	// View sorts the servers. One that is absent or has failed counts as away until
	// it has been so for the delay, and then as gone.
	View(delay time.Duration, failed []*cluster.Server) plan.View
	// SetFailing records whether a server answers upkeep's calls.
	SetFailing(server *cluster.Server, failing bool)
}

// Set is the data servers as one pass sees them. It is safe for concurrent use.
type Set struct {
	roster   Roster
	delay    time.Duration
	progress *progress.Tracker

	mu     sync.Mutex
	failed []*cluster.Server // not asked again in this pass
}

// NewSet returns the servers for a pass that waits for absent ones as long as delay.
func NewSet(roster Roster, delay time.Duration, progress *progress.Tracker) *Set {
	return &Set{roster: roster, delay: delay, progress: progress}
}

// View is the servers now.
func (set *Set) View() plan.View {
	set.mu.Lock()
	failed := set.failed
	set.mu.Unlock()
	return set.roster.View(set.delay, failed)
}

// NoteAnswered records that a server has listed all its shards.
func (set *Set) NoteAnswered(server *cluster.Server) { set.roster.SetFailing(server, false) }

// NoteAway makes the pass incomplete if there are shards that it could not see.
func (set *Set) NoteAway() {
	for _, s := range set.View().Away {
		set.progress.Problem("%s is away, so its shards were left out", s.Address)
	}
}

// AskEach calls the servers at once. One that fails is absent for the rest of the
// pass, so that its silence is not taken for an answer.
func (set *Set) AskEach(ctx context.Context, servers []*cluster.Server, limit time.Duration, ask func(context.Context, int, *cluster.Server) error) error {
	var group errgroup.Group
	group.SetLimit(2 * pace.Workers)
	for i, server := range servers {
		group.Go(func() error {
			err := Call(ctx, server, limit, func(ctx context.Context) error { return ask(ctx, i, server) })
			if err != nil && ctx.Err() == nil {
				set.roster.SetFailing(server, true)
				set.progress.Problem("%s: %v", server.Address, err)
				set.mu.Lock()
				defer set.mu.Unlock()
				set.failed = append(slices.Clip(set.failed), server)
			}
			return nil
		})
	}
	_ = group.Wait() // nothing returns an error
	return context.Cause(ctx)
}

// Locate asks every present server for the contents' shards. That clears their
// marks, so it is only for content that is referenced. Unlike a broadcast, it
// tells which servers answered: those present in the view.
func (set *Set) Locate(ctx context.Context, hashes []content.Hash) (map[content.Hash]cluster.Location, plan.View, error) {
	if len(hashes) == 0 {
		return nil, plan.View{}, nil
	}
	answers := map[*cluster.Server][]shard.Info{}
	for {
		v := set.View()
		if len(v.Present) == 0 {
			return nil, v, ErrNone
		}
		unasked := slices.DeleteFunc(slices.Clone(v.Present), func(s *cluster.Server) bool {
			_, asked := answers[s]
			return asked
		})
		if len(unasked) == 0 {
			return gather(v.Present, answers), v, nil
		}
		found := make([][]shard.Info, len(unasked))
		err := set.AskEach(ctx, unasked, CallLimit, func(ctx context.Context, i int, server *cluster.Server) (err error) {
			found[i], err = server.Store.Locate(ctx, hashes)
			return err
		})
		if err != nil {
			return nil, v, err
		}
		for i, server := range unasked {
			answers[server] = found[i]
		}
	}
}

func gather(servers []*cluster.Server, answers map[*cluster.Server][]shard.Info) map[content.Hash]cluster.Location {
	locations := map[content.Hash]cluster.Location{}
	for _, server := range servers {
		for _, info := range answers[server] {
			location := locations[info.Hash]
			location.Holdings = append(location.Holdings, cluster.Holding{Server: server, Info: info})
			locations[info.Hash] = location
		}
	}
	return locations
}

// Purge removes the shards that still have the marks they were listed with, and
// returns how many did. It is upkeep's only way to remove a sound shard.
func (set *Set) Purge(ctx context.Context, clusterID string, toPurge Batch[shard.Entry], surplus bool) (int, error) {
	var mu sync.Mutex
	total := 0
	err := set.AskEach(ctx, toPurge.Servers(), WorkLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
		marked := make([]shard.Marked, len(toPurge[server]))
		sizes := make(map[shard.ID]int64, len(marked))
		for i, entry := range toPurge[server] {
			marked[i], sizes[entry.ID] = shard.Marked{ID: entry.ID, Mark: entry.Mark, Surplus: surplus}, entry.Stored
		}
		removed, err := server.Store.Purge(ctx, clusterID, marked)
		counts := report.Counts{Purged: int64(len(removed))}
		for _, id := range removed {
			counts.PurgedBytes += sizes[id]
		}
		set.progress.Count(counts)
		mu.Lock()
		defer mu.Unlock()
		total += len(removed)
		return err
	})
	return total, err
}
