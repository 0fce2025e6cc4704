package feed

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"hexad/internal/journal"
	"hexad/internal/tails"
)

const (
	// pollInterval is how often followers look for other processes' appends.
	pollInterval = 250 * time.Millisecond
	// leastInterval keeps followers from listing the data servers for every append.
	leastInterval = 25 * time.Millisecond
)

// Journal is what a Feed needs of a journal.Journal.
type Journal interface {
	// View is ErrNoJournal if the journal has not begun.
	View(ctx context.Context, since tails.Epoch) (View, error)
	Appended() <-chan struct{}
}

// View is as journal.View, without the pieces that have no entries.
type View struct {
	Ledger tails.Ledger
	Floor  tails.Epoch
	Pieces []journal.Piece
	// Read may leave out the entries up to a number.
	Read func(ctx context.Context, piece journal.Piece, after int64) ([]journal.Entry, error)
}

// views takes one view at a time and shares it, so that the data servers' work does not grow
// with the number of followers.
type views struct {
	journal Journal
	begun   atomic.Int64  // how many views have been begun
	turn    chan struct{} // held while latest is used
	latest  *sharedView
}

type sharedView struct {
	View
	number   int64 // it began after every view with a lower one had ended
	since    tails.Epoch
	taken    time.Time
	appended <-chan struct{} // closed by an append of this process that the view may lack
}

func newViews(j Journal) *views { return &views{journal: j, turn: make(chan struct{}, 1)} }

// fresh returns a view that began after the call did.
func (v *views) fresh(ctx context.Context, since tails.Epoch) (*sharedView, error) {
	return v.after(ctx, v.begun.Load(), since)
}

// after returns a later view than the one with this number. It may have pieces from before since.
func (v *views) after(ctx context.Context, number int64, since tails.Epoch) (*sharedView, error) {
	select {
	case v.turn <- struct{}{}:
		defer func() { <-v.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if latest := v.latest; latest != nil && latest.number > number && latest.since <= since {
		return latest, nil
	}
	shared := &sharedView{number: v.begun.Add(1), since: since, appended: v.journal.Appended()}
	var err error
	if shared.View, err = v.journal.View(ctx, since); errors.Is(err, ErrNoJournal) {
		return nil, err
	} else if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnreadable, err)
	}
	shared.taken, v.latest = time.Now(), shared
	return shared, nil
}

// awaitNext returns when a later view is worth taking. more says that this one is known to have
// changes which are waiting for it.
func (v *sharedView) awaitNext(ctx context.Context, more bool) error {
	if !more {
		select {
		case <-v.appended:
		case <-time.After(pollInterval - time.Since(v.taken)):
		case <-ctx.Done():
		}
	}
	select {
	case <-time.After(leastInterval - time.Since(v.taken)):
	case <-ctx.Done():
	}
	return ctx.Err()
}
