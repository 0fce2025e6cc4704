package bucket_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
	"hexad/lib/catalog/elastic"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/test/services"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// crashing drops the removals that follow a commit, as a server that dies does.
type crashing struct {
	catalog.Catalog
	removals *atomic.Int64 // how many still succeed
}

func (c crashing) Edit(ctx context.Context, edit catalog.Edit) error {
	if c.removals.Add(-1) < 0 {
		return catalog.ErrUnavailable
	}
	return c.Catalog.(catalog.Editor).Edit(ctx, edit)
}

type fixture struct {
	*objecttest.Rig
	sound, mortal bucket.Service
	removals      atomic.Int64
}

func onBothCatalogs(t *testing.T, test func(*testing.T, *fixture)) {
	run := func(t *testing.T, names catalog.Catalog) {
		f, log := &fixture{Rig: objecttest.New(t, objecttest.Options{Catalog: names})}, slog.New(slog.DiscardHandler)
		f.sound = bucket.Service{Store: f.Store, Log: log}
		f.mortal = bucket.Service{Store: f.NewStore(crashing{f.Catalog, &f.removals}), Log: log}
		test(t, f)
	}
	t.Run("embedded", func(t *testing.T) { run(t, nil) })
	t.Run("elastic", func(t *testing.T) {
		names, err := elastic.New(elastic.Config{Servers: []string{services.Elasticsearch(t)}, Namespace: services.Namespace(t)})
		must(t, err)
		t.Cleanup(func() { names.Close() })
		run(t, names)
	})
}

func open(t *testing.T, service bucket.Service, name string) *bucket.Bucket {
	t.Helper()
	b, err := service.Open(t.Context(), name)
	must(t, err)
	return b
}

func (f *fixture) create(t *testing.T, name string) *bucket.Bucket {
	t.Helper()
	must(t, f.sound.Create(t.Context(), name, func(*object.Rules) {}))
	return open(t, f.sound, name)
}

// put writes a version that can be told by its ETag.
func (f *fixture) put(ctx context.Context, b *bucket.Bucket, key, etag string) (catalog.Version, error) {
	held, err := f.Store.Write(ctx, objecttest.Body([]byte("content")))
	if err != nil {
		return catalog.Version{}, err
	}
	return b.Commit(ctx, object.Draft{Name: b.Name + "/" + key, ETag: etag}, held)
}

func (f *fixture) latest(ctx context.Context, name string) (etag string, err error) {
	version, err := f.Store.Stat(ctx, name, 0)
	if errors.Is(err, object.ErrNotFound) {
		err = nil
	}
	return version.ETag, err
}

func (f *fixture) stored(t *testing.T, name string) (count int) {
	t.Helper()
	for _, err := range f.Catalog.Versions(t.Context(), catalog.VersionQuery{Name: name}) {
		must(t, err)
		count++
	}
	return count
}

// shown is a version as a client sees it. A delete marker has no ETag.
type shown struct{ name, id, etag string }

// list pages through a bucket's versions.
func (f *fixture) list(t *testing.T, b *bucket.Bucket, delimiter string, limit int) (all []shown) {
	t.Helper()
	query := bucket.VersionQuery{Prefix: b.Name + "/", Delimiter: delimiter, Limit: limit}
	for {
		page, err := b.Versions(t.Context(), f.Store.Versions, query)
		must(t, err)
		for _, entry := range page.Entries {
			item := shown{name: entry.Name}
			if query.AfterName, query.AfterID = entry.Name, ""; entry.Version != nil {
				item.id, item.etag = bucket.ID(entry.Version.Number, entry.Version.Null), entry.Version.ETag
				query.AfterID = item.id
			}
			all = append(all, item)
		}
		if !page.More {
			return all
		}
	}
}

// history is Amazon's model of one key: its versions, newest first.
type history []shown

func (h history) without(id string) history {
	return slices.DeleteFunc(h, func(v shown) bool { return v.id == id })
}

// step makes a random change to the key "k", and returns the model after it.
func (f *fixture) step(t *testing.T, random *rand.Rand, b *bucket.Bucket, model history, etag string) history {
	name := b.Name + "/k"
	switch choice := random.IntN(10); {
	case choice < 5:
		version, err := f.put(t.Context(), b, "k", etag)
		must(t, err)
		id := bucket.ID(version.Number, b.State() != bucket.Enabled)
		return slices.Insert(model.without(id), 0, shown{name, id, etag})
	case choice < 7 || len(model) == 0:
		marker, err := b.Delete(t.Context(), name, nil)
		must(t, err)
		if b.State() == bucket.Unversioned {
			return nil
		}
		id := bucket.ID(marker.Number, b.State() != bucket.Enabled)
		return slices.Insert(model.without(id), 0, shown{name, id, ""})
	}
	id := model[random.IntN(len(model))].id
	if _, err := b.Remove(t.Context(), name, id, nil); errors.Is(err, catalog.ErrUnavailable) {
		return model // a removal that fails has changed nothing that shows
	} else if err != nil {
		t.Fatal(err)
	}
	return model.without(id)
}

func TestVersionsLookRightWhereverAServerDies(t *testing.T) {
	onBothCatalogs(t, func(t *testing.T, f *fixture) {
		ctx, random := t.Context(), rand.New(rand.NewPCG(1, 2))
		for round := range 3 {
			name := f.create(t, fmt.Sprint("bucket", round)).Name
			var model history
			for step := range 36 {
				// A deletion that was cut short would show as a null marker in a versioned bucket.
				if b := open(t, f.sound, name); step >= 10 && step%4 == 0 && (len(model) > 0 || b.State() != bucket.Unversioned) {
					must(t, f.sound.SetVersioning(ctx, name, []bucket.Versioning{bucket.Enabled, bucket.Suspended, bucket.Suspended}[random.IntN(3)]))
				}
				f.removals.Store(int64(random.IntN(3)))
				b := open(t, f.mortal, name)
				model = f.step(t, random, b, model, fmt.Sprint("etag", step))

				if got := f.list(t, b, "", 1+random.IntN(4)); !slices.Equal(got, model) {
					t.Fatalf("round %d, step %d, %q: the listing is %v, not %v", round, step, b.State(), got, model)
				}
				latest, err := f.latest(ctx, name+"/k")
				if want := append(slices.Clone(model), shown{})[0].etag; err != nil || latest != want {
					t.Fatalf("round %d, step %d: the latest is %q, not %q: %v", round, step, latest, want, err)
				}
				null, err := f.sound.Find(ctx, name+"/k", bucket.NullID)
				at := slices.IndexFunc(model, func(v shown) bool { return v.id == bucket.NullID })
				if at < 0 && !errors.Is(err, refusal.NoSuchVersion) || at >= 0 && (err != nil || null.ETag != model[at].etag) {
					t.Fatalf("round %d, step %d: the null version of %v is %q: %v", round, step, model, null.ETag, err)
				}
			}
		}
	})
}

func TestUnversionedKeysAreLinearizable(t *testing.T) {
	type input struct {
		read  bool
		value string // "" deletes
	}
	register := porcupine.Model{
		Init: func() any { return "" },
		Step: func(state, in, out any) (bool, any) {
			if in := in.(input); !in.read {
				return true, in.value
			}
			return out == state, state
		},
	}
	onBothCatalogs(t, func(t *testing.T, f *fixture) {
		ctx, sound := t.Context(), f.create(t, "bucket")
		var clock atomic.Int64
		var histories [4][]porcupine.Operation
		var group sync.WaitGroup
		for client := range histories {
			b, random := []*bucket.Bucket{sound, open(t, f.mortal, "bucket")}[client%2], rand.New(rand.NewPCG(3, uint64(client)))
			group.Go(func() {
				for i := range 50 {
					f.removals.Store(int64(random.IntN(3)))
					in, op := input{read: i%2 == 1}, porcupine.Operation{ClientId: client, Call: clock.Add(1)}
					var err error
					if in.read {
						op.Output, err = f.latest(ctx, "bucket/k")
					} else if random.IntN(2) == 0 {
						_, err = b.Delete(ctx, "bucket/k", nil)
					} else {
						in.value = fmt.Sprint(client, "-", i)
						_, err = f.put(ctx, b, "k", in.value)
					}
					if op.Input, op.Return = in, clock.Add(1); err != nil {
						t.Error(err)
					}
					histories[client] = append(histories[client], op)
				}
			})
		}
		group.Wait()
		if result := porcupine.CheckOperationsTimeout(register, slices.Concat(histories[:]...), time.Minute); result != porcupine.Ok {
			t.Fatalf("the history is %s", result)
		}
	})
}

func TestUnversionedBucketsFreeWhatTheyReplace(t *testing.T) {
	onBothCatalogs(t, func(t *testing.T, f *fixture) {
		ctx, b := t.Context(), f.create(t, "bucket")
		f.Put("bucket/k", []byte("written natively"))
		var group sync.WaitGroup
		for i := range 8 {
			group.Go(func() {
				if _, err := f.put(ctx, b, "k", fmt.Sprint(i)); err != nil {
					t.Error(err)
				}
			})
		}
		group.Wait()
		// The writer that followed the native version may have been replaced before it looked.
		if n := f.stored(t, "bucket/k"); n < 1 || n > 2 {
			t.Fatalf("%d versions are stored after overwrites", n)
		}
		if err := b.Destroy(ctx); !errors.Is(err, object.ErrNotEmpty) {
			t.Fatalf("deleting a bucket that has an object gives %v", err)
		}
		_, err := b.Delete(ctx, "bucket/k", nil)
		if n := f.stored(t, "bucket/k"); err != nil || n != 0 {
			t.Fatalf("%d versions are stored after a deletion: %v", n, err)
		}

		f.Put("bucket/left", []byte("by a crash"))
		_, err = open(t, f.mortal, "bucket").Delete(ctx, "bucket/left", nil)
		must(t, err)
		must(t, b.Destroy(ctx))
		if n := f.stored(t, "bucket/left"); n != 0 {
			t.Fatalf("%d versions outlive their bucket", n)
		}
	})
}

func TestStaleRulesRemoveNoVersionWithAnID(t *testing.T) {
	onBothCatalogs(t, func(t *testing.T, f *fixture) {
		ctx, stale := t.Context(), f.create(t, "bucket")
		must(t, f.sound.SetVersioning(ctx, "bucket", bucket.Enabled))
		_, err := f.put(ctx, open(t, f.sound, "bucket"), "k", "kept")
		must(t, err)
		_, err = f.put(ctx, stale, "k", "late")
		must(t, err)
		_, err = stale.Delete(ctx, "bucket/k", nil)
		must(t, err)
		if version, err := f.sound.Find(ctx, "bucket/k", "1"); err != nil || version.ETag != "kept" {
			t.Fatalf("version 1 is %+v: %v", version, err)
		}
	})
}

func TestABucketOverExistingNamesKeepsTheirVersions(t *testing.T) {
	onBothCatalogs(t, func(t *testing.T, f *fixture) {
		f.Put("bucket/k", []byte("one"))
		b := f.create(t, "bucket")
		_, err := f.put(t.Context(), b, "k", "two")
		if n := f.stored(t, "bucket/k"); err != nil || n != 2 || b.Keep != 0 {
			t.Fatalf("the bucket keeps %d, and has %d versions: %v", b.Keep, n, err)
		}
	})
}

func TestVersionsFoldIntoCommonPrefixes(t *testing.T) {
	onBothCatalogs(t, func(t *testing.T, f *fixture) {
		must(t, f.sound.SetVersioning(t.Context(), f.create(t, "b").Name, bucket.Enabled))
		b, keys := open(t, f.sound, "b"), []string{"a", "a", "d/\U0010FFFFz", "d0", "e/1"}
		for i := range 80 {
			keys = append(keys, fmt.Sprint("d/", i))
		}
		var group sync.WaitGroup
		for _, key := range keys {
			group.Go(func() {
				if _, err := f.put(t.Context(), b, key, "x"); err != nil {
					t.Error(err)
				}
			})
		}
		group.Wait()
		want := []shown{{"b/a", "2", "x"}, {"b/a", "1", "x"}, {name: "b/d/"}, {"b/d0", "1", "x"}, {name: "b/e/"}}
		for _, limit := range []int{1, 3, 100} {
			if got := f.list(t, b, "/", limit); !slices.Equal(got, want) {
				t.Errorf("pages of %d give %v", limit, got)
			}
		}
	})
}

func TestANativeDeletionCanBeUndoneAndKeepsItsBucket(t *testing.T) {
	onBothCatalogs(t, func(t *testing.T, f *fixture) {
		ctx, b := t.Context(), f.create(t, "bucket")
		only := f.Put("bucket/k", []byte("the only copy"))
		for _, name := range []string{"bucket/k", "bucket/never"} {
			_, err := f.Store.Delete(ctx, object.Draft{Name: name})
			must(t, err)
		}
		if err := b.Destroy(ctx); !errors.Is(err, object.ErrNotEmpty) || f.stored(t, "bucket/k") != 2 {
			t.Fatalf("deleting the bucket gives %v, and leaves %d versions", err, f.stored(t, "bucket/k"))
		}
		_, err := b.Remove(ctx, "bucket/k", "2", nil)
		must(t, err)
		if etag, err := f.latest(ctx, "bucket/k"); err != nil || etag != only.ETag {
			t.Fatalf("after the marker's removal the object is %q: %v", etag, err)
		}
		_, err = b.Delete(ctx, "bucket/k", nil)
		must(t, err)
		must(t, b.Destroy(ctx))
	})
}
