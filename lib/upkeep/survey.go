package upkeep

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/shard"
)

const (
	listPage = 512
	// A batch has at most this many contents, and ends once it has this many bytes:
	// what is known about its last content must still be fresh when its turn comes.
	batchContents = 512
	batchBytes    = 1 << 30
)

var errNoServers = errors.New("no data server answers")

// listed is a shard as its server listed it.
type listed struct {
	server *cluster.Server
	shard.Entry
}

// stock is all the listed shards of one content. It is never empty.
type stock []listed

func (s stock) hash() content.Hash { return s[0].Hash }

func (s stock) size() int64 { return s[0].Size }

func (s stock) location() cluster.Location {
	holdings := make([]cluster.Holding, len(s))
	for i, l := range s {
		holdings[i] = cluster.Holding{Server: l.server, Info: l.Info}
	}
	return cluster.Location{Holdings: holdings}
}

func hashesOf(stocks []stock) []content.Hash {
	hashes := make([]content.Hash, len(stocks))
	for i, s := range stocks {
		hashes[i] = s.hash()
	}
	return hashes
}

// listing is the part of one server's list that has been read but not yet used.
type listing struct {
	entries []shard.Entry
	after   shard.ID
	ended   bool
}

// survey goes through all content in hash order, by merging the servers' lists.
// Its memory depends only on the number of servers, and it clears no mark. The
// view that visit gets says which servers the batch has heard from.
func (p *pass) survey(ctx context.Context, phase string, after content.Hash, visit func(context.Context, view, []stock) error) error {
	p.enter(phase)
	if resumed, err := content.ParseHash(p.cursorOf(phase)); err == nil {
		after = resumed
	}
	listings := map[*cluster.Server]*listing{}
	for more := true; more; {
		if err := p.pacer.yield(ctx); err != nil {
			return err
		}
		v, err := p.readAhead(ctx, listings, after)
		if err != nil {
			return err
		}
		var stocks []stock
		stocks, more = merge(listings)
		for len(stocks) > 0 {
			batch := stocks[:batchLength(stocks, stock.size)]
			if err := visit(ctx, v, batch); err != nil {
				return err
			}
			stocks, after = stocks[len(batch):], batch[len(batch)-1].hash()
			p.reach(ctx, after.Hex(), float64(binary.BigEndian.Uint32(after[:]))/(1<<32))
		}
	}
	for server := range listings {
		p.roster.setFailing(server, false)
	}
	return nil
}

func batchLength[T any](items []T, size func(T) int64) int {
	var bytes int64
	for i, item := range items {
		if bytes += size(item); bytes >= batchBytes || i+1 == batchContents {
			return i + 1
		}
	}
	return len(items)
}

// readAhead tops up a listing for each present server, and drops the others'. It
// returns a view whose present servers are exactly those that have one.
func (p *pass) readAhead(ctx context.Context, listings map[*cluster.Server]*listing, after content.Hash) (view, error) {
	for {
		v := p.view()
		if len(v.present) == 0 {
			return v, errNoServers
		}
		for server := range listings {
			if !slices.Contains(v.present, server) {
				delete(listings, server)
			}
		}
		var low []*cluster.Server
		for _, server := range v.present {
			if listings[server] == nil {
				listings[server] = &listing{after: shard.ID{Hash: after, Edition: math.MaxUint64, Number: shard.Count - 1}}
			}
			l := listings[server]
			if !l.ended && (len(l.entries) < listPage/2 || l.entries[0].Hash == l.after.Hash) {
				low = append(low, server)
			}
		}
		if len(low) == 0 {
			return v, nil
		}
		err := p.askEach(ctx, low, callLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
			l := listings[server]
			page, err := server.Store.List(ctx, l.after, listPage)
			if err != nil {
				return fmt.Errorf("listing its shards: %w", err)
			}
			l.entries = slices.Concat(l.entries, page)
			if l.ended = len(page) < listPage; !l.ended {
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
func merge(listings map[*cluster.Server]*listing) (stocks []stock, more bool) {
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
	all := make([]listed, 0, total)
	for server, l := range listings {
		for len(l.entries) > 0 && (!more || l.entries[0].Hash.Compare(horizon) < 0) {
			all, l.entries = append(all, listed{server, l.entries[0]}), l.entries[1:]
		}
	}
	slices.SortFunc(all, func(a, b listed) int { return a.Compare(b.ID) })
	for len(all) > 0 {
		n := 1
		for n < len(all) && all[n].Hash == all[0].Hash {
			n++
		}
		stocks, all = append(stocks, all[:n:n]), all[n:]
	}
	return stocks, more
}

// look asks every present server for the contents' shards. That clears their
// marks, so it is only for content that is referenced. Unlike a broadcast, it
// tells which servers answered: those present in the view.
func (p *pass) look(ctx context.Context, hashes []content.Hash) (map[content.Hash]cluster.Location, view, error) {
	if len(hashes) == 0 {
		return nil, view{}, nil
	}
	answers := map[*cluster.Server][]shard.Info{}
	for {
		v := p.view()
		if len(v.present) == 0 {
			return nil, v, errNoServers
		}
		unasked := slices.DeleteFunc(slices.Clone(v.present), func(s *cluster.Server) bool {
			_, asked := answers[s]
			return asked
		})
		if len(unasked) == 0 {
			return gather(v.present, answers), v, nil
		}
		found := make([][]shard.Info, len(unasked))
		err := p.askEach(ctx, unasked, callLimit, func(ctx context.Context, i int, server *cluster.Server) (err error) {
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

// entriesOf lists particular shards of one server, clearing no mark. Those that
// it does not have are left out.
func entriesOf(ctx context.Context, server *cluster.Server, ids []shard.ID) (map[shard.ID]shard.Entry, error) {
	ids = slices.SortedFunc(slices.Values(ids), shard.ID.Compare)
	entries := make(map[shard.ID]shard.Entry, len(ids))
	for len(ids) > 0 {
		before := ids[0]
		before.Number--
		limit := min(4*len(ids)-3, listPage)
		page, err := server.Store.List(ctx, before, limit)
		if err != nil {
			return nil, fmt.Errorf("listing its shards: %w", err)
		}
		for _, entry := range page {
			for len(ids) > 0 && ids[0].Compare(entry.ID) <= 0 {
				if ids[0] == entry.ID {
					entries[entry.ID] = entry
				}
				ids = ids[1:]
			}
		}
		if len(page) < limit {
			break
		}
	}
	return entries, nil
}

// references says which of the hashes a version, a record or a backup refers to.
func (p *pass) references(ctx context.Context, hashes []content.Hash) (map[content.Hash]bool, error) {
	referenced := make(map[content.Hash]bool, len(hashes))
	if len(hashes) == 0 {
		return referenced, nil
	}
	found, err := p.catalog.Referenced(ctx, hashes)
	if err != nil {
		return nil, fmt.Errorf("checking references: %w", err)
	}
	for hash, yes := range found {
		referenced[hash] = yes
	}
	for _, server := range p.cluster.Servers() {
		for _, backup := range server.Status().Backups {
			referenced[backup.Hash] = true
		}
	}
	return referenced, nil
}

// onlyReferenced drops the stocks that nothing refers to.
func (p *pass) onlyReferenced(ctx context.Context, stocks []stock) ([]stock, error) {
	referenced, err := p.references(ctx, hashesOf(stocks))
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(stocks), func(s stock) bool { return !referenced[s.hash()] }), nil
}

// byServer collects items for one call to each server.
type byServer[T any] map[*cluster.Server][]T

func (b byServer[T]) add(server *cluster.Server, item T) { b[server] = append(b[server], item) }

func (b byServer[T]) servers() []*cluster.Server {
	servers := make([]*cluster.Server, 0, len(b))
	for server := range b {
		servers = append(servers, server)
	}
	return servers
}
