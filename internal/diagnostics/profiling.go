package diagnostics

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/pprof"
	"time"

	"hexad/internal/httpguard"
	"hexad/internal/httpserver"
	"hexad/internal/listen"
)

// Profiling serves Go's profiles, which show memory and so are never exposed.
type Profiling struct {
	PprofAddress string `name:"pprof-address" env:"PPROF_ADDRESS" placeholder:"HOST:PORT" help:"Loopback address for /debug/pprof/; off if unset."`
}

// Start serves profiles, if asked to, until stop is called.
func (p Profiling) Start(log *slog.Logger) (stop func(), err error) {
	if p.PprofAddress == "" {
		return func() {}, nil
	}
	if !listen.Loopback(p.PprofAddress) {
		return nil, fmt.Errorf("PPROF_ADDRESS must be a loopback host:port, such as 127.0.0.1:6060, not %q", p.PprofAddress)
	}
	listener, err := listen.On("PPROF_ADDRESS", p.PprofAddress)
	if err != nil {
		return nil, err
	}
	// The command line is left out, because it may hold secrets.
	mux := http.NewServeMux()
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := httpserver.Serve(ctx, listener, httpguard.NoBrowsers(httpguard.OwnHost(mux, p.PprofAddress)), httpserver.Serving{Log: log, Drain: time.Millisecond}); err != nil {
			log.Error("serving profiles", "cause", err)
		}
	}()
	log.Info("serving profiles", "address", listener.Addr().String())
	return func() { cancel(); <-done }, nil
}
