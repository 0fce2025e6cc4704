// Package gate is the one way to change a name. Every face and every job hands it a Change,
// so whatever must hold for all changes, or must hear of them, is written here once.
//
// The gate knows who asks, obeys every acknowledged change of the collection's rules, and
// checks the name's own state atomically with the change.
package gate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"hexad/internal/collections"
	"hexad/internal/formats"
	"hexad/internal/rules"
	"hexad/lib/catalog"
)

// Reasons why nothing was changed.
var (
	ErrDenied   = errors.New("the caller may not change this name")
	ErrNoBucket = errors.New("the bucket does not exist")
)

// Gate is safe for concurrent use.
type Gate struct {
	names  catalog.Catalog
	editor catalog.Editor
	rules  *collections.Table
	verify func(ctx context.Context, call func() error) error
	levels Levels
	now    func() time.Time
}

// Levels refuses a feature until the store has a format level, as cluster.Cluster does.
type Levels interface {
	Require(ctx context.Context, level formats.Level, feature string) error
}

// New returns a gate. verify makes a call to the catalog, and fails unless that is the
// catalog which the disks belong to, both before and after.
func New(names catalog.Catalog, table *collections.Table, verify func(ctx context.Context, call func() error) error, levels Levels, now func() time.Time) *Gate {
	editor, ok := names.(catalog.Editor)
	if !ok {
		editor = stepwiseEditor{names}
	}
	return &Gate{names: names, editor: editor, rules: table, verify: verify, levels: levels, now: now}
}

// Apply makes a change. An edit of a version that is not there is catalog.ErrNotFound.
func (g *Gate) Apply(ctx context.Context, change Change) (Outcome, error) {
	if err := authorize(&change); err != nil {
		return Outcome{}, err
	}
	if change.Op == "" {
		change.Op = uuid.NewString()
	}
	outcome := Outcome{Op: change.Op}
	if change.Kind == Restore {
		// A catalog that is being restored is not yet the disks' own, and has no rules.
		return outcome, g.names.Restore(ctx, change.Restored)
	}
	ctx = context.WithValue(ctx, changeKey{}, &change)
	var err error
	if outcome.Rules, err = g.rulesFor(ctx, &change); err != nil {
		return Outcome{}, err
	}
	switch change.Kind {
	case Put, Delete:
		err = g.add(ctx, &change, &outcome)
	case Remove, Expire, Tag:
		err = g.edit(ctx, &change, &outcome)
	default:
		err = fmt.Errorf("%w: a change of the kind %q", catalog.ErrInvalid, change.Kind)
	}
	if err != nil {
		return Outcome{}, err
	}
	return outcome, nil
}

func (g *Gate) rulesFor(ctx context.Context, change *Change) (rules.Reading, error) {
	if bucket, ok := rules.CollectionOf(change.Name); ok && change.InBucket {
		return g.rules.Expect(ctx, bucket, change.RulesSince)
	}
	return g.rules.Of(ctx, change.Name, change.RulesSince)
}

func authorize(change *Change) error {
	if change.Actor == nil {
		return fmt.Errorf("%w: the change does not say who asks", ErrDenied)
	}
	// A restore has no one name, and so needs the right to the empty prefix.
	if !change.Actor.MayWrite(change.Name) {
		return fmt.Errorf("%w: %.200q", ErrDenied, change.Name)
	}
	return nil
}

func (c *Change) check(state State) error {
	if c.Condition == nil {
		return nil
	}
	return c.Condition(state)
}

// CheckLevel refuses a name that the store's format level cannot hold yet. The first release
// takes a backup that has a longer name for a damaged one, even if it wrote that itself.
func (g *Gate) CheckLevel(ctx context.Context, name string) error {
	if len(name) <= catalog.MaxNameLength {
		return nil
	}
	return g.levels.Require(ctx, formats.Tagged, fmt.Sprintf("a name of over %d bytes with its collection", catalog.MaxNameLength))
}

func (g *Gate) add(ctx context.Context, change *Change, outcome *Outcome) error {
	v := change.Version
	if v.IsDeleteMarker() != (change.Kind == Delete) {
		return fmt.Errorf("%w: a put needs content, and a delete marker has none", catalog.ErrInvalid)
	}
	if change.InBucket && !outcome.Rules.Exists() {
		return ErrNoBucket
	}
	if err := g.CheckLevel(ctx, change.Name); err != nil {
		return err
	}
	v.Name, v.Op, v.Created = change.Name, change.Op, g.now().UTC().Truncate(time.Millisecond)
	rules.Stamp(&outcome.Rules.Rules, &v, change.TTL, change.InBucket)

	var seen []*catalog.Version // by the attempts whose condition held
	options := catalog.CommitOptions{Repeat: change.Repeat, After: change.After, Check: func(latest *catalog.Version) error {
		err := change.check(State{Version: latest, Rules: &outcome.Rules})
		if err == nil && latest != nil {
			seen = append(seen, latest)
		}
		return err
	}}
	err := g.verify(ctx, func() (err error) {
		v, err = g.names.Commit(ctx, v, options)
		return err
	})
	if err != nil {
		return err
	}
	// An earlier attempt may be the one that landed, if its answer was lost.
	for _, latest := range slices.Backward(seen) {
		if latest.Number < v.Number {
			outcome.Before = latest
			break
		}
	}
	outcome.After = &v
	return nil
}

func (g *Gate) edit(ctx context.Context, change *Change, outcome *Outcome) error {
	edit := catalog.Edit{Name: change.Name, Number: change.Target.Number, Op: change.Target.Op, Overwrites: change.Kind == Tag}
	edit.Decide = func(target catalog.Version, others catalog.Neighbours) (after *catalog.Version, err error) {
		if err := change.check(State{Version: &target, Others: others, Rules: &outcome.Rules}); err != nil {
			return nil, err
		}
		switch change.Kind {
		case Tag:
			after = new(target)
			after.Tags = change.Tags
		case Expire:
			now := cmp.Or(change.ExpiredBy, g.now())
			if !target.Expired(now) {
				return nil, fmt.Errorf("%q has no expired version %d: %w", target.Name, target.Number, catalog.ErrNotFound)
			}
			after, err = rules.Expire(&target, others, now)
		}
		outcome.Before, outcome.After = &target, after
		return after, err
	}
	return g.verify(ctx, func() error { return g.editor.Edit(ctx, edit) })
}
