// Package mailbox is the bounded queue between a bus and a handler: whoever
// posts never waits, and a handler that falls far behind loses messages.
package mailbox

import (
	"context"
	"sync"
	"sync/atomic"

	"hexad/lib/bus"
)

// How far a handler may fall behind.
const (
	MaxMessages = 4096
	MaxBytes    = 16 << 20
)

// Mailbox holds the messages that wait for one handler.
type Mailbox struct {
	messages chan bus.Message
	bytes    atomic.Int64
}

// Post queues m, or drops it if the mailbox is full or nil.
func (b *Mailbox) Post(m bus.Message) {
	if b == nil || b.bytes.Load() >= MaxBytes {
		return
	}
	select {
	case b.messages <- m:
		b.bytes.Add(int64(len(m.Body)))
	default:
	}
}

// Pair is the two mailboxes of one listener. Each is nil if it has no handler.
type Pair struct {
	Broadcasts, Replies *Mailbox
	running             sync.WaitGroup
}

// Open calls the handlers with what is posted, until ctx ends.
func Open(ctx context.Context, handlers bus.Handlers) *Pair {
	p := &Pair{}
	if handlers.Message != nil {
		p.Broadcasts = p.start(ctx, handlers.Message)
	}
	if handlers.Reply != nil {
		p.Replies = p.start(ctx, func(m bus.Message) { handlers.Reply(m.Body) })
	}
	return p
}

// Wait returns when ctx has ended and the last handler has returned.
func (p *Pair) Wait() { p.running.Wait() }

func (p *Pair) start(ctx context.Context, handle func(bus.Message)) *Mailbox {
	b := &Mailbox{messages: make(chan bus.Message, MaxMessages)}
	p.running.Go(func() {
		for ctx.Err() == nil {
			select {
			case m := <-b.messages:
				b.bytes.Add(-int64(len(m.Body)))
				handle(m)
			case <-ctx.Done():
			}
		}
	})
	return b
}
