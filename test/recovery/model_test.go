package recovery

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"hexad/test/harness"
)

// model is what a store must hold. It is built from the requests, not from the store's answers.
type model struct {
	rounds      int
	turns       int
	seeds       uint64
	versions    map[string][]*version
	issued      map[string]int64
	collections map[string]rules
	origin      string // that the CORS rule of "plain" allows
	keys        map[string]key
	revoked     []key
	garbage     [][]byte // the content of removed versions
	// stamps are what the store chose for each version, as it first listed them.
	stamps map[*version]stamp
}

// line is what the model knows of a line of /versions/?detail=true.
type line struct {
	Name        string
	Version     int64
	Size        int64
	ContentType string
	Meta, Tags  map[string]string
	Deleted     bool
}

type stamp struct {
	Hash, ETag        string
	Modified, Expires time.Time
}

type version struct {
	line
	data []byte
}

type rules struct {
	Name   string
	Keep   int
	TTL    string
	Public bool
}

type key struct {
	ID, Secret string
	Read       []string
}

func newModel() *model {
	return &model{
		versions: map[string][]*version{}, issued: map[string]int64{}, collections: map[string]rules{}, keys: map[string]key{}, stamps: map[*version]stamp{},
	}
}

// add gives a version its name's next number.
func (m *model) add(v *version) *version {
	m.issued[v.Name]++
	v.Version, v.Size = m.issued[v.Name], int64(len(v.data))
	m.versions[v.Name] = append(m.versions[v.Name], v)
	return v
}

func (m *model) drop(v *version) {
	m.versions[v.Name] = slices.DeleteFunc(m.versions[v.Name], func(other *version) bool { return other == v })
	if !v.Deleted {
		m.garbage = append(m.garbage, v.data)
	}
}

func (m *model) latest(name string) *version { return m.versions[name][len(m.versions[name])-1] }

// all lists the versions as the store does.
func (m *model) all() (all []*version) {
	for _, name := range slices.Sorted(maps.Keys(m.versions)) {
		all = append(all, m.versions[name]...)
	}
	return all
}

// wantEqual compares two lists by their printed items, and names those that only one has.
func wantEqual[T any](w *world, what string, got, want []T) {
	w.t.Helper()
	text := func(items []T) (texts []string) {
		for _, item := range items {
			texts = append(texts, fmt.Sprintf("%+v", item))
		}
		return texts
	}
	has, needs := text(got), text(want)
	if slices.Equal(has, needs) {
		return
	}
	var report strings.Builder
	for _, item := range needs {
		if !slices.Contains(has, item) {
			fmt.Fprintf(&report, "\nan acknowledged change is lost: %.300q", item)
		}
	}
	for _, item := range has {
		if !slices.Contains(needs, item) {
			fmt.Fprintf(&report, "\nwhat was removed or replaced is back: %.300q", item)
		}
	}
	w.t.Fatalf("the %d %s differ from the model's %d:%s", len(has), what, len(needs), &report)
}

// verify compares the store with the model, and reads every byte.
func (w *world) verify() {
	w.t.Helper()
	for _, server := range w.API {
		if server.Running() {
			w.verifyListing(server)
		}
	}
	for _, v := range w.all() {
		if v.Deleted {
			continue
		}
		got, err := w.API[0].Get(w.t.Context(), v.Name, v.Version)
		if err != nil || !bytes.Equal(got, v.data) {
			w.t.Fatalf("acknowledged bytes are lost: version %d of %.100q: %v", v.Version, v.Name, err)
		}
	}
	w.verifyRules()
	w.verifyKeys()
}

func (w *world) verifyListing(server *harness.Server) {
	w.t.Helper()
	answer, all := w.expect(server.Client, 200, "GET", "/versions/?detail=true", ""), w.all()
	var want []line
	for _, v := range all {
		want = append(want, v.line)
	}
	wantEqual(w, "versions", lines[line](w.t, answer), want)
	for i, now := range lines[stamp](w.t, answer) {
		if first, seen := w.stamps[all[i]]; seen && first != now {
			w.t.Fatalf("version %d of %.100q had %+v, and has %+v", all[i].Version, all[i].Name, first, now)
		}
		w.stamps[all[i]] = now
	}
}

func sortedValues[T any](m map[string]T) (values []T) {
	for _, name := range slices.Sorted(maps.Keys(m)) {
		values = append(values, m[name])
	}
	return values
}

func (w *world) verifyRules() {
	w.t.Helper()
	wantEqual(w, "collections", lines[rules](w.t, w.expect(w.API[0].Client, 200, "GET", "/collections/?usage=false", "")), sortedValues(w.collections))
	if w.origin != "" {
		cors, err := w.s3().GetBucketCors(w.t.Context(), &s3.GetBucketCorsInput{Bucket: new("plain")})
		check(w.t, err)
		wantEqual(w, "CORS origins", cors.CORSRules[0].AllowedOrigins, []string{w.origin})
	}
}

func (w *world) verifyKeys() {
	w.t.Helper()
	use := func(k key, status int) {
		w.t.Helper()
		client := *w.API[0].Client
		client.Key = k.ID + ":" + k.Secret
		w.expect(&client, status, "GET", "/whoami", "")
	}
	want := sortedValues(w.keys)
	for i := range want {
		want[i].Secret = ""
	}
	wantEqual(w, "keys", lines[key](w.t, w.expect(w.API[0].Client, 200, "GET", "/keys", "")), want)
	for _, k := range w.keys {
		use(k, 200)
	}
	for _, k := range w.revoked {
		use(k, 401)
	}
}
