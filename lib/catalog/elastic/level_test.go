package elastic

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"hexad/internal/formats"
	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/test/services"
)

// wantIndex checks the level in the mappings, and which levels' aliases the index has.
func wantIndex(t *testing.T, c *Catalog, level formats.Level, admitted ...formats.Level) {
	t.Helper()
	found, err := c.describe(t.Context())
	Check(t, err)
	Equal(t, "the level in the mappings", found.Mappings.Meta.Format, level)
	var aliases []string
	for _, level := range admitted {
		aliases = append(aliases, aliasAt(found.Mappings.Meta.Alias, level))
	}
	Equal(t, "aliases", slices.Sorted(maps.Keys(found.Aliases)), aliases)
}

// wantForm checks the format in which a catalog writes a version.
func wantForm(t *testing.T, c *Catalog, name string, want byte) {
	t.Helper()
	Commit(t, c, Object(name, "1"))
	Commit(t, c, Object(name, "2"))
	for _, at := range []address{headAddress(name), copyAddress(name, 1)} {
		got, err := c.index.Load().get(t.Context(), at)
		Check(t, err)
		Equal(t, "the format of "+at.ID, got.Source.Data[0], want)
	}
}

// TestARiseThatIsCutOffGoesOn stops one process after each write of a rise, while another serves.
func TestARiseThatIsCutOffGoesOn(t *testing.T) {
	t.Parallel()
	for writes := range 4 {
		t.Run(fmt.Sprint(writes), func(t *testing.T) {
			r, left := newRig(t, services.Namespace(t)), writes
			r.always(func(e *exchange) *reply {
				if e.method != http.MethodPut && e.method != http.MethodDelete && !e.is("_bulk") {
					return e.send()
				}
				if left--; left >= 0 {
					if answer := e.send(); left > 0 {
						return answer
					}
				}
				return &reply{http.StatusForbidden, nil} // which is not tried again
			})
			WantError(t, r.faulty.RaiseLevel(t.Context(), formats.Tagged), catalog.ErrUnavailable)
			Check(t, errorOf(r.direct.ClusterID(t.Context())))
			switch writes {
			case 0:
				wantIndex(t, r.direct, 1, 1, 2)
			case 1:
				wantIndex(t, r.direct, 2, 1, 2)
			default:
				wantIndex(t, r.direct, 2, 2)
			}
			wantForm(t, r.direct, "during", byte(1+writes/3))

			Check(t, r.direct.RaiseLevel(t.Context(), formats.Tagged))
			wantIndex(t, r.direct, 2, 2)
			wantForm(t, r.direct, "after", 2)

			late := open(t, r.direct.config)
			Check(t, late.AdoptClusterID(t.Context(), "restored"))
			Check(t, errorOf(late.ClusterID(t.Context())))
			wantForm(t, late, "late", 2)
		})
	}
}

// releasedIndex creates an index that has only the first alias, in place of any other.
func releasedIndex(t *testing.T, name, alias string) {
	ask[object](t, http.MethodDelete, "/"+name+"?ignore_unavailable=true", "")
	ask[object](t, http.MethodPut, "/"+name, fmt.Sprintf(`{"settings":{"number_of_replicas":0},"aliases":{%q:{}},
		"mappings":{"dynamic":"strict","_meta":{"format":1,"alias":%[1]q},"properties":%s}}`, name+alias, properties))
}

func TestAnAliasIsNotLeftOnALaterIndex(t *testing.T) {
	t.Parallel()
	namespace, p := services.Namespace(t), newProxy(t)
	name := namespace + ".metadata"
	releasedIndex(t, name, "-first")
	var c *Catalog
	Check(t, p.intercept(t, func(e *exchange) bool { return strings.Contains(e.uri, "/_alias/") }, func() error {
		c = open(t, Config{Servers: []string{p.url}, Namespace: namespace})
		return errorOf(c.ClusterID(t.Context()))
	}, func(e *exchange) (*reply, bool) {
		releasedIndex(t, name, "-second")
		return e.send(), false
	}))
	wantIndex(t, c, 1, 1, 2)
}

func TestALaterLevelShutsThisReleaseOut(t *testing.T) {
	t.Parallel()
	ctx, namespace := t.Context(), services.Namespace(t)
	c := newRig(t, namespace).direct
	ix := c.index.Load()
	Check(t, ix.writeMappings(ctx, formats.Latest+1))
	Check(t, c.removeAlias(ctx, ix.alias))
	for _, c := range []*Catalog{c, open(t, c.config)} {
		wantUnavailable(t, documentCalls(ctx, c), searches(ctx, c))
		WantError(t, c.RaiseLevel(ctx, formats.Latest), catalog.ErrUnavailable)
		err := errorOf(c.ClusterID(ctx))
		if WantError(t, err, catalog.ErrFormat); !strings.Contains(err.Error(), "upgrade this server") {
			t.Error(err)
		}
	}
	wantIndex(t, c, formats.Latest+1, formats.First)
}
