package backup

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

type metrics struct {
	keeper          *Keeper
	every           time.Duration
	age, configured *prometheus.Desc
}

// Metrics reports the newest backup's age, and the interval to compare it with.
func (k *Keeper) Metrics(interval time.Duration) prometheus.Collector {
	return &metrics{
		keeper: k, every: interval,
		age: prometheus.NewDesc("hexad_backup_age_seconds",
			"Time since the newest stored backup was known to match the catalog, or since content was first seen without one.", nil, nil),
		configured: prometheus.NewDesc("hexad_backup_interval_seconds", "BACKUP_INTERVAL; 0 if no backups are scheduled.", nil, nil),
	}
}

func (m *metrics) Describe(out chan<- *prometheus.Desc) {
	out <- m.age
	out <- m.configured
}

func (m *metrics) Collect(out chan<- prometheus.Metric) {
	out <- prometheus.MustNewConstMetric(m.configured, prometheus.GaugeValue, m.every.Seconds())
	age := m.keeper.unprotected()
	if taken := m.keeper.Latest(); !taken.IsZero() {
		age = max(m.keeper.store.Now().Sub(taken), 0)
	}
	out <- prometheus.MustNewConstMetric(m.age, prometheus.GaugeValue, age.Seconds())
}
