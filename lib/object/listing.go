package object

import (
	"context"
	"iter"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
)

// Versions streams versions as clients see them. What has expired already looks
// as it will after retention: a latest version is a delete marker, and an older
// one is gone.
func (s *Store) Versions(ctx context.Context, query catalog.VersionQuery) iter.Seq2[catalog.Version, error] {
	return func(yield func(catalog.Version, error) bool) {
		for version, err := range s.catalog.Versions(ctx, query) {
			if err == nil && version.Expired(s.Now()) {
				if !version.IsLatest {
					continue
				}
				version = version.AsDeleteMarker()
			}
			if !yield(version, err) {
				return
			}
		}
	}
}

// List returns a page of current objects. It sets the query's Now.
func (s *Store) List(ctx context.Context, query catalog.ListQuery) (catalog.Page, error) {
	query.Now = s.Now()
	return s.catalog.List(ctx, query)
}

// Locate finds a content's shards.
func (s *Store) Locate(ctx context.Context, hash content.Hash) (cluster.Location, error) {
	if err := s.Await(ctx); err != nil {
		return cluster.Location{}, err
	}
	return s.cluster.Locate(ctx, hash)
}
