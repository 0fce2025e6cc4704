package main

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sync/errgroup"

	"hexad/test/harness"
)

const profileSetting = "PPROF_ADDRESS"

func (b *bench) exposeProfiles(r *running) (err error) {
	if b.Profiles == "" {
		return nil
	}
	r.profiled = append(r.store.API[:1:1], r.store.Data[:min(len(r.store.Data), 1)]...)
	for _, server := range r.profiled {
		if server.Env[profileSetting], err = b.ports.Address(); err != nil {
			return err
		}
	}
	return nil
}

// profile starts profiles that last as long as a measurement, and returns how to
// wait for them.
func (b *bench) profile(ctx context.Context, r *running, system string, line row) (wait func() error) {
	var group errgroup.Group
	for _, server := range r.profiled {
		group.Go(func() error {
			client, err := harness.NewClient(server.Env[profileSetting], nil)
			if err != nil {
				return err
			}
			answer, err := client.Expect(ctx, http.StatusOK, http.MethodGet, fmt.Sprintf("/debug/pprof/profile?seconds=%.0f", max(b.Time.Seconds(), 1)), nil)
			if err != nil {
				return err
			}
			name := strings.NewReplacer("/", "-", " ", "-").Replace(fmt.Sprint(system, " ", server.Name, " ", line, ".prof"))
			return os.WriteFile(filepath.Join(b.Profiles, name), answer.Body, 0o644)
		})
	}
	return group.Wait
}
