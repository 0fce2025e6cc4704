// Package outbox lets many goroutines write whole messages to one connection
// without waiting for the network. Messages that are sent at about the same time
// share a system call; a lone one leaves at once.
package outbox

import (
	"context"
	"errors"
	"net"
	"runtime"
	"sync"
	"time"
)

// ErrFull reports that the peer is not taking what was already sent.
var ErrFull = errors.New("the peer is not reading")

// keep is the largest buffer that is held on to between writes.
const keep = 256 << 10

// Outbox queues bytes for one connection. After a failed write it closes the
// connection, which is how the connection's reader learns of the failure.
type Outbox struct {
	conn    net.Conn
	limit   int
	timeout time.Duration
	wake    chan struct{}
	done    chan struct{}

	mu     sync.Mutex
	queued []byte
	room   chan struct{} // not nil while someone waits for the queue to empty
	err    error
}

// New starts an Outbox that is full once limit bytes wait, and that gives the
// peer timeout to take them. The caller must Close it.
func New(conn net.Conn, limit int, timeout time.Duration) *Outbox {
	o := &Outbox{conn: conn, limit: limit, timeout: timeout, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go o.run()
	return o
}

// Send queues a copy of head and body as one message, waiting for room until ctx ends.
func (o *Outbox) Send(ctx context.Context, head, body []byte) error {
	for {
		room, err := o.queue(head, body)
		if room == nil {
			return err
		}
		select {
		case <-room:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// TrySend queues a copy of message, or returns ErrFull.
func (o *Outbox) TrySend(message []byte) error {
	_, err := o.queue(message, nil)
	return err
}

func (o *Outbox) queue(head, body []byte) (room <-chan struct{}, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.err != nil {
		return nil, o.err
	}
	if len(o.queued) >= o.limit {
		if o.room == nil {
			o.room = make(chan struct{})
		}
		return o.room, ErrFull
	}
	if len(o.queued) == 0 {
		o.signal()
	}
	o.queued = append(append(o.queued, head...), body...)
	return nil, nil
}

// Drain refuses further messages, writes those queued, and closes the connection.
func (o *Outbox) Drain() {
	o.stop(net.ErrClosed)
	<-o.done
}

// Close closes the connection at once, dropping what is queued.
func (o *Outbox) Close() {
	_ = o.conn.Close()
	o.Drain()
}

func (o *Outbox) stop(err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.err == nil {
		o.err = err
	}
	o.makeRoom()
	o.signal()
}

func (o *Outbox) signal() {
	select {
	case o.wake <- struct{}{}:
	default:
	}
}

func (o *Outbox) makeRoom() {
	if o.room != nil {
		close(o.room)
		o.room = nil
	}
}

func (o *Outbox) run() {
	defer close(o.done)
	defer func() { _ = o.conn.Close() }()
	var writing []byte
	var renewed time.Time
	for range o.wake {
		// Goroutines that are ready to run get to add their messages first. If
		// there are none, this returns at once.
		runtime.Gosched()
		o.mu.Lock()
		writing, o.queued = o.queued, writing[:0]
		stopped := o.err != nil
		o.makeRoom()
		o.mu.Unlock()

		if len(writing) > 0 {
			if now := time.Now(); now.Sub(renewed) > o.timeout/8 {
				renewed = now
				_ = o.conn.SetWriteDeadline(now.Add(o.timeout))
			}
			if _, err := o.conn.Write(writing); err != nil {
				o.stop(err)
				return
			}
		}
		if stopped {
			return
		}
		if cap(writing) > keep {
			writing = nil
		}
	}
}
