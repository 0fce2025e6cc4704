package elastic

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode/utf8"

	"pgregory.net/rapid"

	"hexad/internal/formats"
	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/test/services"
)

var update = flag.Bool("update", false, "rewrite the golden files")

// count returns how many gets, writes and searches the calls in do send.
func (r rig) count(t *testing.T, do func()) (counts [3]int) {
	var mu sync.Mutex
	r.always(func(e *exchange) *reply {
		mu.Lock()
		defer mu.Unlock()
		if i := slices.IndexFunc([]string{"_mget", "_bulk", "_search"}, e.is); i >= 0 {
			counts[i]++
			if i != 1 && !strings.Contains(e.uri, "_only_nodes") {
				t.Errorf("%s may be answered by a replica", e.uri)
			}
		}
		return e.send()
	})
	do()
	r.pass()
	mu.Lock()
	defer mu.Unlock()
	return counts
}

func TestCosts(t *testing.T) {
	t.Parallel()
	r := newRig(t, services.Namespace(t))
	ctx, c := t.Context(), r.faulty
	mappings := ask[object](t, http.MethodGet, "/"+c.name+"/_mapping", "")
	Equal(t, "requests for a new name", r.count(t, func() { Commit(t, c, Full("a")) }), [3]int{0, 1, 0})
	Equal(t, "requests for Latest", r.count(t, func() { Check(t, errorOf(c.Latest(ctx, "a"))) }), [3]int{1, 0, 0})
	Equal(t, "mappings after users' keys", ask[object](t, http.MethodGet, "/"+c.name+"/_mapping", ""), mappings)

	refreshes := func() int {
		type stats struct {
			All struct {
				Total struct{ Refresh struct{ Total int } }
			} `json:"_all"`
		}
		return ask[stats](t, http.MethodGet, "/"+c.name+"/_stats/refresh", "").All.Total.Refresh.Total
	}
	before := refreshes()
	for i := range 20 {
		Check(t, errorOf(c.Latest(ctx, Commit(t, c, Object(fmt.Sprint(i), "x")).Name)))
	}
	if n := refreshes() - before; n > 5 {
		t.Errorf("reading 20 fresh writes caused %d refreshes", n)
	}

	var versions []catalog.Version
	for i := range 2000 {
		versions = append(versions, Object(fmt.Sprintf("many/%03d:/%d", i/2, i), "x"))
		versions[i].Number = 1
	}
	Check(t, r.direct.Restore(ctx, versions))
	for _, q := range []catalog.ListQuery{{Prefix: "many/", Delimiter: "/"}, {Delimiter: ":"}, {Delimiter: "/"}, {Delimiter: "y"}} {
		q.Limit = 1000
		if n := r.count(t, func() { Check(t, errorOf(c.List(ctx, q))) })[2]; n > 5 {
			t.Errorf("listing %q by %q took %d searches", q.Prefix, q.Delimiter, n)
		}
	}
}

// TestLongAnswers pads answers, as pages of versions with thousands of parts would be.
func TestLongAnswers(t *testing.T) {
	t.Parallel()
	r := newRig(t, services.Namespace(t))
	var versions []catalog.Version
	for range 20 {
		versions = append(versions, Commit(t, r.direct, Object("a", "x")))
	}
	r.always(func(e *exchange) *reply {
		var asked struct{ Size int }
		if e.is("_search") && json.Unmarshal(e.body, &asked) == nil && asked.Size > 16 {
			return &reply{http.StatusOK, make([]byte, pageBytes+1)}
		}
		return e.send()
	})
	WantVersions(t, r.faulty, "a", versions...)
}

func TestShardOf(t *testing.T) {
	t.Parallel()
	c := open(t, Config{Servers: []string{services.Elasticsearch(t)}, Namespace: services.Namespace(t), Shards: 3, Replicas: new(1)})
	Check(t, errorOf(c.ClusterID(t.Context())))
	for i := range 24 {
		routing := routingOf(fmt.Sprint(i))
		answer := ask[struct{ Shards [][]struct{ Shard int } }](t, http.MethodGet, "/"+c.name+"/_search_shards?routing="+routing, "")
		Equal(t, "shard", shardOf(routing, 3), answer.Shards[0][0].Shard)
	}
}

func TestTidy(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	c := newRig(t, services.Namespace(t)).direct
	documents := func() int {
		ask[object](t, http.MethodPost, "/"+c.name+"/_refresh", "")
		return ask[struct{ Count int }](t, http.MethodGet, "/"+c.name+"/_count", "").Count
	}
	first := Commit(t, c, Object("kept", "1"))
	for _, name := range []string{"kept", "gone"} {
		Check(t, c.Remove(ctx, name, Commit(t, c, Object(name, "x")).Number, ""))
	}
	revision, err := c.PutRecord(ctx, catalog.Record{Kind: catalog.KindKey, Key: "k", Body: []byte("1")})
	Check(t, err)
	Check(t, c.DeleteRecord(ctx, catalog.KindKey, "k", revision))
	const lasting, tombstones = 3, 4 // the cluster id, a head and its copy
	for age, want := range []int{lasting + tombstones, lasting} {
		c.now = func() time.Time { return time.Now().Add(time.Duration(23+2*age) * time.Hour) }
		Check(t, c.Tidy(ctx))
		Equal(t, "documents", documents(), want)
	}
	next := Commit(t, c, Object("kept", "3"))
	Equal(t, "number", next.Number, 3)
	WantVersions(t, c, "kept", first, next)
	WantVersions(t, c, "gone", Commit(t, c, Object("gone", "1")), Commit(t, c, Object("gone", "2")))
}

func TestGoldenDocuments(t *testing.T) {
	v := Full("dir/file")
	v.Number = 2
	latest := entry{Version: v, change: "c1"}
	removed := entry{Version: catalog.Version{Name: v.Name, Number: 3, Op: "op-3", Created: Epoch()}, removed: true, change: "c2"}
	h := head{entry: latest, issued: 3, pending: []entry{removed}, copied: true}
	got, err := json.MarshalIndent(object{
		"format": formats.First, "properties": json.RawMessage(properties),
		"head": h.document(formats.First), "copy": latest.document(formats.First), "tombstone": removed.document(formats.First),
		"addresses": []address{
			headAddress(v.Name), copyAddress(v.Name, 2), copyAddress(strings.Repeat("x", 481), 2), recordAddress(catalog.KindKey, "k"),
		},
	}, "", " ")
	Check(t, err)
	const path = "testdata/format1.json"
	if *update {
		Check(t, os.WriteFile(path, got, 0o644))
	}
	want, err := os.ReadFile(path)
	Check(t, err)
	Equal(t, "documents", string(got), string(want))

	var golden struct{ Copy, Tombstone stored }
	Check(t, json.Unmarshal(want, &golden))
	for s, want := range map[*stored]entry{&golden.Copy: latest, &golden.Tombstone: removed} {
		got, err := s.entry()
		Check(t, err)
		Equal(t, "entry", got, want)
	}
}

func TestCeiling(t *testing.T) {
	runes := []string{"\x00", "a", "\x7f", "\u0080", "\ud7ff", "\ue000", "\ufffd", "\U00010000", "\U0010ffff"}
	text := func(pieces ...string) *rapid.Generator[string] {
		return rapid.Map(rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 3), func(s []string) string { return strings.Join(s, "") })
	}
	rapid.Check(t, func(t *rapid.T) {
		bound := text(append(runes, "\x80", "\xc2", "\xed\xa0", "\xf4\x8f", "\xf5", "\xff")...).Draw(t, "bound")
		got, ok := ceiling(bound)
		for _, name := range append(rapid.SliceOfN(text(runes...), 50, 50).Draw(t, "names"), got) {
			if !utf8.ValidString(got) || (name >= bound) != (ok && name >= got) {
				t.Fatalf("ceiling(%q) = %q, %v, which misplaces %q", bound, got, ok, name)
			}
		}
	})
}
