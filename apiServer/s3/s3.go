// Package s3 is the S3 front: it parses Amazon's protocol, calls lib/object, and
// answers in Amazon's words. A bucket is a collection, and an object's name is
// "<bucket>/<key>".
//
// Whatever a request asks for is either done or refused, never ignored.
//
// This package finds a request's operation. The packages under internal admit it,
// and serve it.
package s3

import (
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/cors"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/internal/lifecycle"
	"hexad/apiServer/s3/internal/listings"
	"hexad/apiServer/s3/internal/objects"
	"hexad/apiServer/s3/internal/resolve"
	"hexad/apiServer/s3/internal/settings"
	"hexad/apiServer/s3/internal/slips"
	"hexad/apiServer/s3/internal/uploads"
	"hexad/apiServer/s3/refusal"
	"hexad/internal/httpguard"
	"hexad/internal/requestinfo"
	"hexad/lib/access"
	"hexad/lib/object"
)

// Config describes the front.
type Config struct {
	Store *object.Store
	Guard *access.Guard
	// Domains are the host names under which "<bucket>.<domain>" names a bucket.
	Domains []string
	// Hosts are names or addresses. Without keys the front answers only to them, to
	// Domains, and to names that nobody else can point at it.
	Hosts []string
	// MaxRequests is how many requests may be under way; more get SlowDown.
	MaxRequests int
	Log         *slog.Logger
}

type front struct {
	guard       *access.Guard
	hosts       httpguard.Hosts
	maxRequests int
	active      atomic.Int64

	buckets   exchange.Opener
	addresses *addresses
	probes    *probes
	router    router
	admission *admission.Service
}

// New returns the front's handler.
func New(config Config) http.Handler {
	store := config.Store
	buckets := bucket.Service{Store: store, Log: config.Log}
	resolver, expiry := resolve.New(buckets), lifecycle.NewExpiry()
	f := &front{
		guard: config.Guard, hosts: httpguard.NewHosts(slices.Concat(config.Hosts, config.Domains)...), maxRequests: config.MaxRequests,
		buckets: buckets, addresses: &addresses{store: store, domains: config.Domains}, admission: admission.New(config.Guard, buckets, store.Now),
	}
	f.probes = &probes{store: store, guard: f.guard, hosts: f.hosts, addresses: f.addresses}
	f.router = routes(parts{
		reader:   &objects.Reader{Store: store, Resolver: resolver, Expiry: expiry},
		writer:   &objects.Writer{Store: store, Resolver: resolver, Expiry: expiry},
		deleter:  &objects.Deleter{Resolver: resolver, Log: config.Log},
		tagger:   &objects.Tagger{Store: store, Resolver: resolver},
		uploads:  &uploads.Service{Store: store, Resolver: resolver, Expiry: expiry},
		listings: listings.New(store),
		settings: &settings.Service{Buckets: buckets},
	})
	return f
}

func (f *front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c := exchange.NewCall(w, r, f.buckets)
	c.Set("X-Amz-Request-Id", requestinfo.ID(c.Ctx))
	// A busy server is not a dead one.
	if probe := f.probes.healthProbe(c); probe != nil {
		answerProbe(c, probe)
		return
	}
	defer f.active.Add(-1)
	if f.active.Add(1) > int64(f.maxRequests) {
		c.Fail(refusal.SlowDown.Because("the server is busy with %d requests; try again shortly", f.maxRequests))
	} else if err := f.serve(c); err != nil {
		c.Fail(err)
	}
}

func (f *front) serve(c *exchange.Call) error {
	// net/http sends no 100 for an empty body, and botocore then misreads the next
	// answer on the connection.
	if c.R.ContentLength == 0 && c.R.ProtoAtLeast(1, 1) && strings.EqualFold(c.Header("Expect"), "100-continue") {
		c.W.WriteHeader(http.StatusContinue)
	}
	if err := f.addresses.locate(c); err != nil {
		return err
	}
	if !f.guard.Enabled() && !c.ByHost && !f.hosts.Own(c.R.Host) {
		return refusal.AccessDenied.Because("this server has no keys, so it does not answer to the name %.255q; use its IP address, or add the name to ALLOWED_HOSTS", c.R.Host)
	}
	if c.R.Method == http.MethodOptions {
		return cors.Preflight(c)
	}
	if err := cors.AllowOrigin(c); err != nil {
		return err
	}
	op, err := f.router.route(c)
	if err != nil {
		return err
	}
	admitted, err := f.admission.Admit(c, op.action)
	if err != nil {
		return err
	}
	if err := slips.RefuseUnsupported(c.R.Header); err != nil {
		return err
	}
	if err := slips.Check(c, op.takes); err != nil {
		return err
	}
	return op.serve(admitted)
}
