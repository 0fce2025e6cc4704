package bucket_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
)

// Of two clients that create a bucket at once, one is told that it exists, and goes on to use
// it before the other's change has waited out the lease. So this writes the record directly.
func TestABucketThatIsSaidToExistCanBeUsed(t *testing.T) {
	onBothCatalogs(t, func(t *testing.T, f *fixture) {
		held, err := f.Store.Write(t.Context(), objecttest.Body([]byte("content")))
		must(t, err)
		for name, use := range map[string]func(name string) error{
			"opened": func(name string) error {
				_, err := f.sound.Open(t.Context(), name)
				return err
			},
			"written": func(name string) error {
				_, err := f.Store.Commit(t.Context(), object.Draft{Name: name + "/key", InBucket: true}, held)
				return err
			},
		} {
			if _, err := f.sound.Open(t.Context(), name); !errors.Is(err, refusal.NoSuchBucket) {
				t.Fatalf("before it is made, opening it gives %v", err)
			}
			table := catalog.Table[object.Rules]{Records: f.Catalog, Kind: catalog.KindCollection}
			must(t, table.Put(t.Context(), &catalog.Row[object.Rules]{Key: name}))
			if err := f.sound.Create(t.Context(), name, func(*object.Rules) {}); !errors.Is(err, refusal.BucketAlreadyOwnedByYou) {
				t.Fatalf("making it again gives %v", err)
			}
			if err := use(name); err != nil {
				t.Errorf("it cannot be %s: %v", name, err)
			}
		}
	})
}

func TestAnExpiredNullVersionStillHidesWhatItReplaced(t *testing.T) {
	onBothCatalogs(t, func(t *testing.T, f *fixture) {
		f.create(t, "b")
		must(t, f.sound.SetVersioning(t.Context(), "b", bucket.Suspended))
		stored := f.Put("content", []byte("content"))
		version := func(number int64, null bool, expires time.Time) catalog.Version {
			v := stored
			v.Name, v.Number, v.Op, v.ETag, v.Null, v.Expires = "b/key", number, bucket.ID(number, false), "etag", null, expires
			return v
		}
		must(t, f.Store.RestoreVersions(t.Context(), []catalog.Version{
			version(1, true, time.Time{}), version(2, true, time.Unix(1, 0)), version(3, false, time.Time{}),
		}))
		for _, limit := range []int{1, 10} {
			if got, want := f.list(t, open(t, f.sound, "b"), "", limit), []shown{{"b/key", "3", "etag"}}; !slices.Equal(got, want) {
				t.Errorf("pages of %d show %v, want %v", limit, got, want)
			}
		}
	})
}

func TestBothFacesRemoveWhatANullVersionReplacedBeforeIt(t *testing.T) {
	onBothCatalogs(t, func(t *testing.T, f *fixture) {
		ctx := t.Context()
		f.create(t, "unversioned")
		f.create(t, "suspended")
		must(t, f.sound.SetVersioning(ctx, "suspended", bucket.Suspended))
		for name, left := range map[string]int{"unversioned": 0, "suspended": 1} {
			for _, key := range []string{"native", "s3"} {
				f.Put(name+"/"+key, []byte("has an id"))
				for range 2 { // by a server that dies before it removes anything
					_, err := f.put(ctx, open(t, f.mortal, name), key, "null")
					must(t, err)
				}
			}
			must(t, f.Store.Remove(ctx, name+"/native", 3))
			_, err := open(t, f.sound, name).Remove(ctx, name+"/s3", bucket.NullID, nil)
			must(t, err)
			if native, s3 := f.stored(t, name+"/native"), f.stored(t, name+"/s3"); native != left || s3 != left {
				t.Errorf("%s: the native face leaves %d versions and S3 %d, want %d", name, native, s3, left)
			}
		}
	})
}
