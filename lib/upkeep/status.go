package upkeep

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/upkeep/internal/plan"
	"hexad/lib/upkeep/report"
)

const (
	// statusLimit is how long Status waits for the catalog.
	statusLimit = 2 * time.Second
	// A cluster of up to fewServers is asked for figures fresher than its heartbeats.
	fewServers = 32
	freshLimit = 300 * time.Millisecond
)

// Status describes the cluster. If the catalog does not answer promptly it says
// so, and goes by what it last read there.
func (u *Upkeep) Status(ctx context.Context) report.Cluster {
	// Not the caller's cancellation, which would be taken for the catalog's failure.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), statusLimit)
	defer cancel()
	var group sync.WaitGroup
	if len(u.cluster.Servers()) <= fewServers {
		group.Go(func() {
			ctx, cancel := context.WithTimeout(ctx, freshLimit)
			defer cancel()
			_ = u.cluster.Refresh(ctx) // the heartbeats will do
		})
	}
	err := u.refresh(ctx)
	group.Wait()
	return u.describe(ctx, err)
}

func (u *Upkeep) describe(ctx context.Context, catalogErr error) report.Cluster {
	v := u.roster.View(u.config.RepairDelay, nil)
	c := report.Cluster{
		ID: u.cluster.ID(), Quorum: u.cluster.Quorum(), Survive: string(u.cluster.Survive()),
		Broker: service(u.cluster.BusErr()), Catalog: service(catalogErr), Format: u.leveler.describe(),
		Zones: []report.Zone{}, Census: u.history.all()[report.Collect].Census, Upkeep: u.describeUpkeep(),
	}
	layout := cluster.Layout{}.Fill(content.Hash{}, plan.Placement{View: v}.Receivers(nil))
	c.Survives = report.Survives{
		Server: outlasts(layout, cluster.DomainServer), Rack: outlasts(layout, cluster.DomainRack), Zone: outlasts(layout, cluster.DomainZone),
	}
	servers := slices.SortedStableFunc(slices.Values(u.cluster.Servers()), func(a, b *cluster.Server) int {
		return cmp.Or(cmp.Compare(a.Zone, b.Zone), cmp.Compare(a.Rack, b.Rack))
	})
	for _, server := range servers {
		u.addServer(&c, server)
	}

	c.Warnings, c.Health = u.warnings(ctx, &c, v), report.Healthy
	if len(c.Warnings) > 0 {
		c.Health = c.Warnings[0].Severity
	}
	return c
}

func service(err error) report.Service {
	if err != nil {
		return report.Service{Problem: err.Error()}
	}
	return report.Service{Up: true}
}

// addServer adds servers that come in order of zone and rack.
func (u *Upkeep) addServer(c *report.Cluster, server *cluster.Server) {
	status, state := server.Status(), server.State()
	described := report.Server{
		ID: server.ID, Address: server.Address, State: string(state), Draining: status.Draining, Disks: []report.Disk{},
		Space: report.Space{Capacity: status.Capacity, Free: status.Free, Stored: status.Stored, Shards: status.Shards},
	}
	for _, d := range status.Disks {
		described.Disks = append(described.Disks, report.Disk{Root: d.Root, State: string(d.State), Problem: d.Problem, Capacity: d.Capacity, Free: d.Free})
	}
	switch state {
	case cluster.StateDown:
		described.AwaySince = u.store.Now().Add(-u.roster.absence(server)).UTC().Truncate(time.Second)
	case cluster.StateUp, cluster.StateSilent:
		c.Space.Capacity += status.Capacity
		c.Space.Free += status.Free
		c.Space.Stored += status.Stored
		c.Space.Shards += status.Shards
	}
	for _, backup := range status.Backups {
		if state != cluster.StateForeign && backup.Taken.After(c.LastBackup) {
			c.LastBackup = backup.Taken
		}
	}

	if len(c.Zones) == 0 || c.Zones[len(c.Zones)-1].Name != server.Zone {
		c.Zones = append(c.Zones, report.Zone{Name: server.Zone})
	}
	zone := &c.Zones[len(c.Zones)-1]
	if len(zone.Racks) == 0 || zone.Racks[len(zone.Racks)-1].Name != server.Rack {
		zone.Racks = append(zone.Racks, report.Rack{Name: server.Rack})
	}
	rack := &zone.Racks[len(zone.Racks)-1]
	rack.Servers = append(rack.Servers, described)
}

func (u *Upkeep) describeUpkeep() report.Upkeep {
	others, leader := u.lease.peers()
	state := report.Upkeep{Leader: leader, APIServers: []string{u.config.Name}, Running: u.runningPasses(), Last: []report.Pass{}}
	for _, other := range others {
		state.APIServers, state.Running = append(state.APIServers, other.Name), append(state.Running, other.Running...)
	}
	slices.Sort(state.APIServers)
	slices.SortFunc(state.Running, func(a, b report.Pass) int { return a.Started.Compare(b.Started) })
	histories := u.history.all()
	for _, task := range slices.Sorted(maps.Keys(histories)) {
		if last := cmp.Or(histories[task].Failure, histories[task].Last); last != nil {
			state.Last = append(state.Last, *last)
		}
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	state.Suspension = u.suspension.Held
	return state
}
