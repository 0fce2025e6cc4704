package recovery

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"hexad/test/harness"
	"hexad/test/services"
)

// changes reports whether a request to Elasticsearch does more than read.
func changes(r *http.Request) bool {
	return r.Method == http.MethodPut || r.Method == http.MethodDelete ||
		r.Method == http.MethodPost && !strings.Contains(r.URL.Path, "/_mget") && !strings.Contains(r.URL.Path, "search") && !strings.Contains(r.URL.Path, "/_refresh")
}

// The API server dies just after its first change to Elasticsearch, in the next run after its
// second, and then later and later until a restore gets through.
func TestARestoreIsKilledAgainAndAgain(t *testing.T) {
	t.Parallel()
	options := eager()
	options.APIServers = 1
	store := harness.Cluster(t, &programs, options)
	server, index := store.API[0], store.Index()
	var allowed atomic.Int64
	passOn := index.ShownAs(index.Name)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if changes(r) && allowed.Add(-1) == 0 {
			passOn.ServeHTTP(httptest.NewRecorder(), r)
			server.Kill()
			return
		}
		passOn.ServeHTTP(w, r)
	}))
	t.Cleanup(proxy.Close)
	server.Env["ES_SERVER"] = proxy.URL

	w := newWorld(t, store)
	w.changeEverything()
	older, err := index.Save(t.Context())
	check(t, err)
	w.fill()
	w.awaitCounterRise()
	w.whilePaused(func(index harness.Index) error { return index.PutBack(t.Context(), older) })
	w.wantRefusal()

	kills := 0
	for limit := int64(1); ; limit += 1 + limit/3 {
		allowed.Store(limit)
		// The command would wait for the server to come back, and try again.
		answer, err := server.Do(t.Context(), "POST", "/restore?from=latest", nil)
		if allowed.Swap(0) > 0 {
			if err != nil || !strings.Contains(string(answer.Body), `"findings"`) {
				t.Fatalf("after %d kills the restore fails by itself: %v\n%s", kills, err, answer.Body)
			}
			break
		}
		kills++
		server.Kill()
		check(t, server.Launch())
		if w.servesOrRefuses(server) {
			break
		}
	}
	if t.Logf("the restore was killed %d times", kills); kills < 3 {
		t.Error("that is too few to show anything")
	}
	w.restore()
	w.wantWhole()
}

// servesOrRefuses waits until a server that is starting does either, and reports which. If it serves, it must have everything.
func (w *world) servesOrRefuses(server *harness.Server) (serves bool) {
	w.t.Helper()
	harness.Eventually(w.t, func(ctx context.Context) error {
		answer, err := server.Do(ctx, "GET", "/versions/absent", nil)
		if serves = answer.Status == http.StatusOK; err == nil && !serves && !strings.Contains(string(answer.Body), "restor") {
			err = fmt.Errorf("%s neither serves nor asks for a restore: %s", server.Name, answer)
		}
		return err
	})
	if serves {
		w.verify()
	}
	return serves
}

// The old catalog is sound, and its server is being written to throughout the restore.
func TestARestoreIntoAnotherIndexFencesTheOldOne(t *testing.T) {
	elsewhere := services.Namespace(t)
	w := cluster(t, eager())
	w.fill()
	moved, left, other := w.API[0], w.API[1], w.Index()
	other.Name = elsewhere + ".metadata"
	proxy := httptest.NewServer(other.ShownAs(w.Index().Name))
	defer proxy.Close()
	check(t, moved.Stop(t.Context()))
	moved.Env["ES_SERVER"] = proxy.URL
	check(t, moved.Launch())
	check(t, moved.AwaitRefusal(t.Context()))

	// Pointing one server at the wrong place disturbs no other.
	write := func(name string) error {
		_, err := left.Put(t.Context(), name, []byte(name))
		return err
	}
	check(t, write("meanwhile/first"))
	acknowledged := []string{"meanwhile/first"}
	var restored atomic.Bool
	var writer sync.WaitGroup
	writer.Go(func() {
		for i := 0; !restored.Load() && t.Context().Err() == nil; i++ {
			if name := fmt.Sprint("meanwhile/", i); write(name) == nil {
				acknowledged = append(acknowledged, name)
			}
		}
	})
	output := w.try("restore")
	restored.Store(true)
	lateWrite := write("too late")
	writer.Wait()
	if output.Code != 0 {
		t.Fatalf("hexad restore: %s", output)
	}
	if lateWrite == nil {
		t.Fatal("a write to the old catalog was acknowledged after the restore")
	}
	w.expect(left.Client, 503, "DELETE", "/objects/docs/a?version=1", "")
	w.expect(left.Client, 503, "PUT", "/collections/docs?keep=1", "")
	check(t, left.AwaitRefusal(t.Context()))

	// A write that got an error may be there too.
	listed := lines[harness.Version](t, w.expect(moved.Client, 200, "GET", "/versions/?prefix=meanwhile/", ""))
	for _, name := range acknowledged {
		if got, err := moved.Get(t.Context(), name, 1); err != nil || string(got) != name {
			t.Fatalf("an acknowledged change is lost: %s: %v", name, err)
		}
	}
	for _, v := range listed {
		w.add(&version{line{Name: v.Name}, []byte(v.Name)})
	}
	left.Kill()
	w.verify()
	w.hexad("gc", "--release")
	w.wantWhole()
}
