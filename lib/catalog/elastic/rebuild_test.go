package elastic

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"hexad/internal/formats"
	"hexad/internal/slot"
	"hexad/internal/slot/slottest"
	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/test/services"
)

func TestCostsWithAJournal(t *testing.T) {
	t.Parallel()
	r, journal := newRig(t, services.Namespace(t)), &slottest.Journal{}
	ctx, c := t.Context(), r.faulty
	costs := func(name string) (counts [3][3]int) {
		counts[0] = r.count(t, func() { Commit(t, c, Object(name, "1")) })
		counts[1] = r.count(t, func() { Commit(t, c, Object(name, "2")) })
		counts[2] = r.count(t, func() { Check(t, c.Remove(ctx, name, 1, "")) })
		return counts
	}
	without := costs("without")
	journal.SetEpoch(1, 0)
	c.UseJournal(journal)
	Equal(t, "requests for a new name, a new version and a removal", costs("with"), without)

	// The first page of changes ends between the two documents of one slot, of which
	// only the head has its latest revision.
	var states []slot.State
	for i := range pageLength {
		v := Object(fmt.Sprintf("%04d", i), "x")
		v.Number = 1
		states = append(states, slot.State{Revision: slot.First(2), Version: &v})
	}
	var writes atomic.Int64
	r.always(func(e *exchange) *reply {
		if e.is("_bulk") {
			writes.Add(int64(bytes.Count(e.body, []byte(`"routing"`))))
		}
		return e.send()
	})
	Check(t, errorOf(c.Replay(ctx, states)))
	Equal(t, "writes to replay new names", writes.Load(), pageLength)

	journal.Take()
	last := states[pageLength-1].Version.Name
	Check(t, c.Remove(ctx, last, Commit(t, c, Object(last, "2")).Number, ""))
	Check(t, c.SetTags(ctx, last, 1, nil))
	for _, appended := range journal.Take() {
		states = append(states, appended.State)
	}
	r.always(func(e *exchange) *reply {
		answer := e.send()
		if e.is("_search") && answer != nil && bytes.Contains(answer.body, []byte(`"_source"`)) {
			t.Error("a search for changes fetched whole documents")
		}
		return answer
	})
	slottest.WantChanged(t, c, 2, states...)
}

func TestEveryShardHasACounter(t *testing.T) {
	t.Parallel()
	const shards = 3
	ctx := t.Context()
	c := open(t, Config{Servers: []string{services.Elasticsearch(t)}, Namespace: services.Namespace(t), Shards: shards})
	Check(t, c.RaiseCounter(ctx, 0, 5))
	ask[object](t, http.MethodPost, "/"+c.name+"/_refresh", "")
	for shard, counter := range countersOf(c.index.Load(), shards) {
		Equal(t, "documents in the shard", ask[struct{ Count int }](t, http.MethodGet, fmt.Sprintf("/%s/_count?preference=_shards:%d", c.name, shard), "").Count, 1)
		ask[object](t, http.MethodDelete, "/"+c.name+"/_doc/"+counter.at.ID+"?routing="+counter.at.Routing, "")
		for _, err := range []error{errorOf(c.Counter(ctx, 5)), c.RaiseCounter(ctx, 5, 6)} {
			if WantError(t, err, slot.ErrBehind); !strings.Contains(err.Error(), fmt.Sprint("shard ", shard)) {
				t.Error(err)
			}
		}
		lowest, err := c.Counter(ctx, 0)
		Check(t, err)
		Equal(t, "the lowest counter", lowest, 0)
		Check(t, c.RaiseCounter(ctx, 0, 5))
	}
}

func TestAnOldAnswerDoesNotPutTheCounterBehind(t *testing.T) {
	t.Parallel()
	ctx, r := t.Context(), newRig(t, services.Namespace(t))
	for to := slot.Epoch(1); to <= 4; to++ {
		call := func() error { return errorOf(r.faulty.Counter(ctx, to)) }
		if to%2 == 0 {
			call = func() error { return r.faulty.RaiseCounter(ctx, to, to) }
		}
		Check(t, r.intercept(t, func(e *exchange) bool { return e.is("_mget") }, call, func(e *exchange) (*reply, bool) {
			old := e.send()
			Check(t, r.direct.RaiseCounter(ctx, 0, to))
			return old, false
		}))
	}
	journaledRace{race: race{rig: r}}.refuseWrites()
	for _, err := range []error{errorOf(r.faulty.Counter(ctx, 5)), r.faulty.RaiseCounter(ctx, 0, 4)} {
		if WantError(t, err, catalog.ErrUnavailable); errors.Is(err, slot.ErrBehind) {
			t.Error(err)
		}
	}
}

func TestRevisionsAreMappedInAReleasedIndex(t *testing.T) {
	t.Parallel()
	namespace, journal := services.Namespace(t), &slottest.Journal{}
	releasedIndex(t, namespace+".metadata", "-first")
	c := open(t, Config{Servers: []string{services.Elasticsearch(t)}, Namespace: namespace})
	journal.SetEpoch(1, 0)
	c.UseJournal(journal)
	Commit(t, c, Object("a", "x"))
	slottest.WantChanged(t, c, 1, journal.Take()[0].State)
	wantIndex(t, c, formats.First, 1, 2)
}

// wantAside requires that the index which was set aside has one name, and no alias.
func wantAside(t *testing.T, c *Catalog, name string) {
	t.Helper()
	found := ask[results](t, http.MethodGet, "/"+c.name+"-aside/_search?q=kind:object", "").Hits.Hits
	Equal(t, "objects kept", len(found), 1)
	Equal(t, "the name kept", found[0].Source.Name, name)
	described, err := c.client.describe(t.Context(), c.name+"-aside")
	Check(t, err)
	Equal(t, "aliases", len(described.Aliases), 0)
}

// TestASetAsideThatIsCutOffGoesOn stops after each change: the block, the deletion of the
// earlier clone, the clone, and the deletion of the index.
func TestASetAsideThatIsCutOffGoesOn(t *testing.T) {
	t.Parallel()
	ctx, r := t.Context(), newRig(t, services.Namespace(t))
	for changes := range int64(5) {
		name := fmt.Sprint("cut off after ", changes)
		Commit(t, r.direct, Object(name, "x"))
		var left atomic.Int64
		left.Store(changes)
		r.always(func(e *exchange) *reply {
			if left.Load() > 0 {
				if answer := e.send(); e.method != http.MethodPut && e.method != http.MethodDelete || left.Add(-1) > 0 {
					return answer
				}
			}
			return &reply{http.StatusForbidden, nil} // which is not tried again
		})
		WantError(t, errorOf(r.faulty.SetAside(ctx, slot.TryToKeep)), catalog.ErrUnavailable)

		restarted := open(t, r.direct.config)
		Check(t, errorOf(restarted.ClusterID(ctx)))
		where, err := restarted.SetAside(ctx, slot.TryToKeep)
		Check(t, err)
		if changes < 4 {
			Equal(t, "where", where, r.direct.name+"-aside")
		}
		wantAside(t, restarted, name)
		Check(t, errorOf(r.direct.ClusterID(ctx)))
		WantVersions(t, r.direct, name)
	}
}

func TestSetAsideLeavesOthersIndicesAlone(t *testing.T) {
	t.Parallel()
	ctx, namespace := t.Context(), services.Namespace(t)
	c := newRig(t, namespace).direct
	Commit(t, c, Object("a", "x"))
	ask[object](t, http.MethodPut, "/"+c.name+"-aside/_doc/1?refresh", `{"kind":"object","name":"foreign"}`)
	WantError(t, errorOf(c.SetAside(ctx, slot.MustKeep)), catalog.ErrUnavailable)
	Equal(t, "indices after a refusal", indicesOf(t, namespace), 2)
	for range 2 { // the second finds no index
		where, err := c.SetAside(ctx, slot.TryToKeep)
		Check(t, err)
		Equal(t, "where", where, "")
		Equal(t, "indices", indicesOf(t, namespace), 1)
		wantAside(t, c, "foreign")
	}
	ask[object](t, http.MethodPut, "/"+c.name, "")
	WantError(t, errorOf(c.SetAside(ctx, slot.Discard)), catalog.ErrFormat)
	Equal(t, "indices", indicesOf(t, namespace), 2)
}

func TestATestLeavesNoClone(t *testing.T) {
	t.Parallel()
	var namespace string
	t.Run("that sets an index aside", func(t *testing.T) {
		namespace = services.Namespace(t)
		c := newRig(t, namespace).direct
		Commit(t, c, Object("a", "x"))
		Check(t, errorOf(c.SetAside(t.Context(), slot.TryToKeep)))
		wantAside(t, c, "a")
	})
	Equal(t, "indices", indicesOf(t, namespace), 0)
}
