package upkeep

import (
	"context"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"hexad/lib/cluster"
	"hexad/lib/shard"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/report"
)

// Metrics reports the cluster's state and upkeep's work. A scrape does no I/O.
func (u *Upkeep) Metrics() prometheus.Collector { return metricsCollector{u} }

type metricsCollector struct{ *Upkeep }

// Describe sends nothing, since which series there are depends on the cluster.
func (metricsCollector) Describe(chan<- *prometheus.Desc) {}

// sampler sends one sample. labels alternates names and values.
type sampler chan<- prometheus.Metric

func (s sampler) send(kind prometheus.ValueType, name, help string, value float64, labels ...string) {
	var names, values []string
	for pair := range slices.Chunk(labels, 2) {
		names, values = append(names, pair[0]), append(values, pair[1])
	}
	if metric, err := prometheus.NewConstMetric(prometheus.NewDesc(name, help, names, nil), kind, value, values...); err == nil {
		s <- metric
	}
}

func (s sampler) gauge(name, help string, value int64, labels ...string) {
	s.send(prometheus.GaugeValue, name, help, float64(value), labels...)
}

func countOf[T any](items []T, matches func(T) bool) (n int64) {
	for _, item := range items {
		n += one(matches(item))
	}
	return n
}

func one(yes bool) int64 {
	if yes {
		return 1
	}
	return 0
}

func (c metricsCollector) Collect(metrics chan<- prometheus.Metric) {
	c.mu.Lock()
	catalogErr := c.catalogErr
	c.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), statusLimit)
	defer cancel()
	d := c.describer()
	state := d.describe(ctx, catalogErr)
	sampler(metrics).cluster(&state)
	c.work(metrics, d, &state)
}

func (s sampler) cluster(c *report.Cluster) {
	s.gauge("hexad_catalog_up", "1 if the catalog answered when last asked.", one(c.Catalog.Up))
	s.gauge("hexad_broker_up", "1 if the broker is connected.", one(c.Broker.Up))
	for _, code := range report.Codes() {
		s.gauge("hexad_cluster_warnings", "Warnings in GET /cluster.",
			countOf(c.Warnings, func(w report.Warning) bool { return w.Code == code }), "code", string(code))
	}
	s.gauge("hexad_cluster_format_level", "The format level.", int64(c.Format.Level))
	s.gauge("hexad_journal_on", "1 if the journal can bring back every acknowledged change.", one(c.Journal.State == report.JournalOn))
	s.gauge("hexad_journal_stored_bytes", "The most raw space that the journal takes.", c.Journal.Stored)
	s.gauge("hexad_journal_tails", "Copies of tails that have not been sealed and dropped.", c.Journal.Tails)
	s.gauge("hexad_journal_segments", "Segments of the journal.", c.Journal.Segments)
	servers := c.Servers()
	for _, state := range []cluster.State{cluster.StateUp, cluster.StateSilent, cluster.StateDown, cluster.StateJoining, cluster.StateForeign, cluster.StateIncompatible} {
		s.gauge("hexad_cluster_servers", "Data servers.",
			countOf(servers, func(server report.Server) bool { return server.State == string(state) }), "state", string(state))
	}
	var disks []report.Disk
	for _, server := range servers {
		disks = append(disks, server.Disks...)
	}
	for _, state := range []shard.DiskState{shard.DiskOK, shard.DiskFull, shard.DiskFailed} {
		s.gauge("hexad_cluster_disks", "Disks, as their servers last reported them.",
			countOf(disks, func(disk report.Disk) bool { return disk.State == string(state) }), "state", string(state))
	}
	s.gauge("hexad_cluster_capacity_bytes", "Raw space on the data servers that are up.", c.Space.Capacity)
	s.gauge("hexad_cluster_free_bytes", "Raw space that shards may still take.", c.Space.Free)
	s.gauge("hexad_cluster_stored_bytes", "Raw space that shards take.", c.Space.Stored)
	if census := c.Census; census != nil {
		s.gauge("hexad_cluster_objects", "Current objects at the last census.", census.Objects)
		s.gauge("hexad_cluster_version_bytes", "Sizes of all versions at the last census.", census.VersionBytes)
		const help = "Bytes that did not have to be stored, at the last census."
		s.gauge("hexad_cluster_saved_bytes", help, census.SavedByDedupe, "by", "dedupe")
		s.gauge("hexad_cluster_saved_bytes", help, census.SavedByCompression, "by", "compression")
	}
}

func (c metricsCollector) work(s sampler, d *describer, state *report.Cluster) {
	s.gauge("hexad_upkeep_has_leader", "1 if some API server holds the upkeep lease.", one(state.Upkeep.Leader != ""))
	s.gauge("hexad_upkeep_lost_versions", "Versions that were found beyond repair.", d.lostVersions())
	for _, t := range c.tasks {
		task := string(t.name)
		s.gauge("hexad_upkeep_running", "Passes under way, on any API server.",
			countOf(state.Upkeep.Running, func(p report.Pass) bool { return p.Task == t.name }), "task", task)
		if last := d.histories[t.name].Last; last != nil {
			s.gauge("hexad_upkeep_last_pass_timestamp_seconds", "When a pass last went through everything.", last.Finished.Unix(), "task", task)
			s.gauge("hexad_upkeep_pending", "Contents or names that the last pass left for later.", last.Counts.Pending, "task", task)
		}
	}
	s.gauge("hexad_upkeep_scrub_interval_seconds", "SCRUB_INTERVAL.", int64(c.config.ScrubInterval.Seconds()))

	for task, totals := range c.build.totals.All() {
		for _, count := range progress.Counters(&totals) {
			if *count.Value > 0 {
				s.send(prometheus.CounterValue, "hexad_upkeep_work_total", "What this server's passes have done.",
					float64(*count.Value), "task", string(task), "count", count.Name)
			}
		}
	}
}
