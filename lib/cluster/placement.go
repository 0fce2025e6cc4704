package cluster

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"hexad/lib/content"
	"hexad/lib/shard"
)

// absenceLimit is how long a server that is down keeps its place in layouts, so
// that a restart does not change where everything else is expected.
const absenceLimit = time.Hour

// Layout gives each shard number a different server, or nil.
type Layout [shard.Count]*Server

// Count is the number of shards that have a server.
func (l Layout) Count() int {
	n := 0
	for _, server := range l {
		if server != nil {
			n++
		}
	}
	return n
}

// Has reports whether the server has a shard in the layout.
func (l Layout) Has(server *Server) bool { return l.inDomain(DomainServer, server) > 0 }

// Worst is the most shards that the loss of one domain would take.
func (l Layout) Worst(domain Domain) int {
	worst := 0
	for _, server := range l {
		if server != nil {
			worst = max(worst, l.inDomain(domain, server))
		}
	}
	return worst
}

func (l Layout) inDomain(domain Domain, of *Server) int {
	n := 0
	for _, server := range l {
		if server != nil && server.shares(domain, of) {
			n++
		}
	}
	return n
}

// Fill gives the layout's empty places to the candidates that rank highest for
// key. No rack or zone gets a third shard while another can take it.
func (l Layout) Fill(key content.Hash, candidates []*Server) Layout {
	missing := shard.Count - l.Count()
	if missing == 0 {
		return l
	}
	var space [16]scored
	left := score(space[:0], key, candidates)
	for perRack := shard.ParityShards; perRack <= shard.Count; perRack++ {
		for perZone := perRack; perZone <= shard.Count; perZone++ {
			for {
				// Two servers can have one seat; every API server lists them in the same order.
				var best *scored
				for i := range left {
					c := &left[i]
					if c.server != nil && (best == nil || c.score < best.score) &&
						l.inDomain(DomainZone, c.server) < perZone && l.inDomain(DomainRack, c.server) < perRack {
						best = c
					}
				}
				if best == nil {
					break
				}
				if !l.Has(best.server) {
					l[slices.Index(l[:], nil)] = best.server
					if missing--; missing == 0 {
						return l
					}
				}
				best.server = nil
			}
		}
	}
	return l
}

type scored struct {
	server *Server
	score  float64
}

// score is weighted rendezvous hashing: a server has the lowest score for a share of
// all keys that is proportional to its capacity, whichever others there are.
func score(scores []scored, key content.Hash, servers []*Server) []scored {
	// Volumes index shards by the hash's first bytes; use others.
	seed := binary.BigEndian.Uint64(key[len(key)-8:])
	scores = slices.Grow(scores, len(servers))
	for _, server := range servers {
		x := seed ^ server.seed
		x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
		x = (x ^ x>>27) * 0x94d049bb133111eb
		x ^= x >> 31
		uniform := (float64(x>>11) + 0.5) / (1 << 53)
		scores = append(scores, scored{server, -math.Log(uniform) / float64(max(server.Status().Capacity, 1))})
	}
	return scores
}

// Expected is where content's shards belong. It includes servers that are full,
// and those that went down recently.
func (c *Cluster) Expected(key content.Hash) Layout {
	servers := c.Servers()
	members := make([]*Server, 0, len(servers))
	for _, server := range servers {
		if status := server.Status(); status.ClusterID == c.ID() && status.Capacity > 0 && !status.Draining &&
			time.Since(server.LastHeard()) < absenceLimit {
			members = append(members, server)
		}
	}
	return Layout{}.Fill(key, members)
}

// Everyone is Expected, if those six servers are all that there are, and each can
// take a shard of this size now.
func (c *Cluster) Everyone(key content.Hash, shardSize int64) (Layout, bool) {
	if len(c.Servers()) != shard.Count {
		return Layout{}, false
	}
	layout := c.Expected(key)
	unfit := slices.ContainsFunc(layout[:], func(server *Server) bool {
		return server == nil || server.State() != StateUp || server.Status().Free < max(shardSize, 1)
	})
	return layout, !unfit && c.IsDurable(layout)
}

// Refusal is a server that has just failed to take a shard, and why.
type Refusal struct {
	Server *Server
	Full   bool
	Err    error
}

// Place chooses servers for shards of the given size. Those in have keep their
// places; the rest go where they are expected, or to the next best server. It
// fails if the layout would not be durable, but returns it all the same.
func (c *Cluster) Place(key content.Hash, shardSize int64, have Layout, refusals []Refusal) (Layout, error) {
	var up, silent []*Server
	full := 0
	for _, server := range c.Servers() {
		state, status := server.State(), server.Status()
		refused := slices.IndexFunc(refusals, func(r Refusal) bool { return r.Server == server })
		switch {
		case state != StateUp && state != StateSilent || status.Draining || status.Capacity == 0 || have.Has(server):
		case refused >= 0 && refusals[refused].Full || refused < 0 && status.Free < max(shardSize, 1):
			full++
		case refused >= 0:
		case state == StateSilent:
			silent = append(silent, server)
		default:
			up = append(up, server)
		}
	}

	layout := have
	for number, server := range c.Expected(key) {
		// With shards already elsewhere, the expected server may crowd a domain.
		if layout[number] == nil && slices.Contains(up, server) && (have == Layout{} || !layout.crowds(server)) {
			layout[number] = server
		}
	}
	layout = layout.Fill(key, up)
	if c.Durable(layout) != nil {
		layout = layout.Fill(key, silent)
	}
	err := c.Durable(layout)
	if err != nil && layout.Count() < c.config.Quorum && layout.Count()+full >= c.config.Quorum {
		return layout, fmt.Errorf("%w: %d have room for %d more bytes and a write needs %d; delete objects or add a disk",
			ErrNoSpace, layout.Count(), shardSize, c.config.Quorum)
	}
	if err != nil && len(refusals) > 0 {
		last := refusals[len(refusals)-1]
		err = fmt.Errorf("%w (%s: %s)", err, last.Server.Address, last.Err.Error())
	}
	return layout, err
}

func (l Layout) crowds(server *Server) bool {
	return l.inDomain(DomainZone, server) >= shard.ParityShards
}

// IsDurable reports whether shards laid out so are enough to acknowledge a write.
func (c *Cluster) IsDurable(layout Layout) bool {
	return layout.Count() >= c.config.Quorum && c.Durable(layout) == nil
}

// Durable says why shards laid out so are not enough to acknowledge a write, if
// they are not.
func (c *Cluster) Durable(layout Layout) error {
	count := layout.Count()
	if count < c.config.Quorum {
		return fmt.Errorf("%w: %d can take a shard and a write needs %d; start the others, then try again",
			ErrTooFewServers, count, c.config.Quorum)
	}
	// For single servers the quorum is the operator's whole answer.
	if domain := c.config.Survive; domain == DomainRack || domain == DomainZone {
		if worst := layout.Worst(domain); count-worst < shard.DataShards {
			return fmt.Errorf("%w: SURVIVE is %s, but %d of the %d shards would be in one %s; bring up servers in other %ss",
				ErrTooFewServers, domain, worst, count, domain, domain)
		}
	}
	return nil
}
