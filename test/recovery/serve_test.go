package recovery

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hexad/test/harness"
)

func serve(t *testing.T) *world {
	t.Helper()
	t.Parallel()
	return newWorld(t, harness.Serve(t, &programs, eager()))
}

func (w *world) catalogDir() string { return filepath.Join(w.Dir(), "catalog") }

// catalogFiles finds some of Pebble's files. There must be one.
func (w *world) catalogFiles(pattern string) []string {
	w.t.Helper()
	paths, err := filepath.Glob(filepath.Join(w.catalogDir(), pattern))
	if check(w.t, err); len(paths) == 0 {
		w.t.Fatalf("the catalog has no %s", pattern)
	}
	return paths
}

func (w *world) rebuilds() int { return strings.Count(w.API[0].Log(), "Hexad has rebuilt the catalog") }

// wantRebuilt starts `hexad serve`, which must have everything from its first answer on, and say why.
func (w *world) wantRebuilt() {
	w.t.Helper()
	before := w.rebuilds()
	_, missing := os.Stat(w.catalogDir())
	check(w.t, w.API[0].Launch())
	if w.awaitAnswer(); missing == nil {
		w.wantSetAside()
	}
	w.verify()
	harness.Eventually(w.t, func(context.Context) error {
		if w.rebuilds() == before {
			return errors.New("the server does not say that it rebuilt the catalog")
		}
		return nil
	})
	w.start()
	w.wantWhole()
}

// awaitAnswer returns as soon as the first API server lists versions.
func (w *world) awaitAnswer() {
	w.t.Helper()
	check(w.t, w.API[0].AwaitOK(w.t.Context(), "/versions/absent"))
}

func (w *world) wantSetAside() {
	w.t.Helper()
	if kept, err := os.ReadDir(w.catalogDir() + ".aside"); err != nil || len(kept) == 0 {
		w.t.Fatalf("a bad catalog was served, or was not kept: %v", err)
	}
}

func TestServeLosesTheCatalogsDiskAndAnother(t *testing.T) {
	w := serve(t)
	w.fill()
	w.Kill()
	check(t, errors.Join(os.RemoveAll(w.catalogDir()), os.RemoveAll(w.Roots[0]), os.RemoveAll(w.Roots[3])))
	w.wantRebuilt()
}

// The second loss finds a journal that a rebuild has gone on with.
func TestServeLosesItsCatalogTwiceWithoutABackup(t *testing.T) {
	w := serve(t)
	w.changeEverything()
	for range 2 {
		w.Kill()
		check(t, os.RemoveAll(w.catalogDir()))
		w.wantRebuilt()
	}
}

func TestServeIsGivenAnOlderCatalog(t *testing.T) {
	w := serve(t)
	w.fill()
	check(t, w.Stop(t.Context()))
	older := filepath.Join(t.TempDir(), "older")
	check(t, os.CopyFS(older, os.DirFS(w.catalogDir())))
	w.start()
	w.changeEverything()
	w.awaitCounterRise()
	w.Kill()
	check(t, errors.Join(os.RemoveAll(w.catalogDir()), os.Rename(older, w.catalogDir())))
	w.wantRebuilt()
}

// Whether that takes a rebuild depends on what Pebble had moved to tables.
func TestServeLosesPebblesLog(t *testing.T) {
	w := serve(t)
	w.changeEverything()
	check(t, w.Stop(t.Context()))
	w.start()
	w.fill()
	w.Kill()
	for _, path := range w.catalogFiles("*.log") {
		check(t, os.Remove(path))
	}
	check(t, w.API[0].Launch())
	w.awaitAnswer()
	w.wantWhole()
}

func TestServeNeedsNoRebuildAfterAKill(t *testing.T) {
	w := serve(t)
	w.fill()
	// A kill takes the writes that Pebble has not synced, unless upkeep has just caused a sync.
	for range 5 {
		w.put("unsynced")
		w.Kill()
		w.start()
		w.verifyListing(w.API[0])
	}
	if w.verify(); w.rebuilds() > 0 {
		t.Error("a sound catalog was rebuilt")
	}
}

// fillTable leaves the catalog with a table of many blocks, whose middle holds only names
// that nothing reads at the start.
func (w *world) fillTable() {
	w.t.Helper()
	w.fill()
	for range 60 {
		w.put(fmt.Sprintf("padding/%x", w.unique(400)))
	}
	// Pebble moves its log to a table as it opens.
	check(w.t, w.Stop(w.t.Context()))
	w.start()
}

// damageLargestTable flips bits in so many percent of it, around its middle.
func (w *world) damageLargestTable(percent int64) {
	w.t.Helper()
	var largest harness.Extent
	for _, path := range w.catalogFiles("*.sst") {
		info, err := os.Stat(path)
		if check(w.t, err); info.Size() > largest.Length {
			largest = harness.Extent{Path: path, Length: info.Size()}
		}
	}
	for at := largest.Length * (50 - percent/2) / 100; at < largest.Length*(50+percent/2)/100; at += 1000 {
		check(w.t, largest.Flip(at))
	}
}

func TestServeFindsATableDamaged(t *testing.T) {
	w := serve(t)
	w.fillTable()
	// This start merges the two tables, so that the next has no compaction to do.
	check(t, w.Stop(t.Context()))
	w.start()
	check(t, w.Stop(t.Context()))
	// Without that or upkeep, nothing reads those blocks but the check at the start.
	w.damageLargestTable(2)
	w.API[0].Env["UPKEEP"] = "false"
	w.wantRebuilt()
}

// Until it is rebuilt, a damaged catalog may fail requests. It must not answer them wrongly, nor lose content.
func TestATableIsDamagedWhileServeRuns(t *testing.T) {
	w := serve(t)
	w.fillTable()
	w.damageLargestTable(50)
	for _, v := range w.all() {
		answer, err := w.API[0].Do(t.Context(), "GET", harness.VersionPath(v.Name, v.Version), nil)
		if right := answer.Status == http.StatusOK && bytes.Equal(answer.Body, v.data); err == nil && !v.Deleted && !right && answer.Status < 500 {
			t.Fatalf("version %d of %.100q: %s", v.Version, v.Name, answer)
		}
	}
	w.try("gc", "--wait")
	w.Kill()
	check(t, w.API[0].Launch())
	w.awaitAnswer()
	w.wantWhole()
}

func TestServeIsKilledWhileItRebuilds(t *testing.T) {
	w := serve(t)
	w.fillTable()
	w.Kill()
	w.damageLargestTable(50)
	server, aside := w.API[0], w.catalogDir()+".aside"
	// Each run is killed as soon as it has done one more thing, or else when it has finished.
	for _, sign := range []string{aside, filepath.Join(w.catalogDir(), "MANIFEST-*"), filepath.Join(w.catalogDir(), "*.log"), filepath.Join(w.catalogDir(), "*.sst")} {
		before, _ := filepath.Glob(sign)
		check(t, server.Launch())
		check(t, spin(t.Context(), func() bool {
			now, _ := filepath.Glob(sign)
			return slices.ContainsFunc(now, func(path string) bool { return !slices.Contains(before, path) }) || w.rebuilds() > 0 || !server.Running()
		}))
		server.Kill()
	}
	check(t, server.Launch())
	w.awaitAnswer()
	w.wantWhole()
	w.wantSetAside()
}

// spin is harness.Await without its pauses, for a state that lasts milliseconds.
func spin(ctx context.Context, reached func() bool) error {
	ctx, cancel := context.WithTimeout(ctx, harness.Patience)
	defer cancel()
	for ctx.Err() == nil && !reached() {
	}
	return ctx.Err()
}
