// Package presence is a data server's voice on the bus: it sends heartbeats and
// answers every locate, "no" included.
package presence

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"hexad/lib/bus"
	"hexad/lib/bus/message"
	"hexad/lib/shard"
)

const (
	answerers = 4
	// backlog bounds the questions that wait for a stalled disk. Whoever asked one
	// that is dropped asks again over HTTP.
	backlog = 256
	// checkInterval is how soon a failed disk or a change of state is announced.
	checkInterval = time.Second
	sendTimeout   = 2 * time.Second
)

// Config describes the server.
type Config struct {
	Bus                 bus.Bus
	Store               shard.Store
	Address, Zone, Rack string
	Log                 *slog.Logger
}

type question struct {
	message.Locate
	replyTo string
}

// Run speaks for the server until ctx ends, and then announces that it stops.
func Run(ctx context.Context, config Config) {
	// Listening outlasts ctx, because the last heartbeat needs the connection.
	listening, stop := context.WithCancel(context.WithoutCancel(ctx))
	var group sync.WaitGroup
	defer group.Wait()
	defer stop()

	questions := make(chan question, backlog)
	called := make(chan struct{}, 1)
	call := func() {
		select {
		case called <- struct{}{}:
		default:
		}
	}
	hear := func(m bus.Message) {
		if message.IsRollCall(m.Body) {
			call()
		} else if locate, ok := message.ParseLocate(m.Body); ok {
			select {
			case questions <- question{locate, m.ReplyTo}:
			default:
			}
		}
	}
	group.Go(func() {
		config.Bus.Listen(listening, bus.DataServers, bus.Handlers{Message: hear, Connected: call})
	})

	heart := &heart{Config: config}
	for range answerers {
		group.Go(func() {
			for {
				select {
				case q := <-questions:
					heart.answer(listening, q)
				case <-listening.Done():
					return
				}
			}
		})
	}
	heart.run(ctx, called)
	heart.beat(listening, true, true)
}

func (h *heart) answer(ctx context.Context, q question) {
	id := h.id.Load()
	if id == nil {
		return // not announced yet, so nobody waits for this server
	}
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	shards, err := h.Store.Locate(ctx, q.Hashes)
	if err != nil {
		h.Log.Warn("looking for shards failed", "error", err)
	}
	answer := message.Answer{Query: q.Query, Server: *id, Failed: err != nil, Shards: shards}
	if err := h.Bus.Reply(ctx, q.replyTo, answer.Encode()); err != nil {
		h.Log.Debug("answering a locate failed", "error", err)
	}
}
