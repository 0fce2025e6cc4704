package fault

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"hexad/internal/tails"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/test/harness"
)

// placed is a shard on a data server.
type placed struct {
	shard.Entry
	server *harness.Server
}

// census is every shard on the data servers that run. Listing clears no marks, and
// so hides nothing from the collector.
type census map[content.Hash][]placed

func (w *world) keeper(server *harness.Server) shard.Store { return w.shards.Store(server.Address) }

func (w *world) census(ctx context.Context) (census, error) {
	all := census{}
	for _, server := range w.Data {
		if !server.Running() {
			continue
		}
		entries, err := harness.ListShards(ctx, w.keeper(server))
		if err != nil {
			return nil, fmt.Errorf("listing %s: %w", server.Name, err)
		}
		for _, entry := range entries {
			all[entry.Hash] = append(all[entry.Hash], placed{entry, server})
		}
	}
	return all, nil
}

func (r *trial) takeCensus() (all census) {
	r.t.Helper()
	r.await(func(ctx context.Context) (err error) {
		all, err = r.census(ctx)
		return err
	})
	return all
}

func (c census) location(hash content.Hash) (location cluster.Location) {
	servers := map[*harness.Server]*cluster.Server{}
	for _, p := range c[hash] {
		if servers[p.server] == nil {
			servers[p.server] = &cluster.Server{ID: p.server.Name}
		}
		location.Holdings = append(location.Holdings, cluster.Holding{Server: servers[p.server], Info: p.Info})
	}
	return location
}

// whole reports whether six different shards are on six different servers.
func (c census) whole(hash content.Hash) bool {
	return c.location(hash).Best().Layout.Count() == shard.Count
}

// outlasts requires all content that a write could have acknowledged to be readable without some servers.
func (c census) outlasts(servers []*harness.Server) error {
	for hash, shards := range c {
		left := census{hash: slices.DeleteFunc(slices.Clone(shards), func(p placed) bool { return slices.Contains(servers, p.server) })}
		if c.location(hash).Best().Layout.Count() >= shard.Count-1 && !left.location(hash).Readable() {
			return errors.New(c.describe(hash))
		}
	}
	return nil
}

func (c census) describe(hash content.Hash) (text string) {
	for _, p := range c[hash] {
		text += fmt.Sprintf(" %d on %s,", p.Number, p.server.Name)
	}
	return fmt.Sprintf("content %s has the shards [%s ]", hash.Hex(), text)
}

// sightingsOfLoss is how many censuses must agree that content is lost, since one
// can miss a shard that is being moved.
const sightingsOfLoss = 3

// awaitWhole waits until upkeep has given six shards to every version acknowledged
// so far, and to every segment. A fault that destroys shards begins with it, and so
// never destroys more than the store promises to survive.
func (r *trial) awaitWhole() {
	r.t.Helper()
	waiting, segments, unreadable := r.history.owed(), r.readJournal().contents(), map[content.Hash]int{}
	r.await(func(ctx context.Context) (short error) {
		all, err := r.census(ctx)
		if err != nil {
			return err
		}
		j, err := r.journal(ctx)
		if err != nil {
			return err
		}
		owed, recorded, counted := r.history.owed(), j.contents(), unreadable
		unreadable = map[content.Hash]int{}
		lost := func(hash content.Hash) bool {
			if !all.location(hash).Readable() {
				unreadable[hash] = counted[hash] + 1
			}
			return unreadable[hash] == sightingsOfLoss
		}
		maps.DeleteFunc(segments, func(hash content.Hash, id tails.ID) bool {
			if _, kept := recorded[hash]; !kept || all.whole(hash) {
				return true
			}
			if short = fmt.Errorf("the segment %s: %s", id, all.describe(hash)); lost(hash) {
				r.violate("a segment of the journal is lost: %v", short)
			}
			return false
		})
		maps.DeleteFunc(waiting, func(id versionID, hash string) bool {
			contents := r.library.find(hash).contents
			i := slices.IndexFunc(contents, func(hash content.Hash) bool { return !all.whole(hash) })
			if i < 0 || owed[id] == "" {
				return true
			}
			short = fmt.Errorf("version %d of %s: %s", id.number, id.name, all.describe(contents[i]))
			if lost(contents[i]) {
				r.violate("an acknowledged version is lost: %v", short)
			}
			return false
		})
		if short != nil {
			short = fmt.Errorf("%d versions and %d segments are short of shards, such as %w", len(waiting), len(segments), short)
		}
		return short
	})
}

// nothingDeleted requires that, for a while, all content keeps enough shards to be
// read. Recycling clients see to it that some is garbage, marked and ripe.
func (r *trial) nothingDeleted(while func()) {
	r.t.Helper()
	before := r.takeCensus()
	while()
	after := r.takeCensus()
	for hash := range before {
		if before.whole(hash) && !after.location(hash).Readable() {
			r.t.Fatalf("shards were deleted: %s", after.describe(hash))
		}
	}
}
