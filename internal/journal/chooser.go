package journal

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"time"

	"hexad/internal/tails"
	"hexad/lib/cluster"
)

const (
	// blameLife is how long other servers are preferred to one that failed an append.
	blameLife = time.Minute
	// triesEach is how often one append may fail on a server before that is left out.
	triesEach = 3
)

// chooser picks the servers of a new tail.
type chooser struct {
	failed map[string]time.Time // by server id
	cause  error                // of the last failure
}

func (c *chooser) blame(server *cluster.Server, cause error) {
	maps.DeleteFunc(c.failed, func(_ string, when time.Time) bool { return time.Since(when) > blameLife })
	c.failed[server.ID], c.cause = time.Now(), cause
}

// choose prefers servers that work, then those in zones and racks that have no copy yet, and then
// goes by the tail's id, which spreads tails over the servers.
func (c *chooser) choose(id tails.ID, present []*cluster.Server, tries map[*cluster.Server]int) (chosen [copies]*cluster.Server, err error) {
	left := slices.DeleteFunc(slices.Clone(present), func(s *cluster.Server) bool {
		return s.State() == cluster.StateIncompatible || s.Status().Capacity == 0 || tries[s] >= triesEach
	})
	if len(left) < copies {
		err = fmt.Errorf("%w: %d can take a copy of the journal, and a change needs %d", cluster.ErrTooFewServers, len(left), copies)
		if len(tries) > 0 && c.cause != nil {
			err = fmt.Errorf("%w (%s)", err, c.cause.Error())
		}
		return chosen, err
	}
	for i := range chosen {
		rank := func(s *cluster.Server) []int64 {
			var blamed, trouble, zone, rack int64
			if when := c.failed[s.ID]; time.Since(when) < blameLife {
				blamed = when.UnixNano()
			}
			if s.State() == cluster.StateSilent || s.Status().Draining {
				trouble = 1
			}
			for _, other := range chosen[:i] {
				if other.Zone == s.Zone {
					if zone++; other.Rack == s.Rack {
						rack++
					}
				}
			}
			return []int64{blamed, trouble, zone, rack, int64(crc32.ChecksumIEEE([]byte(s.ID + id.String())))}
		}
		chosen[i] = slices.MinFunc(left, func(a, b *cluster.Server) int {
			return cmp.Or(slices.Compare(rank(a), rank(b)), cmp.Compare(a.Address, b.Address))
		})
		left = slices.DeleteFunc(left, func(s *cluster.Server) bool { return s == chosen[i] })
	}
	return chosen, nil
}
