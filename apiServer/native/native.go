// Package native is Hexad's own HTTP API, which docs/api.md describes. It parses
// requests, asks lib/access about rights, calls lib/object and formats the answers.
//
// One table of routes drives dispatch, access checks and 405s, and one table of
// errors gives every failure its status. Paths are never cleaned.
package native

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/semaphore"

	"hexad/internal/gate"
	"hexad/internal/journal/feed"
	"hexad/lib/access"
	"hexad/lib/daemon"
	"hexad/lib/object"
)

// DefaultMaxRequests is the default for Config.MaxRequests.
const DefaultMaxRequests = 2048

// Config describes a Handler.
type Config struct {
	Store *object.Store
	Guard *access.Guard
	// Registry is served at /metrics, and gets this face's own metrics.
	Registry *prometheus.Registry
	// MaxRequests bounds the requests under way, apart from health and metrics.
	MaxRequests int
	// Hosts are the DNS names to answer to while authentication is off.
	Hosts []string
	// Changes serves /changes and /cursors. The default is a feed of the store's journal.
	Changes *feed.Feed
	// Routes are served after this package's own.
	Routes []Route
}

// Handler serves the API.
type Handler struct {
	store   *object.Store
	guard   *access.Guard
	changes *feed.Feed
	routes  []Route
	openAPI []byte
	metrics http.Handler
	errors  *prometheus.CounterVec

	hosts       daemon.Hosts
	maxRequests int64
	active      atomic.Int64
	gzippers    gzippers
	listed      *semaphore.Weighted // entries of the pages now in memory
}

// New returns a Handler, or an error if a route is malformed or taken.
func New(config Config) (*Handler, error) {
	h := &Handler{
		store: config.Store, guard: config.Guard, changes: config.Changes, metrics: daemon.Metrics(config.Registry),
		hosts: daemon.NewHosts(config.Hosts...), maxRequests: int64(cmp.Or(config.MaxRequests, DefaultMaxRequests)),
		listed: semaphore.NewWeighted(maxListedEntries),
		errors: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "hexad_api_errors_total", Help: "Requests to the native API that failed, by the error's code; aborted means after the answer had begun.",
		}, []string{"code"}),
	}
	if h.changes == nil {
		h.changes = feed.New(feed.ConfigOf(h.store))
	}
	err := config.Registry.Register(h.errors)
	if err != nil {
		return nil, err
	}
	if h.routes, err = compile(append(h.ownRoutes(), config.Routes...)); err != nil {
		return nil, err
	}
	if h.openAPI, err = describe(config.Routes); err != nil {
		return nil, err
	}
	return h, nil
}

// Routes lists everything that is served.
func (h *Handler) Routes() []Route { return slices.Clone(h.routes) }

// call is one request on its way through a route.
type call struct {
	w     http.ResponseWriter
	r     *http.Request
	ctx   context.Context
	route *Route
	// rest is what the pattern's wildcard matched, percent-decoded.
	rest  string
	query query
	who   *access.Principal
	// identity is that of the version which a signed URL is for, if it is for one.
	identity string
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c := &call{w: w, r: r, ctx: r.Context()}
	confine(w.Header())
	if err := h.serve(c); err != nil {
		h.errors.WithLabelValues(writeError(w, r, err)).Inc()
	}
}

func (h *Handler) serve(c *call) error {
	// A busy server is not a dead one.
	if path := c.r.URL.Path; path != "/healthz" && path != "/readyz" && path != "/metrics" {
		defer h.active.Add(-1)
		if h.active.Add(1) > h.maxRequests {
			return fmt.Errorf("%w with %d requests (MAX_REQUESTS)", object.ErrBusy, h.maxRequests)
		}
	}
	if !h.guard.Enabled() && !h.hosts.Own(c.r.Host) {
		return refuse(errHost, "authentication is off, so this server does not answer to the name %.255q, which any web site could have pointed at it; use its IP address, list the name in ALLOWED_HOSTS, or set ADMIN_KEY", c.r.Host)
	}
	method := c.r.Method
	if isPreflight(c.r) {
		method = c.r.Header.Get("Access-Control-Request-Method")
	}
	if c.route, c.rest = h.find(method, c.r.URL); c.route == nil {
		return h.noRoute(c)
	}
	var malformed error
	c.query, malformed = parseQuery(c.r.URL.RawQuery)
	c.takeDotName()
	if method != c.r.Method {
		return h.preflight(c)
	}
	if err := h.admit(c); err != nil {
		return err
	}
	if err := c.refuseSlips(c.route.conditions); err != nil {
		return err
	}
	// Another package's route may change names by an authority of its own.
	if c.route.Handler == nil || c.route.Need == NeedAdmin {
		c.ctx = gate.WithActor(c.ctx, c.who)
	}
	if c.route.Handler != nil {
		r := c.r.WithContext(access.WithPrincipal(c.ctx, c.who))
		if c.route.wildcard != "" {
			r.SetPathValue(c.route.wildcard, c.rest)
		}
		c.route.Handler.ServeHTTP(c.w, r)
		return nil
	}
	if err := cmp.Or(malformed, c.query.only(c.route.parameters)); err != nil {
		return err
	}
	return c.route.serve(c)
}

// takeDotName reads "-?name=.." as the name "..". Browsers resolve the names "."
// and ".." in a path, however they are escaped.
func (c *call) takeDotName() {
	if name := c.query.get("name"); c.rest == "-" && c.route.wildcard == "name" && (name == "." || name == "..") {
		c.rest = name
		delete(c.query, "name")
	}
}

func (h *Handler) noRoute(c *call) error {
	allowed := strings.Join(h.methods(c.r.URL), ", ")
	if allowed == "" {
		return fmt.Errorf("%w: nothing is served at %.200q; objects are under /objects/, and GET / lists the rest", object.ErrNotFound, c.r.URL.Path)
	}
	c.w.Header().Set("Allow", allowed)
	return refuse(errMethod, "this path does not take %.32q; use %s", c.r.Method, allowed)
}

// abort breaks the connection, the only way left to tell a client that an answer
// which has begun is incomplete.
func (h *Handler) abort(c *call, err error) {
	if c.ctx.Err() == nil {
		h.errors.WithLabelValues("aborted").Inc()
	}
	daemon.NoteCause(c.ctx, err.Error())
	panic(http.ErrAbortHandler)
}
