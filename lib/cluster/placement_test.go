package cluster

import (
	"fmt"
	"log/slog"
	"math"
	"testing"

	"hexad/lib/bus/message"
	"hexad/lib/content"
	"hexad/lib/shard"
)

// paper returns a cluster that is only told of its servers, and does no I/O.
func paper(t testing.TB) *Cluster {
	t.Helper()
	c, err := New(Config{Quorum: 5, Dial: func(string) shard.Store { return nil }, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	c.id.Store(new("paper"))
	return c
}

func (c *Cluster) enrol(name, zone, rack string, capacity int64) *Server {
	c.hear(message.Heartbeat{Address: name, Zone: zone, Rack: rack, Status: shard.Status{
		ID: name, ClusterID: "paper", Capacity: capacity, Free: capacity,
	}}, true)
	return c.Server(name)
}

func key(i int) content.Hash { return content.Sum(fmt.Append(nil, i)) }

func TestNoDomainGetsMoreThanItMust(t *testing.T) {
	for _, c := range []struct{ zones, racks, servers, worstZone, worstRack int }{
		{1, 1, 6, 6, 6}, {3, 1, 4, 2, 2}, {1, 3, 4, 6, 2}, {2, 2, 3, 3, 2}, {2, 1, 5, 3, 3}, {4, 3, 2, 2, 2},
	} {
		cluster := paper(t)
		for i := range c.zones * c.racks * c.servers {
			cluster.enrol(fmt.Sprint(i), fmt.Sprint(i%c.zones), fmt.Sprint(i/c.zones%c.racks), 1<<30)
		}
		for i := range 300 {
			layout, err := cluster.Place(key(i), 1, Layout{}, nil)
			if err != nil || layout.Count() != shard.Count || layout.Worst(DomainServer) != 1 ||
				layout.Worst(DomainZone) > c.worstZone || layout.Worst(DomainRack) > c.worstRack {
				t.Fatalf("%+v: %d in a zone, %d in a rack, error %v", c, layout.Worst(DomainZone), layout.Worst(DomainRack), err)
			}
		}
	}
}

func TestAStandInTakesOnlyTheAbsentServersPlace(t *testing.T) {
	cluster := paper(t)
	for i := range 12 {
		cluster.enrol(fmt.Sprint(i), fmt.Sprint(i%3), "", 1<<30)
	}
	absent := cluster.Server("4")
	absent.Missed()
	for i := range 300 {
		expected := cluster.Expected(key(i))
		layout, err := cluster.Place(key(i), 1, Layout{}, nil)
		if err != nil || layout.Has(absent) || layout.Count() != shard.Count || layout.Worst(DomainZone) > 2 {
			t.Fatalf("key %d: layout %v, error %v", i, layout, err)
		}
		for number, server := range expected {
			if server != absent && layout[number] != server {
				t.Fatalf("key %d: shard %d moved needlessly", i, number)
			}
		}
	}
}

func TestLoadFollowsCapacity(t *testing.T) {
	cluster := paper(t)
	for i := range 200 {
		cluster.enrol(fmt.Sprint(i), "", "", int64(1+i%2)<<30)
	}
	load := map[int64]float64{}
	for i := range 3000 {
		for _, server := range cluster.Expected(key(i)) {
			load[server.Status().Capacity>>30]++
		}
	}
	if ratio := load[2] / load[1]; math.Abs(ratio-2) > 0.2 {
		t.Fatalf("servers of twice the size get %.2f times the shards", ratio)
	}
}

// simulate places keys on servers in ten zones, before and after one more joins.
// It returns the worst load's distance from fair, and what moved over what the
// newcomer's fair share is.
func simulate(t testing.TB, cluster *Cluster, servers, keys int) (unfairness, moved float64) {
	for i := range servers {
		cluster.enrol(fmt.Sprint(i), fmt.Sprint(i%10), fmt.Sprint(i/10%5), 1<<40)
	}
	before := cluster.Servers()
	cluster.enrol("new", "0", "0", 1<<40)
	after := cluster.Servers()
	load := map[*Server]float64{}
	for i := range keys {
		old := Layout{}.Fill(key(i), before)
		for number, server := range (Layout{}).Fill(key(i), after) {
			load[old[number]]++
			if !old.Has(server) {
				moved++
			}
		}
	}
	fair := float64(keys*shard.Count) / float64(servers)
	for _, server := range before {
		unfairness = max(unfairness, math.Abs(load[server]/fair-1))
	}
	moved /= float64(keys*shard.Count) / float64(servers+1)
	if unfairness > 0.1 || moved > 1.5 {
		t.Errorf("load is up to %.1f%% from fair, and a new server moves %.2f times its share", 100*unfairness, moved)
	}
	return unfairness, moved
}

func TestFairnessAndGrowth(t *testing.T) { simulate(t, paper(t), 50, 15_000) }

func BenchmarkThousandServers(b *testing.B) {
	for b.Loop() {
		unfairness, moved := simulate(b, paper(b), 1000, 400_000)
		b.ReportMetric(100*unfairness, "%unfair")
		b.ReportMetric(moved, "moved/share")
	}
}

func TestSetCountsEachServerOnce(t *testing.T) {
	cluster := paper(t)
	a, b := cluster.enrol("a", "", "", 1), cluster.enrol("b", "", "", 1)
	hold := func(server *Server, edition content.Edition, number int) Holding {
		return Holding{server, shard.Info{ID: shard.ID{Edition: edition, Number: number}}}
	}
	location := Location{Holdings: []Holding{hold(a, 1, 0), hold(a, 1, 1), hold(a, 1, 2), hold(a, 2, 0), hold(a, 2, 1), hold(b, 2, 0)}}
	if best := location.Best(); best.Edition != 2 || best.Layout != (Layout{b, a}) || location.Set(1).Layout.Count() != 1 || location.Readable() {
		t.Fatalf("the best set is %+v", best)
	}
}
