// Package survey goes through all the content on the data servers.
package survey

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/internal/plan"
	"hexad/lib/upkeep/internal/progress"
)

const (
	// A batch has at most this many contents, and ends once it has this many bytes:
	// what is known about its last content must still be fresh when its turn comes.
	BatchContents = 512
	batchBytes    = 1 << 30
)

// Shard is a shard as its server listed it.
type Shard struct {
	Server *cluster.Server
	shard.Entry
}

// Content is all the listed shards of one content. It is never empty.
type Content []Shard

// Hash is the content's hash.
func (s Content) Hash() content.Hash { return s[0].Hash }

// Size is the content's size.
func (s Content) Size() int64 { return s[0].Size }

// Location is where the shards are.
func (s Content) Location() cluster.Location {
	holdings := make([]cluster.Holding, len(s))
	for i, l := range s {
		holdings[i] = cluster.Holding{Server: l.Server, Info: l.Info}
	}
	return cluster.Location{Holdings: holdings}
}

// Hashes returns the contents' hashes.
func Hashes(contents []Content) []content.Hash {
	hashes := make([]content.Hash, len(contents))
	for i, s := range contents {
		hashes[i] = s.Hash()
	}
	return hashes
}

// listing is the part of one server's list that has been read but not yet used.
type listing struct {
	entries []shard.Entry
	after   shard.ID
	ended   bool
}

// Survey is what one pass needs to go through the content.
type Survey struct {
	Servers  *dataservers.Set
	Pacer    *pace.Pacer
	Progress *progress.Tracker
}

// Walk goes through all content in hash order, by merging the servers' lists.
// Its memory depends only on the number of servers, and it clears no mark. The
// view that visit gets says which servers the batch has heard from.
func (s *Survey) Walk(ctx context.Context, phase string, after content.Hash, visit func(context.Context, plan.View, []Content) error) error {
	s.Progress.Enter(phase)
	if resumed, err := content.ParseHash(s.Progress.Cursor(phase)); err == nil {
		after = resumed
	}
	listings := map[*cluster.Server]*listing{}
	for more := true; more; {
		if err := s.Pacer.Yield(ctx); err != nil {
			return err
		}
		v, err := s.readAhead(ctx, listings, after)
		if err != nil {
			return err
		}
		var contents []Content
		contents, more = merge(listings)
		for len(contents) > 0 {
			batch := contents[:BatchLength(contents, Content.Size)]
			if err := visit(ctx, v, batch); err != nil {
				return err
			}
			contents, after = contents[len(batch):], batch[len(batch)-1].Hash()
			s.Progress.Reach(ctx, after.Hex(), float64(binary.BigEndian.Uint32(after[:]))/(1<<32))
		}
	}
	for server := range listings {
		s.Servers.NoteAnswered(server)
	}
	return nil
}

// BatchLength is how many of the first items make one batch.
func BatchLength[T any](items []T, size func(T) int64) int {
	var bytes int64
	for i, item := range items {
		if bytes += size(item); bytes >= batchBytes || i+1 == BatchContents {
			return i + 1
		}
	}
	return len(items)
}

// readAhead tops up a listing for each present server, and drops the others'. It
// returns a view whose present servers are exactly those that have one.
func (s *Survey) readAhead(ctx context.Context, listings map[*cluster.Server]*listing, after content.Hash) (plan.View, error) {
	for {
		v := s.Servers.View()
		if len(v.Present) == 0 {
			return v, dataservers.ErrNone
		}
		for server := range listings {
			if !slices.Contains(v.Present, server) {
				delete(listings, server)
			}
		}
		var low []*cluster.Server
		for _, server := range v.Present {
			if listings[server] == nil {
				listings[server] = &listing{after: shard.ID{Hash: after, Edition: math.MaxUint64, Number: shard.Count - 1}}
			}
			l := listings[server]
			if !l.ended && (len(l.entries) < dataservers.ListPage/2 || l.entries[0].Hash == l.after.Hash) {
				low = append(low, server)
			}
		}
		if len(low) == 0 {
			return v, nil
		}
		err := s.Servers.AskEach(ctx, low, dataservers.CallLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
			l := listings[server]
			page, err := server.Store.List(ctx, l.after, dataservers.ListPage)
			if err != nil {
				return fmt.Errorf("listing its shards: %w", err)
			}
			l.entries = slices.Concat(l.entries, page)
			if l.ended = len(page) < dataservers.ListPage; !l.ended {
				l.after = page[len(page)-1].ID
			}
			return nil
		})
		if err != nil {
			return v, err
		}
	}
}

// merge takes out the contents that every listing has got past, and reports
// whether others may follow.
func merge(listings map[*cluster.Server]*listing) (contents []Content, more bool) {
	var horizon content.Hash
	for _, l := range listings {
		if !l.ended && (!more || l.after.Hash.Compare(horizon) < 0) {
			horizon, more = l.after.Hash, true
		}
	}
	total := 0
	for _, l := range listings {
		total += len(l.entries)
	}
	all := make([]Shard, 0, total)
	for server, l := range listings {
		for len(l.entries) > 0 && (!more || l.entries[0].Hash.Compare(horizon) < 0) {
			all, l.entries = append(all, Shard{server, l.entries[0]}), l.entries[1:]
		}
	}
	slices.SortFunc(all, func(a, b Shard) int { return a.Compare(b.ID) })
	for len(all) > 0 {
		n := 1
		for n < len(all) && all[n].Hash == all[0].Hash {
			n++
		}
		contents, all = append(contents, all[:n:n]), all[n:]
	}
	return contents, more
}
