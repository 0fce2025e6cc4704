package daemon

import (
	"context"
	"log/slog"
	"net"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"

	"hexad/internal/httpguard"
	"hexad/internal/httpproblem"
	"hexad/internal/httpserver"
	"hexad/internal/observe"
	"hexad/internal/requestinfo"
)

// The limits of every listener. There is none on a whole request.
const (
	MaxHeaderBytes = httpserver.MaxHeaderBytes
	MaxConnections = httpserver.MaxConnections
	HeaderTimeout  = httpserver.HeaderTimeout
	IdleTimeout    = httpserver.IdleTimeout
)

// A connection that ends in mid-request is read for at most LingerTime, or until it
// has been silent for LingerSilence, so that the client sees the answer.
const (
	LingerTime    = httpserver.LingerTime
	LingerSilence = httpserver.LingerSilence
)

// ErrStalled is wrapped by the error from a request's body when the client stops sending.
var ErrStalled = httpserver.ErrStalled

// Serve serves HTTP/1.1 until ctx ends.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler, config Serving) error {
	return httpserver.Serve(ctx, listener, handler, config)
}

// Serving describes how to serve.
type Serving = httpserver.Serving

// Stopping is closed when the server of a request's context begins to drain.
func Stopping(ctx context.Context) <-chan struct{} { return httpserver.Stopping(ctx) }

// NoBrowsers refuses every request that a web page caused.
func NoBrowsers(next http.Handler) http.Handler { return httpguard.NoBrowsers(next) }

// OwnHost refuses requests for a Host that someone else could have pointed at this server,
// which is how a web page reaches a server that asks for no secret (DNS rebinding).
func OwnHost(next http.Handler, addresses ...string) http.Handler {
	return httpguard.OwnHost(next, addresses...)
}

// Hosts is OwnHost's rule, for servers that word their own refusal.
type Hosts = httpguard.Hosts

// NewHosts takes names, or addresses with a port.
func NewHosts(addresses ...string) (hosts Hosts) { return httpguard.NewHosts(addresses...) }

// Limit answers 503 while most requests are already under way.
func Limit(next http.Handler, most int) http.Handler { return httpguard.Limit(next, most) }

// Problem is the body of an error (RFC 9457).
type Problem = httpproblem.Problem

// WriteProblem answers with an error, and has detail logged with the request.
func WriteProblem(w http.ResponseWriter, r *http.Request, status int, detail string) {
	httpproblem.Write(w, r, status, detail)
}

// ReadProblem reads an error's body.
func ReadProblem(response *http.Response) Problem { return httpproblem.Read(response) }

// RefuseMethod answers 405, listing the methods that are allowed.
func RefuseMethod(w http.ResponseWriter, r *http.Request, allowed ...string) {
	httpproblem.RefuseMethod(w, r, allowed...)
}

// Observer gives requests ids, counts them, and logs them: all at debug level, the client's
// mistakes at info, and the server's failures at error.
type Observer = observe.Observer

// NewObserver registers the request metrics, so a registry takes only one.
func NewObserver(log *slog.Logger, registry prometheus.Registerer) *Observer {
	return observe.NewObserver(log, registry)
}

// Metrics is the handler for /metrics.
func Metrics(registry prometheus.Gatherer) http.Handler { return observe.Metrics(registry) }

// RequestID is the id of the observed request that ctx comes from, or "".
func RequestID(ctx context.Context) string { return requestinfo.ID(ctx) }

// NoteCause has the cause of a failure logged with the request.
func NoteCause(ctx context.Context, cause string) { requestinfo.NoteCause(ctx, cause) }
