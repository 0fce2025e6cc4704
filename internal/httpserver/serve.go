// Package httpserver serves HTTP/1.1 with the limits that every listener of Hexad has. A
// request may take any time as long as it makes progress, and one that is under way
// when the server stops is given time to finish.
package httpserver

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"
)

// The limits of every listener. There is none on a whole request, which may move
// terabytes.
const (
	MaxHeaderBytes = 64 << 10
	MaxConnections = 10_000
	HeaderTimeout  = 10 * time.Second
	IdleTimeout    = 2 * time.Minute

	defaultStall = time.Minute
	defaultDrain = 8 * time.Second // container runtimes kill after ten
)

// Timeouts are the settings for Serving.
type Timeouts struct {
	Stall time.Duration `name:"stall-timeout" env:"STALL_TIMEOUT" default:"1m" help:"How long a client may send or take nothing in the middle of a body."`
	Drain time.Duration `name:"drain-timeout" env:"DRAIN_TIMEOUT" default:"8s" help:"How long requests under way may go on after SIGTERM."`
}

// Check refuses a timeout that is negative. Zero means the default.
func (t Timeouts) Check() error {
	if t.Stall < 0 || t.Drain < 0 {
		return fmt.Errorf("STALL_TIMEOUT (%v) and DRAIN_TIMEOUT (%v) must not be negative", t.Stall, t.Drain)
	}
	return nil
}

// Serving describes how to serve. Every field may be left zero.
type Serving struct {
	TLS          *tls.Config
	Log          *slog.Logger
	Stall, Drain time.Duration // as in Timeouts
}

type stoppingKey struct{}

// Stopping is closed when the server of a request's context begins to drain. A
// handler that would otherwise never end must watch it.
func Stopping(ctx context.Context) <-chan struct{} {
	stopping, _ := ctx.Value(stoppingKey{}).(<-chan struct{})
	return stopping
}

// Serve serves HTTP/1.1 until ctx ends. It then closes the listener, lets requests
// finish for the drain timeout, and cuts off the rest. It returns when the last
// handler has. A client that stalls in a body is cut off: see ErrStalled.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler, config Serving) error {
	log, stall := cmp.Or(config.Log, slog.Default()), cmp.Or(config.Stall, defaultStall)
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	requests, cutOff := context.WithCancel(context.WithValue(context.WithoutCancel(ctx), stoppingKey{}, ctx.Done()))
	defer cutOff()

	var handlers sync.RWMutex // read-locked by each handler, hijacking ones too
	var unused sync.Map       // connections with no request yet, which Shutdown would wait for
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if !handlers.TryRLock() {
				panic(http.ErrAbortHandler)
			}
			defer handlers.RUnlock()
			setAnswering(r.Context().Value(connKey{}), true)
			handler.ServeHTTP(w, withStallTimeout(w, r, stall))
		}),
		ConnState: func(conn net.Conn, state http.ConnState) {
			stallConnOf(conn).midRequest.Store(state == http.StateActive)
			switch state {
			case http.StateNew:
				unused.Store(conn, conn)
			case http.StateIdle:
				setAnswering(conn, false)
			default:
				unused.Delete(conn)
			}
		},
		ConnContext:       withConn,
		BaseContext:       func(net.Listener) context.Context { return requests },
		MaxHeaderBytes:    MaxHeaderBytes,
		ReadHeaderTimeout: HeaderTimeout,
		IdleTimeout:       IdleTimeout,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	listener = &stallListener{Listener: listener, cutOff: requests, stall: stall}
	if config.TLS != nil {
		listener = tls.NewListener(listener, config.TLS)
	}
	drained := make(chan struct{})
	context.AfterFunc(ctx, func() {
		defer close(drained)
		deadline := time.AfterFunc(cmp.Or(config.Drain, defaultDrain), cutOff)
		defer deadline.Stop()
		if server.Shutdown(requests) != nil {
			log.Warn("cutting off requests that outlasted DRAIN_TIMEOUT")
			_ = server.Close()
		}
		handlers.Lock()
	})

	err := server.Serve(listener)
	if ctx.Err() != nil {
		err = nil
	}
	stop()
	for conn := range unused.Range {
		if conn, ok := conn.(net.Conn); ok {
			_ = stallConnOf(conn).closeNow()
		}
	}
	<-drained
	return err
}
