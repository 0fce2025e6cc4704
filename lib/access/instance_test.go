package access

import (
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/object/objecttest"
)

// lateInASecond is a clock that stands still where the wait for the next second is short.
func lateInASecond() time.Time { return time.Date(2030, 1, 31, 14, 0, 0, 999e6, time.UTC) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestOnlyASecretThatMayBeReusedLosesUndatedURLs(t *testing.T) {
	store := objecttest.New(t, objecttest.Options{Now: lateInASecond}).Store
	old, keyless := newGuard(t, Config{Store: store, AdminKey: oldAdmin}), newGuard(t, Config{Store: store})
	during, after := newGuard(t, Config{Store: store, AdminKey: newAdmin, PreviousAdminKey: oldAdmin}), newGuard(t, Config{Store: store, AdminKey: newAdmin})
	for id, c := range map[string]struct {
		remover, adder *Guard
		secret         string
		want           error
	}{
		"same":              {old, old, "first-secret", ErrBadLink},
		"other":             {old, old, "other-secret", nil},
		"same-in-change":    {old, during, "first-secret", ErrBadLink},
		"other-in-change":   {old, during, "other-secret", nil},
		"admin-key-lost":    {old, after, "first-secret", ErrBadLink},
		"removed-unopened":  {keyless, old, "first-secret", ErrBadLink},
		"made-by-the-store": {keyless, old, "", nil},
	} {
		key := Key{ID: id, Secret: "first-secret", Rights: Rights{Read: []string{""}}}
		must(old.AddKey(t.Context(), key))
		first := must(old.Authenticate(t.Context(), id, key.Secret))
		if err := errors.Join(first.CheckSigningDate(time.Time{}), first.CheckSigningDate(time.Unix(1, 0)), c.remover.RemoveKey(t.Context(), id)); err != nil {
			t.Fatal(err)
		}
		key.Secret = c.secret
		key = must(c.adder.AddKey(t.Context(), key))
		if err := must(c.adder.Authenticate(t.Context(), id, key.Secret)).CheckSigningDate(time.Time{}); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", id, err, c.want)
		}
		if must(c.adder.Grantee(t.Context(), first.Grant())).MayRead("a") {
			t.Errorf("%s: the removed key's grant still holds", id)
		}
		if record := must(store.Checked().GetRecord(t.Context(), catalog.KindRemovedKey, id)); strings.Contains(string(record.Body), "first-secret") {
			t.Errorf("%s: the catalog has the secret", id)
		}
	}
}

func TestWhatOutlivesAChangeOfTheAdminKey(t *testing.T) {
	store := objecttest.New(t, objecttest.Options{Now: lateInASecond}).Store
	old := newGuard(t, Config{Store: store, AdminKey: "root:old-secret"})
	key := addKey(t, old)
	grant, adminGrant := must(old.Authenticate(t.Context(), key.ID, key.Secret)).Grant(), must(old.Authenticate(t.Context(), "root", "old-secret")).Grant()
	check := func(guard *Guard) {
		t.Helper()
		p, signed := must(guard.Authenticate(t.Context(), key.ID, key.Secret)), lateInASecond().Truncate(time.Second)
		if before, since := p.CheckSigningDate(signed), p.CheckSigningDate(signed.Add(time.Second)); !errors.Is(before, ErrBadLink) || since != nil {
			t.Errorf("signed before the change: %v; after it: %v", before, since)
		}
		if !must(guard.Grantee(t.Context(), grant)).MayRead("a/1") || must(guard.Grantee(t.Context(), adminGrant)).MayRead("a/1") {
			t.Error("a stored key's grant must hold, and the old admin key's must not")
		}
	}
	during := newGuard(t, Config{Store: store, AdminKey: newAdmin, PreviousAdminKey: "root:old-secret"})
	check(during)
	must(during.Reseal(t.Context()))
	check(newGuard(t, Config{Store: store, AdminKey: newAdmin}))
}

func TestLinksAreSignedAsTheFirstReleaseSignedThem(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{Now: lateInASecond})
	guard := newGuard(t, Config{Store: rig.Store, AdminKey: oldAdmin})
	golden := catalog.Record{Kind: catalog.KindKey, Key: "golden", Body: []byte(strings.TrimSpace(string(must(os.ReadFile("testdata/key-1.json")))))}
	must(rig.Catalog.PutRecord(t.Context(), golden))
	must(guard.AddKey(t.Context(), Key{ID: "added", Secret: "added-secret", Rights: Rights{Read: []string{"a/"}}}))
	for id, signature := range map[string]string{"golden": "2MN7gtOz_CnJm6orlZe8OpOb22Ih-TLPaot4qW3XAAo", "added": "Ort3qhuiq_KZ_Ji9d5zzMT5IwFN28ELEW0Vh55XiNUo"} {
		link := Link{Key: id, Name: "a/1", Terms: "version=1", Expires: time.Unix(2e9, 0)}
		if got := must(guard.Sign(t.Context(), link)); got != signature {
			t.Errorf("%s signs %s, want %s", id, got, signature)
		}
		if p := must(guard.Verify(t.Context(), link, signature)); !p.MayRead("a/1") || p.MayRead("a/2") || p.MayWrite("a/1") {
			t.Errorf("the link of %s does not grant just what was signed", id)
		}
	}
}
