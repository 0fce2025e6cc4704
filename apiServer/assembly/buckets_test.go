package assembly

import (
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"hexad/apiServer/s3/bucket"
	"hexad/lib/catalog"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
)

func provision(t *testing.T, store *object.Store, names ...string) *provisioner {
	p := newProvisioner(bucket.Service{Store: store, Log: slog.New(slog.DiscardHandler)}, names)
	var running sync.WaitGroup
	running.Go(func() { p.run(t.Context()) })
	t.Cleanup(running.Wait)
	return p
}

func wantCollections(t *testing.T, names catalog.Catalog, want ...string) {
	t.Helper()
	var got []string
	for record, err := range names.ScanRecords(t.Context(), catalog.KindCollection, "", "") {
		if err != nil {
			t.Fatal(err)
		}
		got = append(got, record.Key)
	}
	if !slices.Equal(got, want) {
		t.Errorf("the catalog has the collections %q, want %q", got, want)
	}
}

// held sends a request through hold, to a handler that answers 204.
func held(p *provisioner, path string) *httptest.ResponseRecorder {
	answer := httptest.NewRecorder()
	p.hold(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })).
		ServeHTTP(answer, httptest.NewRequest(http.MethodGet, path, nil))
	return answer
}

func TestBadBucketNamesStopTheStart(t *testing.T) {
	for _, name := range []string{"ab", "Photos", "a_b", "a/b", "one two", "one;two", "10.0.0.1", "photos:public", strings.Repeat("a", 64)} {
		err := parseSettings(t, "--buckets=good,"+name).Check(slog.New(slog.DiscardHandler), "127.0.0.1:0")
		if err == nil || !strings.Contains(err.Error(), "BUCKETS") || !strings.Contains(err.Error(), name) {
			t.Errorf("%q: %v", name, err)
		}
	}
}

func TestServersThatStartTogetherAgree(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	var all []*provisioner
	for _, store := range []*object.Store{rig.Store, rig.NewStore(rig.Catalog), rig.NewStore(rig.Catalog)} {
		all = append(all, provision(t, store, "one", "two", "one"))
	}
	for _, p := range all {
		held(p, "/objects/one/a")
		wantCollections(t, rig.Catalog, "one", "two")
		if err := p.await(t.Context(), provisionLimit); err != nil {
			t.Error(err)
		}
	}
}

func TestBucketsWaitForTheDataServers(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	if err := provision(t, rig.Store, "old").await(t.Context(), provisionLimit); err != nil {
		t.Fatal(err)
	}
	for _, server := range rig.Servers[1:] {
		server.Stop()
	}
	objecttest.Eventually(t, "the store is not ready", func() bool { return rig.Store.Ready(t.Context()) != nil })
	if err := provision(t, rig.Store, "old").await(t.Context(), provisionLimit); err != nil {
		t.Errorf("a bucket that exists needs no quorum: %v", err)
	}
	p := provision(t, rig.Store, "old", "new")
	for _, path := range []string{"/readyz", "/minio/health/ready"} {
		if answer := held(p, path); answer.Code != http.StatusServiceUnavailable || !strings.Contains(answer.Body.String(), "BUCKETS") {
			t.Errorf("%s: %d %s", path, answer.Code, answer.Body)
		}
	}
	if answer := held(p, "/restore"); answer.Code != http.StatusNoContent {
		t.Errorf("another request: %d", answer.Code)
	}
	wantCollections(t, rig.Catalog, "old")

	for _, server := range rig.Servers[1:] {
		server.Start()
	}
	objecttest.Eventually(t, "it tries again unasked", p.finished)
	wantCollections(t, rig.Catalog, "new", "old")
}

func TestNoBucketIsCreatedInAWrongCatalog(t *testing.T) {
	rig, emptied := objecttest.New(t, objecttest.Options{}), objecttest.NewCatalog(t)
	err := provision(t, rig.NewStore(emptied), "one").await(t.Context(), provisionLimit)
	if !errors.Is(err, object.ErrWrongCatalog) {
		t.Errorf("got %v", err)
	}
	wantCollections(t, emptied)
}
