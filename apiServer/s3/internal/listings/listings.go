// Package listings serves the lists of buckets, objects, versions and multipart uploads.
// Each shows only what the caller may see.
package listings

import (
	"context"
	"iter"

	"golang.org/x/sync/semaphore"

	"hexad/lib/object"
)

// Store is the part of object.Store that listings need. Objects and versions come
// through the request, which knows what its caller may see.
type Store interface {
	Collections(ctx context.Context) iter.Seq2[object.Collection, error]
	Multiparts(ctx context.Context, query object.MultipartQuery) iter.Seq2[object.Multipart, error]
}

// Service is safe for concurrent use.
type Service struct {
	store Store
	room  *semaphore.Weighted
}

// New returns a Service.
func New(store Store) *Service {
	return &Service{store: store, room: semaphore.NewWeighted(maxListings)}
}
