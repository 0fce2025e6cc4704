package server

import (
	"context"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"hexad/lib/bus"
	"hexad/lib/shard"
)

// gauges reports the server's status, read afresh for each scrape.
type gauges struct {
	store shard.Keeper
	bus   bus.Bus

	capacity, free, stored, shards, losses, draining, broker *prometheus.Desc
	diskCapacity, diskFree, diskState                        *prometheus.Desc
}

func newGauges(store shard.Keeper, b bus.Bus) *gauges {
	describe := func(name, help string, labels ...string) *prometheus.Desc {
		return prometheus.NewDesc("hexad_data_"+name, help, labels, nil)
	}
	return &gauges{
		store: store, bus: b,
		capacity:     describe("capacity_bytes", "Size of the disks in service, or CAPACITY if that is less."),
		free:         describe("free_bytes", "Bytes that shards may still take."),
		stored:       describe("stored_bytes", "Bytes that shards take."),
		shards:       describe("shards", "Shards stored."),
		losses:       describe("losses_total", "Shards and files of the journal found damaged or gone, and disks failed."),
		draining:     describe("draining", "1 while the server is being emptied."),
		broker:       describe("broker_up", "1 while messages flow through RabbitMQ."),
		diskCapacity: describe("disk_capacity_bytes", "Size of one disk.", "root"),
		diskFree:     describe("disk_free_bytes", "Bytes that shards may still take on one disk.", "root"),
		diskState:    describe("disk_state", "1 for the state that a disk is in: ok, full or failed.", "root", "state"),
	}
}

func (g *gauges) Describe(to chan<- *prometheus.Desc) { prometheus.DescribeByCollect(g, to) }

func (g *gauges) Collect(to chan<- prometheus.Metric) {
	gauge := func(desc *prometheus.Desc, value int64, labels ...string) {
		to <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...)
	}
	gauge(g.broker, oneIf(g.bus.Err() == nil))

	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	status, err := g.store.Status(ctx)
	if err != nil {
		to <- prometheus.NewInvalidMetric(g.capacity, err)
		return
	}
	gauge(g.capacity, status.Capacity)
	gauge(g.free, status.Free)
	gauge(g.stored, status.Stored)
	gauge(g.shards, status.Shards)
	gauge(g.draining, oneIf(status.Draining))
	to <- prometheus.MustNewConstMetric(g.losses, prometheus.CounterValue, float64(status.Losses))
	for _, d := range status.Disks {
		root := strings.ToValidUTF8(d.Root, "\uFFFD")
		gauge(g.diskCapacity, d.Capacity, root)
		gauge(g.diskFree, d.Free, root)
		for _, state := range []shard.DiskState{shard.DiskOK, shard.DiskFull, shard.DiskFailed} {
			gauge(g.diskState, oneIf(d.State == state), root, string(state))
		}
	}
}

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}
