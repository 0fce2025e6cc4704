package elastic

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"iter"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"
	"time"

	"hexad/internal/slot"
	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/content"
	"hexad/test/services"
)

func firstError[T any](stream iter.Seq2[T, error]) error {
	for _, err := range stream {
		if err != nil {
			return err
		}
	}
	return nil
}

func errorOf[T any](_ T, err error) error { return err }

func searches(ctx context.Context, c *Catalog) map[string]error {
	return map[string]error{
		"Versions":    firstError(c.Versions(ctx, catalog.VersionQuery{})),
		"List":        errorOf(c.List(ctx, catalog.ListQuery{Limit: 1})),
		"Usage":       errorOf(c.Usage(ctx, "", Epoch())),
		"Referenced":  errorOf(c.Referenced(ctx, []content.Hash{{1}})),
		"ScanRecords": firstError(c.ScanRecords(ctx, catalog.KindKey, "", "")),
		"Tidy":        c.Tidy(ctx),
		"Changed":     firstError(c.Changed(ctx, 1)),
	}
}

func documentCalls(ctx context.Context, c *Catalog) map[string]error {
	restored := Object("a", "x")
	restored.Number = 1
	return map[string]error{
		"Commit":       errorOf(c.Commit(ctx, Object("a", "x"), catalog.CommitOptions{})),
		"Latest":       errorOf(c.Latest(ctx, "a")),
		"Get":          errorOf(c.Get(ctx, "a", 1)),
		"Remove":       c.Remove(ctx, "a", 1, ""),
		"Expire":       c.Expire(ctx, "a", 1, "op"),
		"SetTags":      c.SetTags(ctx, "a", 1, nil),
		"Restore":      c.Restore(ctx, []catalog.Version{restored}),
		"GetRecord":    errorOf(c.GetRecord(ctx, catalog.KindKey, "a")),
		"PutRecord":    errorOf(c.PutRecord(ctx, catalog.Record{Kind: catalog.KindKey, Key: "a", Body: []byte("1")})),
		"DeleteRecord": c.DeleteRecord(ctx, catalog.KindKey, "a", "r"),
		"Counter":      errorOf(c.Counter(ctx, 1)),
		"RaiseCounter": c.RaiseCounter(ctx, 1, 2),
		"Read":         errorOf(c.Read(ctx, slot.Key{Name: "a", Number: 1})),
		"Confirm":      errorOf(c.Confirm(ctx, slot.Key{Name: "a", Number: 1}, 1)),
		"Replay":       errorOf(c.Replay(ctx, []slot.State{{Version: &restored}})),
	}
}

func wantUnavailable(t *testing.T, outcomes ...map[string]error) {
	t.Helper()
	for _, errs := range outcomes {
		for call, err := range errs {
			if !errors.Is(err, catalog.ErrUnavailable) || errors.Is(err, catalog.ErrNotFound) || errors.Is(err, catalog.ErrConflict) || errors.Is(err, slot.ErrBehind) {
				t.Errorf("%s returned %v, want it unavailable", call, err)
			}
		}
	}
}

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !condition(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("timed out waiting until ", what)
		}
	}
}

func awaitAnswers(t *testing.T, c *Catalog) {
	t.Helper()
	eventually(t, "the catalog answers", func() bool { return errorOf(c.ClusterID(t.Context())) == nil })
}

func indicesOf(t *testing.T, namespace string) int {
	return len(ask[object](t, http.MethodGet, "/"+namespace+"*/_alias", ""))
}

func TestOutages(t *testing.T) {
	t.Parallel()
	namespace, first, second := services.Namespace(t), newProxy(t), newProxy(t)
	first.cut()
	second.cut()
	c := open(t, Config{Servers: []string{first.url, strings.TrimPrefix(second.url, "http://")}, Namespace: namespace})
	wantUnavailable(t, documentCalls(t.Context(), c), searches(t.Context(), c))

	second.pass()
	eventually(t, "the index is created unasked", func() bool { return indicesOf(t, namespace) == 1 })
	versions := []catalog.Version{Commit(t, c, Object("a", "1"))}

	second.cut()
	wantUnavailable(t, documentCalls(t.Context(), c), searches(t.Context(), c))
	first.pass()
	awaitAnswers(t, c)

	second.pass()
	first.always(func(*exchange) *reply { return &reply{http.StatusServiceUnavailable, []byte("<html>")} })
	awaitAnswers(t, c)
	versions = append(versions, Commit(t, c, Object("a", "2")))

	// A frozen server takes requests and never answers.
	thaw := make(chan struct{})
	defer close(thaw)
	first.pass()
	second.always(func(*exchange) *reply { <-thaw; return nil })
	WantVersions(t, c, "a", append(versions, Commit(t, c, Object("a", "3")))...)

	Check(t, c.Close())
	wantUnavailable(t, documentCalls(t.Context(), c), searches(t.Context(), c))
}

func TestDeletedIndex(t *testing.T) {
	t.Parallel()
	ctx, namespace := t.Context(), services.Namespace(t)
	r := newRig(t, namespace)
	a, b := r.direct, r.faulty
	for _, name := range []string{"a", "b", "c", "d", "e"} {
		Commit(t, a, Object(name, "x"))
	}
	oldID, err := a.ClusterID(ctx)
	Check(t, err)
	next, stop := iter.Pull2(a.Versions(ctx, catalog.VersionQuery{PageSize: 1}))
	defer stop()
	_, err, _ = next()
	Check(t, err)

	ask[object](t, http.MethodDelete, "/"+a.name, "")
	wantUnavailable(t, documentCalls(ctx, a), searches(ctx, a))
	Equal(t, "indices", indicesOf(t, namespace), 0)

	var told string
	a.OnReplace(func(id string) {
		told = id
		WantError(t, errorOf(a.Latest(ctx, "a")), catalog.ErrUnavailable)
	})
	newID, err := a.ClusterID(ctx)
	Check(t, err)
	Equal(t, "the id told beforehand", told, newID)
	Equal(t, "whether the id is new", newID != oldID, true)
	WantVersions(t, a, "a")
	for more := true; more && err == nil; {
		_, err, more = next()
	}
	WantError(t, err, catalog.ErrUnavailable)

	// A process that has not heard of the new id finds nothing missing.
	wantUnavailable(t, documentCalls(ctx, b), searches(ctx, b))
	Check(t, b.AdoptClusterID(ctx, oldID))
	id, err := a.ClusterID(ctx)
	Check(t, err)
	Equal(t, "adopted id", id, oldID)
	WantVersions(t, a, "a", Commit(t, b, Object("a", "again")))
}

func TestQueuedWritesDoNotReachASuccessor(t *testing.T) {
	t.Parallel()
	r := race{t, newRig(t, services.Namespace(t)), "queued"}
	c := r.crowd(3)
	WantError(t, r.intercept(t, func(e *exchange) bool { return e.writes("_head") }, c.run, func(e *exchange) (*reply, bool) {
		r.pass()
		ask[object](t, http.MethodDelete, "/"+r.faulty.name, "")
		Check(t, errorOf(r.faulty.ClusterID(t.Context())))
		return e.send(), false
	}), catalog.ErrUnavailable)
	Equal(t, "acknowledged", len(c.committed()), 0)
	WantVersions(t, r.faulty, r.name)
}

func TestForeignIndex(t *testing.T) {
	t.Parallel()
	namespace := services.Namespace(t)
	name := namespace + ".metadata"
	ask[object](t, http.MethodPut, "/"+name, `{"settings":{"number_of_replicas":0}}`)
	c := open(t, Config{Servers: []string{services.Elasticsearch(t)}, Namespace: namespace})
	WantError(t, errorOf(c.ClusterID(t.Context())), catalog.ErrFormat)
	ask[object](t, http.MethodPut, "/"+name+"/_mapping", `{"_meta":{"format":99,"alias":"`+name+`-a"}}`)
	WantError(t, errorOf(c.ClusterID(t.Context())), catalog.ErrFormat)
	wantUnavailable(t, documentCalls(t.Context(), c), searches(t.Context(), c))
}

// TestPartialAnswers alters real answers as a cluster in trouble would.
func TestPartialAnswers(t *testing.T) {
	t.Parallel()
	namespace := services.Namespace(t)
	for _, c := range []struct{ endpoint, from, to string }{
		{"_search", `"timed_out":false`, `"timed_out":true`},
		{"_search", `"failed":0`, `"failed":1`},
		{"_search", `"successful":1`, `"successful":0`},
		{"_search", `"aggregations":{"found"`, `"aggregations":{"other"`},
		{"_refresh", `"failed":0`, `"failed":1`},
		{"_refresh", `"successful":1`, `"successful":0`},
		{"_search_shards", `"primary":true`, `"primary":false`},
		{"_mget", `"found":false`, `"error":{"type":"no_shard_available_action_exception"}`},
		{"_mget", `"found":false`, `"other":false`},
	} {
		t.Run(c.endpoint+c.to, func(t *testing.T) {
			r := newRig(t, namespace)
			r.always(func(e *exchange) *reply {
				answer := e.send()
				if answer != nil && e.is(c.endpoint) {
					answer.body = bytes.Replace(answer.body, []byte(c.from), []byte(c.to), 1)
				}
				return answer
			})
			if c.endpoint == "_mget" {
				WantError(t, errorOf(r.faulty.Latest(t.Context(), "a")), catalog.ErrUnavailable)
			} else {
				WantError(t, errorOf(r.faulty.Referenced(t.Context(), []content.Hash{{1}})), catalog.ErrUnavailable)
			}
		})
	}
}

func TestTLSAndCredentials(t *testing.T) {
	t.Parallel()
	target, err := url.Parse(services.Elasticsearch(t))
	Check(t, err)
	forward := httputil.NewSingleHostReverseProxy(target)
	forward.Transport = &http.Transport{DisableKeepAlives: true}
	front := httptest.NewTLSServer(http.StripPrefix("/es", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if user, password, _ := r.BasicAuth(); user != "hexad" || password != "p@ss" {
			http.Error(w, "who?", http.StatusUnauthorized)
			return
		}
		r.Header.Del("Authorization")
		forward.ServeHTTP(w, r)
	})))
	t.Cleanup(front.Close)
	roots, namespace := x509.NewCertPool(), services.Namespace(t)
	roots.AddCert(front.Certificate())
	as := func(password string) *Catalog {
		address := "https://hexad:" + password + "@" + front.Listener.Addr().String() + "/es/"
		return open(t, Config{Servers: []string{address}, Namespace: namespace, TLS: &tls.Config{RootCAs: roots}})
	}
	WantVersions(t, as("p%40ss"), "a")
	err = errorOf(as("hunter2").Latest(t.Context(), "a"))
	WantError(t, err, catalog.ErrUnavailable)
	if text := err.Error(); !strings.Contains(text, "401") || strings.Contains(text, "hunter2") {
		t.Errorf("a wrong password gave %q", text)
	}
}

func TestBadConfig(t *testing.T) {
	local := []string{"127.0.0.1:1"}
	for cause, config := range map[string]Config{
		"no Elasticsearch server": {},
		"server 2 is neither":     {Servers: []string{local[0], "ftp://user:hunter2@127.0.0.1"}},
		"server 1 is neither":     {Servers: []string{""}},
		`"Upper"`:                 {Servers: local, Namespace: "Upper"},
		`"a,*"`:                   {Servers: local, Namespace: "a,*"},
		"not -1":                  {Servers: local, Shards: -1},
		"-1 replicas":             {Servers: local, Replicas: new(-1)},
	} {
		if _, err := New(config); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want an error with %q", err, cause)
		}
	}
}
