package upkeep

// Whether every server is ready for a format level. A data server says what it knows in
// its status, and the roster names those that are down. An API server says so in its id
// in the lease's record: an older release that rewrites that record drops the fields
// that it does not know, but not the ids. It leaves that record when it stops, so those
// that are not ready are also kept in a record of their own.

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"hexad/internal/formats"
	"hexad/lib/cluster"
)

const levelMark = "/level"

// maxLevel is the highest format level that this server agrees to.
func (c *Config) maxLevel() formats.Level { return cmp.Or(c.MaxLevel, formats.Latest) }

func idWithLevel(id string, level formats.Level) string {
	return id + levelMark + strconv.Itoa(int(level))
}

func levelInID(id string) formats.Level {
	_, text, _ := strings.Cut(id, levelMark)
	level, err := strconv.Atoi(text)
	if err != nil {
		return formats.First
	}
	return formats.Level(level)
}

// apiLevels holds the highest level that each API server agrees to, by its name.
type apiLevels map[string]formats.Level

// readiness is used by one goroutine at a time.
type readiness struct {
	cluster *cluster.Cluster
	roster  *roster
	lease   record[leaseRecord]
	behind  record[apiLevels] // those below formats.Latest, until they have been away for awayLimit

	name      string
	maxLevel  formats.Level
	alone     bool
	awayLimit time.Duration
	notice    time.Duration // for a server that has just started to show itself

	awaySince  map[string]time.Time // by name
	readySince time.Time
}

func newReadiness(config Config, lease *lease, roster *roster) *readiness {
	return &readiness{
		cluster: config.Store.Cluster(), roster: roster, lease: lease.record, behind: record[apiLevels]{config.Store.Catalog(), "levels"},
		name: config.Name, maxLevel: config.maxLevel(), alone: config.Alone, awayLimit: config.RepairDelay, notice: config.Lease,
	}
}

// reset forgets for how long every server has been ready.
func (r *readiness) reset() { r.readySince = time.Time{} }

// check returns what a rise to the level waits for, in words for an operator.
func (r *readiness) check(ctx context.Context, level formats.Level) ([]string, error) {
	waitsFor, err := r.checkAPIServers(ctx, level)
	if err != nil {
		return nil, err
	}
	if err := r.roster.load(ctx); err != nil {
		return nil, err
	}
	servers := r.roster.observe()
	if waitsFor = append(waitsFor, checkDataServers(servers, r.cluster.Quorum(), level)...); len(waitsFor) > 0 {
		r.reset()
		return waitsFor, nil
	}
	// A store that is in use may have older servers that are just starting, or that have
	// yet to find a catalog that was restored.
	inUse := slices.ContainsFunc(servers, func(s *cluster.Server) bool { return s.Status().Shards > 0 })
	if r.readySince = cmp.Or(r.readySince, time.Now()); inUse && !r.alone && time.Since(r.readySince) < r.notice {
		return []string{fmt.Sprintf("%s in which no older server appears", r.notice)}, nil
	}
	return nil, nil
}

func checkDataServers(servers []*cluster.Server, quorum int, level formats.Level) (waitsFor []string) {
	ready := 0
	for _, s := range servers {
		switch status, down := s.Status(), s.State() == cluster.StateDown; {
		case down && status.Draining && status.Shards == 0: // switched off after a drain
		case down: // whatever it ran before, it may start again with an older release
			waitsFor = append(waitsFor, fmt.Sprintf("the data server %s, which is down; start it, or run `hexad drain --forget %[1]s`", s.Address))
		case status.MaxLevel < level:
			waitsFor = append(waitsFor, fmt.Sprintf("the data server %s, which runs an older release", s.Address))
		case s.Live():
			ready++
		}
	}
	if len(waitsFor) == 0 && ready < quorum {
		return []string{fmt.Sprintf("%d data servers, of which %d have joined", quorum, ready)}
	}
	return waitsFor
}

func (r *readiness) checkAPIServers(ctx context.Context, level formats.Level) (waitsFor []string, err error) {
	present, behind := apiLevels{r.name: r.maxLevel}, apiLevels{r.name: r.maxLevel}
	if !r.alone {
		current, err := r.lease.read(ctx)
		if err != nil {
			return nil, err
		}
		for id, p := range current.Peers {
			if known, listed := present[p.Name]; !listed || levelInID(id) < known {
				present[p.Name] = levelInID(id)
			}
		}
		if behind, err = r.remember(ctx, present); err != nil {
			return nil, err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(behind)) {
		why := fmt.Sprintf("runs an older release, or has FORMAT_LEVEL=%d", behind[name])
		if _, up := present[name]; !up {
			why = fmt.Sprintf("was not ready when it stopped; upgrade it, or wait until it has been away for %s", r.awayLimit)
		} else if name == r.name && r.maxLevel < level {
			why = fmt.Sprintf("has FORMAT_LEVEL=%d", r.maxLevel)
		}
		if behind[name] < level {
			waitsFor = append(waitsFor, fmt.Sprintf("the API server %s, which %s", name, why))
		}
	}
	return waitsFor, nil
}

// remember updates the record of the API servers that are behind, and returns it. Their
// absence is timed on this process's monotonic clock.
func (r *readiness) remember(ctx context.Context, present apiLevels) (apiLevels, error) {
	return r.behind.update(ctx, func(behind *apiLevels) bool {
		next, awaySince := apiLevels{}, map[string]time.Time{}
		for name, level := range present {
			if level < formats.Latest {
				next[name] = level
			}
		}
		for name, level := range *behind {
			if _, up := present[name]; up {
				continue
			}
			if awaySince[name] = cmp.Or(r.awaySince[name], time.Now()); time.Since(awaySince[name]) < r.awayLimit {
				next[name] = level
			}
		}
		changed := !maps.Equal(next, *behind)
		*behind, r.awaySince = next, awaySince
		return changed
	})
}
