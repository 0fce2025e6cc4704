package backup

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
)

func publicRead() object.Rules {
	return object.Rules{Public: true, Documents: map[string]string{object.ListedDocument: "public-read"}}
}

// deleteAndReuse backs up a collection, deletes it, and writes under its name.
func deleteAndReuse(s *usedStore, rules object.Rules) object.Rules {
	rules = s.setRules("c", rules)
	s.put("c/old", 1)
	s.backUp()
	check(s.t, s.store.DeleteCollection(s.t.Context(), "c", true))
	s.put("c/new", 2)
	return rules
}

func TestADeletedCollectionComesBackPrivateAndKeepingEverything(t *testing.T) {
	t.Parallel()
	const both = " c c/new#1 2"
	past := time.Date(2001, 1, 1, 0, 0, 0, 0, time.UTC)
	for name, c := range map[string]struct {
		rules   object.Rules
		effects []string
	}{
		"public":      {object.Rules{Public: true}, []string{"public" + both}},
		"public-read": {publicRead(), []string{"public" + both, "listing" + both}},
		"CORS":        {object.Rules{Documents: map[string]string{"s3:cors": "<rules/>", "s3:location": "here"}}, []string{"cors" + both}},
		"keep":        {object.Rules{Keep: 1, Versioning: "Enabled"}, []string{"removed c c/new#1 1", "keep" + both}},
		"TTL":         {object.Rules{TTL: time.Hour}, []string{"ttl" + both}},
		"unversioned": {object.Rules{Keep: 1}, []string{"removed c c/new#1 1", "keep" + both, "versioning" + both}},
		"suspended":   {object.Rules{Versioning: "Suspended"}, []string{"versioning" + both}},
		"unknown":     {object.Rules{Documents: map[string]string{"s3:policy": "{}"}}, []string{"setting" + both}},
		"lifecycle": {
			object.Rules{Lifecycle: []object.LifecycleRule{{Prefix: "new", On: past}}, Documents: map[string]string{"s3:lifecycle": "<rules/>"}},
			[]string{"removed c c/new#2 1", "lifecycle" + both},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newUsedStore(t)
			saved := deleteAndReuse(s, c.rules)
			want := object.Rules{Created: saved.Created, Documents: map[string]string{withheldDocument: "true"}}
			if saved.Versioning == "Enabled" {
				want.Versioning = saved.Versioning
			}
			if region := saved.Documents["s3:location"]; region != "" {
				want.Documents["s3:location"] = region
			}
			for range 2 {
				s.withholds(c.effects...)
				if got := s.rules("c"); !sameRules(got, &want) {
					t.Fatalf("the rules are %+v, want %+v", got, want)
				}
				s.prune()
				s.wantVersions("c/new#1", "c/new#2", "c/old#1")
			}
			s.applies(c.effects...)
			if got := s.rules("c"); !sameRules(got, &saved) {
				t.Errorf("once accepted, the rules are %+v, want %+v", got, saved)
			}
			s.withholds()
		})
	}
}

func TestAFieldOfALaterReleaseIsWithheldAndNotLost(t *testing.T) {
	t.Parallel()
	s := newUsedStore(t)
	saved := catalog.Record{Kind: catalog.KindCollection, Key: "c", Body: []byte(`{"created":"2020-01-01T00:00:00Z","later?":1}`)}
	must(s.catalog.PutRecord(t.Context(), saved))(t)
	s.backUp()
	check(t, s.store.DeleteCollection(t.Context(), "c", false))
	s.put("c/new", 1)
	hasField := func() bool {
		return bytes.Contains(must(s.catalog.GetRecord(t.Context(), saved.Kind, saved.Key))(t).Body, []byte("later"))
	}
	if s.withholds("setting c c/new#1 1"); hasField() {
		t.Error("the field came back unasked")
	}
	if s.applies("setting c c/new#1 1"); !hasField() {
		t.Error("the field is lost")
	}
}

func TestADeletedCollectionOverNothingNewerComesBackWhole(t *testing.T) {
	t.Parallel()
	s := newUsedStore(t)
	saved := s.setRules("c", object.Rules{Public: true, Keep: 1})
	s.put("c/old", 1)
	s.backUp()
	check(t, s.store.DeleteCollection(t.Context(), "c", true))
	s.put("c", 1)
	s.put("cc/new", 1)
	if s.withholds(); !sameRules(s.rules("c"), &saved) {
		t.Errorf("the rules are %+v", s.rules("c"))
	}
	s.wantVersions("c#1", "c/old#1", "cc/new#1")
}

func TestAcceptingEffectsReplacesNoRulesThatSomeoneSet(t *testing.T) {
	t.Parallel()
	s := newUsedStore(t)
	s.setRules("closed", object.Rules{Public: true})
	deleteAndReuse(s, object.Rules{Public: true})
	s.setRules("closed", object.Rules{})
	s.withholds("public c c/new#1 2")
	must(s.store.SetCollection(t.Context(), "c", func(r *object.Rules, _ bool) error { r.Keep = 7; return nil }))(t)
	j := newEventLog()
	must(s.Restore(t.Context(), Request{Stream: bytes.NewReader(s.file), Force: true, AcceptEffects: true}, j.add))(t)
	if c := s.rules("c"); c.Public || c.Keep != 7 || s.rules("closed").Public || len(j.warnings) != 1 || !strings.Contains(j.warnings[0], `rules of "c"`) {
		t.Errorf("the rules are %+v and %+v, with warnings %q", c, s.rules("closed"), j.warnings)
	}
}

func TestARevokedKeyStaysRemovedThoughItCoversNothing(t *testing.T) {
	t.Parallel()
	s := newUsedStore(t)
	guard := s.guard()
	must(guard.AddKey(t.Context(), access.Key{ID: "revoked", Rights: access.Rights{Read: []string{"lost/"}}}))(t)
	s.put("lost/a", 1)
	s.backUp()
	check(t, guard.RemoveKey(t.Context(), "revoked"))
	check(t, s.store.Remove(t.Context(), "lost/a", 1))
	s.put("new/a", 1)

	if s.withholds("key revoked #0 0"); s.hasKey("revoked") {
		t.Error("the key is back, and can read what was restored")
	}
}

func TestRemovedKeysThatCoverAnythingStayRemoved(t *testing.T) {
	t.Parallel()
	s := newUsedStore(t)
	guard := s.guard()
	keys := map[string]access.Rights{
		"admin-of-empty": {Admin: []string{"empty/"}},
		"elsewhere":      {Read: []string{"lost/", "empty/"}, Write: []string{"lost/"}},
		"old-reader":     {Read: []string{"old/"}},
		"root":           {Admin: []string{""}},
		"writer":         {Read: []string{"lost/"}, Write: []string{"new/"}},
	}
	for id, rights := range keys {
		must(guard.AddKey(t.Context(), access.Key{ID: id, Rights: rights}))(t)
	}
	must(guard.AddKey(t.Context(), access.Key{ID: "stayed", Rights: keys["root"]}))(t)
	must(s.catalog.PutRecord(t.Context(), catalog.Record{Kind: catalog.KindKey, Key: "unreadable", Body: []byte(`{"format":99}`)}))(t)
	keys["unreadable"] = access.Rights{}
	s.put("old/a", 1)
	s.put("lost/a", 1)
	s.backUp()
	for id := range keys {
		record := must(s.catalog.GetRecord(t.Context(), catalog.KindKey, id))(t)
		check(t, s.catalog.DeleteRecord(t.Context(), record.Kind, id, record.Revision))
	}
	check(t, s.store.Remove(t.Context(), "lost/a", 1))
	s.put("new/a", 2)
	s.setRules("empty", object.Rules{})

	s.withholds("key admin-of-empty #0 0", "key old-reader old/a#1 1", "key root new/a#1 3", "key unreadable new/a#1 3", "key writer new/a#1 2")
	for id := range keys {
		if s.hasKey(id) != (id == "elsewhere") {
			t.Errorf("the key %s is there: %v", id, s.hasKey(id))
		}
	}
	s.applies("key admin-of-empty #0 0", "key old-reader old/a#1 1", "key root lost/a#1 4", "key unreadable lost/a#1 4",
		"key writer lost/a#1 1", "key writer new/a#1 2")
	for id := range keys {
		if !s.hasKey(id) {
			t.Errorf("the key %s is not back", id)
		}
	}
}

func TestVersionsStayOutOfACollectionThatIsMoreOpen(t *testing.T) {
	t.Parallel()
	withCORS := object.Rules{Public: true, Documents: map[string]string{"s3:cors": "<rules/>"}}
	for name, c := range map[string]struct {
		then, now object.Rules
		exposed   bool
	}{
		"made public":   {object.Rules{}, object.Rules{Public: true}, true},
		"made listable": {object.Rules{Public: true}, publicRead(), true},
		"given CORS":    {object.Rules{Public: true}, withCORS, true},
		"as open":       {withCORS, withCORS, false},
		"less open":     {publicRead(), object.Rules{Public: true}, false},
		"still private": {object.Rules{}, object.Rules{Documents: withCORS.Documents}, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newUsedStore(t)
			s.setRules("c", c.then)
			s.put("c/kept", 2)
			s.put("c/secret", 1)
			s.backUp()
			check(t, s.store.Remove(t.Context(), "c/secret", 1))
			check(t, s.store.Remove(t.Context(), "c/kept", 1))
			s.setRules("c", c.now)
			if !c.exposed {
				s.withholds()
			} else {
				if result := s.withholds("exposed c c/secret#1 1"); result.LeftOut != 1 {
					t.Errorf("%+v", result)
				}
				s.wantVersions("c/kept#1", "c/kept#2")
				s.applies("exposed c c/secret#1 1")
			}
			s.wantVersions("c/kept#1", "c/kept#2", "c/secret#1")
		})
	}
}

func TestVersionsThatWouldDisplaceNewerOnesStayOut(t *testing.T) {
	t.Parallel()
	null := catalog.Attributes{Null: true}
	for name, c := range map[string]struct {
		now        object.Rules
		attributes catalog.Attributes
		deleted    bool
	}{
		"keep":         {now: object.Rules{Keep: 1}},
		"lifecycle":    {now: object.Rules{Lifecycle: []object.LifecycleRule{{OlderAfter: 1000 * time.Hour}}}},
		"null version": {now: object.Rules{Versioning: "Suspended"}, attributes: null},
		"marker":       {deleted: true},
		"null marker":  {now: object.Rules{Keep: 1}, attributes: null, deleted: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newUsedStore(t)
			s.put("c/other", 1)
			s.put("c/a", 1)
			if c.deleted {
				must(s.store.Delete(t.Context(), object.Draft{Name: "c/a", Attributes: c.attributes}))(t)
			} else {
				s.write("c/a", 1, c.attributes)
			}
			s.backUp()
			s.startAgain()
			s.setRules("c", c.now)
			s.write("c/a", 1, c.attributes)

			if result := s.withholds("displaced c c/a#1 1"); result.LeftOut != 1 || result.Shadowed != 1 {
				t.Errorf("%+v", result)
			}
			s.prune()
			s.wantVersions("c/a#1", "c/other#1")
			s.applies("displaced c c/a#1 1")
			if latest := must(s.catalog.Latest(t.Context(), "c/a"))(t); latest.Number != 2 {
				t.Errorf("once accepted, the latest version is %d", latest.Number)
			}
		})
	}
}

func TestVersionsThatRetentionWillRemoveAreListedAndStayUntilRelease(t *testing.T) {
	t.Parallel()
	s := newUsedStore(t)
	s.setRules("c", object.Rules{})
	s.put("c/a", 3)
	s.backUp()
	s.setRules("c", object.Rules{Keep: 2})
	s.prune()
	s.wantVersions("c/a#2", "c/a#3")
	if result := s.wantEffects(false, Pending, []string{"pruned c c/a#1 1"}); result.Pending != 1 || result.Withheld != 0 {
		t.Errorf("%+v", result)
	}
	s.wantVersions("c/a#1", "c/a#2", "c/a#3")
	s.prune()
	s.wantVersions("c/a#2", "c/a#3")
}

// crashAt fails the catalog's calls from this one on.
func (s *usedStore) crashAt(step int64) {
	var calls atomic.Int64
	s.names.before = func(string) error {
		if step > 0 && calls.Add(1) >= step {
			return errCrash
		}
		return nil
	}
}

func TestAnInterruptedRestoreEndsAsAnUninterruptedOne(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	s := newUsedStore(t)
	guard := s.guard()
	for id, prefix := range map[string]string{"harmless": "d/", "reader": "c/"} {
		must(guard.AddKey(ctx, access.Key{ID: id, Rights: access.Rights{Read: []string{prefix}}}))(t)
	}
	s.setRules("c", object.Rules{Public: true})
	s.setRules("d", object.Rules{Public: true, Keep: 1})
	s.put("c/old", 2)
	s.put("d/old", 3)
	s.backUp()
	_, whole := export(t, s.Keeper)

	for _, inUse := range []bool{false, true} {
		for step, crashed := int64(1), true; crashed; step++ {
			if s.use(objecttest.NewCatalog(t)); inUse {
				must(s.Restore(ctx, Request{WithoutBackup: true}, ignore))(t)
				s.put("c/new", 1)
			}
			var effects int
			restore := func() (Restored, error) {
				effects = 0
				return s.Restore(ctx, Request{Stream: bytes.NewReader(s.file), Force: inUse}, func(e Event) {
					if e.Effect != nil {
						effects++
					}
				})
			}
			s.crashAt(step)
			_, err := restore()
			if crashed = errors.Is(err, errCrash); crashed {
				s.crashAt(0)
				_, err = restore()
			}
			s.crashAt(0)
			check(t, err)
			if _, got := export(t, s.Keeper); !inUse && (got.Digest != whole.Digest || effects != 0) {
				t.Fatalf("step %d: a lost catalog came back as %+v with %d effects, want %+v", step, got, effects, whole)
			}
			if inUse && (effects != 2 || s.hasKey("reader") || s.rules("c").Public || !s.hasKey("harmless") || !s.rules("d").Public) {
				t.Fatalf("step %d: %d effects, and the rules %+v and %+v", step, effects, s.rules("c"), s.rules("d"))
			}
		}
	}
}

func TestABackupWhoseEffectsCannotBeWorkedOutChangesNothing(t *testing.T) {
	t.Parallel()
	s := newUsedStore(t)
	versions := []catalog.Version{put(t, s.Keeper, "a", "1"), put(t, s.Keeper, "b", "2")}
	id := s.cluster.ID()
	for cause, write := range map[string]func(*encoder){
		"out of order": func(out *encoder) {
			for _, v := range slices.Backward(versions) {
				check(t, out.version(&v))
			}
		},
		"cannot be read": func(out *encoder) {
			check(t, out.record(&catalog.Record{Kind: catalog.KindCollection, Key: "c", Body: []byte(`{"keep":"all"}`)}))
		},
	} {
		var file bytes.Buffer
		out := must(newEncoder(&file, id, catalog.LevelOf(s.catalog), s.store.Now()))(t)
		write(out)
		must(out.finish())(t)
		s.file = file.Bytes()
		if _, _, err := s.force(true); !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), cause) || must(s.catalog.ClusterID(t.Context()))(t) != id {
			t.Errorf("%s: %v", cause, err)
		}
	}
}
