//go:build threenodes

package fault

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"net/http/httputil"
	"strings"
	"sync"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/catalog/catalogtest"
	"hexad/lib/catalog/elastic"
	"hexad/lib/content"
	"hexad/test/harness"
)

var errStaleRead = errors.New("a stale read")

// readsOf are the ways to read an object that has been acknowledged.
func readsOf(v catalog.Version) map[string]func(context.Context, catalog.Catalog) error {
	seen := func(found bool, err error) error {
		if errors.Is(err, catalog.ErrNotFound) || err == nil && !found {
			return errStaleRead
		}
		return err
	}
	return map[string]func(context.Context, catalog.Catalog) error{
		"a get": func(ctx context.Context, c catalog.Catalog) error {
			latest, err := c.Latest(ctx, v.Name)
			return seen(latest.Number == v.Number, err)
		},
		"a listing": func(ctx context.Context, c catalog.Catalog) error {
			page, err := c.List(ctx, catalog.ListQuery{Prefix: v.Name, Limit: 10, Now: catalogtest.Epoch()})
			return seen(len(page.Entries) == 1 && page.Entries[0].Version.Number == v.Number, err)
		},
		"a list of versions": func(ctx context.Context, c catalog.Catalog) error {
			for latest, err := range c.Versions(ctx, catalog.VersionQuery{Name: v.Name, NewestFirst: true}) {
				return seen(latest.Number == v.Number, err)
			}
			return errStaleRead
		},
		"usage": func(ctx context.Context, c catalog.Catalog) error {
			usage, err := c.Usage(ctx, v.Name, catalogtest.Epoch())
			return seen(usage.Versions == v.Number, err)
		},
		"the check for references": func(ctx context.Context, c catalog.Catalog) error {
			found, err := c.Referenced(ctx, []content.Hash{v.Contents()[0]})
			return seen(found[v.Contents()[0]], err)
		},
	}
}

// TestReplacedPrimary freezes a primary until another has taken its place and a write. It
// then thaws it where it cannot learn of that, and reads through it in every way.
func TestReplacedPrimary(t *testing.T) {
	ctx := t.Context()
	services, err := harness.NewThreeNodeServices()
	check(t, err)
	t.Cleanup(func() { check(t, services.Close()) })
	check(t, services.Run(ctx, "start", "elasticsearch"))
	open := func(servers ...string) *elastic.Catalog {
		c, err := elastic.New(elastic.Config{Servers: servers, Namespace: namespace})
		check(t, err)
		t.Cleanup(func() { check(t, c.Close()) })
		check(t, harness.Await(ctx, func(ctx context.Context) error { _, err := c.ClusterID(ctx); return err }))
		return c
	}
	catalogtest.Commit(t, open(services.Searches...), catalogtest.Object("name", "old"))
	cluster := searchCluster{services.Searches, index}
	check(t, harness.Await(ctx, cluster.whole))
	old, err := cluster.primary(ctx)
	check(t, err)
	victim, other := harness.NodeName("elasticsearch", old), services.Searches[(old+1)%3]

	// A load balancer, or a change of server, may send a call's requests to different nodes.
	balancer := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.Out.URL.Scheme, r.Out.URL.Host = "http", services.Searches[old]
		if path := r.In.URL.Path; strings.HasSuffix(path, "/_refresh") || strings.HasSuffix(path, "/_bulk") {
			r.Out.URL.Host = other
		}
	}})
	t.Cleanup(balancer.Close)
	writer := open(other)
	readers := map[string]catalog.Catalog{"the old primary": open(services.Searches[old]), "a balancer": open(balancer.URL)}

	check(t, services.Run(ctx, "pause", victim))
	check(t, services.Run(ctx, "cut", victim))
	check(t, harness.Await(ctx, func(ctx context.Context) error { _, err := cluster.without(old).primary(ctx); return err }))
	var written catalog.Version
	check(t, harness.Await(ctx, func(ctx context.Context) (err error) {
		written, err = writer.Commit(ctx, catalogtest.Object("name", "new"), catalog.CommitOptions{})
		return err
	}))
	check(t, services.Run(ctx, "resume", victim))

	readAll := func(judge func(read func(context.Context) error) error) {
		var reading sync.WaitGroup
		for through, reader := range readers {
			for way, read := range readsOf(written) {
				reading.Go(func() {
					if err := judge(func(ctx context.Context) error { return read(ctx, reader) }); err != nil {
						t.Errorf("%s through %s: %v", way, through, err)
					}
				})
			}
		}
		reading.Wait()
	}
	readAll(func(read func(context.Context) error) error {
		// Long enough for the old primary to notice that it has no master, after which it still answers gets.
		ctx, cancel := context.WithTimeout(ctx, 45*time.Second)
		defer cancel()
		for ctx.Err() == nil {
			if err := read(ctx); err != nil && !errors.Is(err, catalog.ErrUnavailable) {
				return fmt.Errorf("while it was cut off: %w", err)
			}
			select {
			case <-ctx.Done():
			case <-time.After(time.Second):
			}
		}
		return nil
	})
	check(t, services.Run(ctx, "mend", victim))
	readAll(func(read func(context.Context) error) error { return harness.Await(ctx, read) })
}
