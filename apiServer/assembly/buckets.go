package assembly

import (
	"context"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"hexad/apiServer/internal/health"
	"hexad/apiServer/s3"
	"hexad/apiServer/s3/bucket"
	"hexad/internal/gate"
	"hexad/lib/daemon"
)

const (
	provisionRetry = time.Second
	// provisionLimit bounds the creation of one bucket, and a request's wait for all.
	provisionLimit = 30 * time.Second
)

func (s *Settings) checkBuckets() error {
	for _, name := range s.Buckets {
		if err := s3.CheckBucketName(name); err != nil {
			return fmt.Errorf("BUCKETS has %.100q, and must list buckets' names, separated by commas: %w", name, err)
		}
	}
	return nil
}

// provisioner creates the buckets of BUCKETS, and tries until each has existed once.
type provisioner struct {
	buckets bucket.Service
	missing []string // only run uses it
	done    chan struct{}
	hurry   chan struct{}
	next    atomic.Pointer[attempt] // the one that has not begun yet
}

type attempt struct {
	failed chan struct{}
	err    error // set before failed is closed
}

func newProvisioner(buckets bucket.Service, names []string) *provisioner {
	p := &provisioner{buckets: buckets, missing: names, done: make(chan struct{}), hurry: make(chan struct{}, 1)}
	p.next.Store(&attempt{failed: make(chan struct{})})
	if len(names) == 0 {
		close(p.done)
	}
	return p
}

func (p *provisioner) run(ctx context.Context) {
	warnings := rate.Sometimes{Interval: 30 * time.Second}
	for !p.finished() {
		current := p.next.Swap(&attempt{failed: make(chan struct{})})
		if current.err = p.createMissing(ctx); current.err == nil {
			close(p.done)
			return
		}
		close(current.failed)
		if ctx.Err() != nil {
			return
		}
		warnings.Do(func() { p.buckets.Log.Warn("trying again until BUCKETS exist", "error", current.err) })
		select {
		case <-ctx.Done():
			return
		case <-p.hurry:
		case <-time.After(provisionRetry):
		}
	}
}

func (p *provisioner) createMissing(ctx context.Context) error {
	for ; len(p.missing) > 0; p.missing = p.missing[1:] {
		limited, cancel := context.WithTimeout(ctx, provisionLimit)
		created, err := s3.Provision(gate.WithActor(limited, gate.Job("buckets")), p.buckets, p.missing[0])
		cancel()
		if err != nil {
			return fmt.Errorf("the bucket %q of BUCKETS cannot be created yet: %w", p.missing[0], err)
		}
		if created {
			p.buckets.Log.Info("created a bucket", "bucket", p.missing[0])
		}
	}
	return nil
}

func (p *provisioner) finished() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// await returns when the buckets exist, or when an attempt that began after the
// call has failed. So it succeeds if the store was ready at the call.
func (p *provisioner) await(ctx context.Context, patience time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	next := p.next.Load()
	select {
	case p.hurry <- struct{}{}:
	default:
	}
	select {
	case <-p.done:
		return nil
	case <-next.failed:
		return next.err
	case <-ctx.Done():
		return fmt.Errorf("the buckets of BUCKETS are still being created: %w", ctx.Err())
	}
}

// hold keeps a request from overtaking the creation of the buckets. If that fails,
// the server is not ready, but serves what it can: a restore, for one.
func (p *provisioner) hold(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch path := r.URL.Path; {
		case p.finished(), health.AsksIfLive(path), path == "/metrics":
		case health.AsksIfReady(path):
			if err := p.await(r.Context(), health.Patience); err != nil {
				daemon.Problem{Status: http.StatusServiceUnavailable, Code: "not-ready", Detail: "not ready: " + err.Error()}.Write(w, r)
				return
			}
		default:
			_ = p.await(r.Context(), provisionLimit)
		}
		next.ServeHTTP(w, r)
	})
}
