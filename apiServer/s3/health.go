package s3

import (
	"context"
	"fmt"
	"net/url"
	"strings"
	"time"

	"hexad/apiServer/internal/health"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/refusal"
	"hexad/internal/httpguard"
	"hexad/lib/access"
	"hexad/lib/object"
)

// probes answers load balancers.
type probes struct {
	store     *object.Store
	guard     *access.Guard
	hosts     httpguard.Hosts
	addresses *addresses
}

// lookupPatience keeps a process from seeming dead because its catalog is slow.
const lookupPatience = 500 * time.Millisecond

// probe returns what it found, or why the server is not well.
type probe func(context.Context) (string, error)

// healthProbe returns the probe that a request asks for, or nil. Each probe's path could
// name a bucket or an object, so it is a probe only if the request is not signed and would
// otherwise find nothing.
func (s *probes) healthProbe(c *exchange.Call) probe {
	var wanted probe
	switch path := c.R.URL.Path; {
	case health.AsksIfLive(path):
		wanted = func(context.Context) (string, error) { return "ok", nil }
	case health.AsksIfReady(path):
		wanted = s.ready
	default:
		return nil
	}
	if !c.Safe() || !onlyProbeOptions(c.R.URL.Query()) || c.Header("Authorization") != "" || !s.guard.Enabled() && !s.hosts.Own(c.R.Host) {
		return nil
	}
	if labels := s.addresses.subdomain(c.R.Host); labels != "" && labels != serviceLabel || s.openToAll(c, c.R.URL.Path[1:]) {
		return nil
	}
	return wanted
}

// onlyProbeOptions reports a query that has nothing but what Kubernetes' and MinIO's probes
// may have. They change nothing here.
func onlyProbeOptions(query url.Values) bool {
	query.Del("verbose")
	query.Del("maintenance")
	return len(query) == 0
}

// openToAll reports whether a path is known to name something that needs no key.
func (s *probes) openToAll(c *exchange.Call, path string) bool {
	ctx, cancel := context.WithTimeout(c.Ctx, lookupPatience)
	defer cancel()
	if s.addresses.subdomain(c.R.Host) == serviceLabel {
		if _, err := s.store.RulesForWrite(ctx, serviceLabel); err == nil {
			path = serviceLabel + "/" + path
		}
	}
	name, _, isObject := strings.Cut(path, "/")
	_, err := s.store.RulesForWrite(ctx, name)
	if public, _ := admission.IsPublic(ctx, s.guard, name+"/"); err != nil || s.guard.Enabled() && !public {
		return false
	}
	if isObject {
		_, err = s.store.Stat(ctx, path, 0)
	}
	return err == nil
}

func (s *probes) ready(ctx context.Context) (string, error) {
	err := s.store.Ready(ctx)
	if err == nil {
		_, err = s.guard.Anonymous(ctx)
	}
	return "ready", err
}

func answerProbe(c *exchange.Call, ask probe) {
	ctx, cancel := context.WithTimeout(c.Ctx, health.Patience)
	defer cancel()
	c.Set("Cache-Control", "no-store")
	state, err := ask(ctx)
	if err != nil {
		c.Fail(refusal.ServiceUnavailable.Because("%v", err))
		return
	}
	c.Set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprintln(c.W, state)
}
