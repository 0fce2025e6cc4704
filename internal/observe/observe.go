// Package observe makes a server's logger and metrics, and counts and logs its requests.
// It logs neither a query nor a whole upload token.
package observe

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"

	"hexad/internal/httpserver"
	"hexad/internal/requestinfo"
)

// statusClientGone is recorded, never sent, for a request that failed because its
// client left, as an API server does when another data server answers first.
// It must not raise alerts.
const statusClientGone = 499

// Observer gives requests ids, counts them, and logs them: all at debug level,
// the client's mistakes at info, and the server's failures at error.
type Observer struct {
	log     *slog.Logger
	logRate *rate.Limiter // so that an outage does not fill the disk with its errors
	metrics requestMetrics
}

// NewObserver registers the request metrics, so a registry takes only one.
func NewObserver(log *slog.Logger, registry prometheus.Registerer) *Observer {
	return &Observer{log: log, logRate: rate.NewLimiter(50, 500), metrics: newRequestMetrics(registry)}
}

// Wrap observes a handler, whose metrics and logs are labelled face.
func (o *Observer) Wrap(face string, next http.Handler) http.Handler {
	metrics := o.metrics.of(face)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		e := &exchange{ResponseWriter: w, ctx: r.Context(), info: requestinfo.Info{ID: requestID(r), From: peer(r)}, began: time.Now()}
		w.Header()["X-Request-Id"] = []string{e.info.ID}
		r = r.WithContext(requestinfo.With(r.Context(), &e.info))
		if r.Body != nil && r.Body != http.NoBody {
			e.body.ReadCloser = r.Body
			r.Body = &e.body
		}
		metrics.active.Inc()
		defer func() {
			took := time.Since(e.began)
			metrics.active.Dec()
			metrics.record(r.Method, e, took)
			o.logRequest(face, r, e, took)
		}()
		next.ServeHTTP(e, r)
		e.returned = true
		if e.status == 0 {
			e.status = http.StatusOK
		} else if e.status >= http.StatusInternalServerError && e.ctx.Err() != nil {
			e.status = statusClientGone
		}
	})
}

func (o *Observer) logRequest(face string, r *http.Request, e *exchange, took time.Duration) {
	level, ctx := e.level(r), r.Context()
	if !o.log.Enabled(ctx, level) || !o.log.Enabled(ctx, slog.LevelDebug) && !o.logRate.Allow() {
		return
	}
	// Queries hold signatures, and an upload's token is all it takes to write to it.
	path := r.URL.Path
	if strings.HasPrefix(path, "/temp/") && len(path) > len("/temp/")+6 {
		path = path[:len("/temp/")+6] + "…"
	}
	attributes := []slog.Attr{
		slog.String("id", e.info.ID), slog.String("face", face), slog.String("client", r.RemoteAddr),
		slog.String("method", clip(r.Method, 32)), slog.String("path", clip(path, 2048)), slog.Int("status", e.status),
		slog.Int64("received", e.body.count.Load()), slog.Int64("sent", e.sent), slog.Duration("took", took),
	}
	if !e.returned {
		attributes = append(attributes, slog.Bool("aborted", true))
	}
	if e.info.Cause != "" {
		attributes = append(attributes, slog.String("cause", clip(e.info.Cause, 2048)))
	}
	o.log.LogAttrs(ctx, level, "request", attributes...)
}

func clip(text string, most int) string { return text[:min(len(text), most)] }

// requestID keeps the id that a proxy or client sent, if that is short and plain.
func requestID(r *http.Request) string {
	given := r.Header.Get("X-Request-Id")
	odd := func(c rune) bool {
		return c != '-' && c != '_' && c != '.' && (c < '0' || c > '9') && (c|0x20 < 'a' || c|0x20 > 'z')
	}
	if given != "" && len(given) <= 64 && !strings.ContainsFunc(given, odd) {
		return given
	}
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], rand.Uint64())
	return hex.EncodeToString(raw[:])
}

// peer is the address of the connection's other end. Headers are not believed.
func peer(r *http.Request) string {
	host, _, _ := net.SplitHostPort(r.RemoteAddr)
	return host
}

// exchange records one request and its response.
type exchange struct {
	http.ResponseWriter
	ctx      context.Context
	info     requestinfo.Info
	began    time.Time
	body     countedBody
	status   int
	sent     int64
	returned bool // false if the handler panicked, as it does to abort a response
}

func (e *exchange) level(r *http.Request) slog.Level {
	switch {
	case e.returned && e.status < 400:
		return slog.LevelDebug
	case e.status == http.StatusNotFound, e.status == http.StatusPreconditionFailed, r.URL.Path == "/readyz":
		return slog.LevelDebug // these are normal answers
	case r.Context().Err() != nil && !e.returned:
		return slog.LevelDebug // the client closed the connection
	case r.Context().Err() != nil, e.returned && e.status < 500,
		e.status == http.StatusNotImplemented: // S3 clients ask for features to learn whether they exist
		return slog.LevelInfo
	}
	return slog.LevelError
}

// Unwrap is for http.ResponseController.
func (e *exchange) Unwrap() http.ResponseWriter { return e.ResponseWriter }

func (e *exchange) WriteHeader(status int) {
	if e.status < http.StatusOK {
		e.status = status
	}
	e.ResponseWriter.WriteHeader(status)
}

func (e *exchange) Write(p []byte) (int, error) {
	n, err := httpserver.WriteWhole(e.ctx, e.ResponseWriter, p)
	e.wrote(int64(n))
	return n, err
}

// ReadFrom keeps sendfile working.
func (e *exchange) ReadFrom(source io.Reader) (n int64, err error) {
	if sender, ok := e.ResponseWriter.(io.ReaderFrom); ok {
		n, err = sender.ReadFrom(source)
	} else {
		n, err = io.Copy(e.ResponseWriter, source)
	}
	if n > 0 {
		e.wrote(n)
	}
	return n, err
}

func (e *exchange) Flush() {
	e.wrote(0)
	_ = http.NewResponseController(e.ResponseWriter).Flush()
}

func (e *exchange) wrote(n int64) {
	e.status = max(e.status, http.StatusOK)
	e.sent += n
}
