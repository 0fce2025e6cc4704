package bucket

import (
	"context"
	"errors"
	"time"

	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// tidyLimit bounds the removals after a commit, which a client that goes away does
// not interrupt.
const tidyLimit = 30 * time.Second

var errNothingToDelete = errors.New("the name has no versions")

// Commit makes held content the name's latest version.
func (b *Bucket) Commit(ctx context.Context, draft object.Draft, held object.Held) (catalog.Version, error) {
	b, err := b.Current(ctx)
	if err != nil {
		return catalog.Version{}, err
	}
	var previous catalog.Version
	version, err := b.service.Store.Commit(ctx, b.prepare(draft, &previous), held)
	if err == nil && version.Null {
		b.tidy(ctx, b.dropReplaced, &version, &previous)
	}
	return version, err
}

// Complete makes a multipart upload the name's latest version.
func (b *Bucket) Complete(ctx context.Context, completion object.Completion) (object.Receipt, error) {
	var previous catalog.Version
	describe := completion.Draft
	completion.Draft = func(upload object.Multipart, parts []object.StoredPart) (object.Draft, error) {
		draft, err := describe(upload, parts)
		return b.prepare(draft, &previous), err
	}
	receipt, err := b.service.Store.CompleteMultipart(ctx, completion)
	if err == nil && receipt.Null {
		version := catalog.Version{Name: completion.Name, Number: receipt.Number, Op: receipt.Op, Attributes: catalog.Attributes{Null: true}}
		b.tidy(ctx, b.dropReplaced, &version, &previous)
	}
	return receipt, err
}

// prepare fits a draft to the bucket, and has its commit note the version that it
// follows. That saves a listing on most overwrites.
func (b *Bucket) prepare(draft object.Draft, previous *catalog.Version) object.Draft {
	draft.Rules, draft.Attributes.Null = &b.Rules, b.State() != Enabled
	if check := draft.Check; draft.Attributes.Null {
		draft.Check = func(latest *catalog.Version) error {
			if latest != nil {
				*previous = *latest
			}
			if check != nil {
				return check(latest)
			}
			return nil
		}
	}
	return draft
}

// Delete deletes a name, if check, which may be nil, accepts its latest version. It
// returns the delete marker, or nil in an unversioned bucket, where none stays.
func (b *Bucket) Delete(ctx context.Context, name string, check func(*catalog.Version) error) (*catalog.Version, error) {
	unversioned := b.State() == Unversioned
	var previous catalog.Version
	marker, err := b.service.Store.Delete(ctx, b.prepare(object.Draft{Name: name, Check: func(latest *catalog.Version) error {
		if check != nil {
			if err := check(latest); err != nil {
				return err
			}
		}
		if unversioned && latest == nil {
			return errNothingToDelete
		}
		return nil
	}}, &previous))
	switch {
	case errors.Is(err, errNothingToDelete):
		return nil, nil
	case err != nil:
		return nil, err
	case unversioned:
		b.tidy(ctx, b.dropDeleted, &marker, &previous)
		return nil, nil
	case marker.Null:
		b.tidy(ctx, b.dropReplaced, &marker, &previous)
	}
	return &marker, nil
}

// Remove removes the version with this id for good, if check, which may be nil,
// accepts it. It returns the version, or nil if there was none.
func (b *Bucket) Remove(ctx context.Context, name, id string, check func(*catalog.Version) error) (*catalog.Version, error) {
	if id == NullID && b.State() == Unversioned {
		return b.Delete(ctx, name, check)
	}
	version, err := b.service.Find(ctx, name, id)
	if errors.Is(err, refusal.NoSuchVersion) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if check != nil {
		if err := check(&version); err != nil {
			return nil, err
		}
	}
	return &version, b.erase(ctx, &version)
}

// tidy frees what a commit has hidden. If that fails, the commit stands.
func (b *Bucket) tidy(ctx context.Context, drop func(ctx context.Context, version, previous *catalog.Version) error, version, previous *catalog.Version) {
	if previous.Number == 0 || previous.Number >= version.Number {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), tidyLimit)
	defer cancel()
	if err := drop(ctx, version, previous); err != nil && !errors.Is(err, refusal.OperationAborted) {
		b.service.Log.Warn("a replaced version is left for retention", "bucket", b.Name, "error", err)
	}
}

// dropReplaced removes the null version that a new one replaces.
func (b *Bucket) dropReplaced(ctx context.Context, version, previous *catalog.Version) error {
	if previous.Null {
		return b.remove(ctx, previous) // whatever that hid, the new version hides
	}
	return b.dropHidden(ctx, version)
}

// dropDeleted leaves nothing of a name that a marker has deleted.
func (b *Bucket) dropDeleted(ctx context.Context, marker, previous *catalog.Version) error {
	if previous.Null {
		if err := b.remove(ctx, previous); err != nil {
			return err
		}
		if marker.Number == 2 {
			return b.remove(ctx, marker)
		}
	}
	return b.erase(ctx, marker)
}

// erase removes a version after those that it hides.
func (b *Bucket) erase(ctx context.Context, version *catalog.Version) error {
	if err := b.dropHidden(ctx, version); err != nil {
		return err
	}
	return b.remove(ctx, version)
}

// dropHidden removes the older versions that one hides: the null ones if it is
// null, and in an unversioned bucket all.
func (b *Bucket) dropHidden(ctx context.Context, version *catalog.Version) error {
	all := b.State() == Unversioned
	if version.Number == 1 || !all && !version.Null {
		return nil
	}
	passed, confirmed := false, false
	for older, err := range b.service.Store.Checked().Versions(ctx, catalog.VersionQuery{Name: version.Name, NewestFirst: true}) {
		if err != nil {
			return err
		}
		if !passed || !older.Null && !all {
			// If the version has gone, a newer one has taken over what it hid.
			passed = passed || older.Op == version.Op
			continue
		}
		if !older.Null && !confirmed {
			// The rules were read before the version was written. One with an id may
			// have been written under newer rules, and must then stay.
			if now, err := b.service.Open(ctx, b.Name); err != nil {
				return err
			} else if confirmed = now.State() == Unversioned; !confirmed {
				return refusal.OperationAborted.Because("the bucket's versioning changed during the request; try again")
			}
		}
		if err := b.remove(ctx, &older); err != nil {
			return err
		}
	}
	return nil
}

func (b *Bucket) remove(ctx context.Context, version *catalog.Version) error {
	if err := b.service.Store.Checked().Remove(ctx, version.Name, version.Number, version.Op); !errors.Is(err, catalog.ErrNotFound) {
		return err
	}
	return nil
}
