// Package local implements the bus within one process.
package local

import (
	"bytes"
	"context"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"

	"hexad/lib/bus"
	"hexad/lib/bus/mailbox"
)

// Hub stands in for the broker.
type Hub struct {
	connections atomic.Int64

	mu        sync.RWMutex
	listeners map[string]listener // by inbox
}

type listener struct {
	exchange bus.Exchange
	boxes    *mailbox.Pair
}

// NewHub returns a hub that nobody is connected to.
func NewHub() *Hub { return &Hub{listeners: make(map[string]listener)} }

// Connect returns one server's bus. As with a broker, it is up while Listen runs.
func (h *Hub) Connect() bus.Bus {
	return &connection{hub: h, inbox: "inbox." + strconv.FormatInt(h.connections.Add(1), 10)}
}

type connection struct {
	hub   *Hub
	inbox string
	up    atomic.Bool
}

func (c *connection) Listen(ctx context.Context, exchange bus.Exchange, handlers bus.Handlers) {
	boxes := mailbox.Open(ctx, handlers)
	c.up.Store(true)
	c.hub.mu.Lock()
	c.hub.listeners[c.inbox] = listener{exchange, boxes}
	c.hub.mu.Unlock()
	if handlers.Connected != nil {
		handlers.Connected()
	}

	<-ctx.Done()
	c.hub.mu.Lock()
	delete(c.hub.listeners, c.inbox)
	c.hub.mu.Unlock()
	boxes.Wait()
	c.up.Store(false)
}

func (c *connection) Publish(ctx context.Context, exchange bus.Exchange, body []byte) error {
	if err := c.ready(ctx); err != nil {
		return err
	}
	message := bus.Message{Body: bytes.Clone(body), ReplyTo: c.inbox}
	c.hub.mu.RLock()
	defer c.hub.mu.RUnlock()
	for _, l := range c.hub.listeners {
		if l.exchange == exchange {
			l.boxes.Broadcasts.Post(message)
		}
	}
	return nil
}

func (c *connection) Reply(ctx context.Context, replyTo string, body []byte) error {
	if err := c.ready(ctx); err != nil {
		return err
	}
	c.hub.mu.RLock()
	defer c.hub.mu.RUnlock()
	if l, ok := c.hub.listeners[replyTo]; ok {
		l.boxes.Replies.Post(bus.Message{Body: bytes.Clone(body)})
	}
	return nil
}

func (c *connection) Err() error {
	if !c.up.Load() {
		return fmt.Errorf("%w: not listening", bus.ErrDown)
	}
	return nil
}

func (c *connection) ready(ctx context.Context) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return c.Err()
}
