package model

import (
	"context"
	"fmt"
	"hash/fnv"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"hexad/apiServer/native"
	"hexad/apiServer/operator"
	"hexad/apiServer/s3"
	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/upkeep"
)

type face int

const (
	nativeFace face = iota
	s3Face
)

// server is an API server's handlers, by face.
type server [2]http.Handler

// world is a store and its reference.
type world struct {
	ctx     context.Context
	seed    uint64
	names   []string // in byte order
	servers [2]server
	catalog catalog.Catalog
	clock   atomic.Int64 // in Unix milliseconds

	// mu is held, during a prune, by whoever uses what follows or changes the store.
	mu sync.Mutex
	reference
	step    int
	trace   []string
	failure string
}

func newWorld(t *testing.T, catalogs [2]catalog.Catalog, seed uint64) *world {
	w := &world{ctx: t.Context(), seed: seed, catalog: catalogs[0], names: []string{"one/a", "one/b", "plain", "two/a"}}
	w.collections, w.histories = map[string]*collection{}, map[string]*history{}
	for _, name := range w.names {
		w.histories[name] = &history{name: name}
	}
	w.setClock(time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC))
	rig := objecttest.New(t, objecttest.Options{Catalog: watch(catalogs[0]), Now: func() time.Time { return time.UnixMilli(w.clock.Load()) }})
	w.servers = [2]server{newServer(t, rig.Store), newServer(t, rig.NewStore(watch(catalogs[1])))}
	return w
}

func newServer(t *testing.T, store *object.Store) server {
	const maxRequests = 16
	guard, err := access.New(access.Config{Store: store})
	check(t, err)
	// Upkeep is not run, so it prunes only when asked. Without options that is the scheduled pass.
	passes := operator.Perform(upkeep.New(upkeep.Config{Store: store, Name: "model", Lease: time.Hour, Retry: time.Hour, Grace: time.Hour, Share: 100}))
	handler, err := native.New(native.Config{
		Store: store, Guard: guard, Registry: prometheus.NewRegistry(), MaxRequests: maxRequests,
		Routes: []native.Route{{Method: http.MethodPost, Pattern: "/cluster/{task}", Handler: passes, Summary: "Run a pass"}},
	})
	check(t, err)
	return server{handler, s3.New(s3.Config{Store: store, Guard: guard, MaxRequests: maxRequests, Log: slog.New(slog.DiscardHandler)})}
}

func (w *world) setClock(now time.Time) {
	w.now = now
	w.clock.Store(now.UnixMilli())
}

// notef adds to the trace, which ends at the first failure.
func (w *world) notef(format string, args ...any) {
	if w.failure == "" {
		w.trace = append(w.trace, fmt.Sprintf("%3d ", w.step)+fmt.Sprintf(format, args...))
	}
}

func (w *world) failf(format string, args ...any) {
	if w.failure == "" {
		w.failure = fmt.Sprintf("step %d: ", w.step) + fmt.Sprintf(format, args...)
	}
}

// client makes requests about one name, and keeps the reference in step.
type client struct {
	*world
	dice *rand.Rand
	name string
}

// client returns one whose choices depend only on the seed, the step and the occasion, and
// so not on the order in which a prune's goroutines run.
func (w *world) client(occasion, name string) *client {
	sum := fnv.New64a()
	fmt.Fprint(sum, w.step, occasion)
	return &client{world: w, dice: rand.New(rand.NewPCG(w.seed, sum.Sum64())), name: name}
}

func (c *client) chance(percent int) bool { return c.dice.IntN(100) < percent }

func pick[T any](c *client, choices ...T) T { return choices[c.dice.IntN(len(choices))] }

func (c *client) history() *history { return c.histories[c.name] }

// bucket is the name's collection, and its rules if it exists.
func (c *client) bucket() (string, *collection) {
	name, _, _ := strings.Cut(c.name, "/")
	return name, c.collections[name]
}

type request struct {
	face                 face
	method, target, body string
	header               http.Header
	// dies makes every edit of the catalog fail, as if the server had died after its commit.
	dies bool
	pass *pass
}

// serve sends a request to either API server.
func (c *client) serve(r request) *httptest.ResponseRecorder {
	ctx := context.WithValue(c.ctx, requestKey{}, r)
	sent := httptest.NewRequestWithContext(ctx, r.method, "http://127.0.0.1"+r.target, strings.NewReader(r.body))
	if r.header != nil {
		sent.Header = r.header.Clone()
	}
	answer := httptest.NewRecorder()
	pick(c, c.servers[:]...)[r.face].ServeHTTP(answer, sent)
	return answer
}

// send traces a request, and returns its answer if that has the status wanted and is a success.
func (c *client) send(r request, status int) *httptest.ResponseRecorder {
	answer := c.serve(r)
	remark := ""
	if r.dies {
		remark = ", and the server dies"
	}
	// An upload's id is random.
	target, _, _ := strings.Cut(r.target, "uploadId=")
	c.notef("%s %s %d%s", r.method, target, answer.Code, remark)
	if answer.Code != status {
		c.failf("%s %s got %d, want %d: %s\n%s", r.method, r.target, answer.Code, status, answer.Body, c.describe(c.history()))
	}
	if answer.Code != status || status >= http.StatusMultipleChoices {
		return nil
	}
	return answer
}

// etagOf finds the header however its name is spelt.
func etagOf(answer *httptest.ResponseRecorder) string {
	for name, values := range answer.Header() {
		if strings.EqualFold(name, "ETag") {
			return values[0]
		}
	}
	return ""
}

func (c *client) equal(what, got, want string) {
	if got != want {
		c.failf("%s is %q, want %q\n%s", what, got, want, c.describe(c.history()))
	}
}

// statusIf is the status of a request that needs something to exist.
func statusIf(exists bool, status int) int {
	if !exists {
		return http.StatusNotFound
	}
	return status
}

func (c *client) wait() {
	span := pick(c, time.Hour, time.Hour, day/2, day, 2*day)
	c.setClock(c.now.Add(span))
	c.notef("%s pass", span)
}

// useName reads or changes the name, through either face.
func (c *client) useName() {
	if strings.Contains(c.name, "/") && c.chance(50) {
		pick(c, c.putS3, c.putS3, c.putS3, c.putS3, c.deleteS3, c.removeS3, c.tagS3, c.getS3)()
	} else {
		pick(c, c.put, c.put, c.put, c.put, c.copy, c.delete, c.delete, c.remove, c.get)()
	}
}

// someBody draws on few contents, so that most writes find theirs stored.
func (c *client) someBody() string { return strings.Repeat("x", 1+c.dice.IntN(8)) }

// someVersion is mostly one that exists.
func (c *client) someVersion() *version {
	h := c.history()
	if len(h.versions) == 0 || c.chance(10) {
		return &version{number: 1 + c.dice.Int64N(h.issued+1)}
	}
	return pick(c, h.latest(), pick(c, h.versions...))
}

// someCondition sometimes adds a condition to a write, and says whether the write is accepted.
func (c *client) someCondition(r request) bool {
	latest := c.history().latest()
	switch exists := latest.readable(c.now); c.dice.IntN(12) {
	case 0:
		r.header.Set("If-None-Match", "*")
		return !exists
	case 1:
		if other := c.someVersion(); exists && !other.marker() {
			r.header.Set("If-Match", other.etagOn(r.face))
			return other.etag == latest.etag
		}
	}
	return true
}

// statusUnless is the status of a write with a condition.
func statusUnless(accepted bool, status int) int {
	if !accepted {
		return http.StatusPreconditionFailed
	}
	return status
}
