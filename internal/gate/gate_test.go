package gate_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"hexad/internal/gate"
	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
)

// writer may write the names that start with it.
type writer string

func (w writer) ID() string                { return string(w) }
func (w writer) MayWrite(name string) bool { return strings.HasPrefix(name, string(w)) }

// plain hides that a catalog can edit on a condition.
type plain struct{ catalog.Catalog }

func onBothKindsOfCatalog(t *testing.T, test func(*testing.T, *objecttest.Rig)) {
	t.Run("editor", func(t *testing.T) { test(t, objecttest.New(t, objecttest.Options{})) })
	t.Run("plain", func(t *testing.T) {
		test(t, objecttest.New(t, objecttest.Options{Catalog: plain{objecttest.NewCatalog(t)}}))
	})
}

func TestEveryKindOfChangeHasAnActorAndACondition(t *testing.T) {
	onBothKindsOfCatalog(t, func(t *testing.T, rig *objecttest.Rig) {
		stored, err := rig.Store.Put(t.Context(), object.Draft{Name: "a", TTL: time.Hour}, objecttest.Body([]byte("a")))
		Check(t, err)
		refused := errors.New("refused")
		for _, kind := range []gate.Kind{gate.Put, gate.Delete, gate.Remove, gate.Expire, gate.Tag, gate.Restore} {
			change := gate.Change{Kind: kind, Name: "a", Target: gate.TargetOf(&stored), ExpiredBy: stored.Expires, Tags: map[string]string{"k": "v"}}
			switch kind {
			case gate.Put:
				change.Version = stored
			case gate.Restore:
				change.Name, change.Restored = "", []catalog.Version{{Name: "a", Number: 2, Op: "restored"}}
			}
			for _, change.Actor = range []gate.Actor{nil, writer("b")} {
				_, err := rig.Store.Gate().Apply(t.Context(), change)
				WantError(t, err, gate.ErrDenied)
			}
			if kind != gate.Restore {
				change.Actor, change.Condition = writer("a"), func(state gate.State) error {
					Equal(t, "what the condition sees", state.Version, &stored)
					return refused
				}
				_, err := rig.Store.Gate().Apply(t.Context(), change)
				WantError(t, err, refused)
			}
		}
		_, err = rig.Store.Delete(gate.WithActor(t.Context(), writer("b")), object.Draft{Name: "a"})
		WantError(t, err, object.ErrDenied)
		WantVersions(t, rig.Catalog, "a", stored)
	})
}

func TestAnOutcomeIsTheStateBeforeAndAfter(t *testing.T) {
	onBothKindsOfCatalog(t, func(t *testing.T, rig *objecttest.Rig) {
		apply := func(change gate.Change) [2]*catalog.Version {
			t.Helper()
			change.Name, change.Actor = "a", writer("a")
			outcome, err := rig.Store.Gate().Apply(t.Context(), change)
			Check(t, err)
			return [2]*catalog.Version{outcome.Before, outcome.After}
		}
		first := rig.Put("a", []byte("first"))
		put := apply(gate.Change{Kind: gate.Put, Op: "own", Version: first, TTL: time.Hour})
		second := *put[1]
		Equal(t, "a put", put[0], &first)
		Equal(t, "its operation and expiry", second.Op+second.Expires.Sub(second.Created).String(), "own1h0m0s")
		Equal(t, "a repeat", apply(gate.Change{Kind: gate.Put, Op: "own", Version: first, Repeat: true}), [2]*catalog.Version{nil, &second})

		tagged := second
		tagged.Tags = map[string]string{"k": "v"}
		target := gate.Target{Number: 2}
		Equal(t, "a tagging", apply(gate.Change{Kind: gate.Tag, Target: target, Tags: tagged.Tags}), [2]*catalog.Version{&second, &tagged})
		_, err := rig.Store.Gate().Apply(t.Context(), gate.Change{Kind: gate.Expire, Name: "a", Actor: writer("a"), Target: target})
		WantError(t, err, catalog.ErrNotFound) // its time has not come
		marker := second.AsDeleteMarker()
		Equal(t, "an expiry", apply(gate.Change{Kind: gate.Expire, Target: target, ExpiredBy: second.Expires}), [2]*catalog.Version{&tagged, &marker})
		Equal(t, "a removal", apply(gate.Change{Kind: gate.Remove, Target: target}), [2]*catalog.Version{&marker, nil})
		WantVersions(t, rig.Catalog, "a", first)
	})
}

func TestWhatAnExpiredVersionHidStaysHidden(t *testing.T) {
	onBothKindsOfCatalog(t, func(t *testing.T, rig *objecttest.Rig) {
		ctx := t.Context()
		rig.Put("a", []byte("first"))
		brief, err := rig.Store.Put(ctx, object.Draft{Name: "a", TTL: time.Nanosecond}, objecttest.Body([]byte("brief")))
		Check(t, err)
		rig.Put("a", []byte("third"))
		_, err = rig.Store.Gate().Apply(ctx, gate.Change{Kind: gate.Expire, Name: "a", Actor: gate.Job("test"), Target: gate.TargetOf(&brief)})
		if _, editor := rig.Catalog.(catalog.Editor); editor {
			Check(t, err)
			WantReferenced(t, rig.Catalog, "brief", false)
		}
		Check(t, rig.Store.Remove(ctx, "a", 3))
		_, err = rig.Get("a", 0)
		WantError(t, err, object.ErrNotFound)
	})
}

// overtaken lets another write land just before the first edit.
type overtaken struct {
	catalog.Catalog
	write func()
}

func (o *overtaken) Edit(ctx context.Context, edit catalog.Edit) error {
	if write := o.write; write != nil {
		o.write = nil
		write()
	}
	return o.Catalog.(catalog.Editor).Edit(ctx, edit)
}

func TestConditionalTaggingIsAtomic(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	first := rig.Put("a", []byte("first"))
	var second catalog.Version
	store := rig.NewStore(&overtaken{rig.Catalog, func() { second = rig.Put("a", []byte("second")) }})
	_, err := store.SetTags(t.Context(), "a", 0, map[string]string{"k": "v"}, func(v *catalog.Version) error {
		return object.Condition{IfMatch: []string{first.ETag}}.Check(v, time.Now())
	})
	WantError(t, err, object.ErrPrecondition)
	WantVersions(t, rig.Catalog, "a", first, second)
}

func TestRemovingANullVersionUncoversNoOlderOne(t *testing.T) {
	onBothKindsOfCatalog(t, func(t *testing.T, rig *objecttest.Rig) {
		var versions []catalog.Version
		for _, null := range []bool{true, false, true, true, false} {
			v, err := rig.Store.Put(t.Context(), object.Draft{Name: "b/key", Attributes: catalog.Attributes{Null: null}}, objecttest.Body([]byte("a")))
			Check(t, err)
			versions = append(versions, v)
		}
		Check(t, rig.Store.Remove(t.Context(), "b/key", 5))
		WantVersions(t, rig.Catalog, "b/key", versions[:4]...)
		WantError(t, rig.Store.Remove(gate.WithActor(t.Context(), writer("c")), "b/key", 4), object.ErrDenied)
		WantVersions(t, rig.Catalog, "b/key", versions[:4]...)
		Check(t, rig.Store.Remove(t.Context(), "b/key", 4))
		WantVersions(t, rig.Catalog, "b/key", versions[1])
		WantError(t, rig.Store.Remove(t.Context(), "b/key", 4), object.ErrNotFound)
	})
}
