package s3

import (
	"context"
	"fmt"
	"strings"
	"time"

	"hexad/apiServer/s3/refusal"
	"hexad/lib/access"
)

const (
	// readyPatience keeps a probe from hanging on what it is there to report.
	readyPatience = 3 * time.Second
	// lookupPatience keeps a process from seeming dead because its catalog is slow.
	lookupPatience = 500 * time.Millisecond
)

// probe returns what it found, or why the server is not well.
type probe func(context.Context) (string, error)

// healthProbe returns the probe that a request asks for, or nil. Besides the native API's
// two paths there are MinIO's, which load balancers are already set up with. All of them
// could name a bucket or an object, so they are probes only if the request is not signed
// and would otherwise find nothing.
func (c *call) healthProbe() probe {
	var wanted probe
	switch c.r.URL.Path {
	case "/healthz", "/minio/health/live":
		wanted = func(context.Context) (string, error) { return "ok", nil }
	case "/readyz", "/minio/health/ready", "/minio/health/cluster":
		wanted = c.ready
	default:
		return nil
	}
	if !c.safe() || c.r.URL.RawQuery != "" || c.header("Authorization") != "" || !c.Guard.Enabled() && !c.hosts.Own(c.r.Host) {
		return nil
	}
	if labels := c.subdomain(c.r.Host); labels != "" && labels != serviceLabel || c.openToAll(c.r.URL.Path[1:]) {
		return nil
	}
	return wanted
}

// openToAll reports whether a path is known to name something that needs no key.
func (c *call) openToAll(path string) bool {
	ctx, cancel := context.WithTimeout(c.ctx, lookupPatience)
	defer cancel()
	if c.subdomain(c.r.Host) == serviceLabel {
		if _, err := c.Store.RulesForWrite(ctx, serviceLabel); err == nil {
			path = serviceLabel + "/" + path
		}
	}
	name, _, isObject := strings.Cut(path, "/")
	_, err := c.Store.RulesForWrite(ctx, name)
	if public, _ := c.openToAnyone(ctx, access.GetObject, name+"/"); err != nil || c.Guard.Enabled() && !public {
		return false
	}
	if isObject {
		_, err = c.Store.Stat(ctx, path, 0)
	}
	return err == nil
}

func (f *front) ready(ctx context.Context) (string, error) {
	err := f.Store.Ready(ctx)
	if err == nil {
		_, err = f.Guard.Anonymous(ctx)
	}
	return "ready", err
}

func (c *call) answerProbe(ask probe) {
	ctx, cancel := context.WithTimeout(c.ctx, readyPatience)
	defer cancel()
	c.set("Cache-Control", "no-store")
	state, err := ask(ctx)
	if err != nil {
		c.fail(refusal.ServiceUnavailable.Because("%v", err))
		return
	}
	c.set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprintln(c.w, state)
}
