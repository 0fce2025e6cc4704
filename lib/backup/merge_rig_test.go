package backup

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/upkeep"
	"hexad/lib/upkeep/report"
)

// usedStore is a store that is backed up, used further, and then restored into.
type usedStore struct {
	*Keeper
	t     *testing.T
	rig   *objecttest.Rig
	names *hooked
	file  []byte
}

func newUsedStore(t *testing.T) *usedStore {
	s := &usedStore{t: t, rig: objecttest.New(t, objecttest.Options{})}
	s.use(s.rig.Catalog)
	return s
}

func (s *usedStore) use(names catalog.Catalog) {
	s.names = &hooked{Catalog: names, before: func(string) error { return nil }}
	s.Keeper = newKeeper(s.rig.NewStore(s.names))
}

func (s *usedStore) backUp() { s.file, _ = export(s.t, s.Keeper) }

// startAgain replaces the catalog with an empty one, in which numbers start at 1.
func (s *usedStore) startAgain() {
	s.use(objecttest.NewCatalog(s.t))
	must(s.Restore(s.t.Context(), Request{WithoutBackup: true}, ignore))(s.t)
}

func (s *usedStore) setRules(name string, rules object.Rules) object.Rules {
	return must(s.store.SetCollection(s.t.Context(), name, func(r *object.Rules, _ bool) error {
		rules.Created = r.Created
		*r = rules
		return nil
	}))(s.t).Rules
}

func (s *usedStore) rules(name string) *object.Rules {
	collection := must(s.store.Collection(s.t.Context(), name))(s.t)
	return &collection.Rules
}

func (s *usedStore) write(name string, times int, attributes catalog.Attributes) {
	for range times {
		must(s.store.Put(s.t.Context(), object.Draft{Name: name, Attributes: attributes}, objecttest.Body([]byte(name))))(s.t)
	}
}

func (s *usedStore) put(name string, times int) { s.write(name, times, catalog.Attributes{}) }

func (s *usedStore) guard() *access.Guard {
	return must(access.New(access.Config{Store: s.store, AdminKey: "admin:a-long-admin-secret"}))(s.t)
}

func (s *usedStore) hasKey(id string) bool {
	_, err := s.catalog.GetRecord(s.t.Context(), catalog.KindKey, id)
	if !errors.Is(err, catalog.ErrNotFound) {
		check(s.t, err)
	}
	return err == nil
}

// force restores the backup, and returns its effects as "state kind cause name#version count".
func (s *usedStore) force(accept bool) (effects []string, result Restored, err error) {
	result, err = s.Restore(s.t.Context(), Request{Stream: bytes.NewReader(s.file), Force: true, AcceptEffects: accept}, func(e Event) {
		if e := e.Effect; e != nil {
			effects = append(effects, fmt.Sprintf("%s %s %s %s#%d %d", e.State, e.Kind, e.Collection+e.Key, e.Name, e.Version, e.Count))
		}
	})
	return effects, result, err
}

// withholds restores without accepting effects, and expects these to be withheld.
func (s *usedStore) withholds(want ...string) Restored {
	s.t.Helper()
	result := s.wantEffects(false, Withheld, want)
	if result.Withheld != int64(len(want)) {
		s.t.Errorf("%d effects are counted as withheld, want %d", result.Withheld, len(want))
	}
	return result
}

func (s *usedStore) applies(want ...string) {
	s.t.Helper()
	if result := s.wantEffects(true, Applied, want); result.Withheld+result.LeftOut != 0 {
		s.t.Errorf("with effects accepted: %+v", result)
	}
}

func (s *usedStore) wantEffects(accept bool, state EffectState, effects []string) Restored {
	s.t.Helper()
	var want []string
	for _, effect := range effects {
		want = append(want, string(state)+" "+effect)
	}
	got, result, err := s.force(accept)
	if check(s.t, err); !slices.Equal(got, want) {
		s.t.Fatalf("the effects are\n%q, want\n%q", got, want)
	}
	return result
}

// prune releases collection and applies retention.
func (s *usedStore) prune() {
	s.t.Helper()
	check(s.t, upkeep.Release(s.t.Context(), s.catalog))
	u := upkeep.New(upkeep.Config{Store: s.store, Lease: time.Minute, Grace: time.Hour, Share: 100})
	if pass := must(u.Perform(s.t.Context(), report.Prune, report.Request{}, func(report.Event) {}))(s.t); pass.Outcome != report.Done {
		s.t.Fatalf("the prune was %s: %q", pass.Outcome, pass.Problems)
	}
}

// wantVersions expects the catalog to hold just these, as "name#number", with "†" for a marker.
func (s *usedStore) wantVersions(want ...string) {
	s.t.Helper()
	var got []string
	for v, err := range s.catalog.Versions(s.t.Context(), catalog.VersionQuery{}) {
		check(s.t, err)
		if got = append(got, fmt.Sprintf("%s#%d", v.Name, v.Number)); v.IsDeleteMarker() {
			got[len(got)-1] += "†"
		}
	}
	if !slices.Equal(got, want) {
		s.t.Fatalf("the versions are %q, want %q", got, want)
	}
}
