package upkeep

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/upkeep/report"
)

const day = 24 * time.Hour

func lifecycle(rule object.LifecycleRule) object.Rules {
	return object.Rules{Versioning: "Enabled", Lifecycle: []object.LifecycleRule{rule}}
}

// A history is a letter for each version, a day apart: o is an object, t one with
// a TTL of an hour, x a delete marker, and O, T and X are null versions.
func TestRetention(t *testing.T) {
	t.Parallel()
	cases := []struct {
		rules         object.Rules
		history, want string
	}{
		{object.Rules{}, "ooxo", "o1 o2 x3 o4"},
		{object.Rules{Keep: 2}, "oooo", "o3 o4"},
		{object.Rules{Keep: 1}, "oox", "o2 x3"},
		{object.Rules{Keep: 1}, "oxxx", "o1 x2 x4"},
		{object.Rules{Keep: 1}, "oxo", "o3"},
		{object.Rules{Keep: 1}, "ot", "o1 x2"},
		{object.Rules{}, "to", "o2"},
		{object.Rules{}, "oto", "o1 x2 o3"},
		{object.Rules{}, "otto", "o1 x2 o4"},
		{object.Rules{Keep: 2}, "oxxox", "o1 x2 o4 x5"},
		{object.Rules{Keep: 2}, "oxoxxo", "o3 x4 x5 o6"},
		{object.Rules{Keep: 1}, "otx", "o1 x2 x3"},
		{object.Rules{Keep: 1, Versioning: "Enabled"}, "OOxo", "o4"},
		{object.Rules{Versioning: "Suspended"}, "OxTo", "x2 x3 o4"},
		{object.Rules{Versioning: "Suspended", Lifecycle: []object.LifecycleRule{{OlderAfter: 1, KeepOlder: 1}}}, "oOX", "o1 x3"},
		{object.Rules{}, "OOO", "o3"},
		{object.Rules{}, "OOX", ""},
		{object.Rules{Versioning: "Suspended"}, "OoOX", "o2 x4"},
		{object.Rules{Versioning: "Enabled"}, "Ooo", "o1 o2 o3"},
		{lifecycle(object.LifecycleRule{After: day / 2}), "oo", "o1 o2 x3"},
		{lifecycle(object.LifecycleRule{After: 100 * day}), "oo", "o1 o2"},
		{lifecycle(object.LifecycleRule{On: time.Unix(1, 0), Prefix: "na"}), "o", "o1 x2"},
		{lifecycle(object.LifecycleRule{After: time.Second, Prefix: "other"}), "o", "o1"},
		{lifecycle(object.LifecycleRule{After: time.Second, Tags: map[string]string{"k": "v"}}), "o", "o1 x2"},
		{lifecycle(object.LifecycleRule{After: time.Second, Tags: map[string]string{"absent": ""}}), "o", "o1"},
		{lifecycle(object.LifecycleRule{After: time.Second, LargerThan: 10}), "o", "o1"},
		{lifecycle(object.LifecycleRule{After: time.Second, SmallerThan: 10}), "o", "o1"},
		{lifecycle(object.LifecycleRule{OlderAfter: day * 5 / 2}), "ooooo", "o3 o4 o5"},
		{lifecycle(object.LifecycleRule{OlderAfter: time.Second, KeepOlder: 1}), "oooo", "o3 o4"},
		{lifecycle(object.LifecycleRule{OlderAfter: time.Second, LoneMarkers: true}), "oox", ""},
		{lifecycle(object.LifecycleRule{LoneMarkers: true}), "ox", "o1 x2"},
		{object.Rules{Keep: 1, Lifecycle: []object.LifecycleRule{{After: time.Second}}}, "O", ""},
		{object.Rules{Keep: 1, Lifecycle: []object.LifecycleRule{{After: time.Second}}}, "o", ""},
		{object.Rules{Keep: 1}, "oX", ""},
		{object.Rules{Keep: 2}, "oX", "o1 x2"},
		{object.Rules{Keep: 1, Versioning: "Suspended"}, "oX", "o1 x2"},
		{object.Rules{Lifecycle: []object.LifecycleRule{{After: time.Second}}}, "O", "o1 x2"},
	}
	var ago atomic.Int64
	r := newRig(t, objecttest.Options{Now: func() time.Time { return time.Now().Add(-time.Duration(ago.Load())) }})
	for i, c := range cases {
		r.setRules(fmt.Sprint(i), c.rules)
		for n, kind := range c.history {
			ago.Store(int64(day) * int64(len(c.history)-n))
			r.write(fmt.Sprint(i, "/name"), kind)
		}
	}
	ago.Store(0)
	dry := r.run(report.Prune, report.Request{DryRun: true}, report.Done)
	if first := r.done(report.Prune); first.Pruned != dry.Pruned || first.Expired != dry.Expired {
		t.Errorf("the pass did %+v, and the dry run said %+v", first, dry)
	}
	r.done(report.Prune) // a marker is alone only after the pass before
	r.done(report.Prune)
	for i, c := range cases {
		if got := r.history(fmt.Sprint(i, "/name")); got != c.want {
			t.Errorf("%s under %+v became %q, want %q", c.history, c.rules, got, c.want)
		}
	}
}

func (r *rig) setRules(collection string, rules object.Rules) {
	_, err := r.Store.SetCollection(r.t.Context(), collection, func(old *object.Rules, _ bool) error {
		*old = rules
		return nil
	})
	r.must(err)
}

func (r *rig) write(name string, kind rune) {
	draft := object.Draft{Name: name, Attributes: catalog.Attributes{Null: kind < 'a', Tags: map[string]string{"k": "v"}}}
	if kind == 't' || kind == 'T' {
		draft.TTL = time.Hour
	}
	var err error
	if kind == 'x' || kind == 'X' {
		_, err = r.Store.Delete(r.t.Context(), draft)
	} else {
		_, err = r.Store.Put(r.t.Context(), draft, objecttest.Body(make([]byte, 10)))
	}
	r.must(err)
}

func (r *rig) history(name string) string {
	var words []string
	for v, err := range r.Catalog.Versions(r.t.Context(), catalog.VersionQuery{Name: name}) {
		r.must(err)
		if v.IsDeleteMarker() {
			words = append(words, fmt.Sprint("x", v.Number))
		} else {
			words = append(words, fmt.Sprint("o", v.Number))
		}
	}
	return strings.Join(words, " ")
}

func TestKeepOnDemandHonoursItsPrefixAndLargerRules(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	r.setRules("a-more", object.Rules{Keep: 2})
	r.setRules("a-all", object.Rules{})
	r.setRules("a-versioned", object.Rules{Versioning: "Enabled"})
	for _, name := range slices.Repeat([]string{"a", "a-more/x", "a-all/x", "a-versioned/x", "a-none/x", "b"}, 3) {
		r.write(name, 'o')
	}
	for range removalBatch {
		r.write("a-long", 'x')
	}
	r.write("a-long", 'o')
	r.run(report.Prune, report.Request{Keep: 1, Prefix: "a"}, report.Done)
	for name, want := range map[string]string{
		"a": "o3", "a-more/x": "o2 o3", "a-all/x": "o1 o2 o3", "a-versioned/x": "o1 o2 o3", "a-none/x": "o3", "b": "o1 o2 o3", "a-long": "o257",
	} {
		if got := r.history(name); got != want {
			t.Errorf("%s has %q, want %q", name, got, want)
		}
	}
}

func TestNothingIsPrunedForAVersionThatCannotBeFound(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	r.Put("a", []byte("old"))
	r.Put("a", []byte("new"))
	for _, s := range r.Servers[:3] {
		s.Wipe()
	}
	r.Put("cure", []byte("old"))
	if counts := r.run(report.Prune, report.Request{Keep: 1}, report.Incomplete); counts.Pruned != 0 || r.history("a") != "o1 o2" {
		t.Errorf("the pass did %+v", counts)
	}
}

// meddled is a catalog that lets a test act just before and just after a listing by prefix.
type meddled struct {
	catalog.Catalog
	catalog.Editor
	before, after func()
}

func (m *meddled) Versions(ctx context.Context, query catalog.VersionQuery) iter.Seq2[catalog.Version, error] {
	return func(yield func(catalog.Version, error) bool) {
		judged := query.Prefix != "" && query.ExpiredBy.IsZero()
		if judged && m.before != nil {
			m.before()
		}
		m.Catalog.Versions(ctx, query)(yield)
		if judged && m.after != nil {
			m.after()
		}
	}
}

// storeOn starts another API server, whose catalog is meddled with.
func (r *rig) storeOn(m *meddled) *object.Store {
	m.Catalog, m.Editor = r.Catalog, r.Catalog.(catalog.Editor)
	return r.NewStore(m)
}

func (r *rig) pruneOn(store *object.Store) {
	config := r.upkeep.config
	config.Store = store
	if result, err := New(config).Perform(r.t.Context(), report.Prune, report.Request{}, func(report.Event) {}); err != nil || result.Outcome != report.Done {
		r.t.Fatalf("the pass ended as %+v: %v", result, err)
	}
}

func TestRetentionYieldsToWhatClientsDidMeanwhile(t *testing.T) {
	t.Parallel()
	tagged := object.LifecycleRule{OlderAfter: 1, Tags: map[string]string{"k": "v"}}
	for name, c := range map[string]struct {
		rules         object.Rules
		history, want string
		meanwhile     func(r *rig)
	}{
		"the successor is removed":        {object.Rules{Keep: 1}, "oo", "o1", func(r *rig) { r.must(r.Store.Remove(r.t.Context(), "c/a", 2)) }},
		"one that is kept is removed":     {object.Rules{Keep: 2}, "ooo", "o1 o3", func(r *rig) { r.must(r.Store.Remove(r.t.Context(), "c/a", 2)) }},
		"one in the middle is removed":    {object.Rules{Keep: 3}, "oooo", "o1 o2 o4", func(r *rig) { r.must(r.Store.Remove(r.t.Context(), "c/a", 3)) }},
		"an older null marker is removed": {object.Rules{Keep: 2}, "OXxo", "o1 x3 o4", func(r *rig) { r.must(r.Store.Checked().Remove(r.t.Context(), "c/a", 2, "")) }},
		"the marker is removed":           {object.Rules{Keep: 1}, "oX", "o1", func(r *rig) { r.must(r.Store.Checked().Remove(r.t.Context(), "c/a", 2, "")) }},
		"the name is written":             {lifecycle(object.LifecycleRule{After: 1}), "o", "o1 o2", func(r *rig) { r.write("c/a", 'o') }},
		"the rules are lifted":            {object.Rules{Keep: 1}, "oo", "o1 o2", func(r *rig) { r.setRules("c", object.Rules{}) }},
		"the tag is taken off":            {lifecycle(tagged), "oo", "o1 o2", func(r *rig) { r.must(r.Store.Checked().SetTags(r.t.Context(), "c/a", 1, nil)) }},
		"nothing happens":                 {lifecycle(tagged), "oo", "o2", func(*rig) {}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, objecttest.Options{})
			r.setRules("c", c.rules)
			for _, kind := range c.history {
				r.write("c/a", kind)
			}
			r.pruneOn(r.storeOn(&meddled{after: func() { c.meanwhile(r) }}))
			if got := r.history("c/a"); got != c.want {
				t.Errorf("%s became %q, want %q", c.history, got, c.want)
			}
		})
	}
}

// Versions can be written under a change of rules while the server that prunes still holds
// the old rules under their lease, so this changes the record without waiting that out.
func TestVersioningEnabledDuringAPruneKeepsItsVersions(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	r.setRules("c", object.Rules{Keep: 1})
	for range 3 {
		r.write("c/a", 'o')
	}
	m := &meddled{}
	store := r.storeOn(m)
	m.before = func() {
		table := catalog.Table[object.Rules]{Records: r.Catalog, Kind: catalog.KindCollection}
		row, err := table.Get(t.Context(), "c")
		r.must(err)
		_, err = store.RulesForWrite(t.Context(), "c")
		r.must(err)
		row.Value = object.Rules{Versioning: "Enabled"}
		r.must(table.Put(t.Context(), &row))
	}
	r.pruneOn(store)
	if got := r.history("c/a"); got != "o1 o2 o3" {
		t.Errorf("the name has %q", got)
	}
}
