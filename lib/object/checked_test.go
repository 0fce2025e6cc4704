package object_test

import (
	"context"
	"iter"
	"sync/atomic"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
)

// vanishing is a catalog that, once armed, gives way to an empty one as the next
// call reaches it: after every check that comes before the call.
type vanishing struct {
	catalog.Catalog
	empty       catalog.Catalog
	tell        func(id string)
	armed, gone atomic.Bool
}

func (v *vanishing) OnReplace(tell func(id string)) { v.tell = tell }

func (v *vanishing) ClusterID(ctx context.Context) (string, error) {
	if v.gone.Load() {
		return v.empty.ClusterID(ctx)
	}
	return v.Catalog.ClusterID(ctx)
}

func (v *vanishing) reach(ctx context.Context) catalog.Catalog {
	if !v.armed.Load() {
		return v.Catalog
	}
	v.gone.Store(true)
	if id, err := v.empty.ClusterID(ctx); err == nil {
		v.tell(id)
	}
	return v.empty
}

func (v *vanishing) Commit(ctx context.Context, version catalog.Version, options catalog.CommitOptions) (catalog.Version, error) {
	return v.reach(ctx).Commit(ctx, version, options)
}

func (v *vanishing) Latest(ctx context.Context, name string) (catalog.Version, error) {
	return v.reach(ctx).Latest(ctx, name)
}

func (v *vanishing) Remove(ctx context.Context, name string, number int64, op string) error {
	return v.reach(ctx).Remove(ctx, name, number, op)
}

func (v *vanishing) List(ctx context.Context, query catalog.ListQuery) (catalog.Page, error) {
	return v.reach(ctx).List(ctx, query)
}

func (v *vanishing) Versions(ctx context.Context, query catalog.VersionQuery) iter.Seq2[catalog.Version, error] {
	return func(yield func(catalog.Version, error) bool) { v.reach(ctx).Versions(ctx, query)(yield) }
}

func (v *vanishing) PutRecord(ctx context.Context, r catalog.Record) (catalog.Revision, error) {
	return v.reach(ctx).PutRecord(ctx, r)
}

func TestACatalogLostDuringACallIsNotBelieved(t *testing.T) {
	rig, ctx := objecttest.New(t, objecttest.Options{}), t.Context()
	rig.Put("a", []byte("a"))
	for name, call := range map[string]func(*object.Store) error{
		"put": func(s *object.Store) error {
			_, err := s.Put(ctx, object.Draft{Name: "a"}, objecttest.Body([]byte("b")))
			return err
		},
		"stat": func(s *object.Store) error {
			_, err := s.Stat(ctx, "a", 0)
			return err
		},
		"remove": func(s *object.Store) error { return s.Remove(ctx, "a", 1) },
		"list": func(s *object.Store) error {
			_, err := s.Checked().List(ctx, catalog.ListQuery{Limit: 1, Now: time.Now()})
			return err
		},
		"versions": func(s *object.Store) error {
			for _, err := range s.Versions(ctx, catalog.VersionQuery{}) {
				return err
			}
			return nil
		},
		"record": func(s *object.Store) error {
			_, err := s.Checked().PutRecord(ctx, catalog.Record{Kind: catalog.KindKey, Key: "k", Body: []byte("{}")})
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			names := &vanishing{Catalog: rig.Catalog, empty: objecttest.NewCatalog(t)}
			store := rig.NewStore(names)
			names.armed.Store(true)
			wantError(t, call(store), object.ErrWrongCatalog)
		})
	}
}
