package native

import (
	"context"
	"fmt"
	"iter"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/object/objecttest"
)

func (s *site) commit(version catalog.Version) {
	if _, err := s.Catalog.Commit(context.Background(), version, catalog.CommitOptions{}); err != nil {
		s.t.Error(err)
	}
}

func TestListingAndPaging(t *testing.T) {
	s := newSite(t, setup{})
	for _, name := range []string{"b", "a/2", "a/1", "B", "c+d%26e", "gone", "é"} {
		s.put(name, "x")
	}
	s.want(200, "DELETE /objects/gone", "")
	s.get("/objects/?prefix=&delimiter=&after=&limit=").lists("B a/1 a/2 b c+d&e é")
	s.get("/objects?prefix=a&delimiter=/").is(`{"Name":"a/","Prefix":true}` + "\n")
	s.get("/objects/?limit=6").has("Link: ")
	var pages []string
	for next := "/objects/?delimiter=/&limit=2"; next != ""; {
		page := s.get(next)
		pages = append(pages, page.text("Name"))
		next, _, _ = strings.Cut(strings.TrimPrefix(page.Header.Get("Link"), "<"), `>; rel="next"`)
	}
	if got := strings.Join(pages, "|"); got != "B a/|b c+d&e|é" {
		t.Errorf("pages: %s", got)
	}
}

func TestSearch(t *testing.T) {
	s := newSite(t, setup{})
	s.put("old", "this is object test3", "Content-Type: Image/SVG+xml; charset=utf-8", "X-Meta-City: ঢাকা *")
	s.clock.Add(int64(24 * time.Hour))
	s.put("new", noise(1, 2048), "Content-Type: text/plain")
	if err := s.Catalog.SetTags(t.Context(), "new", 1, map[string]string{"Team": "a"}); err != nil {
		t.Fatal(err)
	}
	for terms, names := range map[string]string{
		"": "new old", "meta.City=ঢাকা+*": "old", "meta.city=ঢাকা*": "", "tag.Team=a": "new", "tag.team=a": "",
		"type=image/svg+xml": "old", "type=IMAGE": "old", "type=text/*": "new", "type=text/": "new", "type=text/plain;charset=utf-8": "new",
		"hash=GYqqAdFPt+CScnUDc0/Gcu3kwcWmOADKNYpiZtdbgsM=": "old", "hash=GYqqAdFPt+CScnUDc0/Gcu3kwcWmOADKNYpiZtdbgsM=%20": "old",
		"min_size=2KiB": "new", "max_size=20": "old", "max_size=0": "", "min_size=20&max_size=2047&prefix=o": "old",
		"since=2030-02-01": "new", "until=2030-02-01": "old", "since=2030-02-01T14:00": "new", "since=2030-02-01+14:00:00.001": "",
		"since=2030-02-01T20:00:00+06:00": "new", "since=2030-02-01T20:00:01%2B06:00": "", "since=2030-02-01+09:00:00+-0500": "new",
		"since=2030-02-01t14:00:00z": "new", "since=2030-02-01+14:00:00+UTC": "new", "until=Fri,+01+Feb+2030+14:00:00+GMT": "old",
	} {
		s.get("/search?" + terms).lists(names)
	}
}

func TestCollectionsAndExpiry(t *testing.T) {
	s := newSite(t, setup{})
	s.put("c/a", "old")
	s.want(200, "PUT /collections/c", `{"keep":3,"ttl":"1h30m"}`)
	s.want(200, "PUT /collections/c/?public=true", "").says(`"Keep":3,"TTL":"90m","Public":true`)
	s.put("c/a", "newer")
	s.put("c/b?ttl=1w", "x")
	s.get("/collections/").says(`"Usage":{"Objects":2,"Bytes":6,"Versions":3,"VersionBytes":9}`)
	s.clock.Add(int64(90*time.Minute - time.Second))
	s.get("/objects/c/a").is("newer")
	s.clock.Add(int64(time.Second))
	s.want(404, "GET /objects/c/a", "")
	s.get("/objects/").lists("c/b")
	s.want(200, "PUT /collections/c?ttl=0", "").says(`"Keep":3,"TTL":""`)
	s.want(409, "DELETE /collections/c", "").says("purge=true")
	s.want(200, "DELETE /collections/c?purge=true", "")
	s.get("/collections").is("")
	s.leftNothing()
}

// failingCatalog fails listings when they reach a name.
type failingCatalog struct {
	catalog.Catalog
	from atomic.Pointer[string]
}

func (c *failingCatalog) List(ctx context.Context, query catalog.ListQuery) (catalog.Page, error) {
	if query.After >= *c.from.Load() {
		return catalog.Page{}, catalog.ErrUnavailable
	}
	return c.Catalog.List(ctx, query)
}

func (c *failingCatalog) Versions(ctx context.Context, query catalog.VersionQuery) iter.Seq2[catalog.Version, error] {
	return func(yield func(catalog.Version, error) bool) {
		for version, err := range c.Catalog.Versions(ctx, query) {
			if version.Name >= *c.from.Load() {
				err = catalog.ErrUnavailable
			}
			if !yield(version, err) || err != nil {
				return
			}
		}
	}
}

func TestAFailedListingNeverLooksComplete(t *testing.T) {
	names := &failingCatalog{Catalog: objecttest.NewCatalog(t)}
	s := newSite(t, setup{rig: objecttest.Options{Catalog: names}})
	const count = streamPage + 100
	version := s.Put("0000", []byte("x"))
	var writers sync.WaitGroup
	for i := 1; i < count; i++ {
		copied := version
		copied.Name, copied.Op = fmt.Sprintf("%04d", i), fmt.Sprint("op", i)
		writers.Go(func() { s.commit(copied) })
	}
	writers.Wait()
	for _, path := range []string{"/objects/", "/search", "/versions/"} {
		names.from.Store(new("never"))
		if got := len(s.get(path).texts("Name")); got != count {
			t.Errorf("%s has %d lines", path, got)
		}
		names.from.Store(new(""))
		s.want(503, "GET "+path, "")
		names.from.Store(new("0900"))
		if r := s.send("GET "+path, ""); r.err == nil || !strings.Contains(r.body, "}\nerror: the listing is incomplete") {
			t.Errorf("%s: %d bytes, error %v", path, len(r.body), r.err)
		}
	}
}
