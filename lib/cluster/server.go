package cluster

import (
	"sync/atomic"
	"time"

	"hexad/internal/formats"
	"hexad/lib/shard"
)

const (
	// expiry is how long a server counts as up after it was last heard.
	expiry = 10 * time.Second
	// slowMemory is how long readers prefer others to a server that lagged.
	slowMemory = 5 * time.Second
)

// State is what a data server can be used for.
type State string

// The states of a data server.
const (
	StateUp      State = "up"
	StateSilent  State = "silent"  // missed an answer; not waited for until heard from
	StateDown    State = "down"    // stopped, or its heartbeat expired
	StateJoining State = "joining" // not yet known to belong to this cluster
	StateForeign State = "foreign" // its disks belong to another cluster
	// StateIncompatible is not used: its release does not know the cluster's format
	// level, or its disks are at a level that this release does not know.
	StateIncompatible State = "incompatible"
)

// Server is one data server. Its exported fields never change: a server that
// moves is replaced by another Server with the same ID.
type Server struct {
	ID, Address, Zone, Rack string
	Store                   shard.Store

	cluster *Cluster
	seed    uint64 // of its rendezvous scores
	report  atomic.Pointer[report]
	silent  atomic.Bool
	offBus  atomic.Bool // answers over HTTP but not over the bus
	probing atomic.Bool
	lagged  atomic.Pointer[time.Time]
}

type report struct {
	status  shard.Status
	heard   time.Time
	stopped bool
}

// Status is what the server last said about itself. It must not be changed.
func (s *Server) Status() *shard.Status { return &s.report.Load().status }

// LastHeard is when the server last sent a heartbeat or answered a probe.
func (s *Server) LastHeard() time.Time { return s.report.Load().heard }

// State says what the server can be used for now.
func (s *Server) State() State {
	report, id := s.report.Load(), s.cluster.ID()
	switch {
	case report.stopped || time.Since(report.heard) > expiry:
		return StateDown
	case id == "":
		return StateJoining
	case id != report.status.ClusterID && report.status.ClusterID != "":
		return StateForeign
	case max(report.status.MaxLevel, formats.First) < s.cluster.Level() || report.status.Level > formats.Latest:
		return StateIncompatible
	case report.status.ClusterID == "":
		return StateJoining
	case s.silent.Load():
		return StateSilent
	}
	return StateUp
}

// Live reports whether the server is up, or silent but not yet expired.
func (s *Server) Live() bool {
	state := s.State()
	return state == StateUp || state == StateSilent
}

// Missed records that the server failed to answer.
func (s *Server) Missed() { s.silent.Store(true) }

// Lagged records that the server was overtaken during a read.
func (s *Server) Lagged() {
	now := time.Now()
	s.lagged.Store(&now)
}

// Prompt reports whether the server is up and has not lagged lately.
func (s *Server) Prompt() bool {
	lagged := s.lagged.Load()
	return s.State() == StateUp && (lagged == nil || time.Since(*lagged) > slowMemory)
}

// shares reports whether two servers are in the same domain. Racks in different
// zones are different racks, whatever their names.
func (s *Server) shares(domain Domain, other *Server) bool {
	switch domain {
	case DomainZone:
		return s.Zone == other.Zone
	case DomainRack:
		return s.Zone == other.Zone && s.Rack == other.Rack
	}
	return s.ID == other.ID
}
