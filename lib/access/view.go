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
	return g.ListFor(ctx, p, ListNames, query)
}

// ListFor is List for an action, which is ListNames or ListBucket.
func (g *Guard) ListFor(ctx context.Context, p *Principal, action Action, query catalog.ListQuery) (catalog.Page, error) {
	decision, err := g.Authorize(ctx, p, Request{Action: action, Name: query.Prefix})
	if err != nil {
		return catalog.Page{}, err
	}
	parts := decision.Prefixes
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
	return func(yield func(catalog.Version, error) bool) {
		request := Request{Action: ListVersions, Name: query.Prefix}
		if query.Name != "" {
			request = Request{Action: GetVersion, Name: query.Name}
		}
		decision, err := g.Authorize(ctx, p, request)
		if err != nil {
			yield(catalog.Version{}, err)
			return
		}
		if query.Name != "" && decision.Allowed {
			decision.Prefixes = []string{query.Prefix}
		}
		for _, prefix := range decision.Prefixes {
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

// MayReadContent reports whether p can read this content now through some version.
// Knowing a hash gives nothing without that. Only an admin of the whole store may also
// use content that no version has.
func (g *Guard) MayReadContent(ctx context.Context, p *Principal, hash content.Hash) (bool, error) {
	decision, err := g.Authorize(ctx, p, Request{Action: UseContent, Content: hash})
	return decision.Allowed, err
}
