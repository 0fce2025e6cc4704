package upkeep

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"hexad/lib/cluster"
	"hexad/lib/shard"
	"hexad/lib/upkeep/internal/plan"
	"hexad/lib/upkeep/report"
)

const (
	// lowSpace is the part of a server, one in so many, below which it is nearly full.
	lowSpace = 20
	// skewLimit is how far, beyond a lease, two API servers' clocks may differ.
	skewLimit = time.Minute
)

type warnings []report.Warning

func (w *warnings) add(severity report.Health, code report.Code, format string, args ...any) {
	*w = append(*w, report.Warning{Code: code, Severity: severity, Detail: fmt.Sprintf(format, args...)})
}

func (d *describer) warnings(ctx context.Context, c *report.Cluster, v plan.View) []report.Warning {
	w := warnings{}
	if !c.Catalog.Up {
		w.add(report.Critical, report.CatalogDown, "the catalog does not answer, so requests get 503 and nothing is deleted: %s", c.Catalog.Problem)
	}
	if !c.Broker.Up {
		w.add(report.Degraded, report.BrokerDown, "the broker is down; reads and writes go on, but new data servers are not found: %s", c.Broker.Problem)
	}
	if err := d.cluster.Ready(ctx); err != nil && c.Catalog.Up {
		w.add(report.Critical, report.WritesRefused, "writes are refused: %v", err)
	}
	for _, s := range c.Servers() {
		d.warnOfServer(&w, s, v)
	}
	if j := d.store.Journal(); j != nil && c.Journal.State != report.JournalOn {
		if status := j.Status(); status.Ledger.Origin > 0 || status.CannotBegin != nil {
			w.add(report.Degraded, report.NoCheckpoint, "the journal cannot bring back all names yet: %s", c.Journal.Problem)
		}
	}
	warnOfDomains(&w, c)
	d.warnOfPasses(&w)
	if held := c.Upkeep.Suspension; held != nil {
		w.add(report.Degraded, report.CollectionSuspended, "collection and retention are suspended (%s); when the catalog is known to be whole, run `hexad gc --release`", held.Reason)
	}
	others, _ := d.lease.peers()
	for _, other := range others {
		if skew := d.store.Now().Sub(other.clock()).Abs(); other.fresh && skew > skewLimit+other.Lease {
			w.add(report.Degraded, report.ClockSkew, "the clocks of %s and %s are %s apart; expiry goes by the slower until they are set", d.config.Name, other.Name, skew.Round(time.Second))
		}
	}
	// "critical" sorts before "warning".
	slices.SortStableFunc(w, func(a, b report.Warning) int { return strings.Compare(string(a.Severity), string(b.Severity)) })
	return w
}

func (d *describer) warnOfServer(w *warnings, s report.Server, v plan.View) {
	is := func(server *cluster.Server) bool { return server.ID == s.ID }
	switch cluster.State(s.State) {
	case cluster.StateForeign:
		w.add(report.Degraded, report.ForeignDisks, "the disks of %s belong to another cluster than this catalog does, and are left alone; check ES_SERVER, NAMESPACE and STORAGE_ROOT", s.Address)
	case cluster.StateIncompatible:
		w.add(report.Degraded, report.IncompatibleServer, "%s is not used, because it and this API server do not both know the cluster's format level; upgrade the older one", s.Address)
	case cluster.StateDown:
		if slices.ContainsFunc(v.Away, is) {
			w.add(report.Degraded, report.ServerAway, "%s is down; its shards are rebuilt elsewhere once it has been for %s", s.Address, d.config.RepairDelay)
		} else if slices.ContainsFunc(v.Gone, is) {
			w.add(report.Degraded, report.ServerAway, "%s is down and its shards count as lost; start it, or run `hexad drain --forget %[1]s`", s.Address)
		}
	case cluster.StateUp, cluster.StateSilent:
		for _, disk := range s.Disks {
			if disk.State == string(shard.DiskFailed) {
				w.add(report.Degraded, report.DiskFailed, "the disk %s of %s has failed (%s); replace it", disk.Root, s.Address, disk.Problem)
			}
		}
		if !s.Draining && s.Space.Free < s.Space.Capacity/lowSpace {
			w.add(report.Degraded, report.LowSpace, "%s has less than %d%% of its space left; add a disk or a server", s.Address, 100/lowSpace)
		}
	}
}

// warnOfDomains keeps quiet about a level that the operator has not divided: one
// unnamed zone is not news.
func warnOfDomains(w *warnings, c *report.Cluster) {
	var exposed report.Exposed
	if c.Census != nil {
		exposed = c.Census.Exposed
	}
	level := func(domain cluster.Domain, divided, survives bool, contents int64) {
		switch {
		case !divided && c.Survive != string(domain):
		case !survives:
			w.add(report.Degraded, report.DomainRisk, "losing one %s would lose data: the servers that take shards are in too few %[1]ss", domain)
		case contents > 0:
			w.add(report.Degraded, report.DomainRisk, "losing one %s would lose data: at the last census %d contents were yet to be repaired or moved", domain, contents)
		}
	}
	if len(c.Zones) == 0 {
		return
	}
	level(cluster.DomainZone, len(c.Zones) > 1, c.Survives.Zone, exposed.Zone)
	level(cluster.DomainRack, slices.ContainsFunc(c.Zones, func(z report.Zone) bool { return len(z.Racks) > 1 }), c.Survives.Rack, exposed.Rack)
	if !c.Survives.Server {
		w.add(report.Degraded, report.DomainRisk, "losing one more server would lose data: fewer than five take shards")
	} else {
		level(cluster.DomainServer, true, true, exposed.Server)
	}
}

func (d *describer) warnOfPasses(w *warnings) {
	if lost := d.lostVersions(); lost > 0 {
		w.add(report.Critical, report.ObjectsLost, "%d versions were found beyond repair; `hexad scrub` names them, and clears this once they are stored again or removed", lost)
	}
	if last := d.histories[report.Repair].Last; last != nil && last.Counts.Pending > 0 && len(last.Problems) > 0 {
		w.add(report.Degraded, report.ShortOfShards, "%d contents are short of shards: %s", last.Counts.Pending, last.Problems[0])
	}
	for _, t := range d.tasks {
		if failure := d.histories[t.name].Failure; failure != nil && len(failure.Problems) > 0 {
			w.add(report.Degraded, report.PassFailed, "the last %s pass failed, and will be tried again: %s", t.name, failure.Problems[0])
		}
	}
}

// lostVersions is by the last scrub, or by a repair since then if that found more.
// A repair that finds none proves nothing: it cannot see content with no shards.
func (d *describer) lostVersions() (lost int64) {
	scrub, repair := d.histories[report.Scrub].Last, d.histories[report.Repair].Last
	if scrub != nil {
		lost = scrub.Counts.Lost
	}
	if repair != nil && (scrub == nil || repair.Finished.After(scrub.Finished)) {
		lost = max(lost, repair.Counts.Lost)
	}
	return lost
}
