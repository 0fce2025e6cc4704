package upkeep

// Planning does no I/O. It goes by the set of servers that a content belongs on,
// not by which shard number is where, so a change of membership moves the fewest
// shards. A shard only ever moves from a server outside that set to one inside
// it, or off a draining server, so repeated plans come to rest.

import (
	"cmp"
	"slices"
	"strings"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/shard"
	"hexad/lib/transfer"
)

// headroom is the part of a server, one in so many, that rebalancing leaves free.
const headroom = 50

// view is the data servers at one moment.
type view struct {
	present []*cluster.Server
	away    []*cluster.Server // absent for less than the delay: their shards count as safe
	gone    []*cluster.Server // absent for longer: their shards count as lost

	injuries int64
	hurt     bool // shards have been lost since the last whole repair
}

func (v view) draining() bool {
	return slices.ContainsFunc(v.present, func(s *cluster.Server) bool { return s.Status().Draining })
}

// ideal is where a content belongs.
func (v view) ideal(hash content.Hash) cluster.Layout {
	members := slices.DeleteFunc(slices.Concat(v.present, v.away), func(s *cluster.Server) bool {
		return s.Status().Draining || s.Status().Capacity == 0
	})
	return cluster.Layout{}.Fill(hash, members)
}

// standing is how one content is stored.
type standing struct {
	view
	transfer.Content // in the edition worth keeping
	location         cluster.Location
	ideal            cluster.Layout
	keep             cluster.Layout // the best set among its shards
	numbers          int            // different shards of the edition
}

func (v view) standing(hash content.Hash, location cluster.Location) standing {
	s := standing{view: v, Content: transfer.Content{Hash: hash}, location: location, ideal: v.ideal(hash)}
	for _, edition := range location.Editions() {
		numbers, keep := location.Numbers(edition), s.bestSet(edition)
		if cmp.Or(cmp.Compare(numbers, s.numbers), cmp.Compare(keep.Count(), s.keep.Count())) > 0 {
			s.Edition, s.numbers, s.keep = edition, numbers, keep
		}
	}
	if len(location.Holdings) > 0 {
		s.Size = location.Holdings[0].Size
	}
	return s
}

// bestSet is a largest set of an edition's shards on different servers: with as
// many as can be where they belong, and as few as can be on draining servers.
func (s standing) bestSet(edition content.Edition) cluster.Layout {
	holdings := slices.DeleteFunc(slices.Clone(s.location.Holdings), func(h cluster.Holding) bool { return h.Edition != edition })
	rank := func(server *cluster.Server) int {
		switch {
		case server.Status().Draining:
			return 2
		case !s.ideal.Has(server):
			return 1
		}
		return 0
	}
	slices.SortFunc(holdings, func(a, b cluster.Holding) int {
		return cmp.Or(rank(a.Server)-rank(b.Server), strings.Compare(a.Server.ID, b.Server.ID), a.Number-b.Number)
	})
	// A bipartite matching: a server that has a place keeps one, though perhaps
	// with another of its shards.
	var set cluster.Layout
	var seat func(server *cluster.Server, tried *[shard.Count]bool) bool
	seat = func(server *cluster.Server, tried *[shard.Count]bool) bool {
		for _, h := range holdings {
			if h.Server != server || tried[h.Number] {
				continue
			}
			if tried[h.Number] = true; set[h.Number] == nil || seat(set[h.Number], tried) {
				set[h.Number] = server
				return true
			}
		}
		return false
	}
	for _, h := range holdings {
		if !set.Has(h.Server) {
			seat(h.Server, new([shard.Count]bool))
		}
	}
	return set
}

func (s standing) whole() bool { return s.keep.Count() == shard.Count }

// decodable is true of empty content with any shard, since it has no stripes.
func (s standing) decodable() bool {
	return s.numbers >= shard.DataShards || s.numbers > 0 && s.Size == 0
}

// beyondRepair is false while absent servers may yet bring enough shards back.
func (s standing) beyondRepair() bool {
	return !s.decodable() && s.numbers+len(s.away) < shard.DataShards
}

func (s standing) info(number int) shard.Info {
	return shard.Info{ID: shard.ID{Hash: s.Hash, Edition: s.Edition, Number: number}, Size: s.Size}
}

// takers are the servers that can be given a shard.
func (s standing) takers(refused []*cluster.Server) []*cluster.Server {
	size := max(erasure.MaxShardSize(s.Size), 1)
	return slices.DeleteFunc(slices.Clone(s.present), func(server *cluster.Server) bool {
		status := server.Status()
		return status.Draining || status.Free < size || !server.Live() || slices.Contains(refused, server)
	})
}

// aim chooses servers for shards that are to be made, leaving out those that
// have refused one. The other places in its answer are nil.
type aim func(s standing, refused []*cluster.Server) cluster.Layout

// completing is the aim of repair: a server for each missing shard, but for those
// that servers that are away are presumed to have.
func completing(s standing, refused []*cluster.Server) cluster.Layout {
	if s.whole() || !s.decodable() {
		return cluster.Layout{}
	}
	presumed := s.keep
	var others []*cluster.Server
	for _, server := range s.away {
		switch number := slices.Index(s.ideal[:], server); {
		case presumed.Has(server):
		case number >= 0 && presumed[number] == nil:
			presumed[number] = server
		case number >= 0 || !s.hurt:
			// After a loss, what is missing is more likely lost than out of place.
			others = append(others, server)
		}
	}
	for _, server := range others {
		if number := slices.Index(presumed[:], nil); number >= 0 {
			presumed[number] = server
		}
	}
	return without(presumed.Fill(s.Hash, s.takers(refused)), presumed)
}

func without(layout, known cluster.Layout) cluster.Layout {
	for number, server := range known {
		if layout[number] == server {
			layout[number] = nil
		}
	}
	return layout
}

// moving is the aim of rebalancing, for content that has all its shards. While a
// server is away, only draining servers give up theirs.
func moving(members *cluster.Cluster, drainOnly bool) aim {
	return func(s standing, refused []*cluster.Server) cluster.Layout {
		if !s.whole() {
			return cluster.Layout{}
		}
		target, takers := s.keep, s.takers(refused)
		if !drainOnly && len(s.away) == 0 {
			target = s.homeward(takers)
		}
		for number, server := range target {
			if !server.Status().Draining {
				continue
			}
			next := target
			next[number] = nil
			next = next.Fill(s.Hash, takers)
			if next[number] != nil && (members.Durable(next) == nil || members.Durable(target) != nil) {
				target = next
			}
		}
		return without(target, s.keep)
	}
}

// homeward gives each server that the content belongs on the shard of one that it
// does not, unless that would crowd a rack or zone.
func (s standing) homeward(takers []*cluster.Server) cluster.Layout {
	target := s.keep
	for _, home := range s.ideal {
		if home == nil || target.Has(home) || !slices.Contains(takers, home) ||
			home.Status().Free < erasure.MaxShardSize(s.Size)+home.Status().Capacity/headroom {
			continue
		}
		best := -1
		for number, holder := range target {
			if s.ideal.Has(holder) || crowder(swapped(target, number, home), target) {
				continue
			}
			if best < 0 || holder.Status().Draining ||
				!target[best].Status().Draining && crowder(swapped(target, best, home), swapped(target, number, home)) {
				best = number
			}
		}
		if best >= 0 {
			target[best] = home
		}
	}
	return target
}

func swapped(layout cluster.Layout, number int, server *cluster.Server) cluster.Layout {
	layout[number] = server
	return layout
}

// crowder reports whether the loss of one rack or zone would hurt a more than b.
func crowder(a, b cluster.Layout) bool {
	return slices.ContainsFunc([]cluster.Domain{cluster.DomainRack, cluster.DomainZone}, func(domain cluster.Domain) bool {
		return a.Worst(domain) > max(b.Worst(domain), shard.ParityShards)
	})
}

// surplus lists the shards that a whole set makes needless. One that would spread
// the set better is not: it stays until the move that it belongs to is finished.
func (s standing) surplus(drainOnly bool) []cluster.Holding {
	if !s.whole() {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(s.location.Holdings), func(h cluster.Holding) bool {
		switch {
		case h.Edition == s.Edition && s.keep[h.Number] == h.Server:
			return true
		case h.Server.Status().Draining:
			return false
		case drainOnly || len(s.away) > 0:
			return true
		case h.Edition != s.Edition:
			other := s.bestSet(h.Edition)
			return other.Count() == shard.Count && crowder(s.keep, other)
		}
		return !s.keep.Has(h.Server) && crowder(s.keep, swapped(s.keep, h.Number, h.Server))
	})
}
