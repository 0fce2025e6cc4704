package journal

import (
	"context"
	"time"

	"hexad/internal/gate"
	"hexad/internal/requestinfo"
	"hexad/internal/slot"
)

// Action says what a change did. That of a record is its kind, such as "collection" or "key".
type Action string

// The actions on a version.
const (
	Put    Action = "put"
	Delete Action = "delete"
	Remove Action = "remove"
	Expire Action = "expire"
	Tag    Action = "tag"
)

// Recovery is the actor of an entry whose own writer did not append it.
const Recovery gate.Job = "recovery"

// Entry is the state that one change left a slot in.
type Entry struct {
	slot.State
	Number int64 // in its stream
	Time   time.Time
	Action Action
	// Actor is as gate.Actor.ID gives it. From and RequestID are empty for a job.
	Actor, From, RequestID string
	// Hidden marks a state that is only there to be replayed: no change that a reader should hear of.
	Hidden bool
	// Doubtful marks the last append of a stream while fewer than three copies show it. It may have
	// been acknowledged, so a rebuild counts it; it may yet be void, so a reader stops before it.
	Doubtful bool
}

// newEntry describes a change that a call with this context made.
func newEntry(ctx context.Context, state slot.State, now time.Time) Entry {
	actor, kind := gate.Cause(ctx)
	if state.Removed && state.Version != nil && (state.Repeated || kind != "" && kind != gate.Remove && kind != gate.Expire) {
		// The caller only came across another's removal.
		return Entry{State: state, Time: now, Action: Remove, Actor: Recovery.ID()}
	}
	return Entry{
		State: state, Time: now, Action: actionOf(kind, &state),
		Actor: actor.ID(), From: requestinfo.From(ctx), RequestID: requestinfo.ID(ctx),
	}
}

// actionOf goes by the state where the kind of change is not known, or the slot has changed again.
func actionOf(kind gate.Kind, state *slot.State) Action {
	switch {
	case state.Record != nil:
		return Action(state.Record.Kind)
	case kind == gate.Expire:
		return Expire
	case state.Removed:
		return Remove
	case kind == gate.Tag:
		return Tag
	case state.Version.IsDeleteMarker():
		return Delete
	}
	return Put
}
