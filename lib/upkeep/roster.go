package upkeep

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"hexad/lib/cluster"
	"hexad/lib/object"
	"hexad/lib/shard"
	"hexad/lib/upkeep/internal/plan"
)

// member is a data server in the roster's record.
type member struct {
	ID        string    `json:"id"`
	Address   string    `json:"address"`
	Zone      string    `json:"zone,omitempty"`
	Rack      string    `json:"rack,omitempty"`
	AwaySince time.Time `json:"awaySince,omitzero"`
}

// roster remembers the data servers that there should be, and since when each
// absent one has been away. Its record carries both across restarts.
type roster struct {
	record  record[[]member]
	cluster *cluster.Cluster
	now     func() time.Time

	mu         sync.Mutex
	recorded   []member
	states     map[string]*serverState // by server id
	lossEvents int64                   // counts the signs that shards were lost
	repaired   int64                   // lossEvents, when the last whole repair began
}

// serverState is what this process has seen of one server.
type serverState struct {
	absent  time.Time // since when it is not live
	failing time.Time // since when it fails upkeep's calls, live or not
	returns int
	losses  int64
}

func newRoster(store *object.Store) *roster {
	return &roster{
		record: record[[]member]{store.Catalog(), "servers"}, cluster: store.Cluster(), now: store.Now,
		states: map[string]*serverState{},
	}
}

// load tells the cluster of the recorded servers, and of those since forgotten.
func (r *roster) load(ctx context.Context) error {
	members, err := r.record.read(ctx)
	if err != nil {
		return err
	}
	r.mu.Lock()
	before := r.recorded
	r.recorded = members
	r.mu.Unlock()
	for _, m := range before {
		if find(members, m.ID) < 0 {
			r.cluster.Forget(m.ID)
		}
	}
	for _, m := range members {
		r.cluster.Introduce(m.ID, m.Address, m.Zone, m.Rack)
	}
	return nil
}

func find(members []member, id string) int {
	return slices.IndexFunc(members, func(m member) bool { return m.ID == id })
}

// save records new servers and changes of state. Only a live server is added, so
// one that an operator has forgotten stays forgotten.
func (r *roster) save(ctx context.Context) error {
	members, err := r.record.update(ctx, func(members *[]member) bool {
		before := slices.Clone(*members)
		for _, s := range r.cluster.Servers() {
			i := find(*members, s.ID)
			switch {
			case s.Live():
				*members = append(slices.DeleteFunc(*members, func(m member) bool {
					return m.ID == s.ID || m.Address == s.Address
				}), member{ID: s.ID, Address: s.Address, Zone: s.Zone, Rack: s.Rack})
			case i >= 0 && (*members)[i].AwaySince.IsZero():
				(*members)[i].AwaySince = r.now().Add(-time.Since(s.LastHeard())).UTC()
			}
		}
		slices.SortFunc(*members, func(a, b member) int { return strings.Compare(a.Address, b.Address) })
		return !slices.Equal(before, *members)
	})
	if err == nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.recorded = members
	}
	return err
}

// forget drops a server that is down. Its shards then count as lost.
func (r *roster) forget(ctx context.Context, id string) error {
	_, err := r.record.update(ctx, func(members *[]member) bool {
		*members = slices.DeleteFunc(*members, func(m member) bool { return m.ID == id })
		return true
	})
	if err == nil {
		r.cluster.Forget(id)
	}
	return err
}

// observe brings the servers' states up to date, and returns the servers of this cluster.
func (r *roster) observe() []*cluster.Server {
	id := r.cluster.ID()
	servers := slices.DeleteFunc(slices.Clone(r.cluster.Servers()), func(s *cluster.Server) bool {
		return s.Status().ClusterID != "" && s.Status().ClusterID != id
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range servers {
		r.follow(s)
	}
	if len(r.states) > len(servers) {
		for id := range r.states {
			if !slices.ContainsFunc(servers, func(s *cluster.Server) bool { return s.ID == id }) {
				delete(r.states, id) // wiped or forgotten
				r.lossEvents++
			}
		}
	}
	return servers
}

func (r *roster) follow(s *cluster.Server) {
	state := r.stateOf(s)
	switch live := s.Live(); {
	case live && !state.absent.IsZero():
		state.absent = time.Time{}
		state.returns++
	case !live && state.absent.IsZero():
		state.absent = s.LastHeard()
	}
	losses := s.Status().Losses
	if losses > state.losses {
		r.lossEvents++
	}
	state.losses = losses
}

func (r *roster) stateOf(s *cluster.Server) *serverState {
	if r.states[s.ID] == nil {
		r.states[s.ID] = &serverState{}
	}
	return r.states[s.ID]
}

// SetFailing records whether a server answers upkeep. One that sends heartbeats
// but cannot list its shards is, after the delay, as good as gone.
func (r *roster) SetFailing(s *cluster.Server, failing bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if state := r.stateOf(s); !failing {
		state.failing = time.Time{}
	} else if state.failing.IsZero() {
		state.failing = time.Now()
	}
}

// absence is for how long a server has been of no use.
func (r *roster) absence(s *cluster.Server) time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	state := r.stateOf(s)
	var away time.Duration
	for _, since := range []time.Time{state.absent, state.failing} {
		if !since.IsZero() {
			away = max(away, time.Since(since))
		}
	}
	// The record knows better only if this process has never seen the server.
	if i := find(r.recorded, s.ID); i >= 0 && s.Status().ClusterID == "" && !r.recorded[i].AwaySince.IsZero() {
		away = max(away, r.now().Sub(r.recorded[i].AwaySince))
	}
	return away
}

// View sorts the servers. Those that have failed do not count as present.
func (r *roster) View(delay time.Duration, failed []*cluster.Server) plan.View {
	var v plan.View
	for _, s := range r.observe() {
		switch status := s.Status(); {
		case s.Live() && !slices.Contains(failed, s):
			v.Present = append(v.Present, s)
		case status.Draining && status.Shards == 0: // switched off after a drain
		case r.absence(s) < delay:
			v.Away = append(v.Away, s)
		default:
			v.Gone = append(v.Gone, s)
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	v.LossEvents, v.Unrepaired = r.lossEvents, r.lossEvents > r.repaired
	return v
}

func (r *roster) setRepaired(lossEvents int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.repaired = max(r.repaired, lossEvents)
}

// events changes whenever a repair might find something new to do. A server's
// going away does not change it; its return does, and the end of the delay.
func (r *roster) events(delay time.Duration) string {
	v := r.View(delay, nil)
	r.mu.Lock()
	defer r.mu.Unlock()
	return digestOfServers(v, func(s *cluster.Server) string {
		state := r.stateOf(s)
		return fmt.Sprint(state.returns, state.losses, s.Status().Draining)
	})
}

// hardwareDigest changes when a whole server or disk is lost.
func hardwareDigest(v plan.View) string {
	return digestOfServers(v, func(s *cluster.Server) string {
		failed := 0
		for _, disk := range s.Status().Disks {
			if disk.State == shard.DiskFailed {
				failed++
			}
		}
		return fmt.Sprint(failed)
	})
}

// topologyDigest changes when shards come to belong elsewhere. A restart does not
// change it.
func topologyDigest(v plan.View) string {
	return digestOfServers(v, func(s *cluster.Server) string {
		return fmt.Sprintf("%q %q %.1e %t", s.Zone, s.Rack, float64(s.Status().Capacity), s.Status().Draining)
	})
}

func digestOfServers(v plan.View, line func(*cluster.Server) string) string {
	var lines []string
	for _, s := range slices.Concat(v.Present, v.Away) {
		lines = append(lines, s.ID+" "+line(s))
	}
	slices.Sort(lines)
	return digest(strings.Join(lines, "\n"))
}
