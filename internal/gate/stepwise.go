package gate

import (
	"context"
	"errors"
	"fmt"

	"hexad/lib/catalog"
)

// stepwiseEditor edits a catalog that is no catalog.Editor, as one written against the
// first release is not. It reads and then writes, so its conditions are not atomic.
type stepwiseEditor struct{ names catalog.Catalog }

func (e stepwiseEditor) Edit(ctx context.Context, edit catalog.Edit) error {
	target, err := e.names.Get(ctx, edit.Name, edit.Number)
	if err != nil {
		return err
	}
	if edit.Op != "" && target.Op != edit.Op {
		return fmt.Errorf("version %d of %q: %w", edit.Number, edit.Name, catalog.ErrNotFound)
	}
	others := stepwiseNeighbours{ctx: ctx, names: e.names, number: edit.Number}
	if others.latest, err = e.names.Latest(ctx, edit.Name); err != nil {
		return err
	}
	switch after, err := edit.Decide(target, others); {
	case err != nil:
		return err
	case after == nil:
		return e.names.Remove(ctx, edit.Name, edit.Number, target.Op)
	case after.Hash == target.Hash:
		return e.names.SetTags(ctx, edit.Name, edit.Number, after.Tags)
	case others.latest.Number == edit.Number:
		return e.names.Expire(ctx, edit.Name, edit.Number, target.Op)
	}
	// Such a catalog cannot make an older version a marker. Left as it is, it hides as much.
	return fmt.Errorf("version %d of %q is kept while it hides another: %w", edit.Number, edit.Name, catalog.ErrNotFound)
}

type stepwiseNeighbours struct {
	ctx    context.Context
	names  catalog.Catalog
	latest catalog.Version
	number int64
}

func (n stepwiseNeighbours) Latest() catalog.Version { return n.latest }

func (n stepwiseNeighbours) Get(number int64) (*catalog.Version, error) {
	v, err := n.names.Get(n.ctx, n.latest.Name, number)
	if errors.Is(err, catalog.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return &v, nil
}

func (n stepwiseNeighbours) Below() (*catalog.Version, error) {
	name := n.latest.Name
	for v, err := range n.names.Versions(n.ctx, catalog.VersionQuery{Name: name, AfterName: name, AfterNumber: n.number, NewestFirst: true, PageSize: 1}) {
		if err != nil {
			return nil, err
		}
		return &v, nil
	}
	return nil, nil
}
