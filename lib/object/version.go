package object

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"hexad/internal/gate"
	"hexad/internal/replaced"
	"hexad/lib/catalog"
	"hexad/lib/content"
)

// names reads the versions of names, and hands changes to the gate.
type names struct {
	catalog  Checked
	gate     *gate.Gate
	contents *contents
	now      func() time.Time
}

// Put stores a body as the next version of a name.
func (n *names) Put(ctx context.Context, draft Draft, body Body) (catalog.Version, error) {
	if err := n.Precheck(ctx, draft, body.Size < 0 || body.Size > wholeLimit); err != nil {
		return catalog.Version{}, err
	}
	held, err := n.contents.Write(ctx, body)
	if err != nil {
		return catalog.Version{}, err
	}
	return n.Commit(ctx, draft, held)
}

// Precheck finds what would make a commit fail, so that a client is told before
// it sends a body. Only if thorough does it ask the catalog.
func (n *names) Precheck(ctx context.Context, draft Draft, thorough bool) error {
	if err := draft.validate(); err != nil {
		return err
	}
	if err := n.gate.CheckLevel(ctx, draft.Name); err != nil || !thorough {
		return err
	}
	latest, err := n.latest(ctx, draft.Name)
	if check := draft.condition(n.now); err == nil && check != nil {
		return check(latest)
	}
	return err
}

// latest returns the name's newest version of any sort, or nil.
func (n *names) latest(ctx context.Context, name string) (*catalog.Version, error) {
	version, err := n.catalog.Latest(ctx, name)
	if errors.Is(err, catalog.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return &version, nil
}

// Commit makes held content the next version of a name.
func (n *names) Commit(ctx context.Context, draft Draft, held Held) (catalog.Version, error) {
	return added(n.Add(ctx, draft, held))
}

// Add is Commit that also says what the version followed. It is for Hexad's own packages.
func (n *names) Add(ctx context.Context, draft Draft, held Held) (gate.Outcome, error) {
	return n.add(ctx, draft, held, gate.Change{})
}

func added(outcome gate.Outcome, err error) (catalog.Version, error) {
	if err != nil {
		return catalog.Version{}, err
	}
	return *outcome.After, nil
}

// Delete adds a delete marker. Of the draft's attributes only Null is kept.
func (n *names) Delete(ctx context.Context, draft Draft) (catalog.Version, error) {
	draft.Attributes = catalog.Attributes{Null: draft.Attributes.Null}
	return n.Commit(ctx, draft, Held{})
}

// add completes a change, of which the caller may have set the operation, and applies it.
func (n *names) add(ctx context.Context, draft Draft, held Held, change gate.Change) (outcome gate.Outcome, err error) {
	if err := draft.validate(); err != nil {
		return outcome, err
	}
	change.Kind, change.Name, change.Actor = gate.Delete, draft.Name, gate.ActorOf(ctx)
	change.Version.Attributes, change.TTL, change.InBucket = draft.Attributes, draft.TTL, draft.InBucket
	if v := &change.Version; len(held.Parts) > 0 {
		if change.Kind, v.Parts, v.Size = gate.Put, held.Parts, held.Size(); v.Size > MaxSize {
			return outcome, ErrTooLarge
		}
		v.Hash, v.ETag = identify(held.Parts)
		v.ETag = cmp.Or(draft.ETag, v.ETag)
	}
	if check := draft.condition(n.now); check != nil {
		change.Condition = func(state gate.State) error { return check(state.Version) }
	}
	err = n.contents.Refer(ctx, held, func(ctx context.Context) (err error) {
		outcome, err = n.gate.Apply(ctx, change)
		return err
	}, func(ctx context.Context) error {
		_, err := n.gate.Apply(ctx, gate.Change{Kind: gate.Remove, Name: change.Name, Actor: gate.Job("undo"), Target: gate.TargetOf(outcome.After)})
		return err
	})
	return outcome, err
}

// identify gives a version its Hash and default ETag. Parts that have numbers are
// those of a multipart upload, even if there is only one.
func identify(parts []catalog.Part) (hash, etag string) {
	if len(parts) == 1 && parts[0].Number == 0 {
		return parts[0].Hash.String(), parts[0].Hash.Hex()
	}
	sum := sha256.New()
	for _, part := range parts {
		sum.Write(part.Hash[:])
	}
	whole := content.Hash(sum.Sum(nil))
	return catalog.MultipartPrefix + whole.String(), fmt.Sprintf("%s-%d", whole.Hex(), len(parts))
}

// Stat returns a readable version; number 0 means the latest. Anything else is
// ErrNotFound, and a *DeletedError if it is a delete marker or has expired.
func (n *names) Stat(ctx context.Context, name string, number int64) (version catalog.Version, err error) {
	if err := CheckName(name); err != nil {
		return catalog.Version{}, err
	}
	if number == 0 {
		if version, err = n.catalog.Latest(ctx, name); err != nil {
			return catalog.Version{}, absent(err, fmt.Sprintf("there is no object named %q", name))
		}
	} else if version, err = n.catalog.Get(ctx, name, number); err != nil {
		return catalog.Version{}, absent(err, noVersion(name, number))
	}
	if !version.Readable(n.now()) {
		return catalog.Version{}, &DeletedError{Version: version}
	}
	return version, nil
}

// errHides makes the removal of a null version wait for those that it has replaced.
var errHides = errors.New("the version may hide others")

// Remove removes one version for good. If that is a null version, those that it has replaced go
// first: they were overwritten or deleted, and are only left over.
func (n *names) Remove(ctx context.Context, name string, number int64) error {
	if err := CheckName(name); err != nil {
		return err
	}
	ctx, cancel := detached(ctx)
	defer cancel()
	var null catalog.Version
	var under Rules
	var cleared *catalog.Version // the null version as it was when all that it replaced had gone
	change := gate.Change{Kind: gate.Remove, Name: name, Actor: gate.ActorOf(ctx), Target: gate.Target{Number: number}}
	change.Condition = func(state gate.State) error {
		if !state.Version.Null || number == 1 || cleared != nil && cleared.Hash == state.Version.Hash {
			return nil
		}
		null, under = *state.Version, state.Rules.Rules
		return errHides
	}
	for {
		if _, err := n.gate.Apply(ctx, change); !errors.Is(err, errHides) {
			return absent(err, noVersion(name, number))
		}
		change.Target = gate.TargetOf(&null)
		if err := (replaced.Remover{Gate: n.gate, Versions: n.catalog.Versions}).All(ctx, &under, &null); err == nil {
			cleared = new(null)
		} else if !errors.Is(err, replaced.ErrRulesChanged) {
			return err
		}
	}
}

// errSuperseded makes a change to the latest version start again.
var errSuperseded = errors.New("the version is no longer the latest")

// SetTags replaces the tags of a readable version, and returns it; number 0 means the
// latest. check, which may be nil, sees the version atomically with the change, and its
// error is returned as it is. Other errors are as for Stat.
func (n *names) SetTags(ctx context.Context, name string, number int64, tags map[string]string, check func(*catalog.Version) error) (catalog.Version, error) {
	for {
		version, err := n.Stat(ctx, name, number)
		if err != nil {
			return catalog.Version{}, err
		}
		change := gate.Change{Kind: gate.Tag, Name: name, Actor: gate.ActorOf(ctx), Target: gate.TargetOf(&version), Tags: tags}
		change.Condition = func(state gate.State) error {
			switch {
			case !state.Version.Readable(n.now()) || number == 0 && state.Others.Latest().Op != version.Op:
				return errSuperseded
			case check != nil:
				return check(state.Version)
			}
			return nil
		}
		outcome, err := n.gate.Apply(ctx, change)
		if !errors.Is(err, errSuperseded) && !errors.Is(err, catalog.ErrNotFound) {
			return added(outcome, err)
		}
	}
}

// RestoreVersions stores the versions of a backup, as catalog.Names.Restore does. It does
// not ask whose catalog this is, nor whether their content is there.
func (n *names) RestoreVersions(ctx context.Context, versions []catalog.Version) error {
	_, err := n.gate.Apply(ctx, gate.Change{Kind: gate.Restore, Actor: gate.ActorOf(ctx), Restored: versions})
	return err
}

func noVersion(name string, number int64) string {
	return fmt.Sprintf("%q has no version %d", name, number)
}
