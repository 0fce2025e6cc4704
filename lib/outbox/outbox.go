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

	turn    sync.Mutex // held to write, and taken before mu
	writing []byte
	renewed time.Time // when the write deadline was last set

	mu     sync.Mutex
	queued []byte
	count  int           // of the messages in queued
	shared bool          // the last write had several messages
	held   bool          // between Hold and Flush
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
			o.signal()
		}
		return o.room, ErrFull
	}
	if len(o.queued) == 0 && !o.held {
		o.signal()
	}
	o.queued = append(append(o.queued, head...), body...)
	o.count++
	return nil, nil
}

// SendAlone writes a message in the caller's goroutine, which saves waking another
// thread, and so may wait for the peer. It returns false, having done nothing, if
// other messages wait or have lately shared a write.
func (o *Outbox) SendAlone(head, body []byte) bool {
	if !o.turn.TryLock() {
		return false
	}
	defer o.turn.Unlock()
	o.mu.Lock()
	alone := o.err == nil && o.count == 0 && !o.shared
	o.mu.Unlock()
	if alone {
		o.writing = append(append(o.writing[:0], head...), body...)
		o.write()
	}
	return alone
}

// Hold keeps messages back until Flush, or until the Outbox is full. Only one
// goroutine may use the two.
func (o *Outbox) Hold() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.held = true
}

// Flush ends a Hold, and writes in the caller's goroutine.
func (o *Outbox) Flush() {
	o.mu.Lock()
	o.held = false
	waiting := o.count > 0
	o.mu.Unlock()
	if waiting {
		o.writeQueued()
	}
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
	for range o.wake {
		// Goroutines that are ready to run get to add their messages first. If
		// there are none, this returns at once.
		runtime.Gosched()
		if stopped := o.writeQueued(); stopped {
			return
		}
	}
}

func (o *Outbox) writeQueued() (stopped bool) {
	o.turn.Lock()
	defer o.turn.Unlock()
	o.mu.Lock()
	o.writing, o.queued = o.queued, o.writing[:0]
	o.shared, o.count = o.count > 1, 0
	stopped = o.err != nil
	o.makeRoom()
	o.mu.Unlock()
	if len(o.writing) > 0 {
		o.write()
	}
	return stopped
}

// write sends o.writing. The caller holds the turn.
func (o *Outbox) write() {
	if now := time.Now(); now.Sub(o.renewed) > o.timeout/8 {
		o.renewed = now
		_ = o.conn.SetWriteDeadline(now.Add(o.timeout))
	}
	if _, err := o.conn.Write(o.writing); err != nil {
		_ = o.conn.Close() // nothing may follow half a message
		o.stop(err)
	}
	if cap(o.writing) > keep {
		o.writing = nil
	}
}
