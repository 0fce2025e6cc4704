// Package batch lets concurrent callers share a round trip. A lone request is
// sent at once; those that arrive while a batch is under way go together in the
// next. Nobody waits for a batch to fill, and a batch always starts after each
// of its requests was made.
package batch

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"
)

// slow is how long a batch may take before the next need not wait for it.
const slow = 50 * time.Millisecond

// Config describes a Batcher.
type Config[Request, Result any] struct {
	// Send does one round trip, and returns one result for each request. Its
	// error goes to every caller in the batch.
	Send func(ctx context.Context, requests []Request) ([]Result, error)
	// Lanes is how many batches may be under way at once. A further one starts only
	// behind a slow one, since fewer and larger batches cost less.
	Lanes int
	// Limit is the most weight in a batch of more than one request.
	Limit int
	// Weight weighs a request; if nil, each weighs 1.
	Weight func(Request) int
	// Timeout bounds each Send, which no single caller's context can cancel.
	Timeout time.Duration
}

// Batcher gathers requests. It has goroutines only while it has requests.
type Batcher[Request, Result any] struct {
	config Config[Request, Result]

	mu        sync.Mutex
	waiting   []*call[Request, Result]
	lanes     int
	slowLanes int
}

type call[Request, Result any] struct {
	request Request
	result  Result
	err     error
	done    chan struct{}
}

// New returns a Batcher.
func New[Request, Result any](config Config[Request, Result]) *Batcher[Request, Result] {
	return &Batcher[Request, Result]{config: config}
}

// Do sends request and returns its result. If ctx ends first, a request that has
// not left is withdrawn; one that has may still be in use by Send, and take effect.
func (b *Batcher[Request, Result]) Do(ctx context.Context, request Request) (Result, error) {
	var none Result
	if ctx.Err() != nil {
		return none, context.Cause(ctx)
	}
	c := &call[Request, Result]{request: request, done: make(chan struct{})}
	b.mu.Lock()
	b.waiting = append(b.waiting, c)
	b.dispatch()
	b.mu.Unlock()

	select {
	case <-c.done:
		return c.result, c.err
	case <-ctx.Done():
		b.mu.Lock()
		if i := slices.Index(b.waiting, c); i >= 0 {
			b.waiting = slices.Delete(b.waiting, i, i+1)
		}
		b.mu.Unlock()
		return none, context.Cause(ctx)
	}
}

// dispatch opens a lane if requests wait and every open lane is slow. The caller
// holds mu.
func (b *Batcher[Request, Result]) dispatch() {
	if len(b.waiting) > 0 && b.lanes == b.slowLanes && b.lanes < max(b.config.Lanes, 1) {
		b.lanes++
		go b.runLane()
	}
}

func (b *Batcher[Request, Result]) runLane() {
	for calls := b.take(); len(calls) > 0; calls = b.take() {
		late := make(chan struct{})
		timer := time.AfterFunc(slow, func() {
			b.countSlow(1)
			close(late)
		})
		b.send(calls)
		if !timer.Stop() {
			<-late
			b.countSlow(-1)
		}
	}
}

func (b *Batcher[Request, Result]) countSlow(change int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.slowLanes += change
	b.dispatch()
}

// take returns the next batch. It closes the lane if there is none, or if another
// lane is moving and will take it.
func (b *Batcher[Request, Result]) take() []*call[Request, Result] {
	b.mu.Lock()
	defer b.mu.Unlock()
	n, total := 0, 0
	for _, c := range b.waiting {
		weight := 1
		if b.config.Weight != nil {
			weight = b.config.Weight(c.request)
		}
		if total += weight; n > 0 && total > b.config.Limit {
			break
		}
		n++
	}
	if n == 0 || b.lanes-b.slowLanes > 1 {
		b.lanes--
		return nil
	}
	calls := slices.Clone(b.waiting[:n])
	b.waiting = slices.Delete(b.waiting, 0, n)
	return calls
}

func (b *Batcher[Request, Result]) send(calls []*call[Request, Result]) {
	ctx, cancel := context.WithTimeout(context.Background(), b.config.Timeout)
	defer cancel()
	requests := make([]Request, len(calls))
	for i, c := range calls {
		requests[i] = c.request
	}
	results, err := b.config.Send(ctx, requests)
	if err == nil && len(results) != len(calls) {
		err = fmt.Errorf("a batch of %d requests got %d results", len(calls), len(results))
	}
	for i, c := range calls {
		if c.err = err; err == nil {
			c.result = results[i]
		}
		close(c.done)
	}
}
