// Package s3 is the S3 front: it parses Amazon's protocol, calls lib/object, and
// answers in Amazon's words. A bucket is a collection, and an object's name is
// "<bucket>/<key>".
//
// Whatever a request asks for is either done or refused, never ignored.
package s3

import (
	"context"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
	"hexad/apiServer/s3/signature"
	"hexad/lib/access"
	"hexad/lib/daemon"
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
	Config
	buckets  bucket.Service
	verifier *signature.Verifier
	routes   map[route]operation
	hosts    daemon.Hosts
	active   atomic.Int64
	listings *semaphore.Weighted
	ruleIDs  ruleIDs
}

// New returns the front's handler.
func New(config Config) http.Handler {
	return &front{
		Config: config, buckets: bucket.Service{Store: config.Store, Log: config.Log},
		verifier: signature.NewVerifier(), routes: routes(), hosts: daemon.NewHosts(slices.Concat(config.Hosts, config.Domains)...),
		listings: semaphore.NewWeighted(maxListings), ruleIDs: newRuleIDs(),
	}
}

// call is one request on its way through the front.
type call struct {
	*front
	w     http.ResponseWriter
	r     *http.Request
	ctx   context.Context
	query url.Values

	bucketName, key string
	name            string // "<bucket>/<key>"
	byHost          bool   // whether the Host header names the bucket

	principal *access.Principal
	claim     *signature.Claim // verified, or nil
	// page is the origin of the web page that caused the request, if one did and no
	// key is there to keep it out.
	page   string
	opened *bucket.Bucket
}

func (f *front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c := &call{front: f, w: w, r: r, ctx: r.Context()}
	c.set("X-Amz-Request-Id", daemon.RequestID(c.ctx))
	// A busy server is not a dead one.
	if probe := c.healthProbe(); probe != nil {
		c.answerProbe(probe)
		return
	}
	defer f.active.Add(-1)
	if f.active.Add(1) > int64(f.MaxRequests) {
		c.fail(refusal.SlowDown.Because("the server is busy with %d requests; try again shortly", f.MaxRequests))
	} else if err := c.serve(); err != nil {
		c.fail(err)
	}
}

func (c *call) serve() error {
	// net/http sends no 100 for an empty body, and botocore then misreads the next
	// answer on the connection.
	if c.r.ContentLength == 0 && c.r.ProtoAtLeast(1, 1) && strings.EqualFold(c.header("Expect"), "100-continue") {
		c.w.WriteHeader(http.StatusContinue)
	}
	if err := c.locate(); err != nil {
		return err
	}
	if !c.Guard.Enabled() && !c.byHost && !c.hosts.Own(c.r.Host) {
		return refusal.AccessDenied.Because("this server has no keys, so it does not answer to the name %.255q; use its IP address, or add the name to ALLOWED_HOSTS", c.r.Host)
	}
	if c.r.Method == http.MethodOptions {
		return c.preflight()
	}
	if err := c.allowOrigin(); err != nil {
		return err
	}
	op, err := c.route()
	if err != nil {
		return err
	}
	if !op.takes.form {
		if err := c.authenticate(); err != nil {
			return err
		}
	}
	if err := c.admitPage(op); err != nil {
		return err
	}
	if !op.takes.form {
		if err := c.authorize(op.action); err != nil {
			return err
		}
	}
	if err := refuseUnsupported(c.r.Header); err != nil {
		return err
	}
	if err := c.refuseSlips(op); err != nil {
		return err
	}
	return op.serve(c)
}

// bucket reads the request's bucket, at most once.
func (c *call) bucket() (b *bucket.Bucket, err error) {
	if c.opened == nil {
		c.opened, err = c.buckets.Open(c.ctx, c.bucketName)
	}
	return c.opened, err
}

// header returns a request header, given its canonical name.
func (c *call) header(name string) string { return first(c.r.Header, name) }

func first(header http.Header, name string) string {
	if values := header[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

// set sets a response header, spelt exactly so, unless the value is empty.
func (c *call) set(name, value string) {
	if value != "" {
		c.w.Header()[name] = []string{value}
	}
}

func (c *call) noContent() error {
	c.w.WriteHeader(http.StatusNoContent)
	return nil
}
