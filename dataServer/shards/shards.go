// Package shards serves a shard.Store over HTTP, to package remote and to
// operators with curl. It authenticates nobody: that is for whoever mounts it.
package shards

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"hexad/internal/httpproblem"
	"hexad/internal/httpserver"
	"hexad/internal/requestinfo"
	"hexad/lib/buffer"
	"hexad/lib/shard"
	"hexad/lib/shard/wire"
)

const (
	// bodyMemory is shared by the bodies of all requests; others wait their turn
	// unread, for at most bodyWait.
	bodyMemory = 24 << 20
	bodyWait   = 20 * time.Second
)

var (
	errBusy     = errors.New("the data server is overloaded; try again shortly")
	errTooLarge = fmt.Errorf("%w: the body is too large", shard.ErrInvalid)
)

// Config describes a Handler. Only Store is required.
type Config struct {
	Store    shard.Store
	Log      *slog.Logger
	Registry prometheus.Registerer
}

// Handler serves the shard routes.
type Handler struct {
	store   shard.Store
	log     *slog.Logger
	flood   rate.Sometimes
	bodies  *semaphore.Weighted
	streams atomic.Int64
	frames  frameCounts
}

// New returns a Handler.
func New(config Config) *Handler {
	return &Handler{
		store:  config.Store,
		log:    cmp.Or(config.Log, slog.Default()),
		flood:  rate.Sometimes{Interval: time.Second},
		bodies: semaphore.NewWeighted(bodyMemory),
		frames: newFrameCounts(config.Registry),
	}
}

// ServeHTTP routes by hand, because ServeMux would redirect the // of a base64 hash.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var err error
	if name, ok := strings.CutPrefix(r.URL.Path, wire.ObjectsPath); ok {
		err = h.serveObject(w, r, name)
	} else if name, ok := strings.CutPrefix(r.URL.Path, wire.TempPath); ok {
		err = h.serveTemp(w, r, name)
	} else if name, ok := strings.CutPrefix(r.URL.Path, wire.TailsPath); ok {
		err = h.serveTail(w, r, name)
	} else if name, ok := strings.CutPrefix(r.URL.Path, wire.CallsPath); ok {
		err = h.serveCall(w, r, wire.Call(name))
	} else if r.URL.Path == wire.StreamPath {
		err = h.serveStream(w, r)
	} else {
		httpproblem.Write(w, r, http.StatusNotFound, "this is a data server, and has no such route; objects are stored and read through an API server")
	}
	if err != nil {
		problemOf(err).Write(w, r)
	}
}

func problemOf(err error) httpproblem.Problem {
	causes := wire.CausesOf(err)
	problem := httpproblem.Problem{Status: causes.Status(), Code: causes.Code(), Detail: err.Error()}
	switch refusal := wire.RefusalOf(err); {
	case refusal != 0:
		problem.Status, problem.Code = http.StatusConflict, refusal.Code()
	case errors.Is(err, errBusy):
		problem.Status = http.StatusServiceUnavailable
	case errors.Is(err, errTooLarge):
		problem.Status = http.StatusRequestEntityTooLarge
	case errors.Is(err, httpserver.ErrStalled):
		problem.Status = http.StatusRequestTimeout
	case errors.Is(err, errBodyCut):
		problem.Status = http.StatusBadRequest
	}
	return problem
}

var errBodyCut = errors.New("the body did not arrive whole")

// withMemory lends use a buffer, once the bodies under way leave room for it.
func (h *Handler) withMemory(ctx context.Context, size int, use func([]byte) error) error {
	if size == 0 {
		return use(nil)
	}
	if !h.bodies.TryAcquire(int64(size)) {
		waiting, cancel := context.WithTimeout(ctx, bodyWait)
		defer cancel()
		if h.bodies.Acquire(waiting, int64(size)) != nil {
			return errBusy
		}
	}
	defer h.bodies.Release(int64(size))
	borrowed := buffer.Get(size)
	defer borrowed.Release()
	return use(borrowed.B)
}

// withBody lends use a request's whole body, which may be at most limit bytes.
func (h *Handler) withBody(r *http.Request, limit int, use func([]byte) error) error {
	tooLarge := func() error { return fmt.Errorf("%w: the limit is %d bytes", errTooLarge, limit) }
	if r.ContentLength > int64(limit) {
		return tooLarge()
	}
	size := int(r.ContentLength)
	if size < 0 {
		size = limit + 1
	}
	return h.withMemory(r.Context(), size, func(space []byte) error {
		n, _, err := fill(r.Body, space)
		if err != nil {
			return err
		}
		if n > limit {
			return tooLarge()
		}
		return use(space[:n])
	})
}

// fill reads until space is full or the body ends. Unlike io.ReadFull, it tells a
// body that is short from one that was cut.
func fill(body io.Reader, space []byte) (n int, ended bool, err error) {
	for n < len(space) && err == nil {
		var more int
		more, err = body.Read(space[n:])
		n += more
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return n, true, fmt.Errorf("%w: %w", errBodyCut, err)
	}
	return n, err != nil, nil
}

// sendBlocks answers with a stream from the store, and closes it.
func sendBlocks(w http.ResponseWriter, r *http.Request, blocks io.ReadCloser) error {
	defer blocks.Close()
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if sized, ok := blocks.(interface{ Len() int }); ok {
		// A chunked answer could not use sendfile.
		w.Header().Set("Content-Length", strconv.Itoa(sized.Len()))
	}
	if r.Method == http.MethodHead {
		return nil
	}
	sent, err := io.Copy(w, blocks)
	if err != nil && sent > 0 {
		requestinfo.NoteCause(r.Context(), err.Error())
		panic(http.ErrAbortHandler)
	}
	return err
}

func sendJSON[Result any](w http.ResponseWriter, result Result, err error) error {
	if err != nil {
		return err
	}
	body, err := json.Marshal(result)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)+1))
	_, _ = w.Write(append(body, '\n'))
	return nil
}
