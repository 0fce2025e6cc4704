package elastic

import (
	"bytes"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/test/services"
)

// These tests have one real node. TestReplacedPrimary in test/fault has three.

// countedAs lets the proxy give one answer to the question how many nodes there are.
func countedAs(health reply, rest func(*exchange) *reply) func(*exchange) *reply {
	return func(e *exchange) *reply {
		if e.is("_cluster/health") {
			return &health
		}
		return rest(e)
	}
}

func threeNodes() reply {
	return reply{http.StatusOK, []byte(`{"number_of_nodes":3,"active_primary_shards":1}`)}
}

// behindBarrier is a rig whose faulty catalog has found three nodes.
func behindBarrier(t *testing.T) rig {
	r := newRig(t, services.Namespace(t))
	r.always(countedAs(threeNodes(), (*exchange).send))
	Check(t, errorOf(r.faulty.index.Load().freshLayout(t.Context())))
	return r
}

// pairsBehindBarrier opens catalogs that read as they would from several nodes.
func pairsBehindBarrier(t testing.TB) (catalog.Catalog, catalog.Catalog) {
	a, b := pairs(2)(t)
	for _, c := range []catalog.Catalog{a, b} {
		ix, err := c.(*Catalog).attached(t.Context())
		Check(t, err)
		ix.barrier.needed.Store(true)
	}
	return a, b
}

func TestLinearizableBehindBarrier(t *testing.T) {
	t.Parallel()
	a, b := pairsBehindBarrier(t)
	CheckLinearizable(t, a, b)
}

func BenchmarkRatesBehindBarrier(b *testing.B) { MeasureRates(b, pairsBehindBarrier) }

func TestOnlyALoneNodeIsReadWithoutBarrier(t *testing.T) {
	t.Parallel()
	direct := newRig(t, services.Namespace(t)).direct
	v := Commit(t, direct, Full("a"))
	for name, c := range map[string]struct {
		health reply
		plain  bool
	}{
		"one node":          {reply{http.StatusOK, []byte(`{"number_of_nodes":1,"active_primary_shards":1}`)}, true},
		"three nodes":       {threeNodes(), false},
		"no right to count": {reply{http.StatusForbidden, []byte(`{"error":{"type":"security_exception"}}`)}, false},
		"no count":          {reply{http.StatusOK, []byte(`{}`)}, false},
	} {
		t.Run(name, func(t *testing.T) {
			var plain, confirmed atomic.Bool
			p := newProxy(t)
			p.always(countedAs(c.health, func(e *exchange) *reply {
				if e.is("_bulk") {
					confirmed.Store(true)
				} else if e.is("_refresh") || e.is("_mget") && !strings.Contains(e.uri, "realtime=false") {
					plain.Store(true)
				}
				return e.send()
			}))
			reader := open(t, Config{Servers: []string{p.url}, Namespace: direct.config.Namespace})
			WantVersions(t, reader, "a", v)
			WantError(t, errorOf(reader.Latest(t.Context(), "absent")), catalog.ErrNotFound)
			for call, err := range searches(t.Context(), reader) {
				if err != nil {
					t.Errorf("%s: %v", call, err)
				}
			}
			Equal(t, "plain and confirmed reads", [2]bool{plain.Load(), confirmed.Load()}, [2]bool{c.plain, !c.plain})
		})
	}
}

func TestGetBehindBarrierChangesNothing(t *testing.T) {
	t.Parallel()
	r := behindBarrier(t)
	Commit(t, r.direct, Full("a"))
	for _, at := range []address{headAddress("a"), headAddress("absent")} {
		confirmed, err := r.faulty.index.Load().get(t.Context(), at)
		Check(t, err)
		plain, err := r.direct.index.Load().get(t.Context(), at)
		Check(t, err)
		Equal(t, "the document "+at.ID, confirmed, plain)
	}
}

// TestSearchesAvoidACopyThatIsBehind repeats a node's earlier answer, as a replaced primary would.
func TestSearchesAvoidACopyThatIsBehind(t *testing.T) {
	t.Parallel()
	r := behindBarrier(t)
	var (
		once  sync.Once
		first *reply
	)
	r.always(func(e *exchange) *reply {
		if !e.is("_mget") {
			return e.send()
		}
		once.Do(func() { first = e.send() })
		return first
	})
	Check(t, errorOf(r.faulty.Usage(t.Context(), "", Epoch())))
	wantUnavailable(t, searches(t.Context(), r.faulty))
	r.pass()
	Check(t, errorOf(r.faulty.Usage(t.Context(), "", Epoch())))
}

func TestMarkersAreOrderedByTermFirst(t *testing.T) {
	t.Parallel()
	rising := []stamp{{}, {Term: 1, SeqNo: 0}, {Term: 1, SeqNo: 9}, {Term: 2, SeqNo: 5}}
	for i, a := range rising {
		for j, b := range rising {
			if a.before(b) != (i < j) {
				t.Errorf("%+v before %+v is %t", a, b, a.before(b))
			}
		}
	}
}

func TestNodeWithoutMasterIsNotRead(t *testing.T) {
	t.Parallel()
	r := behindBarrier(t)
	r.always(func(e *exchange) *reply {
		if e.is("_bulk") {
			return &reply{http.StatusServiceUnavailable, []byte(`{"error":{"type":"cluster_block_exception","reason":"no master"}}`)}
		}
		return e.send()
	})
	WantError(t, errorOf(r.faulty.Latest(t.Context(), "a")), catalog.ErrUnavailable)
	WantError(t, errorOf(r.faulty.Usage(t.Context(), "", Epoch())), catalog.ErrUnavailable)
}

func TestReadsGoOnWhileWritesAreBlocked(t *testing.T) {
	t.Parallel()
	r := behindBarrier(t)
	v := Commit(t, r.direct, Object("a", "x"))
	ask[object](t, http.MethodPut, "/"+r.direct.name+"/_block/write", "")
	WantVersions(t, r.faulty, "a", v)
	WantReferenced(t, r.faulty, "x", true)

	// A nearly full disk blocks with another status. Elasticsearch would lift that block at once here.
	r.always(func(e *exchange) *reply {
		answer := e.send()
		if answer != nil {
			answer.body = bytes.ReplaceAll(answer.body, []byte(`"status":403`), []byte(`"status":429`))
		}
		return answer
	})
	WantVersions(t, r.faulty, "a", v)
}

func TestBarrierCreatesNoIndex(t *testing.T) {
	t.Parallel()
	r := behindBarrier(t)
	ix := r.faulty.index.Load()
	l, err := ix.currentLayout(t.Context())
	Check(t, err)
	ask[object](t, http.MethodDelete, "/"+r.direct.name, "")
	WantError(t, ix.barrier.refresh(t.Context(), l), catalog.ErrUnavailable)
	got, err := ix.barrier.get(t.Context(), []address{headAddress("a")})
	Check(t, err)
	if got[0].Error == nil || got[0].Error.Type != indexMissing {
		t.Errorf("a get from a deleted index gave %+v", got[0])
	}
	Equal(t, "indices", len(ask[object](t, http.MethodGet, "/"+r.direct.name+"*", "")), 0)
}
