package model

import (
	"context"
	"fmt"
	"iter"

	"hexad/lib/catalog"
)

// requestKey finds, in the context of a call to the catalog, the request that caused it.
type requestKey struct{}

func requestOf(ctx context.Context) request {
	r, _ := ctx.Value(requestKey{}).(request)
	return r
}

// watched is a catalog that lets clients act at chosen points of a prune, and shows each of
// the prune's changes to the reference at the moment when it is made.
type watched struct {
	catalog.Catalog
	editor catalog.Editor
}

var _ catalog.Editor = watched{}

func watch(names catalog.Catalog) watched { return watched{names, names.(catalog.Editor)} }

func (w watched) Versions(ctx context.Context, query catalog.VersionQuery) iter.Seq2[catalog.Version, error] {
	p := requestOf(ctx).pass
	if p == nil {
		return w.Catalog.Versions(ctx, query)
	}
	return func(yield func(catalog.Version, error) bool) {
		p.beginListing(query)
		for v, err := range w.Catalog.Versions(ctx, query) {
			if err == nil {
				p.found(&v)
			}
			if !yield(v, err) {
				return
			}
		}
		p.endListing()
	}
}

func (w watched) Edit(ctx context.Context, edit catalog.Edit) error {
	r := requestOf(ctx)
	if r.dies {
		return fmt.Errorf("%w: the server has died", catalog.ErrUnavailable)
	} else if r.pass == nil {
		return w.editor.Edit(ctx, edit)
	}
	var left *catalog.Version
	decide := edit.Decide
	edit.Decide = func(target catalog.Version, others catalog.Neighbours) (_ *catalog.Version, err error) {
		left, err = decide(target, others)
		return left, err
	}
	return r.pass.change(edit.Name, func() error { return w.editor.Edit(ctx, edit) }, func(h *history) {
		if left == nil {
			r.pass.removed(h, edit.Number)
		} else {
			r.pass.emptied(h, edit.Number)
		}
	})
}

func (w watched) Commit(ctx context.Context, v catalog.Version, options catalog.CommitOptions) (committed catalog.Version, err error) {
	commit := func() (err error) {
		committed, err = w.Catalog.Commit(ctx, v, options)
		return err
	}
	if p := requestOf(ctx).pass; p != nil {
		err = p.change(v.Name, commit, p.deleted)
	} else {
		err = commit()
	}
	return committed, err
}
