package bucket

import (
	"context"
	"errors"
	"fmt"

	"hexad/internal/rules"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// Destroy removes a bucket that holds nothing, with its multipart uploads. Otherwise it is
// object.ErrNotEmpty.
func (b *Bucket) Destroy(ctx context.Context) error {
	store := b.service.Store
	err := store.DeleteCollection(ctx, b.Name, false)
	if errors.Is(err, object.ErrNotEmpty) {
		if err = b.clearRemains(ctx); err == nil {
			err = store.DeleteCollection(ctx, b.Name, false)
		}
	}
	return absent(err, b.Name)
}

// clearRemains removes the versions that S3 does not show and that nobody could want back,
// if there are no others.
func (b *Bucket) clearRemains(ctx context.Context) error {
	if err := b.eachRemnant(ctx, func(*catalog.Version) error { return nil }); err != nil {
		return err
	}
	return b.eachRemnant(ctx, func(latest *catalog.Version) error {
		if latest.Null {
			return b.erase(ctx, latest, nil)
		}
		return b.removeEmpty(ctx, latest.Name)
	})
}

// eachRemnant calls visit with each name's latest version, until it meets something that
// is no remnant. Remnants are what is left of a name that was deleted without versioning,
// and the marker of the bucket's own folder: an empty object named "<bucket>/", which has
// no key. A version under a marker that has an id is none, since that can be removed.
func (b *Bucket) eachRemnant(ctx context.Context, visit func(latest *catalog.Version) error) error {
	var latest *catalog.Version
	for v, err := range b.service.Store.Versions(ctx, catalog.VersionQuery{Prefix: b.Name + "/", NewestFirst: true}) {
		if err != nil {
			return err
		}
		if latest != nil && latest.Name != v.Name {
			if err := visit(latest); err != nil {
				return err
			}
			latest = nil
		}
		if latest == nil {
			latest = &v
		}
		replaced := latest.IsDeleteMarker() && rules.Unversioned(&b.Rules) && latest.Null
		if !replaced && !b.holdsNothing(&v) {
			return fmt.Errorf("%w: it has version %d of %q", object.ErrNotEmpty, v.Number, v.Name)
		}
	}
	if latest == nil {
		return nil
	}
	return visit(latest)
}

func (b *Bucket) holdsNothing(v *catalog.Version) bool {
	return v.Name == b.Name+"/" && v.Size == 0 || rules.Unversioned(&b.Rules) && !v.Readable(b.service.Store.Now())
}

// removeEmpty removes a name's versions, oldest first, as long as they hold nothing.
func (b *Bucket) removeEmpty(ctx context.Context, name string) error {
	for v, err := range b.service.Store.Checked().Versions(ctx, catalog.VersionQuery{Name: name}) {
		if err != nil || !b.holdsNothing(&v) {
			return err
		}
		if err := b.remove(ctx, &v, nil); err != nil {
			return err
		}
	}
	return nil
}
