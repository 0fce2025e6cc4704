package recovery

import (
	"bytes"
	"os"
	"slices"
	"testing"

	"hexad/test/harness"
)

func cluster(t *testing.T, options harness.Options) *world {
	t.Helper()
	t.Parallel()
	return newWorld(t, harness.Cluster(t, &programs, options))
}

// wantRefusal waits until every API server asks for a restore. From then on none may answer or collect.
func (w *world) wantRefusal() {
	w.t.Helper()
	for _, server := range w.API {
		check(w.t, server.AwaitRefusal(w.t.Context()))
		for _, request := range [][2]string{{"GET", "/objects/docs/a"}, {"PUT", "/objects/refused"}, {"DELETE", "/objects/docs/a"}, {"GET", "/readyz"}} {
			w.expect(server.Client, 503, request[0], request[1], "", "Digest", harness.Digest(nil))
		}
	}
	if output := w.try("gc", "--wait"); output.Code == 0 {
		w.t.Fatalf("a catalog that needs a restore was collected by: %s", output)
	}
}

// restore returns the report, once every API server serves again.
func (w *world) restore(args ...string) string {
	w.t.Helper()
	report := w.hexad(append([]string{"restore"}, args...)...)
	wantText(w.t, report, "0 gone, 0 unreadable")
	for _, server := range w.API {
		if server.Running() {
			check(w.t, server.AwaitOK(w.t.Context(), "/versions/absent"))
		}
	}
	w.verify()
	w.hexad("gc", "--release")
	return report
}

// whilePaused changes the index so that no API server sees it half changed.
func (w *world) whilePaused(change func(harness.Index) error) {
	w.t.Helper()
	for _, server := range w.API {
		server.Pause()
		defer server.Resume()
	}
	check(w.t, change(w.Index()))
}

func TestAClusterLosesItsIndexAndTwoDataServers(t *testing.T) {
	w := cluster(t, eager())
	w.fill()
	for _, server := range []*harness.Server{w.Data[1], w.Data[4]} {
		server.Kill()
		check(t, os.RemoveAll(server.Root))
	}
	check(t, w.Index().Delete(t.Context()))
	w.wantRefusal()
	// Everything is readable again before the two are replaced.
	w.restore()
	w.start()
	w.wantWhole()
}

func TestAShardOfTheIndexComesBackEmpty(t *testing.T) {
	options := eager()
	options.Env["ES_SHARDS"] = "2"
	w := cluster(t, options)
	w.fill()
	// The shard without the cluster id goes first. Only the counter shows its loss.
	order := []int{0, 1}
	first, err := w.Index().Search(t.Context(), harness.Shard(0))
	if check(t, err); slices.ContainsFunc(first, func(d harness.Document) bool { return d.ID == "cluster" }) {
		slices.Reverse(order)
	}
	for _, shard := range order {
		w.whilePaused(func(index harness.Index) error { return index.Erase(t.Context(), harness.Shard(shard)) })
		w.wantRefusal()
		w.restore()
		w.changeEverything()
	}
	w.wantWhole()
}

// An API server that starts on such a catalog must not answer from it even once.
func TestAClusterStartsOnAnOlderIndex(t *testing.T) {
	options := eager()
	options.APIServers = 1
	w := cluster(t, options)
	w.fill()
	older, err := w.Index().Save(t.Context())
	check(t, err)
	w.changeEverything()
	w.awaitCounterRise()
	server := w.API[0]
	server.Kill()
	check(t, w.Index().PutBack(t.Context(), older))

	// Without upkeep nothing compares the catalog with the journal, which leaves the counter.
	server.Env["UPKEEP"] = "false"
	check(t, server.Launch())
	w.wantNoAnswerButRefusal(server)
	w.wantRefusal()
	wantText(t, w.restore(), w.Index().Name+"-aside")
	check(t, w.Index().Ask(t.Context(), "GET", "/"+w.Index().Name+"-aside", "", nil))
	w.wantWhole()
}

func TestMoveFromServeToAClusterWithoutANewBackup(t *testing.T) {
	w := serve(t)
	w.fill()
	w.Kill()

	options, roots := eager(), w.Roots
	options.APIServers = 1
	w.Store = harness.Cluster(t, &programs, options)
	for i, server := range w.Data {
		server.Env["STORAGE_ROOT"] = roots[i]
		check(t, server.Launch())
	}
	for _, server := range w.Data {
		check(t, server.AwaitOK(t.Context(), "/readyz"))
	}
	check(t, w.API[0].Launch())
	w.wantNoAnswerButRefusal(w.API[0])
	w.restore()
	w.start()
	w.wantWhole()

	// One journal now has entries of both forms.
	check(t, w.Index().Delete(t.Context()))
	w.wantRefusal()
	w.restore()
}

// wantNoAnswerButRefusal asks a server that is starting until it names the cure.
func (w *world) wantNoAnswerButRefusal(server *harness.Server) {
	w.t.Helper()
	check(w.t, spin(w.t.Context(), func() bool {
		answer, err := server.Do(w.t.Context(), "GET", "/objects/docs/a", nil)
		if err == nil && answer.Status != 503 {
			w.t.Fatalf("a catalog that is behind was served: %s", answer)
		}
		return bytes.Contains(answer.Body, []byte("hexad restore"))
	}))
}
