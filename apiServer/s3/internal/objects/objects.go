// Package objects serves the operations on objects. Reading, writing, deleting and
// tagging are separate types, each with only the part of the store that it needs.
package objects

import (
	"context"
	"log/slog"

	"hexad/apiServer/s3/internal/lifecycle"
	"hexad/apiServer/s3/internal/resolve"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// Reader serves GetObject, HeadObject and GetObjectAttributes.
type Reader struct {
	Store interface {
		Open(ctx context.Context, version *catalog.Version, offset, length int64) (*object.Reader, error)
		RulesForWrite(ctx context.Context, name string) (object.Collection, error)
	}
	Resolver *resolve.Resolver
	Expiry   *lifecycle.Expiry
}

// Writer serves PutObject, CopyObject and POST forms. It commits through the request's bucket.
type Writer struct {
	Store interface {
		Precheck(ctx context.Context, draft object.Draft, thorough bool) error
		Write(ctx context.Context, body object.Body) (object.Held, error)
		Hold(ctx context.Context, parts []catalog.Part) (object.Held, error)
		Open(ctx context.Context, version *catalog.Version, offset, length int64) (*object.Reader, error)
	}
	Resolver *resolve.Resolver
	Expiry   *lifecycle.Expiry
}

// Deleter serves DeleteObject and DeleteObjects, through the request's bucket.
type Deleter struct {
	Resolver *resolve.Resolver
	Log      *slog.Logger
}

// Tagger serves the operations on an object's tags and ACL.
type Tagger struct {
	Store interface {
		SetTags(ctx context.Context, name string, number int64, tags map[string]string, check func(*catalog.Version) error) (catalog.Version, error)
	}
	Resolver *resolve.Resolver
}
