package cluster

import (
	"context"
	"encoding/binary"
	"slices"
	"strings"
	"sync"
	"time"

	"hexad/lib/bus/message"
	"hexad/lib/content"
	"hexad/lib/shard"
)

const (
	watchInterval = time.Second
	probeTimeout  = 2 * time.Second
	// probeAfter is how late a heartbeat may be before the server is asked over
	// HTTP, which keeps it a member while the broker is down.
	probeAfter = message.HeartbeatInterval + 1500*time.Millisecond
	// rollCallTime is how long the answers to the first roll call may take.
	rollCallTime = 300 * time.Millisecond
	// startLimit ends start-up when a service is not there.
	startLimit = 3 * time.Second
	// forgetAfter is how long a server that is down stays in the list.
	forgetAfter = 7 * 24 * time.Hour
)

// Servers lists every known server, in any state, by address. The slice must not
// be changed.
func (c *Cluster) Servers() []*Server { return *c.servers.Load() }

// Server returns the server with this id, or nil.
func (c *Cluster) Server(id string) *Server {
	for _, server := range c.Servers() {
		if server.ID == id {
			return server
		}
	}
	return nil
}

// Introduce adds a server that is known from elsewhere, as down until it answers.
// It lets a process that starts while the broker is down find the cluster.
func (c *Cluster) Introduce(id, address, zone, rack string) {
	c.changes.Lock()
	defer c.changes.Unlock()
	known := slices.ContainsFunc(c.Servers(), func(s *Server) bool { return s.ID == id || s.Address == address })
	if !known && c.config.Dial(address) != nil {
		c.add(message.Heartbeat{Address: address, Zone: zone, Rack: rack, Stopping: true, Status: shard.Status{ID: id}})
		c.nudge()
	}
}

// Forget drops a server that is down. It comes back if it is heard again.
func (c *Cluster) Forget(id string) {
	c.changes.Lock()
	defer c.changes.Unlock()
	servers := slices.DeleteFunc(slices.Clone(c.Servers()), func(s *Server) bool {
		return s.ID == id && s.State() == StateDown
	})
	c.servers.Store(&servers)
}

// Refresh reads the cluster id and every server's status now.
func (c *Cluster) Refresh(ctx context.Context) error {
	err := c.ReadID(ctx)
	var group sync.WaitGroup
	for _, server := range c.Servers() {
		if server.State() != StateDown {
			group.Go(func() { c.probe(ctx, server) })
		}
	}
	group.Wait()
	return err
}

func (c *Cluster) hear(heartbeat message.Heartbeat, onBus bool) {
	c.changes.Lock()
	defer c.changes.Unlock()
	server := c.Server(heartbeat.Status.ID)
	if server == nil || server.Address != heartbeat.Address || server.Zone != heartbeat.Zone || server.Rack != heartbeat.Rack {
		server = c.add(heartbeat)
		c.config.Log.Debug("found a data server", "address", server.Address, "id", server.ID)
	}
	if heartbeat.Status.ClusterID == "" {
		// A heartbeat from just before the server joined can arrive after.
		heartbeat.Status.ClusterID = server.Status().ClusterID
	}
	server.report.Store(&report{status: heartbeat.Status, heard: time.Now(), stopped: heartbeat.Stopping})
	server.silent.Store(false)
	if onBus {
		server.offBus.Store(false)
	}
	// A probe follows each attempt to admit a server, so one that shows that it
	// failed must not start the next.
	if joined := heartbeat.Status.ClusterID != ""; !joined && onBus || joined && !c.isSettled() {
		c.nudge()
	}
}

// add lists a server in place of any with its id or its address.
func (c *Cluster) add(heartbeat message.Heartbeat) *Server {
	seed := content.Sum([]byte(shard.Seat(heartbeat.Status.ID)))
	server := &Server{
		ID: heartbeat.Status.ID, Address: heartbeat.Address, Zone: heartbeat.Zone, Rack: heartbeat.Rack,
		Store: c.config.Dial(heartbeat.Address), cluster: c, seed: binary.BigEndian.Uint64(seed[:]),
	}
	server.report.Store(&report{status: heartbeat.Status, heard: time.Now(), stopped: heartbeat.Stopping})
	servers := []*Server{server}
	for _, old := range c.Servers() {
		if old.ID != server.ID && old.Address != server.Address {
			servers = append(servers, old)
			continue
		}
		retired := *old.report.Load()
		retired.stopped = true
		old.report.Store(&retired)
	}
	slices.SortFunc(servers, func(a, b *Server) int { return strings.Compare(a.Address, b.Address) })
	c.servers.Store(&servers)
	return server
}

func (c *Cluster) nudge() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *Cluster) isSettled() bool {
	select {
	case <-c.settled:
		return true
	default:
		return false
	}
}

// watchServers probes servers that have gone quiet, admits new ones, and decides
// when start-up is over.
func (c *Cluster) watchServers(ctx context.Context) {
	var group sync.WaitGroup
	defer group.Wait()
	start := time.Now()
	for {
		connected := c.connected.Load()
		rollCalled := connected != nil && time.Since(*connected) > rollCallTime ||
			c.config.Expect > 0 && countHeard(c.Servers()) >= c.config.Expect
		overdue := time.Since(start) > startLimit

		joining := false
		for _, server := range c.Servers() {
			state := server.State()
			joining = joining || state == StateJoining
			switch {
			case state == StateDown && time.Since(server.LastHeard()) > forgetAfter:
				c.Forget(server.ID)
			case state == StateJoining && (rollCalled || overdue) && c.mayAdmit():
				server.once(&group, func() { c.admit(ctx, server) })
			case c.needsProbe(server, state):
				server.once(&group, func() { c.probe(ctx, server) })
			}
		}
		if overdue || rollCalled && !joining && c.ID() != "" {
			c.settleOnce.Do(func() { close(c.settled) })
		}

		wait := watchInterval
		if !c.isSettled() {
			wait = 20 * time.Millisecond
		}
		select {
		case <-ctx.Done():
			return
		case <-c.wake:
		case <-time.After(wait):
		}
	}
}

// countHeard leaves out servers that were only introduced, and have yet to answer.
func countHeard(servers []*Server) (heard int) {
	for _, server := range servers {
		if !server.report.Load().stopped {
			heard++
		}
	}
	return heard
}

func (c *Cluster) needsProbe(server *Server, state State) bool {
	report := server.report.Load()
	if report.stopped {
		// It may still answer while it drains its connections. Given time to exit,
		// an answer means that it has started again.
		return report.status.Capacity == 0 || time.Since(report.heard) > probeAfter
	}
	return state == StateSilent || time.Since(report.heard) > probeAfter
}

// once starts work unless the server's last such work is still running.
func (s *Server) once(group *sync.WaitGroup, work func()) {
	if s.probing.CompareAndSwap(false, true) {
		group.Go(func() {
			defer s.probing.Store(false)
			work()
		})
	}
}

func (c *Cluster) probe(ctx context.Context, server *Server) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	status, err := server.Store.Status(ctx)
	if err != nil {
		c.config.Log.Debug("a data server did not answer", "address", server.Address, "error", err)
		return
	}
	if slices.Contains(c.Servers(), server) {
		c.hear(message.Heartbeat{Address: server.Address, Zone: server.Zone, Rack: server.Rack, Status: status}, false)
	}
}

// mayAdmit is false while the only disks in sight belong to another cluster: then
// it is the catalog that is wrong, and blank disks must not be tied to it.
func (c *Cluster) mayAdmit() bool {
	foreign := false
	for _, server := range c.Servers() {
		if server.Live() {
			return true
		}
		foreign = foreign || server.State() == StateForeign
	}
	return !foreign && c.ID() != "" && !c.restoring() && !strings.HasPrefix(c.ID(), BehindPrefix)
}

func (c *Cluster) admit(ctx context.Context, server *Server) {
	joining, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	if err := server.Store.Join(joining, c.ID()); err != nil && ctx.Err() == nil {
		c.config.Log.Warn("a data server could not join", "address", server.Address, "error", err)
	}
	c.probe(ctx, server)
}
