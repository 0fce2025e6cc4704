package catalogtest

import (
	"errors"
	"fmt"
	"testing"

	"hexad/lib/catalog"
)

// editor is nil for a catalog that lacks this ability, of which the contract then asks nothing.
func editor(c catalog.Catalog) catalog.Editor {
	e, _ := c.(catalog.Editor)
	return e
}

func testEdit(t *testing.T, a, b catalog.Catalog) {
	if editor(a) == nil {
		return
	}
	var v [6]catalog.Version
	for i := 1; i < len(v); i++ {
		v[i] = Commit(t, b, Object("edit", fmt.Sprint("edit ", i)))
	}
	Check(t, b.Remove(t.Context(), "edit", 2, ""))
	edit := func(number int64, decide func(catalog.Version, catalog.Neighbours) (*catalog.Version, error)) error {
		return editor(a).Edit(t.Context(), catalog.Edit{Name: "edit", Number: number, Decide: decide})
	}

	var seen []*catalog.Version
	Check(t, edit(3, func(target catalog.Version, others catalog.Neighbours) (*catalog.Version, error) {
		below, belowErr := others.Below()
		gone, goneErr := others.Get(2)
		above, aboveErr := others.Get(4)
		seen = []*catalog.Version{&target, new(others.Latest()), below, gone, above}
		return new(target.AsDeleteMarker()), errors.Join(belowErr, goneErr, aboveErr)
	}))
	Equal(t, "what the edit saw", seen, []*catalog.Version{&v[3], &v[5], &v[1], nil, &v[4]})
	WantReferenced(t, b, "edit 3", false)

	WantError(t, edit(4, func(catalog.Version, catalog.Neighbours) (*catalog.Version, error) { return nil, catalog.ErrConflict }), catalog.ErrConflict)
	WantError(t, edit(2, func(catalog.Version, catalog.Neighbours) (*catalog.Version, error) { return nil, nil }), catalog.ErrNotFound)
	WantError(t, edit(4, func(target catalog.Version, _ catalog.Neighbours) (*catalog.Version, error) {
		target.Hash, target.Parts = v[1].Hash, v[1].Parts
		return &target, nil
	}), catalog.ErrInvalid)
	WantVersions(t, b, "edit", v[1], v[3].AsDeleteMarker(), v[4], v[5])
	WantReferenced(t, b, "edit 4", true)
}

// testRacingEdits has two processes each remove a version if the other's is still there.
func testRacingEdits(t *testing.T, a, b catalog.Catalog) {
	if editor(a) == nil {
		return
	}
	const names = 24
	name := func(i int) string { return fmt.Sprint("racing edits ", i/2) }
	inParallel(t, 3*names, 16, func(i int) error {
		_, err := a.Commit(t.Context(), Marker(name(i%names*2)), catalog.CommitOptions{})
		return err
	})
	inParallel(t, 2*names, 8, func(i int) error {
		own, other := int64(1+i%2), int64(2-i%2)
		err := editor([]catalog.Catalog{a, b}[i%2]).Edit(t.Context(), catalog.Edit{Name: name(i), Number: own,
			Decide: func(_ catalog.Version, others catalog.Neighbours) (*catalog.Version, error) {
				v, err := others.Get(other)
				if err == nil && v == nil {
					err = catalog.ErrConflict
				}
				return nil, err
			}})
		if errors.Is(err, catalog.ErrConflict) {
			return nil
		}
		return err
	})
	for i := range names {
		Equal(t, "versions left of "+name(2*i), len(Collect(t, a.Versions(t.Context(), catalog.VersionQuery{Name: name(2 * i)}))), 2)
	}
}
