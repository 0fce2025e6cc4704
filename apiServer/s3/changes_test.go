package s3_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"hexad/apiServer/native"
	"hexad/apiServer/s3"
	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/daemon"
	"hexad/lib/object"
)

// faces is a site with the native API beside it.
type faces struct {
	site
	handler *native.Handler
	api     *httptest.Server
	names   *int
}

func newFaces(t *testing.T) faces {
	f := faces{site: newSite(t, adminKey, 0), names: new(int)}
	var err error
	f.handler, err = native.New(native.Config{Store: f.Store, Guard: f.guard, Registry: daemon.NewRegistry()})
	f.must(err)
	f.api = httptest.NewServer(f.handler)
	t.Cleanup(f.api.Close)
	return f
}

func (f faces) as(key string) faces {
	f.key = key
	return f
}

func (f faces) do(r *http.Request) answer {
	response, err := f.server.Client().Do(r)
	f.must(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	f.must(err)
	return answer{response, string(body)}
}

func (f faces) s3(line, body string, headers ...string) answer {
	return f.do(f.request(line, body, headers...))
}

func (f faces) native(line, body string, headers ...string) answer {
	unsigned := f.site.as("")
	unsigned.server = f.api
	r := unsigned.request(line, body, headers...)
	if id, secret, ok := strings.Cut(f.key, ":"); ok {
		r.SetBasicAuth(id, secret)
	}
	return f.do(r)
}

// newName makes a tagged object in the bucket "versioned", which gives a TTL, or "plain".
func (f faces) newName(bucket string) (name, etag string) {
	if _, err := f.Store.Collection(f.t.Context(), bucket); errors.Is(err, object.ErrNotFound) {
		f.want("200", "PUT /"+bucket, "")
		f.want("200", "PUT /"+bucket+"/source", newBody)
		if bucket == "versioned" {
			f.equal(f.native("PUT /collections/versioned?keep=0&ttl=1h", "").Status, "200 OK")
		}
	}
	*f.names++
	name = fmt.Sprint(bucket, "/name", *f.names)
	return name, f.want("200", "PUT /"+name, "first", "X-Amz-Tagging: a=1").Header.Get("ETag")
}

func (f faces) history(name string) (versions []catalog.Version) {
	for version, err := range f.Catalog.Versions(f.t.Context(), catalog.VersionQuery{Name: name}) {
		f.must(err)
		versions = append(versions, version)
	}
	return versions
}

// refused wants a request to have one of these statuses, and to leave the name as it was.
func (f faces) refused(why, name string, finish func() int, statuses ...int) {
	f.t.Helper()
	before := f.history(name)
	if status := finish(); !slices.Contains(statuses, status) || !reflect.DeepEqual(f.history(name), before) {
		f.t.Errorf("%s: status %d, want %d; the name had %+v and has %+v", why, status, statuses, before, f.history(name))
	}
}

func (f faces) done(name string, finish func() int) []catalog.Version {
	f.t.Helper()
	before := f.history(name)
	status, after := finish(), f.history(name)
	if status != http.StatusOK && status != http.StatusNoContent || reflect.DeepEqual(after, before) {
		f.t.Fatalf("status %d, and the name has %+v", status, after)
	}
	return after
}

func TestEveryChangeObeysRightsConditionsAndRules(t *testing.T) {
	f := newFaces(t)
	served, decided := s3.Changes(), changesNoName()
	for _, route := range f.handler.Routes() {
		if route.Method != http.MethodGet && route.Method != http.MethodHead {
			served = append(served, route.Method+" "+route.Pattern)
		}
	}
	for _, c := range changeTable() {
		decided = append(decided, c.route)
		t.Run(c.route, func(t *testing.T) {
			f := f
			f.t = t
			c.obeysRights(f)
			c.obeysConditions(f)
			c.obeysRules(f)
		})
	}
	slices.Sort(served)
	if slices.Sort(decided); !slices.Equal(served, slices.Compact(decided)) {
		t.Errorf("each route must be in changeTable or changesNoName:\nserved  %q\ndecided %q", served, decided)
	}
}

func (c change) obeysRights(f faces) {
	name, _ := f.newName("versioned")
	all := []string{""}
	enough, tooFew := access.Rights{Read: []string{sourceOf(name)}, Write: []string{name}}, access.Rights{Read: all, Write: []string{name + "x"}}
	if c.effect == purges {
		enough, tooFew = access.Rights{Admin: []string{"versioned/"}}, access.Rights{Read: all, Write: all}
	}
	with := func(rights access.Rights) faces {
		key, err := f.guard.AddKey(f.t.Context(), access.Key{Rights: rights})
		f.must(err)
		return f.as(key.ID + ":" + key.Secret)
	}
	f.refused("without a key", name, c.begin(f.as(""), name, nil), 401, 403)
	f.refused("with too few rights", name, c.begin(with(tooFew), name, nil), 403)
	removed := with(enough)
	finish := c.begin(removed, name, nil)
	f.must(f.guard.RemoveKey(f.t.Context(), removed.credentials().AccessKeyID))
	f.refused("with a key that was removed meanwhile", name, finish, 401, 403)
	f.done(name, c.begin(with(enough), name, nil))
}

func (c change) obeysConditions(f faces) {
	name, etag := f.newName("versioned")
	broken, status := []string{`If-Match: "other"`, "If-None-Match: *", "If-Unmodified-Since: Sat, 01 Jan 2000 00:00:00 GMT"}, 412
	if c.byETag {
		broken = broken[:1]
	} else if c.unconditional {
		status = 400
	}
	for _, condition := range broken {
		f.refused(condition, name, c.begin(f, name, []string{condition}), status)
	}
	if c.unconditional {
		return
	}
	if c.effect != removes {
		finish := c.begin(f, name, []string{"If-Match: " + etag})
		etag = f.want("200", "PUT /"+name, "second", "X-Amz-Tagging: a=1").Header.Get("ETag")
		f.refused("If-Match of a version that was replaced meanwhile", name, finish, 412)
	}
	f.done(name, c.begin(f, name, []string{"If-Match: " + etag}))
}

func (c change) obeysRules(f faces) {
	name, _ := f.newName("versioned")
	versions := f.done(name, c.begin(f, name, nil))
	if want := [...]int{writes: 2, deletes: 2, removes: 0, tags: 1, purges: 0}[c.effect]; len(versions) != want {
		f.t.Errorf("the name has %d versions, want %d", len(versions), want)
	}
	for _, v := range versions {
		if v.Null || !v.IsDeleteMarker() && v.Expires.Sub(v.Created) != time.Hour {
			f.t.Errorf("a version lacks an id or the collection's TTL: %+v", v)
		}
	}
	if c.effect != writes && c.effect != deletes {
		return
	}

	// Without versioning S3 shows one version at most, the null one, whichever face wrote it.
	name, _ = f.newName("plain")
	versions = f.done(name, c.begin(f, name, nil))
	shown := f.want("200", "GET /plain?versions&prefix="+strings.TrimPrefix(name, "plain/"), "").all("Key")
	if c.effect == deletes {
		f.equal(shown, "")
		f.want("404 NoSuchVersion", "GET /"+name+"?versionId=null", "")
		return
	}
	f.equal("plain/"+shown, name)
	if body := f.want("200", "GET /"+name+"?versionId=null", "").body; body == "first" || !versions[len(versions)-1].Expires.IsZero() {
		f.t.Errorf("the null version is %q, of %+v", body, versions)
	}
}

func TestTaggingChecksItsConditionAtomically(t *testing.T) {
	s := newSite(t, adminKey, 0)
	s.setVersioning("Enabled")
	s.want("200", "PUT /box/k", "hello")
	names := &overtaken{Catalog: s.Catalog, overtake: sync.OnceFunc(func() { s.Put("box/k", []byte("newer")) })}
	store := s.NewStore(names)
	guard, err := access.New(access.Config{Store: store})
	s.must(err)
	s.server = httptest.NewServer(s3.New(s3.Config{Store: store, Guard: guard, MaxRequests: 10, Log: slog.New(slog.DiscardHandler)}))
	t.Cleanup(s.server.Close)
	s.want("412 PreconditionFailed", "PUT /box/k?tagging", "<Tagging><TagSet><Tag><Key>a</Key><Value>1</Value></Tag></TagSet></Tagging>", "If-Match: "+helloETag)
	s.equal(s.want("200", "GET /box/k?tagging&versionId=1", "").all("Key")+s.want("200", "GET /box/k?tagging", "").all("Key"), "")
}

// overtaken lets another change land just before an edit.
type overtaken struct {
	catalog.Catalog
	overtake func()
}

func (o *overtaken) Edit(ctx context.Context, edit catalog.Edit) error {
	o.overtake()
	return o.Catalog.(catalog.Editor).Edit(ctx, edit)
}
