package objecttest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"

	"hexad/dataServer/presence"
	"hexad/lib/cluster"
	"hexad/lib/shard"
	"hexad/lib/shard/disk"
)

// ErrStopped is what calls to a stopped server return.
var ErrStopped = errors.New("the data server is stopped")

// Server is one data server of a Rig. Its methods are for the test's goroutine.
type Server struct {
	Address, Root string

	rig        *Rig
	zone, rack string
	disk       *disk.Store
	current    atomic.Pointer[shard.Store] // nil while stopped
	beneath    atomic.Pointer[disk.Store]  // the latest disk, for calls that a wrapper lacks
	silence    func()
}

// AddServer starts one more data server, and waits until it is a member.
func (r *Rig) AddServer() *Server {
	r.t.Helper()
	i := len(r.Servers)
	s := &Server{Address: fmt.Sprintf("server-%02d:1", i), Root: r.t.TempDir(), rig: r}
	if r.options.Domains != nil {
		s.zone, s.rack = r.options.Domains(i)
	}
	r.mu.Lock()
	r.byName[s.Address] = s
	r.mu.Unlock()
	r.Servers = append(r.Servers, s)
	r.t.Cleanup(s.halt)
	s.Start()
	return s
}

// Disk is the running server's own store, with no Intercept in the way.
func (s *Server) Disk() *disk.Store { return s.disk }

// Intercept puts a wrapper between the server's store and everyone who uses it,
// in place of any earlier one, until the server stops. nil removes it.
func (s *Server) Intercept(wrap func(shard.Store) shard.Store) {
	store := shard.Store(s.disk)
	if wrap != nil {
		store = wrap(store)
	}
	s.current.Store(&store)
}

// Start starts a stopped server, and waits until every store has heard it.
func (s *Server) Start() {
	t, options := s.rig.t, s.rig.options
	t.Helper()
	store, err := disk.Open(disk.Config{Roots: []string{s.Root}, Address: s.Address, Capacity: options.Capacity, Grace: options.Grace, Log: options.Log})
	check(t, err)
	s.disk = store
	s.beneath.Store(store)
	s.Intercept(nil)
	s.silence = background(func(ctx context.Context) {
		presence.Run(ctx, presence.Config{
			Bus: s.rig.hub.Connect(), Store: link{s}, Address: s.Address, Zone: s.zone, Rack: s.rack, Log: options.Log,
		})
	})
	s.awaitSeen()
}

// Stop stops the server cleanly, and waits until every store knows.
func (s *Server) Stop() {
	s.rig.t.Helper()
	s.halt()
	s.awaitSeen()
}

// Wipe restarts the server with an empty disk.
func (s *Server) Wipe() {
	s.rig.t.Helper()
	s.Stop()
	check(s.rig.t, os.RemoveAll(s.Root))
	s.Start()
}

// Shards lists everything that the running server has.
func (s *Server) Shards() []shard.Entry {
	s.rig.t.Helper()
	var all []shard.Entry
	for after := (shard.ID{}); ; after = all[len(all)-1].ID {
		page, err := s.disk.List(s.rig.t.Context(), after, 1000)
		check(s.rig.t, err)
		if all = append(all, page...); len(page) < 1000 {
			return all
		}
	}
}

func (s *Server) halt() {
	if s.disk == nil {
		return
	}
	s.Intercept(nil)
	s.silence()
	s.current.Store(nil)
	check(s.rig.t, s.disk.Close())
	s.disk = nil
}

// awaitSeen waits until each store's view of the server is right.
func (s *Server) awaitSeen() {
	s.rig.t.Helper()
	s.rig.mu.Lock()
	clusters := slices.Clone(s.rig.clusters)
	s.rig.mu.Unlock()
	for _, members := range clusters {
		Eventually(s.rig.t, s.Address+" is seen as it is", func() bool {
			seen := slices.ContainsFunc(members.Servers(), func(m *cluster.Server) bool {
				return m.Address == s.Address && (m.Live() || m.State() == cluster.StateForeign)
			})
			return seen == (s.disk != nil)
		})
	}
}
