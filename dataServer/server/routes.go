package server

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"

	"hexad/dataServer/shards"
	"hexad/dataServer/volumes"
	"hexad/internal/httpguard"
	"hexad/internal/httpproblem"
	"hexad/internal/observe"
	"hexad/lib/daemon"
	"hexad/lib/shard"
)

// maxRequests bounds what waiting requests hold. Their bodies have a limit of their own.
const maxRequests = 2048

// routes guards everything but the two health checks, so that a route added later
// is guarded too.
func (s *Server) routes() http.Handler {
	registry := daemon.NewRegistry()
	registry.MustRegister(newGauges(s.store, s.bus))
	metrics := onlyGet(observe.Metrics(registry))
	shardRoutes := shards.New(shards.Config{Store: s.store, Log: s.log, Registry: registry})
	work := httpguard.Limit(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if volumes.Handles(r.URL.Path) {
			s.volumes.ServeHTTP(w, r)
		} else {
			shardRoutes.ServeHTTP(w, r)
		}
	}), maxRequests)

	guarded := s.guard(byPath(map[string]http.Handler{"/metrics": metrics}, work))
	all := byPath(map[string]http.Handler{
		"/healthz": health(func(context.Context) error { return nil }),
		"/readyz":  health(s.ready),
	}, guarded)
	return observe.NewObserver(s.log, registry).Wrap("data", httpguard.NoBrowsers(all))
}

func byPath(exact map[string]http.Handler, otherwise http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if handler, ok := exact[r.URL.Path]; ok {
			handler.ServeHTTP(w, r)
		} else {
			otherwise.ServeHTTP(w, r)
		}
	})
}

func onlyGet(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet && r.Method != http.MethodHead {
			httpproblem.RefuseMethod(w, r, http.MethodGet, http.MethodHead)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (s *Server) guard(next http.Handler) http.Handler {
	if s.settings.Cluster.Secret == "" {
		machine, _ := os.Hostname()
		return httpguard.OwnHost(next, s.settings.Listen, s.address, machine)
	}
	// Digests are compared, so that the time taken does not tell the length either.
	want := sha256.Sum256([]byte(s.settings.Cluster.Secret))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		got, bearer := sha256.Sum256([]byte(strings.TrimSpace(secret))), strings.EqualFold(scheme, "Bearer")
		if subtle.ConstantTimeCompare(got[:], want[:]) == 1 && bearer {
			next.ServeHTTP(w, r)
			return
		}
		detail := "this data server needs its CLUSTER_SECRET: send it as Authorization: Bearer <secret>"
		if bearer {
			detail = "that is not this data server's CLUSTER_SECRET; every server of a cluster needs the same one"
		}
		w.Header().Set("WWW-Authenticate", `Bearer realm="hexad data server"`)
		httpproblem.Write(w, r, http.StatusUnauthorized, detail)
	})
}

func health(check func(context.Context) error) http.Handler {
	return onlyGet(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := check(r.Context()); err != nil {
			httpproblem.Write(w, r, http.StatusServiceUnavailable, err.Error())
			return
		}
		w.Header().Set("Cache-Control", "no-store")
		_, _ = io.WriteString(w, "ok\n")
	}))
}

// ready means that API servers can find this server and read from it. A full or
// draining server is ready.
func (s *Server) ready(ctx context.Context) error {
	status, err := s.store.Status(ctx)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(status.Disks, func(d shard.Disk) bool { return d.State != shard.DiskFailed }) {
		return errors.New("every disk has failed; the log says why")
	}
	return s.bus.Err()
}
