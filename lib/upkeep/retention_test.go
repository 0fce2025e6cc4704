package upkeep

import (
	"fmt"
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
// a TTL of an hour, x a delete marker, and O and X are null versions.
func TestRetention(t *testing.T) {
	t.Parallel()
	cases := []struct {
		rules         object.Rules
		history, want string
	}{
		{object.Rules{}, "ooxo", "o1 o2 x3 o4"},
		{object.Rules{Keep: 2}, "oooo", "o3 o4"},
		{object.Rules{Keep: 1}, "oox", "o2 x3"},
		{object.Rules{Keep: 1}, "oxxx", "o1 x4"},
		{object.Rules{Keep: 1}, "oxo", "o3"},
		{object.Rules{Keep: 1}, "ot", "o1 x2"},
		{object.Rules{}, "to", "o2"},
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
	if kind == 't' {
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
	for _, name := range slices.Repeat([]string{"a", "a-more/x", "b"}, 3) {
		r.write(name, 'o')
	}
	for range sentenceBatch {
		r.write("a-long", 'x')
	}
	r.write("a-long", 'o')
	r.run(report.Prune, report.Request{Keep: 1, Prefix: "a"}, report.Done)
	for name, want := range map[string]string{"a": "o3", "a-more/x": "o2 o3", "b": "o1 o2 o3", "a-long": "o257"} {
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

func TestRetentionYieldsToWhatClientsDidMeanwhile(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	old, newer := r.Put("rolled-back", []byte("old")), r.Put("rolled-back", []byte("new"))
	expiring := r.Put("rewritten", []byte("old"))
	r.must(r.Store.Remove(t.Context(), "rolled-back", 2))
	r.Put("rewritten", []byte("new"))

	p := r.upkeep.newPass(report.Prune, report.Request{})
	f, err := p.readFence(t.Context())
	r.must(err)
	r.must(p.execute(t.Context(), f, []sentence{
		{verdict{reason: "old", witness: &newer}, &old, &object.Rules{}},
		{verdict{reason: "old", hide: true}, &expiring, &object.Rules{}},
	}))
	r.reads("rolled-back", []byte("old"))
	r.reads("rewritten", []byte("new"))
}
