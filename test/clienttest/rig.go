// Package clienttest gives tests of the client a real store in their own process,
// behind a link that they can break.
package clienttest

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"hexad/apiServer/native"
	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/client"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
)

// AdminKey opens every Rig.
const AdminKey = "admin:admin-secret"

// Fault stands between the client and the store.
type Fault func(w http.ResponseWriter, r *http.Request, store http.Handler)

// Rig is a store with authentication on. It stops when the test ends.
type Rig struct {
	*objecttest.Rig
	URL     string
	Handler http.Handler
	// Received and Sent count the bytes of bodies that the store has read and written.
	Received, Sent atomic.Int64

	t     testing.TB
	fault atomic.Pointer[Fault]
}

// New starts a Rig.
func New(t testing.TB) *Rig { return newRig(t, objecttest.Options{}) }

// NewJournaled starts a Rig whose store has a journal, and so lists its changes.
func NewJournaled(t testing.TB) *Rig { return newRig(t, objecttest.Options{Journal: true}) }

func newRig(t testing.TB, options objecttest.Options) *Rig {
	t.Helper()
	r := &Rig{Rig: objecttest.New(t, options), t: t}
	guard, err := access.New(access.Config{Store: r.Store, AdminKey: AdminKey})
	Must(t, err)
	face, err := native.New(native.Config{Store: r.Store, Guard: guard, Registry: prometheus.NewRegistry()})
	Must(t, err)
	store := http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		request.Body = io.NopCloser(io.TeeReader(request.Body, counter{&r.Received}))
		face.ServeHTTP(countedAnswer{w, &r.Sent}, request)
	})
	r.Handler = http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		request = request.WithContext(request.Context()) // a copy, whose Body may be replaced
		if fault := r.fault.Load(); fault != nil && *fault != nil {
			(*fault)(w, request, store)
		} else {
			store(w, request)
		}
	})
	server := httptest.NewServer(r.Handler)
	t.Cleanup(server.Close)
	r.URL = server.URL
	return r
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Client connects with a key.
func (r *Rig) Client(key string) *client.Client {
	c, err := client.New(client.Config{Server: r.URL, Key: key, Retry: time.Minute})
	Must(r.t, err)
	r.t.Cleanup(c.Close)
	return c
}

// Break applies a fault to every request from now on. Nil mends the link.
func (r *Rig) Break(fault Fault) { r.fault.Store(&fault) }

// BreakOnce applies a fault to the next request with a method, and fails the test
// if there is none.
func (r *Rig) BreakOnce(method string, fault Fault) {
	var used atomic.Bool
	r.Break(func(w http.ResponseWriter, request *http.Request, store http.Handler) {
		if request.Method == method && !used.Swap(true) {
			fault(w, request, store)
		} else {
			store.ServeHTTP(w, request)
		}
	})
	r.t.Cleanup(func() {
		if !used.Load() {
			r.t.Errorf("no %s came to be broken", method)
		}
	})
}

// PutParts stores a version of several parts, as S3's multipart upload does.
func (r *Rig) PutParts(name string, pieces ...[]byte) {
	var parts []catalog.Part
	for i, piece := range pieces {
		held, err := r.Store.Write(r.t.Context(), object.Body{Reader: bytes.NewReader(piece), Size: int64(len(piece))})
		Must(r.t, err)
		parts = append(parts, held.Parts[0])
		parts[i].Number = i + 1
	}
	held, err := r.Store.Hold(r.t.Context(), parts)
	Must(r.t, err)
	_, err = r.Store.Commit(r.t.Context(), object.Draft{Name: name}, held)
	Must(r.t, err)
}

// LoseRequest drops the connection before the store sees anything.
func LoseRequest(http.ResponseWriter, *http.Request, http.Handler) { panic(http.ErrAbortHandler) }

// LoseAnswer drops the connection once the store has done the work.
func LoseAnswer(_ http.ResponseWriter, r *http.Request, store http.Handler) {
	store.ServeHTTP(httptest.NewRecorder(), r)
	panic(http.ErrAbortHandler)
}

// CutRequest lets the store have n bytes of a body, and then calls at and drops
// the connection.
func CutRequest(n int64, at func()) Fault {
	return func(_ http.ResponseWriter, r *http.Request, store http.Handler) {
		r.Body = io.NopCloser(io.MultiReader(io.LimitReader(r.Body, n), cutReader(sync.OnceFunc(at))))
		LoseAnswer(nil, r, store)
	}
}

type cutReader func()

func (at cutReader) Read([]byte) (int, error) {
	at()
	return 0, io.ErrUnexpectedEOF
}

// AlterAnswer sends what alter leaves of the store's answer. If that is shorter,
// it then calls at and drops the connection.
func AlterAnswer(alter func(header http.Header, body []byte) []byte, at func()) Fault {
	return func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		answer := httptest.NewRecorder()
		store.ServeHTTP(answer, r)
		for name, values := range answer.Header() {
			w.Header()[name] = values
		}
		body := alter(w.Header(), answer.Body.Bytes())
		w.WriteHeader(answer.Code)
		_, _ = w.Write(body)
		if len(body) < answer.Body.Len() {
			_ = http.NewResponseController(w).Flush()
			at()
			panic(http.ErrAbortHandler)
		}
	}
}

// CutAnswer lets the client have n bytes of a body, and then calls at and drops
// the connection.
func CutAnswer(n int, at func()) Fault {
	return AlterAnswer(func(_ http.Header, body []byte) []byte { return body[:min(n, len(body))] }, at)
}

// SpoilAnswer changes the last byte of every object that is sent.
func SpoilAnswer(w http.ResponseWriter, r *http.Request, store http.Handler) {
	AlterAnswer(func(header http.Header, body []byte) []byte {
		if header.Get("Accept-Ranges") != "" && len(body) > 0 {
			body[len(body)-1] ^= 1
		}
		return body
	}, nil)(w, r, store)
}

type counter struct{ *atomic.Int64 }

func (c counter) Write(p []byte) (int, error) {
	c.Add(int64(len(p)))
	return len(p), nil
}

type countedAnswer struct {
	http.ResponseWriter
	sent *atomic.Int64
}

func (a countedAnswer) Write(p []byte) (int, error) {
	a.sent.Add(int64(len(p)))
	return a.ResponseWriter.Write(p)
}

func (a countedAnswer) Unwrap() http.ResponseWriter { return a.ResponseWriter }
