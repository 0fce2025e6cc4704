// Package replaced removes the versions that a null version has taken the place of, for both
// faces. Such a version is hidden, so removing it changes nothing that shows; but it must go before
// the one that hides it, or it would come back. rules.Replaces says which versions those are.
package replaced

import (
	"context"
	"errors"
	"iter"
	"time"

	"hexad/internal/gate"
	"hexad/internal/rules"
	"hexad/lib/catalog"
)

// ErrRulesChanged reports a version that the collection's rules no longer count as replaced.
var ErrRulesChanged = errors.New("the bucket's versioning changed during the request")

var errNotReplaced = errors.New("what replaced the version has gone")

// Remover removes replaced versions on behalf of the context's actor.
type Remover struct {
	Gate     *gate.Gate
	Versions func(context.Context, catalog.VersionQuery) iter.Seq2[catalog.Version, error]
}

// All removes the older versions that one has replaced under these rules.
func (r Remover) All(ctx context.Context, under *rules.Rules, by *catalog.Version) error {
	if by.Number == 1 || !by.Null {
		return nil
	}
	query := catalog.VersionQuery{Name: by.Name, AfterName: by.Name, AfterNumber: by.Number, NewestFirst: true}
	for older, err := range r.Versions(ctx, query) {
		if err == nil && rules.Replaces(under, by, &older) {
			err = r.One(ctx, &older, by)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// One removes a version that another has replaced. It does nothing if the version has gone, or
// if nothing replaces it any more.
func (r Remover) One(ctx context.Context, older, by *catalog.Version) error {
	change := gate.Change{Kind: gate.Remove, Name: older.Name, Actor: gate.ActorOf(ctx), Target: gate.TargetOf(older)}
	change.Condition = func(state gate.State) error { return stillReplaced(state, by) }
	if !older.Null {
		change.RulesSince = time.Now() // a version with an id goes only because of the rules
	}
	if _, err := r.Gate.Apply(ctx, change); !errors.Is(err, catalog.ErrNotFound) && !errors.Is(err, errNotReplaced) {
		return err
	}
	return nil
}

func stillReplaced(state gate.State, by *catalog.Version) error {
	if !rules.Replaces(&state.Rules.Rules, by, state.Version) {
		return ErrRulesChanged
	}
	// What replaced it may have been replaced in turn.
	if latest := state.Others.Latest(); latest.Number > by.Number && rules.Replaces(&state.Rules.Rules, &latest, state.Version) {
		return nil
	}
	stands, err := rules.Stands(by, state.Others)
	if err == nil && !stands {
		return errNotReplaced
	}
	return err
}
