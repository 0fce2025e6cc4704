package release

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hexad/internal/formats"
	"hexad/lib/upkeep/report"
	"hexad/test/harness"
)

// awaitLevel waits until an API server reports the level, and that the rise waits for this.
func awaitLevel(t *testing.T, server *harness.Server, level formats.Level, reason string) {
	t.Helper()
	harness.Eventually(t, func(ctx context.Context) error {
		var cluster report.Cluster
		answer, err := server.Expect(ctx, 200, "GET", "/cluster", nil)
		if err == nil {
			err = json.Unmarshal(answer.Body, &cluster)
		}
		if got := cluster.Format; err == nil && (got.Level != int(level) || !strings.Contains(strings.Join(got.WaitsFor, "\n"), reason)) {
			err = fmt.Errorf("%s reports %+v, want level %d and %q", server.Name, got, level, reason)
		}
		return err
	})
}

func wantDisksAt(t *testing.T, store *harness.Store, level formats.Level) {
	t.Helper()
	for _, root := range store.Roots {
		harness.Eventually(t, func(context.Context) error {
			if record := readFile(t, root, "disk.json"); !strings.Contains(record, fmt.Sprintf(`"format": %d,`, level)) {
				return fmt.Errorf("want level %d in %s", level, record)
			}
			return nil
		})
	}
}

// index reads a cluster's index behind its back.
type index struct {
	t *testing.T
	harness.Index
}

func indexOf(t *testing.T, store *harness.Store) index { return index{t, store.Index()} }

// wantFormats checks which formats the versions that match a query are stored in.
func (ix index) wantFormats(query string, want ...byte) {
	ix.t.Helper()
	found, err := ix.Search(ix.t.Context(), url.Values{"q": {query}})
	check(ix.t, err)
	got := map[byte]bool{}
	for _, document := range found {
		var source struct{ Data []byte }
		check(ix.t, json.Unmarshal(document.Source, &source))
		got[source.Data[0]] = true
	}
	if !slices.Equal(slices.Sorted(maps.Keys(got)), want) {
		ix.t.Fatalf("%s is stored in the formats %v, want %v", query, got, want)
	}
}

const allVersions = "kind:(object OR marker OR copy)"

// wantShutOut checks that the release's API server does nothing, and says why.
func wantShutOut(t *testing.T, server *harness.Server) {
	t.Helper()
	harness.Eventually(t, func(ctx context.Context) error {
		answer, err := server.Expect(ctx, 503, "GET", "/readyz", nil)
		if err == nil && !strings.Contains(string(answer.Body), "has format 2, and this release reads only 1") {
			err = fmt.Errorf("%s says %s", server.Name, answer)
		}
		return err
	})
	v := newVisit(t, server)
	v.send(503, "PUT /objects/shut-out", "x", "Digest", harness.Digest([]byte("x")))
	for _, line := range []string{"GET /objects/kept", "DELETE /objects/kept", "GET /versions/", "POST /restore?from=latest&force=true"} {
		answer, err := server.Do(t.Context(), strings.Fields(line)[0], strings.Fields(line)[1], nil)
		if check(t, err); answer.Status != 503 && !strings.Contains(string(answer.Body), `"error"`) {
			t.Errorf("%s through the release: %s", line, answer)
		}
	}
	v.throughS3().send(503, "PUT /shut-out", "")
	if counts, err := tryPass(t.Context(), server, "gc", "{}"); err == nil {
		t.Errorf("the release collected: %+v", counts)
	}
}

// wantRefusalToStart runs the release's program on disks that have risen.
func wantRefusalToStart(t *testing.T, released edition, server *harness.Server, message string) {
	t.Helper()
	program := server.Program
	defer func() { server.Program = program }()
	released.install(t, server)
	check(t, server.Launch())
	if err := server.Wait(t.Context()); err == nil || server.Running() || !strings.Contains(server.Tail(5), message) {
		t.Fatalf("the release's %s ended with %v, and logged\n%s", server.Name, err, server.Tail(5))
	}
}

// TestAnOverlookedServerIsShutOut pauses one of the release's API servers until it is
// forgotten, and later loses the catalog with that server still running.
func TestAnOverlookedServerIsShutOut(t *testing.T) {
	t.Parallel()
	released, today := editions(t)
	options := quiet()
	options.Env["UPKEEP_LEASE"], options.Env["REPAIR_DELAY"] = "2s", "1s"
	store := harness.Cluster(t, &programs, options)
	old, current := store.API[0], store.API[1]
	today.install(t, store.Servers()...)
	released.install(t, old)
	current.Env["FORMAT_LEVEL"] = "1"
	check(t, store.Start(t.Context()))
	newVisit(t, old).put("kept", "kept")
	newVisit(t, old).send(200, "POST /backups/", "")

	old.Pause()
	check(t, current.Stop(t.Context()))
	delete(current.Env, "FORMAT_LEVEL")
	check(t, current.Start(t.Context()))
	awaitLevel(t, current, formats.Tagged, "")
	old.Resume()
	newVisit(t, old).send(503, "PUT /objects/shut-out", "x", "Digest", harness.Digest([]byte("x")))
	wantShutOut(t, old)
	v := newVisit(t, current)
	v.send(404, "GET /objects/shut-out", "")
	v.send(200, "GET /objects/kept", "")

	// Whichever server makes the next index, it starts at the first level.
	ix := indexOf(t, store)
	check(t, ix.Delete(t.Context()))
	awaitLevel(t, current, formats.First, "does not belong")
	newVisit(t, old).send(503, "PUT /objects/shut-out", "x", "Digest", harness.Digest([]byte("x")))
	v.send(200, "POST /restore?from=latest", "")
	ix.wantFormats(allVersions, 2)
	wantShutOut(t, old)
	v.send(200, "GET /objects/kept", "")
}

// TestOneProcessCanGoBackUntilItRises also shows that the disks alone refuse the release.
func TestOneProcessCanGoBackUntilItRises(t *testing.T) {
	t.Parallel()
	released, today := editions(t)
	store := harness.Serve(t, &programs, quiet())
	server := store.API[0]
	v := newVisit(t, server)
	for i, step := range []struct {
		edition
		hold  string
		level formats.Level
	}{{released, "", 1}, {today, "1", 1}, {released, "", 1}, {today, "", 2}, {today, "1", 2}} {
		step.install(t, server)
		server.Env["FORMAT_LEVEL"] = step.hold
		check(t, store.Start(t.Context()))
		if step.name == today.name {
			awaitLevel(t, server, step.level, "")
		}
		v.put(fmt.Sprint(i), step.name)
		for written := range i + 1 {
			v.send(200, fmt.Sprint("GET /objects/", written), "")
		}
		wantDisksAt(t, store, step.level)
		check(t, store.Stop(t.Context()))
	}
	wantRefusalToStart(t, released, server, `has format "2", and this release reads only 1`)
	check(t, os.RemoveAll(filepath.Join(store.Dir(), "catalog")))
	wantRefusalToStart(t, released, server, "disk.json has format 2")
}
