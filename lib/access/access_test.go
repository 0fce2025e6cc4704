package access

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hexad/lib/catalog"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
)

const oldAdmin, newAdmin = "admin:old-secret", "root:new-secret"

func newGuard(t *testing.T, config Config) *Guard {
	t.Helper()
	guard, err := New(config)
	if err != nil {
		t.Fatal(err)
	}
	return guard
}

func addKey(t *testing.T, guard *Guard) Key {
	t.Helper()
	key, err := guard.AddKey(t.Context(), Key{Rights: Rights{Read: []string{"a/"}}})
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func wantLogin(t *testing.T, guard *Guard, id, secret string, want error) {
	t.Helper()
	if _, err := guard.Authenticate(t.Context(), id, secret); !errors.Is(err, want) {
		t.Errorf("key %s: got %v, want %v", id, err, want)
	}
}

func TestChangesReachOtherServersWithinCacheLife(t *testing.T) {
	var passed atomic.Int64
	start := time.Now()
	store := objecttest.New(t, objecttest.Options{Now: func() time.Time { return start.Add(time.Duration(passed.Load())) }}).Store
	here, there := newGuard(t, Config{Store: store, AdminKey: oldAdmin}), newGuard(t, Config{Store: store, AdminKey: oldAdmin})
	setPublic := func(public bool) {
		if _, err := store.SetCollection(t.Context(), "c", func(r *object.Rules, _ bool) error { r.Public = public; return nil }); err != nil {
			t.Fatal(err)
		}
	}
	wantPublic := func(want bool) {
		t.Helper()
		if got, err := there.Public(t.Context(), "c/a"); got != want || err != nil {
			t.Errorf("public: %v, %v", got, err)
		}
	}
	wantPublic(false)
	setPublic(true)
	wantPublic(true)
	key := addKey(t, here)
	wantLogin(t, here, key.ID, key.Secret, nil)
	wantLogin(t, there, key.ID, key.Secret, nil)
	wantLogin(t, there, key.ID, key.Secret+"x", ErrCredentials)
	wantLogin(t, there, "nobody", key.Secret, ErrCredentials)

	setPublic(false)
	if err := here.RemoveKey(t.Context(), key.ID); err != nil {
		t.Fatal(err)
	}
	wantLogin(t, here, key.ID, key.Secret, ErrCredentials)
	passed.Add(int64(CacheLife))
	wantLogin(t, there, key.ID, key.Secret, ErrCredentials)
	wantPublic(false)
}

func TestChangingTheAdminKeyKeepsTheKeys(t *testing.T) {
	store := objecttest.New(t, objecttest.Options{}).Store
	key := addKey(t, newGuard(t, Config{Store: store, AdminKey: oldAdmin}))
	after, during := newGuard(t, Config{Store: store, AdminKey: newAdmin}), newGuard(t, Config{Store: store, AdminKey: newAdmin, PreviousAdminKey: oldAdmin})
	wantLogin(t, after, key.ID, key.Secret, ErrSealed)
	wantLogin(t, during, key.ID, key.Secret, nil)
	wantLogin(t, during, "admin", "old-secret", ErrCredentials)
	for _, want := range []Resealed{{Resealed: 1}, {Current: 1}} {
		if got, err := during.Reseal(t.Context()); got != want || err != nil {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
	wantLogin(t, after, key.ID, key.Secret, nil)
}

func TestAStoreWithKeysDoesNotOpenByAccident(t *testing.T) {
	store := objecttest.New(t, objecttest.Options{}).Store
	wantOpen := func(exposed bool, want error) {
		t.Helper()
		if p, err := newGuard(t, Config{Store: store, Exposed: exposed}).Anonymous(t.Context()); !errors.Is(err, want) || err == nil && !p.MayAdmin("") {
			t.Errorf("exposed %v: got %v, want %v", exposed, err, want)
		}
	}
	wantOpen(true, nil)
	addKey(t, newGuard(t, Config{Store: store, AdminKey: oldAdmin}))
	wantOpen(true, ErrLocked)
	wantOpen(false, nil)
}

func TestStoredKeys(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	guard := newGuard(t, Config{Store: rig.Store, AdminKey: oldAdmin})
	key := addKey(t, guard)
	if record, err := rig.Catalog.GetRecord(t.Context(), catalog.KindKey, key.ID); err != nil || bytes.Contains(record.Body, []byte(key.Secret)) {
		t.Errorf("stored %s: %v", record.Body, err)
	}
	golden, err := os.ReadFile("testdata/key-1.json")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		id, old, new string
		want         error
	}{
		{"golden", "", "", nil},
		{"renamed", "", "", ErrSealed},
		{"golden", `"read"`, `"admin"`, ErrSealed},
		{"golden", `"a/"`, `""`, ErrSealed},
		{"golden", `"format":1`, `"format":2`, catalog.ErrFormat},
	} {
		body := json.RawMessage(strings.TrimSpace(strings.Replace(string(golden), c.old, c.new, 1)))
		if _, err := rig.Catalog.PutRecord(t.Context(), catalog.Record{Kind: catalog.KindKey, Key: c.id, Body: body}); err != nil {
			t.Fatal(err)
		}
		wantLogin(t, guard, c.id, "golden-secret", c.want)
		if err := guard.RemoveKey(t.Context(), c.id); err != nil {
			t.Fatal(err)
		}
	}
}

func TestBadKeysAreRefusedWithoutQuotingThem(t *testing.T) {
	for _, text := range []string{"hunter2hunter2", ":hunter2hunter2", "id:hunter2", "a/b:hunter2hunter2", "id:hunter2\x00hunter2"} {
		if _, err := New(Config{AdminKey: text}); !errors.Is(err, ErrBadKey) || !strings.Contains(err.Error(), "ADMIN_KEY") || strings.Contains(err.Error(), "hunter") {
			t.Errorf("%q: %v", text, err)
		}
	}
}

// A key's listings must be those of a store that holds only what it may read.
func TestListingsShowOnlyWhatMayBeRead(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	guard := newGuard(t, Config{Store: rig.Store})
	names := []string{"a", "a-", "a--a", "a--b", "a-a", "a/", "a/a", "a/a/b", "a/b", "a/b-a", "aa/b", "b", "b--/a", "b/a/a", "b/b"}
	for _, name := range names {
		rig.Put(name, nil)
	}
	start := rapid.Custom(func(t *rapid.T) string {
		name := rapid.SampledFrom(names).Draw(t, "name")
		return name[:rapid.IntRange(0, len(name)).Draw(t, "length")]
	})
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == "0" {
		_ = seed.Value.Set("1")
	}
	ctx := t.Context()
	rapid.Check(t, func(t *rapid.T) {
		p := &Principal{rights: Rights{Read: rapid.SliceOfN(start, 0, 4).Draw(t, "read"), Write: []string{""}}}
		query := catalog.ListQuery{
			Prefix: rapid.SampledFrom([]string{"", "", "a", "a/", "b"}).Draw(t, "prefix"), After: start.Draw(t, "after"),
			Delimiter: rapid.SampledFrom([]string{"", "/", "--"}).Draw(t, "delimiter"), Limit: rapid.IntRange(1, 6).Draw(t, "limit"),
		}
		readable := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !p.MayRead(name) || !strings.HasPrefix(name, query.Prefix) })
		model, _ := catalog.NewFolder(query)
		for _, name := range readable {
			model.Add(name, nil)
		}
		page, err := guard.List(ctx, p, query)
		for i := range page.Entries {
			page.Entries[i].Version = nil
		}
		if want := model.Page(); err != nil || page.More != want.More || len(page.Entries)+len(want.Entries) > 0 && !reflect.DeepEqual(page.Entries, want.Entries) {
			t.Fatalf("got %v, %v; want %v", page, err, want)
		}

		var listed []string
		for version, err := range guard.Versions(ctx, p, catalog.VersionQuery{Prefix: query.Prefix, AfterName: query.After}) {
			if err != nil {
				t.Fatal(err)
			}
			listed = append(listed, version.Name)
		}
		if want := slices.DeleteFunc(readable, func(name string) bool { return name <= query.After }); !slices.Equal(listed, want) {
			t.Fatalf("versions %q, want %q", listed, want)
		}
	})
}
