package cluster

import (
	"slices"

	"hexad/lib/content"
	"hexad/lib/shard"
)

// Holding is one shard on one server.
type Holding struct {
	Server *Server
	shard.Info
}

// Location is where one content's shards were found.
type Location struct {
	Holdings []Holding
	// Complete is set if every server that may hold a shard answered. Otherwise
	// a shard that is not listed may exist all the same.
	Complete bool
}

// Set is shards of one edition, each on a different server.
type Set struct {
	Edition content.Edition
	Size    int64
	Layout  Layout
}

// Best is the largest set among the holdings. Ties go to the lowest edition, so
// that everyone who sees the same holdings chooses alike.
func (l Location) Best() Set {
	var best Set
	for _, edition := range l.Editions() {
		if set := l.Set(edition); set.Layout.Count() > best.Layout.Count() {
			best = set
		}
	}
	return best
}

// Editions lists the editions among the holdings, lowest first.
func (l Location) Editions() []content.Edition {
	var editions []content.Edition
	for _, holding := range l.Holdings {
		if !slices.Contains(editions, holding.Edition) {
			editions = append(editions, holding.Edition)
		}
	}
	slices.Sort(editions)
	return editions
}

// Set is the largest set of one edition. Two shards on one server count as one,
// since they would be lost together.
func (l Location) Set(edition content.Edition) Set {
	set := Set{Edition: edition}
	// A bipartite matching: a number may take a server from another number, if
	// that one can find itself a different server.
	var assign func(number int, tried *[]*Server) bool
	assign = func(number int, tried *[]*Server) bool {
		for _, h := range l.Holdings {
			if h.Edition != edition || h.Number != number || slices.Contains(*tried, h.Server) {
				continue
			}
			*tried = append(*tried, h.Server)
			if owner := slices.Index(set.Layout[:], h.Server); owner < 0 || assign(owner, tried) {
				set.Layout[number], set.Size = h.Server, h.Size
				return true
			}
		}
		return false
	}
	for number := range shard.Count {
		assign(number, new([]*Server))
	}
	return set
}

// Numbers counts the different shards of an edition, wherever they are.
func (l Location) Numbers(edition content.Edition) int {
	var seen [shard.Count]bool
	n := 0
	for _, holding := range l.Holdings {
		if holding.Edition == edition && !seen[holding.Number] {
			seen[holding.Number] = true
			n++
		}
	}
	return n
}

// Readable reports whether some edition has enough shards to be decoded.
func (l Location) Readable() bool {
	return slices.ContainsFunc(l.Editions(), func(e content.Edition) bool { return l.Numbers(e) >= shard.DataShards })
}
