// Package plan decides where shards belong, and does no I/O.
//
// It goes by the set of servers that a content belongs on,
// not by which shard number is where, so a change of membership moves the fewest
// shards. A shard only ever moves from a server outside that set to one inside
// it, or off a draining server, so repeated plans come to rest.
package plan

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

// View is the data servers at one moment.
type View struct {
	Present []*cluster.Server
	Away    []*cluster.Server // absent for less than the delay: their shards count as safe
	Gone    []*cluster.Server // absent for longer: their shards count as lost

	LossEvents int64 // how many signs there have been that shards were lost
	Unrepaired bool  // shards have been lost since the last whole repair
}

// Draining reports whether a present server is being drained.
func (v View) Draining() bool {
	return slices.ContainsFunc(v.Present, func(s *cluster.Server) bool { return s.Status().Draining })
}

// Ideal is where a content belongs.
func (v View) Ideal(hash content.Hash) cluster.Layout {
	members := slices.DeleteFunc(slices.Concat(v.Present, v.Away), func(s *cluster.Server) bool {
		return s.Status().Draining || s.Status().Capacity == 0
	})
	return cluster.Layout{}.Fill(hash, members)
}

// Placement is how one content is stored.
type Placement struct {
	View
	transfer.Content // in the edition worth keeping
	Location         cluster.Location
	Ideal            cluster.Layout
	Keep             cluster.Layout // the best set among its shards
	Numbers          int            // different shards of the edition
}

// Placement judges the shards that were found of one content.
func (v View) Placement(hash content.Hash, location cluster.Location) Placement {
	s := Placement{View: v, Content: transfer.Content{Hash: hash}, Location: location, Ideal: v.Ideal(hash)}
	for _, edition := range location.Editions() {
		numbers, keep := location.Numbers(edition), s.bestSet(edition)
		if cmp.Or(cmp.Compare(numbers, s.Numbers), cmp.Compare(keep.Count(), s.Keep.Count())) > 0 {
			s.Edition, s.Numbers, s.Keep = edition, numbers, keep
		}
	}
	if len(location.Holdings) > 0 {
		s.Size = location.Holdings[0].Size
	}
	return s
}

// bestSet is a largest set of an edition's shards on different servers: with as
// many as can be where they belong, and as few as can be on draining servers.
func (s Placement) bestSet(edition content.Edition) cluster.Layout {
	holdings := slices.DeleteFunc(slices.Clone(s.Location.Holdings), func(h cluster.Holding) bool { return h.Edition != edition })
	rank := func(server *cluster.Server) int {
		switch {
		case server.Status().Draining:
			return 2
		case !s.Ideal.Has(server):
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
	var assign func(server *cluster.Server, tried *[shard.Count]bool) bool
	assign = func(server *cluster.Server, tried *[shard.Count]bool) bool {
		for _, h := range holdings {
			if h.Server != server || tried[h.Number] {
				continue
			}
			if tried[h.Number] = true; set[h.Number] == nil || assign(set[h.Number], tried) {
				set[h.Number] = server
				return true
			}
		}
		return false
	}
	for _, h := range holdings {
		if !set.Has(h.Server) {
			assign(h.Server, new([shard.Count]bool))
		}
	}
	return set
}

// Whole reports whether all six shards are on different servers.
func (s Placement) Whole() bool { return s.Keep.Count() == shard.Count }

// Decodable is true of empty content with any shard, since it has no stripes.
func (s Placement) Decodable() bool {
	return s.Numbers >= shard.DataShards || s.Numbers > 0 && s.Size == 0
}

// BeyondRepair is false while absent servers may yet bring enough shards back.
func (s Placement) BeyondRepair() bool {
	return !s.Decodable() && s.Numbers+len(s.Away) < shard.DataShards
}

// Info describes one shard of the edition that is kept.
func (s Placement) Info(number int) shard.Info {
	return shard.Info{ID: shard.ID{Hash: s.Hash, Edition: s.Edition, Number: number}, Size: s.Size}
}

// Receivers are the servers that can be given a shard.
func (s Placement) Receivers(refused []*cluster.Server) []*cluster.Server {
	size := max(erasure.MaxShardSize(s.Size), 1)
	return slices.DeleteFunc(slices.Clone(s.Present), func(server *cluster.Server) bool {
		status := server.Status()
		return status.Draining || status.Free < size || !server.Live() || slices.Contains(refused, server)
	})
}

// Aim chooses servers for shards that are to be made, leaving out those that
// have refused one. The other places in its answer are nil.
type Aim func(s Placement, refused []*cluster.Server) cluster.Layout

// Completing is the aim of repair: a server for each missing shard, but for those
// that servers that are away are presumed to have.
func Completing(s Placement, refused []*cluster.Server) cluster.Layout {
	if s.Whole() || !s.Decodable() {
		return cluster.Layout{}
	}
	presumed := s.Keep
	var others []*cluster.Server
	for _, server := range s.Away {
		switch number := slices.Index(s.Ideal[:], server); {
		case presumed.Has(server):
		case number >= 0 && presumed[number] == nil:
			presumed[number] = server
		case number >= 0 || !s.Unrepaired:
			// After a loss, what is missing is more likely lost than out of place.
			others = append(others, server)
		}
	}
	for _, server := range others {
		if number := slices.Index(presumed[:], nil); number >= 0 {
			presumed[number] = server
		}
	}
	return without(presumed.Fill(s.Hash, s.Receivers(refused)), presumed)
}

func without(layout, known cluster.Layout) cluster.Layout {
	for number, server := range known {
		if layout[number] == server {
			layout[number] = nil
		}
	}
	return layout
}

// Moving is the aim of rebalancing, for content that has all its shards. While a
// server is away, only draining servers give up theirs.
func Moving(members *cluster.Cluster, drainOnly bool) Aim {
	return func(s Placement, refused []*cluster.Server) cluster.Layout {
		if !s.Whole() {
			return cluster.Layout{}
		}
		target, receivers := s.Keep, s.Receivers(refused)
		if !drainOnly && len(s.Away) == 0 {
			target = s.towardIdeal(receivers)
		}
		for number, server := range target {
			if !server.Status().Draining {
				continue
			}
			next := target
			next[number] = nil
			next = next.Fill(s.Hash, receivers)
			if next[number] != nil && (members.Durable(next) == nil || members.Durable(target) != nil) {
				target = next
			}
		}
		return without(target, s.Keep)
	}
}

// towardIdeal gives each server that the content belongs on the shard of one that it
// does not, unless that would crowd a rack or zone.
func (s Placement) towardIdeal(receivers []*cluster.Server) cluster.Layout {
	target := s.Keep
	for _, home := range s.Ideal {
		if home == nil || target.Has(home) || !slices.Contains(receivers, home) ||
			home.Status().Free < erasure.MaxShardSize(s.Size)+home.Status().Capacity/headroom {
			continue
		}
		best := -1
		for number, holder := range target {
			if s.Ideal.Has(holder) || moreCrowded(swapped(target, number, home), target) {
				continue
			}
			if best < 0 || holder.Status().Draining ||
				!target[best].Status().Draining && moreCrowded(swapped(target, best, home), swapped(target, number, home)) {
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

// moreCrowded reports whether the loss of one rack or zone would hurt a more than b.
func moreCrowded(a, b cluster.Layout) bool {
	return slices.ContainsFunc([]cluster.Domain{cluster.DomainRack, cluster.DomainZone}, func(domain cluster.Domain) bool {
		return a.Worst(domain) > max(b.Worst(domain), shard.ParityShards)
	})
}

// Surplus lists the shards that a whole set makes needless. One that would spread
// the set better is not: it stays until the move that it belongs to is finished.
func (s Placement) Surplus(drainOnly bool) []cluster.Holding {
	if !s.Whole() {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(s.Location.Holdings), func(h cluster.Holding) bool {
		switch {
		case h.Edition == s.Edition && s.Keep[h.Number] == h.Server:
			return true
		case h.Server.Status().Draining:
			return false
		case drainOnly || len(s.Away) > 0:
			return true
		case h.Edition != s.Edition:
			other := s.bestSet(h.Edition)
			return other.Count() == shard.Count && moreCrowded(s.Keep, other)
		}
		return !s.Keep.Has(h.Server) && moreCrowded(s.Keep, swapped(s.Keep, h.Number, h.Server))
	})
}

// NeedsRebalancing reports whether rebalancing has, or may have, something to do. Content
// that lacks shards is repair's, unless a drain waits for it.
func (s Placement) NeedsRebalancing() bool {
	if s.KeepsOnDraining() || len(s.Surplus(false)) > 0 {
		return true
	}
	return s.Whole() && len(s.Away) == 0 && s.towardIdeal(s.Receivers(nil)) != s.Keep
}

// KeepsOnDraining reports whether a shard that is needed is on a draining server.
func (s Placement) KeepsOnDraining() bool {
	return slices.ContainsFunc(s.Keep[:], func(server *cluster.Server) bool { return server != nil && server.Status().Draining })
}
