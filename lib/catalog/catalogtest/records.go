package catalogtest

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"hexad/lib/catalog"
	"hexad/lib/content"
)

func testRecords(t *testing.T, a, b catalog.Catalog) {
	t.Run("CompareAndSet", func(t *testing.T) { testRecordLife(t, a, b) })
	t.Run("Scan", func(t *testing.T) { testRecordScan(t, a, b) })
	t.Run("Counter", func(t *testing.T) { testRecordCounter(t, a, b) })
	Equal(t, "versions", len(Collect(t, a.Versions(t.Context(), catalog.VersionQuery{}))), 0)
}

func testRecordLife(t *testing.T, a, b catalog.Catalog) {
	ctx := t.Context()
	key := "k\x00" + strings.Repeat("é", 1023)
	r := catalog.Record{Kind: catalog.KindUpload, Key: key, Body: []byte(`{"a": "<\n>"}`)}
	seen := map[catalog.Revision]bool{"": true}
	put := func(body string) {
		t.Helper()
		stale := r
		r.Contents = []content.Hash{content.Sum([]byte(body))}
		var err error
		r.Revision, err = a.PutRecord(ctx, r)
		Check(t, err)
		Equal(t, "whether the revision was used before", seen[r.Revision], false)
		seen[r.Revision] = true
		_, err = b.PutRecord(ctx, stale)
		WantError(t, err, catalog.ErrConflict)
		WantError(t, b.DeleteRecord(ctx, r.Kind, key, stale.Revision), catalog.ErrConflict)
		got, err := b.GetRecord(ctx, r.Kind, key)
		Check(t, err)
		Equal(t, "record", got, r)
		WantReferenced(t, b, body, true)
	}
	put("first")
	put("second")
	put("second")
	WantReferenced(t, b, "first", false)
	_, err := b.GetRecord(ctx, catalog.KindPart, key)
	WantError(t, err, catalog.ErrNotFound)

	Check(t, b.DeleteRecord(ctx, r.Kind, key, r.Revision))
	WantError(t, a.DeleteRecord(ctx, r.Kind, key, r.Revision), catalog.ErrConflict)
	_, err = a.PutRecord(ctx, r)
	WantError(t, err, catalog.ErrConflict)
	_, err = a.GetRecord(ctx, r.Kind, key)
	WantError(t, err, catalog.ErrNotFound)
	WantReferenced(t, a, "second", false)
	Equal(t, "scanned", len(Collect(t, a.ScanRecords(ctx, r.Kind, "", ""))), 0)
	r.Revision = ""
	put("third")

	for _, bad := range []catalog.Record{
		{Kind: r.Kind, Key: key + "x", Body: r.Body}, {Kind: r.Kind, Key: "", Body: r.Body}, {Kind: r.Kind, Key: "\xff", Body: r.Body},
		{Kind: r.Kind, Key: "k", Body: []byte("{")}, {Kind: "a:b", Key: "k", Body: r.Body},
	} {
		_, err = a.PutRecord(ctx, bad)
		WantError(t, err, catalog.ErrInvalid)
	}
}

func testRecordScan(t *testing.T, a, b catalog.Catalog) {
	keys := []string{"t", "u"}
	for i := range 1100 {
		keys = append(keys, fmt.Sprintf("u\x00%04d", i))
	}
	keys = append(keys, "u\x01", "u\uffff", "u🙂", "v")
	inParallel(t, len(keys), 256, func(i int) error {
		_, err := a.PutRecord(t.Context(), catalog.Record{Kind: catalog.KindPart, Key: keys[i], Body: []byte("0")})
		return err
	})
	for _, c := range []struct{ prefix, after string }{{"", ""}, {"u\x00", ""}, {"u", "u"}, {"u\x00", "u\x001097"}, {"u", "v"}, {"w", ""}} {
		var got, want []string
		for _, r := range Collect(t, b.ScanRecords(t.Context(), catalog.KindPart, c.prefix, c.after)) {
			Equal(t, "whether it has a revision", r.Revision != "", true)
			got = append(got, r.Key)
		}
		for _, key := range keys {
			if strings.HasPrefix(key, c.prefix) && key > c.after {
				want = append(want, key)
			}
		}
		Equal(t, fmt.Sprintf("keys for %q", c), got, want)
	}
}

func testRecordCounter(t *testing.T, a, b catalog.Catalog) {
	const increments = 24
	inParallel(t, increments, 4, func(i int) error {
		table := catalog.Table[int]{Records: []catalog.Catalog{a, b}[i%2], Kind: catalog.KindUpkeep}
		for {
			row, err := table.Get(t.Context(), "counter")
			if err != nil && !errors.Is(err, catalog.ErrNotFound) {
				return err
			}
			row.Key, row.Value = "counter", row.Value+1
			if err := table.Put(t.Context(), &row); !errors.Is(err, catalog.ErrConflict) {
				return err
			}
		}
	})
	row, err := catalog.Table[int]{Records: a, Kind: catalog.KindUpkeep}.Get(t.Context(), "counter")
	Check(t, err)
	Equal(t, "counter", row.Value, increments)
}
