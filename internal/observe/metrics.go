package observe

import (
	"io"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// NewRegistry returns a registry that reports the version and Go's usual metrics.
func NewRegistry(version string) *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	promauto.With(registry).NewGauge(prometheus.GaugeOpts{
		Name: "hexad_build_info", Help: "Always 1; the label is the version.", ConstLabels: prometheus.Labels{"version": version},
	}).Set(1)
	return registry
}

// Metrics is the handler for /metrics.
func Metrics(registry prometheus.Gatherer) http.Handler {
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError, DisableCompression: true})
}

type requestMetrics struct {
	total, received, sent *prometheus.CounterVec
	seconds               *prometheus.HistogramVec
	active                *prometheus.GaugeVec
}

func newRequestMetrics(registry prometheus.Registerer) requestMetrics {
	factory, face := promauto.With(registry), []string{"face"}
	return requestMetrics{
		total: factory.NewCounterVec(prometheus.CounterOpts{
			Name: "hexad_http_requests_total", Help: `Finished requests. The code of one that was cut off is "aborted".`,
		}, []string{"face", "method", "code"}),
		seconds: factory.NewHistogramVec(prometheus.HistogramOpts{
			Name: "hexad_http_request_duration_seconds", Help: "Time taken by requests.", Buckets: prometheus.ExponentialBuckets(0.00025, 4, 10),
		}, []string{"face", "method"}),
		received: factory.NewCounterVec(prometheus.CounterOpts{Name: "hexad_http_received_bytes_total", Help: "Bytes of request bodies."}, face),
		sent:     factory.NewCounterVec(prometheus.CounterOpts{Name: "hexad_http_sent_bytes_total", Help: "Bytes of response bodies."}, face),
		active:   factory.NewGaugeVec(prometheus.GaugeOpts{Name: "hexad_http_requests_in_flight", Help: "Requests under way."}, face),
	}
}

type faceMetrics struct {
	all            requestMetrics
	face           string
	received, sent prometheus.Counter
	active         prometheus.Gauge
}

func (m requestMetrics) of(face string) *faceMetrics {
	return &faceMetrics{m, face, m.received.WithLabelValues(face), m.sent.WithLabelValues(face), m.active.WithLabelValues(face)}
}

func (m *faceMetrics) record(method string, e *exchange, took time.Duration) {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodPatch, http.MethodDelete, http.MethodOptions:
	default:
		method = "other" // or clients could make series without end
	}
	code := "200"
	if !e.returned {
		code = "aborted"
	} else if e.status != http.StatusOK {
		code = strconv.Itoa(e.status)
	}
	m.all.total.WithLabelValues(m.face, method, code).Inc()
	m.all.seconds.WithLabelValues(m.face, method).Observe(took.Seconds())
	m.received.Add(float64(e.body.count.Load()))
	m.sent.Add(float64(e.sent))
}

type countedBody struct {
	io.ReadCloser
	count atomic.Int64
}

func (b *countedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.count.Add(int64(n))
	return n, err
}
