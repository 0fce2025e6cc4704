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
	"hexad/lib/object"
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
	return u.describer().describe(ctx, err)
}

// describer puts together one description of the cluster, from what is known already.
type describer struct {
	config     Config
	store      *object.Store
	cluster    *cluster.Cluster
	roster     *roster
	lease      *lease
	tasks      []*task
	histories  map[report.Task]taskHistory
	running    []report.Pass // in this process
	suspension *report.Suspension
	format     report.Format
}

func (u *Upkeep) describer() *describer {
	d := &describer{
		config: u.config, store: u.store, cluster: u.cluster, roster: u.roster, lease: u.lease,
		tasks: u.tasks, histories: u.history.all(), running: u.runner.list(), format: u.leveler.describe(),
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	d.suspension = u.suspension.Held
	return d
}

func (d *describer) describe(ctx context.Context, catalogErr error) report.Cluster {
	v := d.roster.View(d.config.RepairDelay, nil)
	c := report.Cluster{
		ID: d.cluster.ID(), Quorum: d.cluster.Quorum(), Survive: string(d.cluster.Survive()),
		Broker: service(d.cluster.BusErr()), Catalog: service(catalogErr), Format: d.format, Journal: d.describeJournal(),
		Zones: []report.Zone{}, Census: d.histories[report.Collect].Census, Upkeep: d.describeUpkeep(),
	}
	layout := cluster.Layout{}.Fill(content.Hash{}, plan.Placement{View: v}.Receivers(nil))
	c.Survives = report.Survives{
		Server: outlasts(layout, cluster.DomainServer), Rack: outlasts(layout, cluster.DomainRack), Zone: outlasts(layout, cluster.DomainZone),
	}
	servers := slices.SortedStableFunc(slices.Values(d.cluster.Servers()), func(a, b *cluster.Server) int {
		return cmp.Or(cmp.Compare(a.Zone, b.Zone), cmp.Compare(a.Rack, b.Rack))
	})
	for _, server := range servers {
		d.addServer(&c, server)
	}

	c.Warnings, c.Health = d.warnings(ctx, &c, v), report.Healthy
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
func (d *describer) addServer(c *report.Cluster, server *cluster.Server) {
	status, state := server.Status(), server.State()
	described := report.Server{
		ID: server.ID, Address: server.Address, State: string(state), Draining: status.Draining, Disks: []report.Disk{},
		Space: report.Space{Capacity: status.Capacity, Free: status.Free, Stored: status.Stored, Shards: status.Shards},
	}
	for _, disk := range status.Disks {
		described.Disks = append(described.Disks, report.Disk{Root: disk.Root, State: string(disk.State), Problem: disk.Problem, Capacity: disk.Capacity, Free: disk.Free})
	}
	switch state {
	case cluster.StateDown:
		described.AwaySince = d.store.Now().Add(-d.roster.absence(server)).UTC().Truncate(time.Second)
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

func (d *describer) describeUpkeep() report.Upkeep {
	others, leader := d.lease.peers()
	state := report.Upkeep{Leader: leader, APIServers: []string{d.config.Name}, Running: slices.Clone(d.running), Last: []report.Pass{}}
	for _, other := range others {
		state.APIServers, state.Running = append(state.APIServers, other.Name), append(state.Running, other.Running...)
	}
	slices.Sort(state.APIServers)
	slices.SortFunc(state.Running, func(a, b report.Pass) int { return a.Started.Compare(b.Started) })
	for _, task := range slices.Sorted(maps.Keys(d.histories)) {
		if last := cmp.Or(d.histories[task].Failure, d.histories[task].Last); last != nil {
			state.Last = append(state.Last, *last)
		}
	}
	state.Suspension = d.suspension
	return state
}
