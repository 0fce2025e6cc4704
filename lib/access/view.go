package access

import (
	"context"
	"iter"

	"hexad/lib/catalog"
	"hexad/lib/content"
)

// List is Store.List as if the store held only what p may read: a common prefix
// appears only if it covers such an object. Other names cost nothing.
func (g *Guard) List(ctx context.Context, p *Principal, query catalog.ListQuery) (catalog.Page, error) {
	parts := p.Readable(query.Prefix)
	if len(parts) == 1 && parts[0] == query.Prefix {
		return g.store.List(ctx, query)
	}
	folder, err := catalog.NewFolder(query)
	if err != nil {
		return catalog.Page{}, err
	}
	for _, prefix := range parts {
		part := query
		part.Prefix = prefix
		_, folds := folder.CommonPrefix(prefix)
		for !folder.Span().Empty() {
			if part.Limit = min(folder.Wanted(), catalog.MaxPage); folds {
				part.Limit = 1
			}
			page, err := g.store.List(ctx, part)
			if err != nil {
				return catalog.Page{}, err
			}
			for _, entry := range page.Entries {
				folder.Add(entry.Name, entry.Version)
				part.After = entry.Name
			}
			if folds || !page.More {
				break
			}
		}
	}
	return folder.Page(), nil
}

// Versions is Store.Versions over the names that p may read.
func (g *Guard) Versions(ctx context.Context, p *Principal, query catalog.VersionQuery) iter.Seq2[catalog.Version, error] {
	if query.Name != "" && p.MayRead(query.Name) {
		return g.store.Versions(ctx, query)
	}
	return func(yield func(catalog.Version, error) bool) {
		if query.Name != "" {
			return
		}
		for _, prefix := range p.Readable(query.Prefix) {
			part := query
			part.Prefix = prefix
			for version, err := range g.store.Versions(ctx, part) {
				if !yield(version, err) || err != nil {
					return
				}
			}
		}
	}
}

// MayReadContent reports whether p could read this content through some version.
// Knowing a hash gives nothing without that. Whoever may read every name may also
// use content that no version has.
func (g *Guard) MayReadContent(ctx context.Context, p *Principal, hash content.Hash) (bool, error) {
	if p.MayRead("") {
		return true, nil
	}
	if hash.IsZero() { // a query would take it for "any content"
		return false, nil
	}
	for version, err := range g.Versions(ctx, p, catalog.VersionQuery{Content: hash, PageSize: 8}) {
		if err != nil {
			return false, err
		}
		if !version.IsDeleteMarker() {
			return true, nil
		}
	}
	return false, nil
}
