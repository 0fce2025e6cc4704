package catalogtest

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/content"
)

func testNames(t *testing.T, a, b catalog.Catalog) {
	for name, test := range map[string]func(*testing.T, catalog.Catalog, catalog.Catalog){
		"Commit": testCommit, "Check": testCheck, "Repeat": testRepeat, "Remove": testRemove,
		"Expire": testExpire, "SetTags": testSetTags, "Restore": testRestore, "Edit": testEdit, "RacingEdits": testRacingEdits,
		"OddNames": testOddNames, "Largest": testLargest, "BadInput": testBadInput,
	} {
		t.Run(name, func(t *testing.T) { test(t, a, b) })
	}
}

// Full returns a version with every field set.
func Full(name string) catalog.Version {
	v := Object(name, "full")
	v.Op, v.Expires = "op-full", Epoch().Add(time.Hour)
	v.Parts[0].Number, v.Parts[0].Checksum = 7, "AAAAAA=="
	v.Attributes = catalog.Attributes{
		Headers: catalog.Headers{
			ContentType: "Text/Plain; charset=utf-8", ContentEncoding: "gzip", ContentDisposition: "inline; filename=caf\xe9",
			ContentLanguage: "bn", CacheControl: "no-store", Expires: "0",
		},
		Meta:     map[string]string{"লেখক": "🙂", "a.b": `"*`},
		Tags:     map[string]string{"empty": ""},
		Checksum: catalog.Checksum{Algorithm: "CRC32", Value: "AAAAAA==", Type: "FULL_OBJECT"},
		Null:     true,
	}
	return v
}

func testCommit(t *testing.T, a, b catalog.Catalog) {
	WantVersions(t, a, "commit")
	want := Full("commit")
	given := want
	given.Number, given.Issued, given.IsLatest = 9, 9, true
	given.Created = want.Created.Add(999 * time.Microsecond).In(time.FixedZone("", 3600))
	want.Number = 1
	Equal(t, "committed", Commit(t, a, given), want)

	second, third := Commit(t, b, Object("commit", "second")), Commit(t, a, Marker("commit"))
	Equal(t, "numbers", []int64{second.Number, third.Number}, []int64{2, 3})
	WantVersions(t, b, "commit", want, second, third)
	for _, number := range []int64{-1, 0, 4} {
		_, err := a.Get(t.Context(), "commit", number)
		WantError(t, err, catalog.ErrNotFound)
	}
}

func testCheck(t *testing.T, a, b catalog.Catalog) {
	refused := errors.New("refused")
	commitOver := func(c catalog.Catalog, number int64) (catalog.Version, error) {
		return c.Commit(t.Context(), Object("check", "x"), catalog.CommitOptions{Check: func(latest *catalog.Version) error {
			if latest == nil && number == 0 || latest != nil && latest.Number == number {
				return nil
			}
			return refused
		}})
	}
	_, err := commitOver(a, 1)
	Equal(t, "error", err, refused)
	first, err := commitOver(a, 0)
	Check(t, err)
	_, err = commitOver(b, 0)
	Equal(t, "error", err, refused)
	second, err := commitOver(b, 1)
	Check(t, err)
	WantVersions(t, a, "check", first, second)
}

func testRepeat(t *testing.T, a, b catalog.Catalog) {
	first, v := Commit(t, a, Object("repeat", "before")), Object("repeat", "once")
	repeat := func(c catalog.Catalog) error {
		got, err := c.Commit(t.Context(), v, catalog.CommitOptions{Repeat: true, After: 1})
		if err == nil && (got.Number != 2 || got.Op != v.Op || got.Hash != v.Hash) {
			return fmt.Errorf("a repeat gave %+v", got)
		}
		return err
	}
	inParallel(t, 8, 8, func(i int) error { return repeat([]catalog.Catalog{a, b}[i%2]) })
	third := Commit(t, a, Object("repeat", "after"))
	Check(t, repeat(b))
	Check(t, a.Remove(t.Context(), "repeat", 2, ""))
	Check(t, repeat(b))
	WantVersions(t, a, "repeat", first, third)
	Check(t, errors.Join(a.Remove(t.Context(), "repeat", 3, ""), a.Remove(t.Context(), "repeat", 1, "")))
	Check(t, repeat(b))
	WantVersions(t, a, "repeat")

	// The name that After was read from may have been forgotten since.
	v = Object("repeat-forgotten", "x")
	for range 2 {
		got, err := a.Commit(t.Context(), v, catalog.CommitOptions{Repeat: true, After: 5})
		Check(t, err)
		Equal(t, "number", got.Number, 6)
	}
}

func testRemove(t *testing.T, a, b catalog.Catalog) {
	ctx := t.Context()
	var v [5]catalog.Version
	for i := 1; i < len(v); i++ {
		v[i] = Commit(t, a, Object("remove", fmt.Sprint("remove ", i)))
	}
	WantError(t, b.Remove(ctx, "remove", 3, "another op"), catalog.ErrNotFound)
	Check(t, b.Remove(ctx, "remove", 3, v[3].Op))
	WantError(t, a.Remove(ctx, "remove", 3, ""), catalog.ErrNotFound)
	Check(t, b.Remove(ctx, "remove", 4, ""))
	WantVersions(t, a, "remove", v[1], v[2])
	for i := 1; i < len(v); i++ {
		WantReferenced(t, a, fmt.Sprint("remove ", i), i <= 2)
	}
	fifth := Commit(t, a, Object("remove", "remove 5"))
	Equal(t, "the number after removals", fifth.Number, 5)
	for _, number := range []int64{1, 5, 2} {
		Check(t, b.Remove(ctx, "remove", number, ""))
	}
	WantVersions(t, a, "remove")
	WantReferenced(t, a, "remove 2", false)
	WantVersions(t, a, "remove", Commit(t, b, Object("remove", "again")))
}

func testExpire(t *testing.T, a, b catalog.Catalog) {
	ctx := t.Context()
	first, second := Commit(t, a, Object("expire", "expire 1")), Commit(t, a, Object("expire", "expire 2"))
	// Having been an older version must leave no reference behind.
	Check(t, a.Remove(ctx, "expire", Commit(t, a, Marker("expire")).Number, ""))
	WantError(t, b.Expire(ctx, "expire", 2, "another op"), catalog.ErrNotFound)
	for range 2 {
		Check(t, b.Expire(ctx, "expire", 2, second.Op))
		WantVersions(t, a, "expire", first, second.AsDeleteMarker())
	}
	WantReferenced(t, a, "expire 2", false)
	Check(t, b.Expire(ctx, "expire", 1, first.Op))
	WantVersions(t, a, "expire", second.AsDeleteMarker())
	WantReferenced(t, a, "expire 1", false)
}

func testSetTags(t *testing.T, a, b catalog.Catalog) {
	ctx := t.Context()
	first, second := Commit(t, a, Object("tags", "1")), Commit(t, a, Object("tags", "2"))
	first.Tags = map[string]string{"older": "yes"}
	Check(t, b.SetTags(ctx, "tags", 1, first.Tags))
	WantVersions(t, a, "tags", first, second)
	Check(t, a.Remove(ctx, "tags", 2, ""))
	WantError(t, b.SetTags(ctx, "tags", 2, nil), catalog.ErrNotFound)
	WantVersions(t, a, "tags", first)
	first.Tags = map[string]string{"latest": "again"}
	Check(t, b.SetTags(ctx, "tags", 1, first.Tags))
	WantVersions(t, a, "tags", first)
	WantVersions(t, a, "tags", first, Commit(t, a, Marker("tags")))
}

func testRestore(t *testing.T, a, b catalog.Catalog) {
	ctx := t.Context()
	var v [8]catalog.Version
	for i := range v {
		v[i] = Object("restore", fmt.Sprint("restore ", i))
		v[i].Number = int64(i)
	}
	latest, other := v[7], Object("restore", "not this")
	latest.Issued, other.Number = 9, 2
	for _, batch := range [][]catalog.Version{{v[2]}, {v[1], latest, v[1]}, {other, v[5]}, {v[2], latest}} {
		Check(t, a.Restore(ctx, batch))
	}
	WantVersions(t, b, "restore", v[1], v[2], v[5], v[7])
	WantReferenced(t, b, "restore 5", true)
	WantReferenced(t, b, "not this", false)

	Check(t, errors.Join(b.Remove(ctx, "restore", 7, ""), b.Remove(ctx, "restore", 1, "")))
	WantVersions(t, b, "restore", v[2], v[5])
	Check(t, a.Restore(ctx, []catalog.Version{v[1], v[7]}))
	next := Commit(t, b, Marker("restore"))
	Equal(t, "the number after Issued", next.Number, 10)
	WantVersions(t, b, "restore", v[1], v[2], v[5], v[7], next)
	WantError(t, a.Restore(ctx, v[:1]), catalog.ErrInvalid)
}

func testOddNames(t *testing.T, a, b catalog.Catalog) {
	long := strings.Repeat("ন", 341)
	names := []string{
		"o", "o_1", "o_head", "o_1_1", "O", "cluster", "_all", "a,b", "*", "a b+c%2F?#", `"\`, "\n{}\n", "\x01", "../..//",
		"\U0010ffff", long + "a", long + "b", content.Sum([]byte(long + "a")).Hex(), strings.Repeat("/", 1024),
		strings.Repeat("c", catalog.MaxCollectionName) + "/" + long + "c",
	}
	versions := make([][]catalog.Version, len(names))
	inParallel(t, len(names), len(names), func(i int) error {
		for range 2 {
			v, err := a.Commit(t.Context(), Object(names[i], names[i]), catalog.CommitOptions{})
			if versions[i] = append(versions[i], v); err != nil {
				return err
			}
		}
		return nil
	})
	for i, name := range names {
		WantVersions(t, b, name, versions[i]...)
	}
	for _, name := range []string{long + "a", strings.Repeat("/", 1024)} {
		page, err := b.List(t.Context(), catalog.ListQuery{Prefix: name, Delimiter: "/", Limit: 5})
		Check(t, err)
		Equal(t, "a listing by the longest prefix", entryNames(page), []string{name})
		usage, err := b.Usage(t.Context(), name, Epoch())
		Check(t, err)
		Equal(t, "its usage", usage, catalog.Usage{Objects: 1, Bytes: 1024, Versions: 2, VersionBytes: 2048})
	}
}

func testLargest(t *testing.T, a, b catalog.Catalog) {
	v := Marker("largest")
	v.Hash, v.Size = catalog.MultipartPrefix+"x", 5<<40
	var hashes []content.Hash
	for i := range 10000 {
		hashes = append(hashes, content.Sum(fmt.Append(nil, "part ", i)))
		v.Parts = append(v.Parts, catalog.Part{Hash: hashes[i], Size: v.Size / 10000, Number: i + 1})
	}
	v.Meta = map[string]string{"long": strings.Repeat("x", 8192)}
	for i := range 1500 {
		v.Meta[strconv.Itoa(i)] = "1"
	}
	v = Commit(t, a, v)
	WantVersions(t, b, "largest", v)
	page, err := b.List(t.Context(), catalog.ListQuery{Limit: 2, Filter: catalog.Filter{
		Hash: v.Hash, Meta: map[string]string{"long": v.Meta["long"], "1499": "1"},
	}})
	Check(t, err)
	Equal(t, "found by its metadata", entryNames(page), []string{"largest"})
	found, err := b.Referenced(t.Context(), append(hashes, content.Sum([]byte("no part"))))
	Check(t, err)
	Equal(t, "referenced parts", len(found), len(hashes))
}

func testBadInput(t *testing.T, a, _ catalog.Catalog) {
	ctx := t.Context()
	Commit(t, a, Object("bad\ufffd", "what JSON would make of a bad byte"))
	for _, name := range []string{"", "bad\x00", "bad\xff", strings.Repeat("x", 1025)} {
		_, err := a.Commit(ctx, Object(name, "x"), catalog.CommitOptions{})
		WantError(t, err, catalog.ErrInvalid)
		_, err = a.Latest(ctx, name)
		WantError(t, err, catalog.ErrNotFound)
		WantError(t, a.Remove(ctx, name, 1, ""), catalog.ErrNotFound)
		if name != "" {
			WantVersions(t, a, name)
		}
	}
	_, err := a.Commit(ctx, catalog.Version{Name: "no op"}, catalog.CommitOptions{})
	WantError(t, err, catalog.ErrInvalid)
	for _, limit := range []int{0, catalog.MaxPage + 1} {
		_, err = a.List(ctx, catalog.ListQuery{Limit: limit})
		WantError(t, err, catalog.ErrInvalid)
	}

	ended, cancel := context.WithCancel(ctx)
	cancel()
	_, err = a.Commit(ended, Object("too late", "x"), catalog.CommitOptions{})
	WantError(t, err, catalog.ErrUnavailable)
	_, err = a.Latest(ended, "too late")
	WantError(t, err, context.Canceled)
	WantVersions(t, a, "too late")
}
