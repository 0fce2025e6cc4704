package bucket

import (
	"context"
	"errors"
	"time"

	"hexad/apiServer/s3/refusal"
	"hexad/internal/gate"
	"hexad/internal/replaced"
	"hexad/internal/rules"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// changeLimit bounds a deletion and the removals after a commit, which a client that goes
// away does not interrupt.
const changeLimit = 30 * time.Second

var errNothingToDelete = errors.New("the name has no versions")

func detached(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), changeLimit)
}

// inBucket turns the gate's word for a bucket that has gone into S3's.
func (b *Bucket) inBucket(err error) error {
	if errors.Is(err, gate.ErrNoBucket) {
		return absent(err, b.Name)
	}
	return err
}

// under is the bucket with the rules that a change obeyed.
func (b *Bucket) under(outcome *gate.Outcome) *Bucket {
	return &Bucket{Collection: object.Collection{Name: b.Name, Rules: outcome.Rules.Rules}, service: b.service}
}

// Commit makes held content the name's latest version.
func (b *Bucket) Commit(ctx context.Context, draft object.Draft, held object.Held) (catalog.Version, error) {
	draft.InBucket = true
	outcome, err := b.service.Store.Add(ctx, draft, held)
	if err != nil {
		return catalog.Version{}, b.inBucket(err)
	}
	if outcome.After.Null && outcome.Before != nil {
		b.tidy(ctx, func(ctx context.Context) error {
			return b.under(&outcome).dropReplaced(ctx, outcome.After, outcome.Before)
		})
	}
	return *outcome.After, nil
}

// Complete makes a multipart upload the name's latest version.
func (b *Bucket) Complete(ctx context.Context, completion object.Completion) (object.Receipt, error) {
	describe := completion.Draft
	completion.Draft = func(upload object.Multipart, parts []object.StoredPart) (object.Draft, error) {
		draft, err := describe(upload, parts)
		draft.InBucket = true
		return draft, err
	}
	receipt, err := b.service.Store.CompleteMultipart(ctx, completion)
	if err == nil && receipt.Null {
		b.tidy(ctx, func(ctx context.Context) error {
			version, err := b.service.Store.Checked().Get(ctx, completion.Name, receipt.Number)
			if errors.Is(err, catalog.ErrNotFound) || err == nil && version.Op != receipt.Op {
				return nil // a repeat, and what replaced the version has taken over
			} else if err != nil {
				return err
			}
			return b.remover().All(ctx, &b.Rules, &version)
		})
	}
	return receipt, b.inBucket(err)
}

// Delete deletes a name, if check, which may be nil, accepts its latest version. It
// returns the delete marker, or nil in an unversioned bucket, where none stays.
func (b *Bucket) Delete(ctx context.Context, name string, check func(*catalog.Version) error) (*catalog.Version, error) {
	if err := object.CheckName(name); err != nil {
		return nil, err
	}
	ctx, cancel := detached(ctx)
	defer cancel()
	outcome, err := b.service.Store.Gate().Apply(ctx, gate.Change{
		Kind: gate.Delete, Name: name, Actor: gate.ActorOf(ctx), InBucket: true,
		Condition: func(state gate.State) error {
			if check != nil {
				if err := check(state.Version); err != nil {
					return err
				}
			}
			if state.Version == nil && rules.Unversioned(&state.Rules.Rules) {
				return errNothingToDelete
			}
			return nil
		},
	})
	if errors.Is(err, errNothingToDelete) {
		return nil, nil
	} else if err != nil {
		return nil, b.inBucket(err)
	}
	b, marker, previous := b.under(&outcome), outcome.After, outcome.Before
	switch {
	case b.State() == Unversioned:
		b.tidy(ctx, func(ctx context.Context) error { return b.dropDeleted(ctx, marker, previous) })
		return nil, nil
	case marker.Null && previous != nil:
		b.tidy(ctx, func(ctx context.Context) error { return b.dropReplaced(ctx, marker, previous) })
	}
	return marker, nil
}

// Remove removes the version with this id for good, if check, which may be nil,
// accepts it. It returns the version, or nil if there was none.
func (b *Bucket) Remove(ctx context.Context, name, id string, check func(*catalog.Version) error) (*catalog.Version, error) {
	if id == NullID && b.State() == Unversioned {
		return b.Delete(ctx, name, check)
	}
	version, err := b.service.Find(ctx, name, id)
	if errors.Is(err, refusal.NoSuchVersion) {
		return nil, b.confirmRemoval(ctx, name, id)
	} else if err != nil {
		return nil, err
	}
	return &version, b.erase(ctx, &version, check)
}

// confirmRemoval precedes saying that a version which is not there has been removed. An earlier try may
// have removed it and died, and an edit that meets its tombstone has the journal take that.
func (b *Bucket) confirmRemoval(ctx context.Context, name, id string) error {
	const noOp = "none" // so that nothing is removed
	if number, badID := parseID(id); badID == nil {
		if err := b.service.Store.Checked().Remove(ctx, name, number, noOp); !errors.Is(err, catalog.ErrNotFound) {
			return err
		}
	}
	return nil
}

// tidy frees what a commit has hidden. If that fails, the commit stands.
func (b *Bucket) tidy(ctx context.Context, drop func(context.Context) error) {
	ctx, cancel := detached(ctx)
	defer cancel()
	if err := drop(ctx); err != nil && !errors.Is(err, refusal.OperationAborted) && !errors.Is(err, replaced.ErrRulesChanged) {
		b.service.Log.Warn("a replaced version is left for retention", "bucket", b.Name, "error", err)
	}
}

// dropReplaced removes what a new null version replaces. If it follows the null version,
// that is all, and no listing is needed: whatever that one hid, the new one hides.
func (b *Bucket) dropReplaced(ctx context.Context, version, previous *catalog.Version) error {
	if previous.Null {
		return b.remover().One(ctx, previous, version)
	}
	return b.remover().All(ctx, &b.Rules, version)
}

// dropDeleted leaves nothing of a name that a marker has deleted.
func (b *Bucket) dropDeleted(ctx context.Context, marker, previous *catalog.Version) error {
	if previous != nil && previous.Null {
		if err := b.remover().One(ctx, previous, marker); err != nil {
			return err
		}
		if marker.Number == 2 {
			return b.remove(ctx, marker, nil)
		}
	}
	return b.erase(ctx, marker, nil)
}

// erase removes a version, if check accepts it, after those that it has replaced. These are
// hidden, so removing them changes nothing that shows even if check then refuses.
func (b *Bucket) erase(ctx context.Context, version *catalog.Version, check func(*catalog.Version) error) error {
	if err := b.remover().All(ctx, &b.Rules, version); errors.Is(err, replaced.ErrRulesChanged) {
		return refusal.OperationAborted.Because("%v; try again", err)
	} else if err != nil {
		return err
	}
	return b.remove(ctx, version, check)
}

func (b *Bucket) remover() replaced.Remover {
	return replaced.Remover{Gate: b.service.Store.Gate(), Versions: b.service.Store.Checked().Versions}
}

// remove removes a version if check, which may be nil, accepts it. It does nothing if the version has gone.
func (b *Bucket) remove(ctx context.Context, version *catalog.Version, check func(*catalog.Version) error) error {
	change := gate.Change{Kind: gate.Remove, Name: version.Name, Actor: gate.ActorOf(ctx), Target: gate.TargetOf(version)}
	if check != nil {
		change.Condition = func(state gate.State) error { return check(state.Version) }
	}
	if _, err := b.service.Store.Gate().Apply(ctx, change); !errors.Is(err, catalog.ErrNotFound) {
		return err
	}
	return nil
}
