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
// Every removal names the operation that wrote the version. So no race loses the
// newest version or brings an older one back.
package bucket

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"hexad/apiServer/s3/refusal"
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

// fresh is how long a request goes by the rules that it read.
const fresh = time.Second

// Service opens buckets.
type Service struct {
	Store *object.Store
	Log   *slog.Logger
}

// Bucket is a collection as one request sees it.
type Bucket struct {
	object.Collection
	service Service
	read    time.Time
}

// Open reads a bucket's rules, or fails with refusal.NoSuchBucket.
func (s Service) Open(ctx context.Context, name string) (*Bucket, error) {
	return s.open(ctx, name, s.Store.Collection)
}

// OpenForWrite is Open for storing an object; see object.Store.RulesForWrite.
func (s Service) OpenForWrite(ctx context.Context, name string) (*Bucket, error) {
	return s.open(ctx, name, s.Store.RulesForWrite)
}

func (s Service) open(ctx context.Context, name string, read func(context.Context, string) (object.Collection, error)) (*Bucket, error) {
	collection, err := read(ctx, name)
	if err != nil {
		return nil, absent(err, name)
	}
	return &Bucket{Collection: collection, service: s, read: time.Now()}, nil
}

func absent(err error, name string) error {
	if errors.Is(err, object.ErrNotFound) || errors.Is(err, object.ErrBadName) {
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

// Current returns the bucket with its rules read again, if they are old.
func (b *Bucket) Current(ctx context.Context) (*Bucket, error) {
	if time.Since(b.read) < fresh {
		return b, nil
	}
	return b.service.Open(ctx, b.Name)
}

// Destroy removes a bucket that shows no versions, with those that it hides and
// its multipart uploads. Otherwise it is object.ErrNotEmpty.
func (b *Bucket) Destroy(ctx context.Context) error {
	store, prefix := b.service.Store, b.Name+"/"
	err := store.DeleteCollection(ctx, b.Name, false)
	if errors.Is(err, object.ErrNotEmpty) {
		if err = b.clearUnseen(ctx); err == nil {
			err = store.DeleteCollection(ctx, b.Name, false)
		}
	}
	if err != nil {
		return absent(err, b.Name)
	}
	for upload, err := range store.Multiparts(ctx, object.MultipartQuery{Prefix: prefix}) {
		if err == nil {
			err = store.AbortMultipart(ctx, upload.Name, upload.ID)
		}
		if err != nil && !errors.Is(err, object.ErrNoMultipart) {
			b.service.Log.Warn("a deleted bucket's multipart upload is left for upkeep", "bucket", b.Name, "error", err)
		}
	}
	return nil
}

// clearUnseen removes what S3 does not show, if it shows nothing: the remains of names
// that were deleted without versioning, and the marker of the bucket's own folder. That
// is an empty object named "<bucket>/", which has no key.
func (b *Bucket) clearUnseen(ctx context.Context) error {
	store, prefix := b.service.Store, b.Name+"/"
	if b.State() == Unversioned {
		if err := b.clearDeleted(ctx); err != nil {
			return err
		}
	}
	var markers []catalog.Version
	for version, err := range store.Versions(ctx, catalog.VersionQuery{Prefix: prefix}) {
		if err != nil {
			return err
		}
		if version.Name != prefix || version.Size > 0 || len(markers) == catalog.MaxPage {
			return fmt.Errorf("%w: it has version %d of %q", object.ErrNotEmpty, version.Number, version.Name)
		}
		markers = append(markers, version)
	}
	for i := range markers {
		if err := b.remove(ctx, &markers[i]); err != nil {
			return err
		}
	}
	return nil
}

// clearDeleted removes what is left of deleted names, unless there are objects.
func (b *Bucket) clearDeleted(ctx context.Context) error {
	store, prefix := b.service.Store, b.Name+"/"
	if page, err := store.List(ctx, catalog.ListQuery{Prefix: prefix, Limit: 2}); err != nil {
		return err
	} else if slices.ContainsFunc(page.Entries, func(e catalog.Entry) bool { return e.Name != prefix || e.Version.Size > 0 }) {
		return object.ErrNotEmpty
	}
	for version, err := range store.Versions(ctx, catalog.VersionQuery{Prefix: prefix}) {
		if err == nil && version.IsLatest && version.IsDeleteMarker() {
			err = b.erase(ctx, &version)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
