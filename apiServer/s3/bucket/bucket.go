// Package bucket gives a collection's versions the meaning that they have in S3.
//
// A version's id is its number, unless it was written while versioning was not
// enabled: then it is marked Null, its id is "null", and it replaces the null
// version before it. The catalog only adds and removes versions, so replacing takes
// two steps, and two rules make the first step the one that counts:
//
//   - A replaced version is hidden. Removing it only frees its space, so that may
//     happen late, twice, or after a crash be left to retention.
//   - A version is removed only after all that it hides, or once it is hidden itself.
//
// Every removal names the operation that wrote the version, and that of a replaced one is
// conditional on what replaced it. So no race loses the newest version or brings an older
// one back. internal/rules says which version replaces which.
package bucket

import (
	"context"
	"errors"
	"log/slog"

	"hexad/apiServer/s3/refusal"
	"hexad/internal/gate"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// Versioning is a bucket's state.
type Versioning string

// The states of versioning. A bucket never returns to Unversioned through S3.
const (
	// Unversioned shows only each name's latest version, whoever wrote it.
	Unversioned Versioning = ""
	Enabled     Versioning = "Enabled"
	Suspended   Versioning = "Suspended"
)

// Service opens buckets.
type Service struct {
	Store *object.Store
	Log   *slog.Logger
}

// Bucket is a collection as one request sees it.
type Bucket struct {
	object.Collection
	service Service
}

// Open returns a bucket with every acknowledged change of its rules, or fails with
// refusal.NoSuchBucket.
func (s Service) Open(ctx context.Context, name string) (*Bucket, error) {
	collection, err := s.Store.ExpectCollection(ctx, name)
	if err != nil {
		return nil, absent(err, name)
	}
	return &Bucket{Collection: collection, service: s}, nil
}

// OpenForWrite is Open.
func (s Service) OpenForWrite(ctx context.Context, name string) (*Bucket, error) {
	return s.Open(ctx, name)
}

func absent(err error, name string) error {
	if errors.Is(err, object.ErrNotFound) || errors.Is(err, object.ErrBadName) || errors.Is(err, gate.ErrNoBucket) {
		return refusal.NoSuchBucket.Because("there is no bucket named %.300q", name)
	}
	return err
}

// Create makes an unversioned bucket, and lets setup add to its rules. If names
// under it have been written natively, it keeps all versions instead, so that
// making a bucket destroys nothing. It is refusal.BucketAlreadyOwnedByYou if the
// bucket exists.
func (s Service) Create(ctx context.Context, name string, setup func(*object.Rules)) error {
	keep := 1
	for _, err := range s.Store.Versions(ctx, catalog.VersionQuery{Prefix: name + "/", PageSize: 1}) {
		if err != nil {
			return err
		}
		keep = 0
		break
	}
	_, err := s.Store.SetCollection(ctx, name, func(rules *object.Rules, exists bool) error {
		if exists {
			return refusal.BucketAlreadyOwnedByYou.Because("the bucket %q exists already", name)
		}
		rules.Keep = keep
		setup(rules)
		return nil
	})
	return err
}

// Change alters an existing bucket's rules atomically.
func (s Service) Change(ctx context.Context, name string, change func(*object.Rules)) error {
	_, err := s.Store.SetCollection(ctx, name, func(rules *object.Rules, exists bool) error {
		if !exists {
			return object.ErrNotFound
		}
		change(rules)
		return nil
	})
	return absent(err, name)
}

// SetVersioning enables or suspends versioning. Either way the bucket stops
// keeping just one version.
func (s Service) SetVersioning(ctx context.Context, name string, state Versioning) error {
	return s.Change(ctx, name, func(rules *object.Rules) {
		if rules.Versioning = string(state); rules.Keep == 1 {
			rules.Keep = 0
		}
	})
}

// State is the bucket's versioning. A collection that keeps older versions counts
// as Enabled, even if no S3 client has said so.
func (b *Bucket) State() Versioning {
	if b.Versioned() {
		return Enabled
	}
	return Versioning(b.Versioning)
}

// Current opens the bucket again.
func (b *Bucket) Current(ctx context.Context) (*Bucket, error) { return b.service.Open(ctx, b.Name) }
