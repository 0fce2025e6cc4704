package access

import (
	"encoding/json"
	"strings"
	"testing"

	"hexad/lib/catalog"
	"hexad/lib/catalog/catalogtest"
	"hexad/lib/object/objecttest"
)

func TestAKeysUnknownFieldsAreSealedAndKept(t *testing.T) {
	ctx, store := t.Context(), objecttest.New(t, objecttest.Options{}).Store
	before := newGuard(t, Config{Store: store, AdminKey: oldAdmin})
	key := addKey(t, before)
	edit := func(change func(body string) string) {
		record, err := store.Catalog().GetRecord(ctx, catalog.KindKey, key.ID)
		catalogtest.Check(t, err)
		record.Body = []byte(change(string(record.Body)))
		_, err = store.Catalog().PutRecord(ctx, record)
		catalogtest.Check(t, err)
	}

	// A later release stores the key with a field of its own.
	const field = `"note?":"\u003cmine"`
	row, err := before.table().Get(ctx, key.ID)
	catalogtest.Check(t, err)
	row.Unknown = map[string]json.RawMessage{"/note?": []byte(`"<mine"`)}
	before.current.close(&row, key.Secret)
	catalogtest.Check(t, before.table().Put(ctx, &row))
	edit(func(body string) string { return `{"note?": "<mine",` + body[1:] })

	count, err := newGuard(t, Config{Store: store, AdminKey: newAdmin, PreviousAdminKey: oldAdmin}).Reseal(ctx)
	catalogtest.Check(t, err)
	catalogtest.Equal(t, "count", count, Resealed{Resealed: 1})
	var resealed string
	edit(func(body string) string { resealed = body; return body })
	for replacement, want := range map[string]error{
		field: nil, `"note?":"theirs"`: ErrSealed, `"other?":"\u003cmine"`: ErrSealed, field + `,"more?":1`: ErrSealed,
		`"format":1`: ErrSealed, field + `,"deny":["a/"]`: catalog.ErrFormat,
	} {
		edit(func(string) string { return strings.Replace(resealed, field, replacement, 1) })
		wantLogin(t, newGuard(t, Config{Store: store, AdminKey: newAdmin}), key.ID, key.Secret, want)
	}
}
