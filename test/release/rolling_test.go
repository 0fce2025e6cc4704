package release

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"hexad/internal/formats"
	"hexad/lib/content"
	"hexad/test/harness"
)

// TestRollingUpgrade replaces the servers of a working cluster one at a time. In this
// order each edition's API server meets the other's data servers, and the other API server.
// The format level rises only after the last, and the release is then refused.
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

	load := startLoad(t, store, 0, 500*time.Millisecond)
	load.awaitProgress()
	data, api := store.Data, store.API
	var wantAdditions func()
	ix, extra := indexOf(t, store), holdingServer(t, store)
	for _, server := range []*harness.Server{data[0], data[1], data[2], api[0], data[3], data[4], data[5], api[1]} {
		t.Logf("replacing %s", server.Name)
		load.stage.Add(1)
		check(t, server.Stop(t.Context()))
		if server.Root != "" {
			load.awaitProgress() // The other five are all needed now.
		}
		if server == api[1] {
			awaitLevel(t, api[0], formats.First, server.Address+", which was not ready when it stopped")
			ix.wantFormats(allVersions, 1)
			wantDisksAt(t, store, formats.First)
			check(t, extra.Start(t.Context()))
			awaitLevel(t, api[0], formats.First, extra.Address+", which runs an older release, or has FORMAT_LEVEL=1")
		}
		today.install(t, server)
		check(t, server.Start(t.Context()))
		for _, front := range api {
			harness.Eventually(t, func(ctx context.Context) error { return seesAllDisks(ctx, front) })
		}
		load.awaitProgress()
		switch server {
		case api[0]:
			wantAdditions = shareAdditions(newVisit(t, api[0]), newVisit(t, api[1]))
			awaitLevel(t, api[0], formats.First, data[3].Address+", which runs an older release")
		case data[5]:
			awaitLevel(t, api[0], formats.First, api[1].Address+", which runs an older release")
		}
	}
	written := append(load.stop(), riseUnderLoad(t, store, extra)...)
	wantAdditions()

	harness.Eventually(t, func(ctx context.Context) error {
		_, err := tryPass(ctx, api[0], "repair", `{"now":true}`)
		return err
	})
	if counts := runPass(t, api[1], "scrub", "{}"); counts.Verified == 0 || counts.Damaged > 0 {
		t.Errorf("the scrub counted %+v", counts)
	}
	released.install(t, extra)
	check(t, extra.Launch())
	wantShutOut(t, extra)

	// Reading now needs the shards of all four servers that are left.
	data[0].Kill()
	data[5].Kill()
	wantRefusalToStart(t, released, data[0], "disk.json has format 2")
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

// holdingServer prepares an API server that takes no load, and keeps the level from rising.
func holdingServer(t *testing.T, store *harness.Store) *harness.Server {
	server, err := store.AddAPI()
	check(t, err)
	t.Cleanup(server.Kill)
	store.API = store.API[:len(store.API)-1]
	server.Env["FORMAT_LEVEL"], server.Env["UPKEEP"] = "1", "false"
	return server
}

// riseUnderLoad has the holding server let go, and leaves it stopped. No request may fail.
func riseUnderLoad(t *testing.T, store *harness.Store, holding *harness.Server) []write {
	load := startLoad(t, store, 1<<32, 0) // content that the store does not have yet
	load.awaitProgress()
	awaitLevel(t, store.API[0], formats.First, holding.Address)
	check(t, holding.Stop(t.Context()))
	delete(holding.Env, "FORMAT_LEVEL")
	check(t, holding.Start(t.Context()))
	for _, server := range store.API {
		awaitLevel(t, server, formats.Tagged, "")
	}
	load.awaitProgress()
	written := load.stop()
	check(t, holding.Stop(t.Context()))
	if failure := load.failure.Load(); failure != nil {
		t.Errorf("a request failed during the rise: %v", *failure)
	}
	wantDisksAt(t, store, formats.Tagged)
	ix := indexOf(t, store)
	ix.wantFormats(`kind:object AND name:"load/large"`, 2)
	ix.wantFormats(allVersions, 1, 2)
	return written
}

// shareAdditions stores what only today's API server can, and has the release's work
// beside it. The function returned is for after the rise: it checks that none of it was
// lost, and stores what had to wait.
func shareAdditions(today, released visit) (wantAdditions func()) {
	const classed, class = "/load/classed", "STANDARD_IA"
	longName, body := "/load/"+strings.Repeat("k", 1024), "under a name that the release refuses"
	today, old := today.throughS3(), released.throughS3()
	today.send(503, "PUT "+longName, body)
	today.send(200, "PUT "+classed, "has a class", "X-Amz-Storage-Class", class)

	old.send(200, "PUT "+classed+"?tagging", tagging)
	if answer := old.send(200, "GET "+classed, ""); string(answer.Body) != "has a class" {
		old.t.Errorf("the release reads %s", answer)
	}
	hash := content.Sum([]byte("has a class"))
	garbage := released.text(200, "POST /cluster/gc", `{"dryRun":true}`)
	if !strings.Contains(garbage, `"result"`) || strings.Contains(garbage, `"failed"`) ||
		strings.Contains(garbage, hash.Hex()) || strings.Contains(garbage, hash.String()) {
		old.t.Errorf("the release's collector fails, or would remove %s:\n%s", hash, garbage)
	}
	if lines := released.text(200, "POST /backups/", ""); !strings.Contains(lines, `"saved"`) {
		old.t.Errorf("the release cannot back the catalog up: %s", lines)
	}

	return func() {
		if got := today.send(200, "HEAD "+classed, "").Header.Get("X-Amz-Storage-Class"); got != class {
			today.t.Errorf("after the release changed its tags, a version has the class %q", got)
		}
		today.send(200, "PUT "+longName, body)
		if got := today.text(200, "GET "+longName, ""); got != body {
			today.t.Errorf("the long name has %q", got)
		}
	}
}
