// Package progress keeps the account of one pass: its phase, counts and problems,
// what it tells a waiting operator, and the checkpoints from which it can be resumed.
package progress

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"hexad/lib/upkeep/report"
)

const maxProblems = 8

// Checkpoint lets any API server carry on with a scheduled pass.
type Checkpoint struct {
	Pass   report.Pass   `json:"pass"`
	Cursor string        `json:"cursor"` // within Pass.Phase
	Cause  string        `json:"cause,omitempty"`
	Census report.Census `json:"census,omitzero"`
}

// Tracker is the account of one pass. Listen, Resume and the methods that concern
// checkpoints or the census belong to the goroutine that runs the pass; the others are
// safe for concurrent use.
type Tracker struct {
	task    report.Task
	dryRun  bool
	totals  *Totals
	emit    func(report.Event)
	resumed Checkpoint
	save    func(context.Context, Checkpoint)
	census  report.Census

	mu    sync.Mutex
	state report.Pass
}

// New starts an account. What is counted is added to totals too, unless it is a dry run.
func New(start report.Pass, totals *Totals) *Tracker {
	return &Tracker{task: start.Task, dryRun: start.DryRun, totals: totals, state: start}
}

// DryRun reports whether the pass only says what it would do.
func (t *Tracker) DryRun() bool { return t.dryRun }

// Listen has emit told of what is announced, one event at a time.
func (t *Tracker) Listen(emit func(report.Event)) {
	var emitting sync.Mutex
	t.emit = func(event report.Event) {
		emitting.Lock()
		defer emitting.Unlock()
		emit(event)
	}
}

// HasListener reports whether an operator is waiting for the pass.
func (t *Tracker) HasListener() bool { return t.emit != nil }

// Announce tells the listener, if there is one.
func (t *Tracker) Announce(event report.Event) {
	if t.emit != nil {
		t.emit(event)
	}
}

// Resume takes over the account of an interrupted pass.
func (t *Tracker) Resume(from Checkpoint) {
	t.resumed, t.census = from, from.Census
	t.Amend(func(state *report.Pass) {
		from.Pass.By = state.By
		*state = from.Pass
	})
}

// SaveCheckpoints has save called whenever the pass reaches a new cursor.
func (t *Tracker) SaveCheckpoints(save func(context.Context, Checkpoint)) { t.save = save }

// DropCheckpoints makes the pass start at its beginning, and save none.
func (t *Tracker) DropCheckpoints() { t.save, t.resumed = nil, Checkpoint{} }

// ResumedIn reports whether the pass was interrupted in this phase.
func (t *Tracker) ResumedIn(phase string) bool { return t.resumed.Pass.Phase == phase }

// Cursor is where to start a phase.
func (t *Tracker) Cursor(phase string) string {
	if !t.ResumedIn(phase) {
		return ""
	}
	return t.resumed.Cursor
}

// Reach notes that everything in this phase up to the cursor is done.
func (t *Tracker) Reach(ctx context.Context, cursor string, fraction float64) {
	t.Amend(func(state *report.Pass) { state.Fraction = fraction })
	if t.save != nil {
		t.save(ctx, Checkpoint{Pass: t.Snapshot(), Cursor: cursor, Census: t.census})
	}
}

// Census is the census that the pass is taking, for it to add to.
func (t *Tracker) Census() *report.Census { return &t.census }

// Amend changes the account atomically.
func (t *Tracker) Amend(change func(*report.Pass)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change(&t.state)
}

// Enter begins a phase.
func (t *Tracker) Enter(phase string) {
	t.Amend(func(state *report.Pass) { state.Phase, state.Fraction = phase, 0 })
}

// Count adds to the counts.
func (t *Tracker) Count(delta report.Counts) {
	t.Amend(func(state *report.Pass) { addCounts(&state.Counts, delta) })
	if !t.dryRun {
		t.totals.add(t.task, delta)
	}
}

// Problem notes why the pass will be incomplete.
func (t *Tracker) Problem(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	t.Amend(func(state *report.Pass) {
		if len(state.Problems) < maxProblems && !slices.Contains(state.Problems, text) {
			state.Problems = append(state.Problems, text)
		}
	})
}

// Postpone counts one content or name whose work is left for later.
func (t *Tracker) Postpone(format string, args ...any) {
	t.Count(report.Counts{Pending: 1})
	t.Problem(format, args...)
}

// Lost counts and announces a version that is beyond repair.
func (t *Tracker) Lost(loss report.Loss) {
	t.Count(report.Counts{Lost: 1})
	t.Amend(func(state *report.Pass) {
		if len(state.Losses) < report.MaxLosses {
			state.Losses = append(state.Losses, loss)
		}
	})
	t.Announce(report.Event{Lost: &loss})
}

// Snapshot returns a copy of the account.
func (t *Tracker) Snapshot() report.Pass {
	t.mu.Lock()
	defer t.mu.Unlock()
	state := t.state
	state.Problems, state.Losses = slices.Clone(state.Problems), slices.Clone(state.Losses)
	return state
}

// Result is the account of a pass that ended at this time, with this error or none.
func (t *Tracker) Result(finished time.Time, err error) report.Pass {
	result := t.Snapshot()
	result.Finished, result.Phase = finished, ""
	switch {
	case err != nil:
		result.Outcome, result.Problems = report.Failed, slices.Insert(result.Problems, 0, err.Error())
		return result
	case result.Counts.Lost > 0:
		result.Outcome = report.DataLost
	case result.Counts.Pending > 0 || len(result.Problems) > 0:
		result.Outcome = report.Incomplete
	default:
		result.Outcome = report.Done
	}
	result.Fraction = 1
	return result
}
