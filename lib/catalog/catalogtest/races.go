package catalogtest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"golang.org/x/sync/errgroup"

	"hexad/lib/catalog"
	"hexad/lib/content"
)

func testRaces(t *testing.T, a, b catalog.Catalog) {
	t.Run("Writers", func(t *testing.T) { testRacingWriters(t, a, b) })
	t.Run("Linearizable", func(t *testing.T) { CheckLinearizable(t, a, b) })
	t.Run("Readers", func(t *testing.T) { testReadersDuringChurn(t, a, b) })
}

func testRacingWriters(t *testing.T, a, b catalog.Catalog) {
	versions := make([]catalog.Version, 200)
	inParallel(t, len(versions), len(versions), func(i int) (err error) {
		versions[i], err = []catalog.Catalog{a, b}[i%2].Commit(t.Context(), Object("raced", fmt.Sprint(i)), catalog.CommitOptions{})
		return err
	})
	slices.SortFunc(versions, func(a, b catalog.Version) int { return int(a.Number - b.Number) })
	listed := Collect(t, a.Versions(t.Context(), catalog.VersionQuery{Name: "raced"}))
	Equal(t, "versions", len(listed), len(versions))
	for i, v := range versions {
		Equal(t, "number", v.Number, int64(i+1))
		Equal(t, "version", listed[i].Plain(), v)
	}
}

// testReadersDuringChurn keeps one version of each name while others come and go
// above it, so that it is superseded and promoted again and again.
func testReadersDuringChurn(t *testing.T, a, b catalog.Catalog) {
	var kept []catalog.Version
	var hashes []content.Hash
	for i := range 6 {
		name := fmt.Sprint("churn/", i)
		kept = append(kept, Commit(t, a, Object(name, name)))
		hashes = append(hashes, kept[i].Parts[0].Hash)
	}
	churning, stop := context.WithCancel(t.Context())
	var group errgroup.Group
	defer func() {
		stop()
		Check(t, group.Wait())
	}()
	for _, v := range kept {
		group.Go(func() error {
			for churning.Err() == nil {
				above, err := a.Commit(t.Context(), Object(v.Name, "passing"), catalog.CommitOptions{})
				if err := errors.Join(err, a.Remove(t.Context(), v.Name, above.Number, above.Op)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	for round := range 12 {
		found, err := b.Referenced(t.Context(), hashes)
		Check(t, err)
		Equal(t, "references", len(found), len(hashes))
		var listed []catalog.Version
		for _, v := range Collect(t, b.Versions(t.Context(), catalog.VersionQuery{Prefix: "churn/", PageSize: 1, NewestFirst: round%2 == 0})) {
			if v.Number == 1 {
				listed = append(listed, v.Plain())
			}
		}
		Equal(t, "the versions that stayed", listed, kept)
	}
}
