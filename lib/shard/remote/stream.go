package remote

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"hexad/lib/buffer"
	"hexad/lib/outbox"
	"hexad/lib/shard/wire"
)

const (
	maxUnsent = 128 << 10
	// maxAlone is a request that an empty socket always has room for.
	maxAlone = 4 << 10
	// In each Timeout there are this many pings, and a stream that stays silent
	// for silentPings of them is given up.
	pingsPerTimeout = 30
	silentPings     = 5
)

var errNoAnswer = fmt.Errorf("no answer: %w", os.ErrDeadlineExceeded)

// lane holds a stream, and replaces it when it breaks.
type lane struct {
	current atomic.Pointer[stream]
}

// stream is one upgraded connection and the calls that wait on it.
type stream struct {
	ready chan struct{} // closed when out or err is set
	out   *outbox.Outbox
	worn  atomic.Bool // it has been up

	mu      sync.Mutex
	last    uint32 // the latest call
	heard   uint32 // the same, once it has been answered
	ticks   int
	waiting map[uint32]waiter
	err     error
}

type waiter struct {
	answer func(outcome) // must not block
	since  int           // in ticks
}

type outcome struct {
	frame wire.Frame
	err   error
}

// ask makes one call, whose body is fixed and then rest. The caller releases the
// answer. Every kind of call may be repeated, and is if an old stream has broken,
// as one has whenever its server restarted.
func (tr *transport) ask(ctx context.Context, l *lane, kind wire.Kind, fixed, rest []byte) (*buffer.Buffer, error) {
	for retried := false; ; retried = true {
		if ctx.Err() != nil {
			return nil, tr.failed(ctx, ctx.Err())
		}
		st := tr.streamOf(l)
		worn := st.worn.Load()
		frame, err := st.call(ctx, kind, fixed, rest)
		if err != nil && worn && !retried && ctx.Err() == nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			l.current.CompareAndSwap(st, nil)
			continue
		}
		body, err := outcome{frame, err}.open(kind)
		return body, tr.failed(ctx, err)
	}
}

// open returns the body of the answer to a call of some kind, or its error.
func (o outcome) open(kind wire.Kind) (*buffer.Buffer, error) {
	if o.err != nil || o.frame.Kind == kind {
		return o.frame.Body, o.err
	}
	body := o.frame.Body
	defer body.Release()
	if o.frame.Kind == wire.Failed && len(body.B) > 0 {
		return nil, &wire.Error{Causes: wire.Causes(body.B[0]), Message: string(body.B[1:])}
	}
	if o.frame.Kind == wire.Refused && len(body.B) > 0 {
		return nil, &wire.Error{Refusal: wire.Refusal(body.B[0]), Message: string(body.B[1:])}
	}
	return nil, fmt.Errorf("a call of kind %d got an answer of kind %d", kind, o.frame.Kind)
}

func (tr *transport) streamOf(l *lane) *stream {
	for {
		if st := l.current.Load(); st != nil {
			return st
		}
		st := &stream{ready: make(chan struct{}), waiting: make(map[uint32]waiter)}
		if !l.current.CompareAndSwap(nil, st) {
			continue
		}
		end := func(err error) {
			l.current.CompareAndSwap(st, nil)
			st.fail(err)
		}
		if !tr.client.spawn(func() { end(tr.run(st)) }) {
			end(errClosed)
		}
		return st
	}
}

// run connects a stream and hands out its answers until it breaks.
func (tr *transport) run(st *stream) error {
	c, err := tr.upgrade()
	if err != nil {
		return err
	}
	timeout := tr.client.config.Timeout
	st.out = outbox.New(c, maxUnsent, timeout)
	defer st.out.Close()
	st.worn.Store(true)
	close(st.ready)

	interval := timeout / pingsPerTimeout
	watching, stop := context.WithCancel(context.Background())
	var watcher sync.WaitGroup
	watcher.Go(func() { st.watch(watching, interval) })
	defer watcher.Wait()
	defer stop()

	in := bufio.NewReaderSize(c.Conn, 32<<10)
	for {
		_ = c.SetReadDeadline(time.Now().Add(silentPings * interval))
		frame, err := wire.ReadFrame(in, wire.MaxAnswerBody)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return errHungUp
		} else if err != nil {
			return err
		}
		if w, ok := st.answered(frame.Call); ok {
			w.answer(outcome{frame: frame})
		} else {
			frame.Body.Release()
		}
	}
}

func (tr *transport) upgrade() (*connection, error) {
	life := tr.client.life
	c, err := tr.dial(life)
	if err != nil {
		return nil, err
	}
	response, _, err := tr.exchange(life, c, request{ //nolint:bodyclose // it ends with the connection
		method: http.MethodGet, target: wire.StreamPath, wait: dialTimeout,
		headers: "Connection: Upgrade\r\nUpgrade: " + wire.Protocol + "\r\n",
	})
	if err == nil && response.StatusCode != http.StatusSwitchingProtocols {
		err = refusalOf(response)
	}
	if err != nil {
		_ = c.Close()
		return nil, err
	}
	return c, nil
}

// watch pings the server, so that silence means a dead link, and gives up on old
// calls, so that they need no timer each.
func (st *stream) watch(ctx context.Context, interval time.Duration) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		_ = st.out.TrySend(wire.AppendHeader(nil, 0, wire.Ping, 0))
		st.mu.Lock()
		st.ticks++
		for id, w := range st.waiting {
			if st.ticks-w.since > pingsPerTimeout {
				delete(st.waiting, id)
				w.answer(outcome{err: errNoAnswer})
			}
		}
		st.mu.Unlock()
	}
}

func (st *stream) call(ctx context.Context, kind wire.Kind, fixed, rest []byte) (wire.Frame, error) {
	if !st.worn.Load() {
		select {
		case <-st.ready:
		case <-ctx.Done():
			return wire.Frame{}, context.Cause(ctx)
		}
	}
	answer := make(chan outcome, 1)
	id, alone, err := st.enrol(func(o outcome) { answer <- o })
	if err != nil {
		return wire.Frame{}, err
	}
	var space [wire.HeaderSize + wire.ExtentSize]byte
	head := append(wire.AppendHeader(space[:0], id, kind, len(fixed)+len(rest)), fixed...)
	if !alone || len(rest) > maxAlone || !st.out.SendAlone(head, rest) {
		if err := st.out.Send(ctx, head, rest); err != nil {
			st.withdraw(id)
			return wire.Frame{}, err
		}
	}
	select {
	case o := <-answer:
		return o.frame, o.err
	case <-ctx.Done():
		st.withdraw(id)
		return wire.Frame{}, context.Cause(ctx)
	}
}

// start makes a call without waiting, or returns false. The stream must be worn.
func (st *stream) start(kind wire.Kind, fixed []byte, answer func(outcome)) bool {
	id, alone, err := st.enrol(answer)
	if err != nil {
		return false
	}
	var space [wire.HeaderSize + wire.ExtentSize]byte
	message := append(wire.AppendHeader(space[:0], id, kind, len(fixed)), fixed...)
	if alone && st.out.SendAlone(message, nil) || st.out.TrySend(message) == nil {
		return true
	}
	return !st.withdraw(id)
}

// enrol numbers a call. It is alone if the server has answered all before it, and
// so has emptied the socket.
func (st *stream) enrol(answer func(outcome)) (id uint32, alone bool, err error) {
	st.mu.Lock()
	defer st.mu.Unlock()
	if st.err != nil {
		return 0, false, st.err
	}
	alone = st.heard == st.last && len(st.waiting) == 0
	st.last = max(st.last+1, 1) // 0 is for pings
	st.waiting[st.last] = waiter{answer: answer, since: st.ticks}
	return st.last, alone, nil
}

// answered returns who waits for the answer that has come, if anyone still does.
func (st *stream) answered(id uint32) (waiter, bool) {
	st.mu.Lock()
	defer st.mu.Unlock()
	if id == st.last {
		st.heard = id
	}
	w, ok := st.waiting[id]
	delete(st.waiting, id)
	return w, ok
}

// withdraw gives up on a call, and reports whether it was still unanswered.
func (st *stream) withdraw(id uint32) bool {
	st.mu.Lock()
	defer st.mu.Unlock()
	_, unanswered := st.waiting[id]
	if unanswered {
		delete(st.waiting, id)
		st.heard = 0 // it may lie in the socket behind a later call that was answered
	}
	return unanswered
}

func (st *stream) fail(err error) {
	st.mu.Lock()
	defer st.mu.Unlock()
	st.err = err
	for _, w := range st.waiting {
		w.answer(outcome{err: err})
	}
	clear(st.waiting)
	if !st.worn.Load() {
		close(st.ready)
	}
}
