package release

import (
	"context"
	"fmt"
	"testing"

	"hexad/test/harness"
)

// TestRollingUpgrade replaces the servers of a working cluster one at a time. In this
// order each edition's API server meets the other's data servers, and the other API server.
func TestRollingUpgrade(t *testing.T) {
	t.Parallel()
	released, today := editions(t)
	options := quiet()
	options.Env["UPKEEP"], options.Env["UPKEEP_LEASE"], options.Env["BACKUP_INTERVAL"] = "true", "5s", "1h"
	options.Env["CAPACITY"] = ""
	store := harness.Cluster(t, &programs, options)
	released.install(t, store.Servers()...)
	check(t, store.Start(t.Context()))
	newVisit(t, store.API[0]).throughS3().send(200, "PUT /load", "")
	newVisit(t, store.API[0]).throughS3().send(200, "PUT /load?versioning", versioningOn)

	load := startLoad(t, store)
	load.awaitProgress()
	data, api := store.Data, store.API
	for _, server := range []*harness.Server{data[0], data[1], data[2], api[0], data[3], data[4], data[5], api[1]} {
		t.Logf("replacing %s", server.Name)
		load.stage.Add(1)
		check(t, server.Stop(t.Context()))
		if server.Root != "" {
			load.awaitProgress() // The other five are all needed now.
		}
		today.install(t, server)
		check(t, server.Start(t.Context()))
		for _, front := range api {
			harness.Eventually(t, func(ctx context.Context) error { return seesAllDisks(ctx, front) })
		}
		load.awaitProgress()
	}
	written := load.stop()

	harness.Eventually(t, func(ctx context.Context) error {
		_, err := tryPass(ctx, api[0], "repair", `{"now":true}`)
		return err
	})
	if counts := runPass(t, api[1], "scrub", "{}"); counts.Verified == 0 || counts.Damaged > 0 {
		t.Errorf("the scrub counted %+v", counts)
	}
	// Reading now needs the shards of all four servers that are left.
	data[0].Kill()
	data[5].Kill()
	numbers := map[string]bool{}
	for i, w := range written {
		if id := fmt.Sprint(w.name, "?version=", w.version); numbers[id] {
			t.Errorf("%s was given to two writes", id)
		} else {
			numbers[id] = true
		}
		check(t, w.verify(t.Context(), store.Front(i)))
	}
	t.Logf("%d acknowledged writes were read back", len(written))
}
