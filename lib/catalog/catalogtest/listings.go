package catalogtest

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/content"
)

// shelf is the plainest possible catalog, to compare listings with: every version,
// by name and number.
type shelf []catalog.Version

// fill stores versions that are in order, and marks the latest of each name.
func fill(t testing.TB, c catalog.Catalog, versions []catalog.Version) shelf {
	t.Helper()
	for i := range versions {
		v := &versions[i]
		if v.Number = 1; i > 0 && versions[i-1].Name == v.Name {
			v.Number += versions[i-1].Number
		}
		if v.IsLatest = i+1 == len(versions) || versions[i+1].Name != v.Name; v.IsLatest {
			v.Issued = v.Number
		}
	}
	Check(t, c.Restore(t.Context(), versions))
	return versions
}

func (s shelf) versions(q catalog.VersionQuery) (want []catalog.Version) {
	order := int64(1)
	if q.NewestFirst {
		order = -1
	}
	for _, v := range s {
		follows := v.Name > q.AfterName || v.Name == q.AfterName && q.AfterNumber > 0 && order*v.Number > order*q.AfterNumber
		if follows && strings.HasPrefix(v.Name, q.Prefix) && (q.Name == "" || q.Name == v.Name) &&
			(q.Content.IsZero() || v.Hash == q.Content.String()) && (q.ExpiredBy.IsZero() || v.Expired(q.ExpiredBy)) {
			want = append(want, v)
		}
	}
	slices.SortFunc(want, func(a, b catalog.Version) int {
		return cmp.Or(strings.Compare(a.Name, b.Name), cmp.Compare(order*a.Number, order*b.Number))
	})
	return want
}

func (s shelf) list(q catalog.ListQuery) (want catalog.Page) {
	for _, v := range s {
		rest, ok := strings.CutPrefix(v.Name, q.Prefix)
		if !ok || !v.IsLatest || !v.Readable(q.Now) || !q.Filter.Matches(&v) {
			continue
		}
		entry := catalog.Entry{Name: v.Name, Version: new(v.Plain())}
		if folder, _, folds := strings.Cut(rest, q.Delimiter); folds && q.Delimiter != "" {
			entry = catalog.Entry{Name: q.Prefix + folder + q.Delimiter}
		}
		if n := len(want.Entries); entry.Name <= q.After || n > 0 && want.Entries[n-1].Name == entry.Name {
			continue
		}
		if want.More = len(want.Entries) == q.Limit; want.More {
			break
		}
		want.Entries = append(want.Entries, entry)
	}
	return want
}

func (s shelf) usage(prefix string, now time.Time) (want catalog.Usage) {
	for _, v := range s.versions(catalog.VersionQuery{Prefix: prefix}) {
		want.Versions, want.VersionBytes = want.Versions+1, want.VersionBytes+v.Size
	}
	for _, e := range s.list(catalog.ListQuery{Prefix: prefix, Now: now, Limit: len(s)}).Entries {
		want.Objects, want.Bytes = want.Objects+1, want.Bytes+e.Version.Size
	}
	return want
}

func entryNames(page catalog.Page) (names []string) {
	for _, e := range page.Entries {
		names = append(names, e.Name)
	}
	return names
}

func (s shelf) wantList(t *testing.T, c catalog.Catalog, q catalog.ListQuery) catalog.Page {
	t.Helper()
	got, err := c.List(t.Context(), q)
	Check(t, err)
	want, what := s.list(q), fmt.Sprintf("List(%#v)", q)
	Equal(t, what, entryNames(got), entryNames(want))
	Equal(t, what, got, want)
	return got
}

func (s shelf) wantVersions(t *testing.T, c catalog.Catalog, q catalog.VersionQuery) {
	t.Helper()
	got, want := Collect(t, c.Versions(t.Context(), q)), s.versions(q)
	what := fmt.Sprintf("Versions(%#v)", q)
	for i := range min(len(got), len(want)) {
		Equal(t, what, got[i], want[i])
	}
	Equal(t, what, len(got), len(want))
}

// dice draws names, versions and queries from small sets, so that they often meet.
type dice struct{ *rand.Rand }

func oneOf[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// sometimes returns value once in n times, and otherwise its type's zero.
func sometimes[T any](d dice, n int, value T) (result T) {
	if d.IntN(n) == 0 {
		result = value
	}
	return result
}

// text has characters that UTF-8 and UTF-16 order differently, and the last of all.
func (d dice) text(most int) (text string) {
	for range 1 + d.IntN(most) {
		text += oneOf(d, "a", "a", "b", "/", "/", "-", "0", "\uffff", "🙂", "\U0010ffff")
	}
	return text
}

// bound is a text, at times one that no name can be.
func (d dice) bound(most int) string {
	return d.text(most) + sometimes(d, 6, oneOf(d, "\x00", "\x00a", "\xf0\x9f", "\xff", "\x80"))
}

func (d dice) time() time.Time { return Epoch().Add(time.Duration(d.IntN(4)) * time.Millisecond) }

func (d dice) pairs() map[string]string {
	return map[string]string{oneOf(d, "k", "k=", "a.b"): oneOf(d, "v", "=v", "V", "*", "")}
}

func (d dice) version(name string) catalog.Version {
	if d.IntN(5) == 0 {
		return Marker(name)
	}
	v := Object(name, oneOf(d, "", "1", "22"))
	v.Created, v.Expires = d.time(), sometimes(d, 4, d.time())
	v.Meta, v.Tags = sometimes(d, 2, d.pairs()), sometimes(d, 2, d.pairs())
	v.Headers.ContentType = oneOf(d, "", "image/png", "IMAGE/gif ; a=b", "text/plain", "image")
	return v
}

func (d dice) filter() catalog.Filter {
	const n = 5
	within := oneOf(d, 0, time.Microsecond)
	return catalog.Filter{
		Meta: sometimes(d, n, d.pairs()), Tags: sometimes(d, n, d.pairs()),
		Type:    sometimes(d, n, oneOf(d, "image/", "image/gif", "image")),
		Hash:    sometimes(d, n, Object("", "1").Hash),
		MinSize: sometimes(d, n, new(d.Int64N(3))), MaxSize: sometimes(d, n, new(d.Int64N(3))),
		Since: sometimes(d, n, d.time().Add(within)), Until: sometimes(d, n, d.time().Add(within)),
	}
}

func testListings(t *testing.T, a, b catalog.Catalog) {
	d := dice{rand.New(rand.NewPCG(1, 2))}
	var versions []catalog.Version
	for range 700 {
		versions = append(versions, d.version(d.text(4)))
	}
	slices.SortStableFunc(versions, func(a, b catalog.Version) int { return strings.Compare(a.Name, b.Name) })
	s := fill(t, a, versions)
	// A version that has been superseded and is the latest again lists like any other.
	for i := 0; i < len(s); i += 25 {
		if v := &s[i]; v.IsLatest {
			v.Issued = Commit(t, a, Marker(v.Name)).Number
			Check(t, a.Remove(t.Context(), v.Name, v.Issued, ""))
		}
	}

	for range 120 {
		s.wantList(t, b, catalog.ListQuery{
			Prefix: sometimes(d, 2, d.bound(2)), Delimiter: oneOf(d, "", "/", "/", "a/", "🙂"), After: sometimes(d, 2, d.bound(3)),
			Limit: oneOf(d, 1, 3, 20, catalog.MaxPage), Now: d.time(), Filter: sometimes(d, 2, d.filter()),
		})
	}
	for range 60 {
		some := oneOf(d, s...)
		s.wantVersions(t, b, catalog.VersionQuery{
			Name: sometimes(d, 4, some.Name), Prefix: sometimes(d, 3, d.bound(2)),
			AfterName: oneOf(d, "", some.Name, some.Name, d.bound(3)), AfterNumber: sometimes(d, 2, some.Number),
			NewestFirst: d.IntN(2) == 0, PageSize: oneOf(d, 0, 1, 7),
			Content: sometimes(d, 4, content.Sum([]byte("1"))), ExpiredBy: sometimes(d, 4, d.time()),
		})
	}
	for _, prefix := range []string{"", "a", "a/", "/", "//a", "\xf0", "none"} {
		now := d.time()
		got, err := b.Usage(t.Context(), prefix, now)
		Check(t, err)
		Equal(t, fmt.Sprintf("Usage(%q)", prefix), got, s.usage(prefix, now))
	}
}

// testFolders pages through more common prefixes than one search can return.
func testFolders(t *testing.T, a, b catalog.Catalog) {
	var versions []catalog.Version
	for i := range 1100 {
		folder := fmt.Sprintf("top/%04d", i)
		if i%7 == 0 {
			versions = append(versions, Object(folder, "beside"))
		}
		if versions = append(versions, Object(folder+"/a", "inside")); i%5 == 0 {
			versions = append(versions, Marker(folder+"/a"))
		}
		if i%2 == 0 {
			versions = append(versions, Object(folder+"/b/c", "deeper"))
		}
	}
	s := fill(t, a, versions)
	for _, q := range []catalog.ListQuery{
		{Prefix: "top/", Delimiter: "/", Limit: 1000},
		{Prefix: "top/0", Delimiter: "/", Limit: 400},
		{Prefix: "top/", Delimiter: "0/", Limit: 1000},
		{Limit: 1500},
	} {
		for page := s.wantList(t, b, q); page.More; page = s.wantList(t, b, q) {
			q.After = page.Entries[len(page.Entries)-1].Name
		}
	}
}

func testManyVersions(t *testing.T, a, b catalog.Catalog) {
	versions := make([]catalog.Version, 25000)
	for i := range versions {
		versions[i] = Marker(fmt.Sprintf("m%03d", min(i/150, 90)))
	}
	s := fill(t, a, versions)
	s.wantVersions(t, b, catalog.VersionQuery{})
	s.wantVersions(t, b, catalog.VersionQuery{NewestFirst: true, AfterName: "m080", AfterNumber: 9})
}
