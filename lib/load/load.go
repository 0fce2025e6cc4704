// Package load measures an object store: any server that keeps what is PUT under a
// URL prefix and returns it on GET. Objects are distinct and incompressible, and
// every byte read is compared with what was written.
package load

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"net/http"
	"net/url"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"hexad/lib/content"
)

// Config describes a run.
type Config struct {
	// URL is the prefix of every object's URL. Its query goes on every request.
	URL  string
	Key  string // id:secret for HTTP Basic, if any
	TLS  *tls.Config
	Size int64
	// Digest sends each PUT's SHA-256. They are computed before the clock starts.
	Digest bool
	// DeleteQuery replaces the URL's query on DELETE.
	DeleteQuery string
}

// Phase bounds one phase: it starts no request after Duration or Count.
type Phase struct {
	Clients  int
	Duration time.Duration
	Count    int
}

// Result is what a phase measured. Only successful requests count towards rates
// and latencies.
type Result struct {
	Method   string        `json:"method"`
	Size     int64         `json:"size"`
	Clients  int           `json:"clients"`
	Requests int           `json:"requests"`
	Elapsed  time.Duration `json:"elapsedNs"`
	P50      time.Duration `json:"p50Ns"`
	P99      time.Duration `json:"p99Ns"`
	// Refused counts answers of 503 with Retry-After, and Failed all other errors.
	Refused int    `json:"refused"`
	Failed  int    `json:"failed"`
	Error   string `json:"error,omitempty"` // one of the failures
}

// PerSecond is the rate of requests.
func (r Result) PerSecond() float64 { return float64(r.Requests) / r.Elapsed.Seconds() }

// MiBPerSecond is the rate of object bytes.
func (r Result) MiBPerSecond() float64 { return r.PerSecond() * float64(r.Size) / (1 << 20) }

// Run is a series of phases on one set of objects. It is not for concurrent use.
type Run struct {
	config  Config
	target  *url.URL
	path    string // of every object, but for its number
	headers string // from the end of the request's target to the last common header
	objects *objects
	digests []content.Hash
	issued  int
	stored  []int
}

// New prepares a run, under names that no other run has.
func New(config Config) (*Run, error) {
	target, err := url.Parse(config.URL)
	if err != nil || target.Host == "" || target.Scheme != "http" && target.Scheme != "https" {
		return nil, errors.New("the URL must look like http://host:port/prefix/")
	}
	if config.Size < 8 {
		return nil, fmt.Errorf("objects of %d bytes cannot all be distinct; use at least 8", config.Size)
	}
	target.RawQuery = target.Query().Encode()
	r := &Run{config: config, target: target, objects: newObjects(config.Size)}
	r.path = "/" + strings.TrimPrefix(target.EscapedPath(), "/") + strings.ToLower(rand.Text()[:10]) + "-"
	r.headers = " HTTP/1.1\r\nHost: " + target.Host + "\r\n"
	if config.Key != "" {
		r.headers += "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(config.Key)) + "\r\n"
	}
	return r, nil
}

// Stored lists the URLs of the objects that have been stored.
func (r *Run) Stored() []string {
	urls := make([]string, len(r.stored))
	for i, object := range r.stored {
		urls[i] = fmt.Sprintf("%s://%s%s%d", r.target.Scheme, r.target.Host, r.path, object)
	}
	return urls
}

// Put stores new objects. The phase must have a Count.
func (r *Run) Put(ctx context.Context, phase Phase) Result {
	first := r.issued
	r.issued += phase.Count
	if r.config.Digest {
		r.digests = append(r.digests, make([]content.Hash, phase.Count)...)
		var group sync.WaitGroup
		for worker, workers := 0, runtime.GOMAXPROCS(0); worker < workers; worker++ {
			group.Go(func() {
				buffer := make([]byte, pieceSize)
				for object := first + worker; object < r.issued && ctx.Err() == nil; object += workers {
					r.digests[object] = r.objects.digest(object, buffer)
				}
			})
		}
		group.Wait()
	}
	result, done := r.drive(ctx, http.MethodPut, phase, func(turn int) int { return first + turn })
	r.stored = append(r.stored, done...)
	return result
}

// Get reads stored objects, chosen at random.
func (r *Run) Get(ctx context.Context, phase Phase) Result {
	if len(r.stored) == 0 {
		return Result{Method: http.MethodGet, Size: r.config.Size, Clients: phase.Clients, Elapsed: 1, Failed: 1, Error: "nothing was stored"}
	}
	result, _ := r.drive(ctx, http.MethodGet, phase, func(int) int { return r.stored[mathrand.IntN(len(r.stored))] })
	return result
}

// Delete deletes the stored objects.
func (r *Run) Delete(ctx context.Context, clients int) Result {
	stored := r.stored
	if r.stored = nil; len(stored) == 0 {
		return Result{Method: http.MethodDelete, Elapsed: 1}
	}
	result, _ := r.drive(ctx, http.MethodDelete, Phase{Clients: clients, Count: len(stored)}, func(turn int) int { return stored[turn] })
	return result
}

// giveUpAfter ends a phase in which requests keep failing.
const giveUpAfter = 100

func (r *Run) drive(ctx context.Context, method string, phase Phase, pick func(turn int) int) (Result, []int) {
	result := Result{Method: method, Size: r.config.Size, Clients: phase.Clients}
	var (
		mu            sync.Mutex
		latencies     []time.Duration
		done          []int
		turns, failed atomic.Int64
		group         sync.WaitGroup
	)
	start := time.Now()
	for range phase.Clients {
		group.Go(func() {
			c := r.newClient()
			defer c.close()
			for ctx.Err() == nil && failed.Load() < giveUpAfter {
				begun, turn := time.Now(), int(turns.Add(1)-1)
				if phase.Count > 0 && turn >= phase.Count || phase.Duration > 0 && begun.Sub(start) >= phase.Duration {
					return
				}
				object := pick(turn)
				err := c.do(ctx, method, object)
				took := time.Since(begun)

				mu.Lock()
				if status, ok := errors.AsType[*StatusError](err); ok && status.Status == http.StatusServiceUnavailable && status.RetryAfter {
					result.Refused++
				} else if err != nil {
					result.Failed, result.Error = int(failed.Add(1)), err.Error()
				} else if latencies = append(latencies, took); method == http.MethodPut {
					done = append(done, object)
				}
				mu.Unlock()
			}
		})
	}
	group.Wait()
	result.Elapsed, result.Requests = time.Since(start), len(latencies)
	if slices.Sort(latencies); len(latencies) > 0 {
		result.P50, result.P99 = latencies[len(latencies)/2], latencies[len(latencies)*99/100]
	}
	return result, done
}
