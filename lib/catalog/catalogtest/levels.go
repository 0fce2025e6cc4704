package catalogtest

import (
	"testing"

	"hexad/internal/formats"
	"hexad/lib/catalog"
)

func testLevels(t *testing.T, a, b catalog.Catalog) {
	if _, ok := a.(catalog.Leveled); !ok {
		WantError(t, catalog.RaiseLevel(t.Context(), a, formats.Tagged), catalog.ErrInvalid)
		return
	}
	ctx := t.Context()
	wantLevel := func(want formats.Level) {
		t.Helper()
		for _, c := range []catalog.Catalog{a, b} {
			_, err := c.ClusterID(ctx)
			Check(t, err)
			Equal(t, "level", catalog.LevelOf(c), want)
		}
	}
	wantLevel(formats.First)
	classed := Object("old", "x")
	classed.StorageClass = "STANDARD_IA"
	old := Commit(t, a, classed)
	id, err := a.ClusterID(ctx)
	Check(t, err)

	WantError(t, catalog.RaiseLevel(ctx, a, formats.Latest+1), catalog.ErrInvalid)
	wantLevel(formats.First)
	inParallel(t, 4, 4, func(i int) error { return catalog.RaiseLevel(ctx, []catalog.Catalog{a, b}[i%2], formats.Latest) })
	Check(t, catalog.RaiseLevel(ctx, b, formats.First))
	wantLevel(formats.Latest)
	after, err := b.ClusterID(ctx)
	Check(t, err)
	Equal(t, "id", after, id)
	Check(t, a.AdoptClusterID(ctx, "another"))
	wantLevel(formats.Latest)
	WantVersions(t, b, "old", old, Commit(t, b, Object("old", "y")))

	checkVersionsKeepFields(t, a, b)
	checkRecordsKeepFields(t, a, b)
}

// checkVersionsKeepFields makes every kind of change that writes a version again.
func checkVersionsKeepFields(t *testing.T, a, b catalog.Catalog) {
	ctx := t.Context()
	var versions []catalog.Version
	for _, body := range []string{"1", "2", "3"} {
		v := Object("grown", body)
		v.StorageClass, v.Unknown = "ONEZONE_IA", []catalog.Field{{Tag: 40, Value: body}}
		versions = append(versions, Commit(t, a, v))
	}
	for i := range versions {
		versions[i].Tags = map[string]string{"k": "v"}
		Check(t, b.SetTags(ctx, "grown", versions[i].Number, versions[i].Tags))
	}
	WantVersions(t, a, "grown", versions...)
	Check(t, b.Remove(ctx, "grown", 3, ""))
	WantVersions(t, a, "grown", versions[:2]...)
	Check(t, b.Expire(ctx, "grown", 2, versions[1].Op))
	marker, err := a.Latest(ctx, "grown")
	Check(t, err)
	Equal(t, "whether it has expired", marker.IsDeleteMarker(), true)
	Equal(t, "the fields after expiry", marker.Unknown, versions[1].Unknown)

	for i := range versions {
		versions[i].Name = "restored"
	}
	Check(t, b.Restore(ctx, versions))
	WantVersions(t, a, "restored", versions...)

	locked := Object("locked", "held")
	locked.Unknown = []catalog.Field{{Tag: 41}}
	locked = Commit(t, a, locked)
	_, latestErr := b.Latest(ctx, "locked")
	_, commitErr := b.Commit(ctx, Object("locked", "y"), catalog.CommitOptions{})
	for _, err := range []error{
		latestErr, commitErr, b.SetTags(ctx, "locked", 1, nil), b.Expire(ctx, "locked", 1, locked.Op), b.Remove(ctx, "locked", 1, ""),
	} {
		WantError(t, err, catalog.ErrFormat)
	}
	WantReferenced(t, b, "held", true)
}

func checkRecordsKeepFields(t *testing.T, a, b catalog.Catalog) {
	type rules struct {
		Keep int `json:"keep"`
	}
	ctx, table := t.Context(), catalog.Table[rules]{Records: b, Kind: catalog.KindCollection}
	rewrite := func(key, body string) (string, error) {
		revision, err := a.PutRecord(ctx, catalog.Record{Kind: table.Kind, Key: key, Body: []byte(body)})
		Check(t, err)
		WantError(t, table.Put(ctx, &catalog.Row[rules]{Key: key, Revision: revision + "0"}), catalog.ErrConflict)
		putErr := table.Put(ctx, &catalog.Row[rules]{Key: key, Value: rules{Keep: 2}, Revision: revision})
		record, err := a.GetRecord(ctx, table.Kind, key)
		Check(t, err)
		return string(record.Body), putErr
	}
	body, err := rewrite("ignorable", `{"keep":1,"note?":[1]}`)
	Check(t, err)
	Equal(t, "body", body, `{"keep":2,"note?":[1]}`)

	body, err = rewrite("required", `{"keep":1,"lock":true}`)
	WantError(t, err, catalog.ErrFormat)
	Equal(t, "body", body, `{"keep":1,"lock":true}`)
	_, err = table.Get(ctx, "required")
	WantError(t, err, catalog.ErrFormat)
	WantError(t, table.Put(ctx, &catalog.Row[rules]{Key: "absent", Revision: "1"}), catalog.ErrConflict)
}
