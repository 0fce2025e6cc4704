// Package catalogtest holds an implementation of catalog.Catalog to its contract.
package catalogtest

import (
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"reflect"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/lib/catalog"
	"hexad/lib/content"
)

// Opener returns two handles on one new, empty catalog, as two processes would have.
// They may be the same.
type Opener func(t testing.TB) (catalog.Catalog, catalog.Catalog)

// Run runs the contract's tests.
func Run(t *testing.T, open Opener) {
	for name, test := range map[string]func(*testing.T, catalog.Catalog, catalog.Catalog){
		"Names":        testNames,
		"Records":      testRecords,
		"Listings":     testListings,
		"ManyVersions": testManyVersions,
		"Folders":      testFolders,
		"Races":        testRaces,
		"Identity":     testIdentity,
		"Levels":       testLevels,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, b := open(t)
			test(t, a, b)
		})
	}
}

// Epoch is when every version from Object and Marker was created.
func Epoch() time.Time { return time.Date(2030, 1, 2, 3, 4, 5, 6e6, time.UTC) }

// Object returns a version with a fresh Op, whose content is body.
func Object(name, body string) catalog.Version {
	v := Marker(name)
	hash := content.Sum([]byte(body))
	v.Size, v.Hash, v.ETag = int64(len(body)), hash.String(), hash.Hex()[:16]
	v.Parts = []catalog.Part{{Hash: hash, Size: v.Size, Edition: 0xfedcba9876543210}}
	return v
}

// Marker returns a delete marker with a fresh Op.
func Marker(name string) catalog.Version {
	return catalog.Version{Name: name, Op: rand.Text(), Created: Epoch()}
}

// Commit commits v without options, or ends the test.
func Commit(t testing.TB, c catalog.Catalog, v catalog.Version) catalog.Version {
	t.Helper()
	committed, err := c.Commit(t.Context(), v, catalog.CommitOptions{})
	Check(t, err)
	return committed
}

// Check ends the test if err is not nil.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// WantError ends the test unless err is target.
func WantError(t testing.TB, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got the error %v, want %v", err, target)
	}
}

// Equal ends the test unless got and want are deeply equal.
func Equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s:\n got %.2000s\nwant %.2000s", what, fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
	}
}

// Collect reads a stream to its end, or ends the test.
func Collect[T any](t testing.TB, stream iter.Seq2[T, error]) []T {
	t.Helper()
	var items []T
	for item, err := range stream {
		Check(t, err)
		items = append(items, item)
	}
	return items
}

// WantVersions checks through Versions, Get and Latest that a name has exactly these.
func WantVersions(t testing.TB, c catalog.Catalog, name string, want ...catalog.Version) {
	t.Helper()
	var listed []catalog.Version
	for i, v := range Collect(t, c.Versions(t.Context(), catalog.VersionQuery{Name: name})) {
		Equal(t, fmt.Sprint("whether version ", v.Number, " is the latest"), v.IsLatest, i == len(want)-1)
		listed = append(listed, v.Plain())
	}
	Equal(t, "listed versions", listed, want)
	for _, v := range want {
		got, err := c.Get(t.Context(), name, v.Number)
		Check(t, err)
		Equal(t, "Get", got, v)
	}
	latest, err := c.Latest(t.Context(), name)
	if len(want) == 0 {
		WantError(t, err, catalog.ErrNotFound)
		return
	}
	Check(t, err)
	Equal(t, "Latest", latest, want[len(want)-1])
}

// WantReferenced checks whether the content of an Object is referenced.
func WantReferenced(t testing.TB, c catalog.Catalog, body string, want bool) {
	t.Helper()
	hash := content.Sum([]byte(body))
	found, err := c.Referenced(t.Context(), []content.Hash{hash})
	Check(t, err)
	Equal(t, fmt.Sprintf("whether %q is referenced", body), found[hash], want)
}

// inParallel calls do with each number below n, from several goroutines.
func inParallel(t testing.TB, n, goroutines int, do func(i int) error) {
	t.Helper()
	var group errgroup.Group
	group.SetLimit(goroutines)
	for i := range n {
		group.Go(func() error { return do(i) })
	}
	Check(t, group.Wait())
}

func testIdentity(t *testing.T, a, b catalog.Catalog) {
	var ids [8]string
	inParallel(t, len(ids), len(ids), func(i int) (err error) {
		ids[i], err = []catalog.Catalog{a, b}[i%2].ClusterID(t.Context())
		return err
	})
	for _, id := range ids {
		if id == "" || id != ids[0] {
			t.Fatalf("a new catalog gave the ids %q", ids)
		}
	}
	WantError(t, a.AdoptClusterID(t.Context(), ""), catalog.ErrInvalid)
	Check(t, a.AdoptClusterID(t.Context(), "the disks'"))
	id, err := b.ClusterID(t.Context())
	Check(t, err)
	Equal(t, "adopted id", id, "the disks'")
	Equal(t, "versions", len(Collect(t, a.Versions(t.Context(), catalog.VersionQuery{}))), 0)
}
