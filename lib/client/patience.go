package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"sync"
	"time"

	"github.com/cenkalti/backoff/v5"
)

// retry paces the tries of one operation.
type retry struct {
	limit time.Duration
	since time.Time // of the first failure after the last progress
	pace  backoff.ExponentialBackOff
}

func newRetry(limit time.Duration) *retry {
	return &retry{limit: limit, pace: backoff.ExponentialBackOff{
		InitialInterval: 50 * time.Millisecond, RandomizationFactor: 0.5, Multiplier: 2, MaxInterval: 3 * time.Second,
	}}
}

// wait reports whether err is worth another try, and returns when that is due.
func (r *retry) wait(ctx context.Context, err error) bool {
	if !passing(err) {
		return false
	}
	if r.since.IsZero() {
		r.since = time.Now()
		r.pace.Reset()
	}
	left := r.limit - time.Since(r.since)
	if left <= 0 {
		return false
	}
	pause := r.pace.NextBackOff()
	if p, ok := errors.AsType[*Problem](err); ok {
		pause += p.RetryAfter
	}
	select {
	case <-ctx.Done():
		return false
	case <-time.After(min(pause, left)):
		return true
	}
}

// progressed gives the operation its full patience again.
func (r *retry) progressed() { r.since = time.Time{} }

// watch ends one exchange when the server has kept it waiting too long. Its clock
// runs only while it is the server's turn: a slow source of the request's body,
// or a slow reader of the answer, does not count.
type watch struct {
	parent, ctx context.Context
	cancel      context.CancelCauseFunc
	server      string
	stall       time.Duration

	mu        sync.Mutex
	timer     *time.Timer
	answered  bool
	sourceErr error
}

func newWatch(ctx context.Context, server string, stall time.Duration) *watch {
	w := &watch{parent: ctx, server: server, stall: stall}
	w.ctx, w.cancel = context.WithCancelCause(ctx)
	w.timer = time.AfterFunc(stall, func() { w.cancel(ErrStalled) })
	return w
}

func (w *watch) end() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.answered = true
	w.timer.Stop()
	w.cancel(nil)
}

// explain says whose fault a failed exchange was: the caller's, or the link's.
func (w *watch) explain(err error, connected, final bool) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.parent.Err() != nil {
		return w.parent.Err()
	}
	if w.sourceErr != nil {
		return w.sourceErr
	}
	if errors.Is(context.Cause(w.ctx), ErrStalled) {
		err = fmt.Errorf("%w for %v", ErrStalled, w.stall)
	} else if op, ok := errors.AsType[*net.OpError](err); ok && op.Op != "proxyconnect" {
		err = op.Err
	} else if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err // without the URL, which may hold an upload's token
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return &linkError{server: w.server, connected: connected, final: final, cause: err}
}

func (w *watch) send(source io.Reader) io.Reader { return &sentBody{source, w} }

type sentBody struct {
	source io.Reader
	watch  *watch
}

// Read may still be called after the answer has come, when the clock belongs to
// the answer's body.
func (b *sentBody) Read(p []byte) (int, error) {
	w := b.watch
	w.mu.Lock()
	if !w.answered {
		w.timer.Stop()
	}
	w.mu.Unlock()

	n, err := b.source.Read(p)

	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.answered {
		w.timer.Reset(w.stall)
	}
	if err != nil && err != io.EOF {
		w.sourceErr = err
	}
	return n, err
}

func (w *watch) receive(body io.ReadCloser) io.ReadCloser {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.answered = true
	w.timer.Stop()
	return &receivedBody{body, w}
}

type receivedBody struct {
	body  io.ReadCloser
	watch *watch
}

func (b *receivedBody) Read(p []byte) (int, error) {
	b.watch.timer.Reset(b.watch.stall)
	n, err := b.body.Read(p)
	b.watch.timer.Stop()
	if err != nil && err != io.EOF { //nolint:errorlint // only the bare EOF is an end
		err = b.watch.explain(err, true, false)
	}
	return n, err
}

func (b *receivedBody) Close() error {
	defer b.watch.end()
	return b.body.Close()
}
