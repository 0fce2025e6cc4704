package feed

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"hexad/internal/journal"
	"hexad/internal/slot"
	"hexad/internal/tails"
)

// openingViews makes about a second, at leastInterval.
const openingViews = 40

// Reader gives changes one by one. It is for one goroutine. After an error it gives no more, but
// its Cursor still holds.
//
// A view is no snapshot: it can have a change and lack an earlier one, in a stream that was listed
// first. So a reader gives only what the view before its current one had too, and looks for earlier
// revisions in the current one.
type Reader struct {
	feed  *Feed
	since time.Time
	at    cursor // its places are in streams
	view  *sharedView

	streams  []*stream // by id
	waiting  waiting
	doubtful map[name]slot.Revision // the lowest of each name in this view
	recent   recent
	// progressed says that a change has been taken from this view.
	progressed bool
	// opening is what the first view had, and patience how many more views Next takes for its sake.
	opening  map[uint64]mark
	patience int
}

func (r *Reader) open(ctx context.Context, after string) (err error) {
	if r.at, err = r.feed.locate(ctx, after); err != nil {
		return err
	}
	r.waiting, r.recent = waiting{}, newRecent()
	if r.view, err = r.feed.views.fresh(ctx, r.at.base); err != nil {
		return err
	}
	if ledger := r.view.Ledger; after == "" {
		r.at.origin, r.at.base = ledger.Origin, max(ledger.Origin, ledger.Trimmed)
	}
	if err := r.at.check(r.view.Ledger); err != nil {
		return err
	}
	if err := r.checkNotAhead(); err != nil {
		return err
	}
	for _, p := range r.at.places {
		r.streams = append(r.streams, &stream{place: p})
	}
	// Whole pieces from before the reader's time need not be read.
	lowest := r.view.Floor
	for _, piece := range r.view.Pieces {
		if !piece.Until.Before(r.since) {
			lowest = min(lowest, piece.Oldest)
		}
	}
	r.at.base, r.opening, r.patience = max(r.at.base, lowest), ends(r.view.Pieces), openingViews
	return r.nextView(ctx)
}

// checkNotAhead refuses a cursor that has had more than the journal holds, as it has if all the
// disks were put back to older copies. New entries would otherwise be taken for given ones.
func (r *Reader) checkNotAhead() error {
	ahead := r.at.base > max(r.view.Ledger.Counter, r.view.Ledger.Floor, r.view.Floor)+1
	streams := byStream(r.view.Pieces, r.at.base)
	for _, p := range r.at.places {
		reaches := func(piece journal.Piece) bool { return max(piece.Keeps, piece.Last) >= p.through }
		ahead = ahead || streams[p.stream] != nil && !slices.ContainsFunc(streams[p.stream], reaches)
	}
	if ahead {
		return fmt.Errorf("%w: the journal ends before it", ErrReset)
	}
	return nil
}

func byStream(pieces []journal.Piece, since tails.Epoch) map[uint64][]journal.Piece {
	streams := map[uint64][]journal.Piece{}
	for _, piece := range pieces {
		if piece.Newest >= since {
			streams[piece.ID.Stream] = append(streams[piece.ID.Stream], piece)
		}
	}
	return streams
}

func ends(pieces []journal.Piece) map[uint64]mark {
	marks := map[uint64]mark{}
	for _, piece := range pieces {
		marks[piece.ID.Stream] = mark{piece.ID, piece.Last}
	}
	return marks
}

func (r *Reader) nextView(ctx context.Context) error {
	view, err := r.feed.views.after(ctx, r.view.number, r.at.base)
	if err == nil {
		err = r.at.check(view.Ledger)
	}
	if err != nil {
		return err
	}
	settled := ends(r.view.Pieces)
	pieces, known := byStream(view.Pieces, r.at.base), map[uint64]*stream{}
	for _, s := range r.streams {
		if pieces[s.stream] != nil || len(s.queue) > 0 {
			known[s.stream] = s
		}
	}
	for id := range pieces {
		if known[id] == nil {
			known[id] = &stream{place: place{stream: id}}
		}
	}
	r.view, r.streams, r.doubtful, r.progressed = view, nil, map[name]slot.Revision{}, false
	for _, id := range slices.Sorted(maps.Keys(known)) {
		known[id].look(pieces[id], settled[id])
		r.streams = append(r.streams, known[id])
	}
	return nil
}

// Next returns the next change, or nil if there is none until Wait has been called.
func (r *Reader) Next(ctx context.Context) (*Change, error) {
	for {
		it, err := r.choose(ctx)
		// A slow reader's view can name a tail that has been sealed and dropped since.
		if errors.Is(err, ErrUnreadable) && r.progressed {
			if err = r.nextView(ctx); err == nil {
				continue
			}
		}
		if it == nil && err == nil && r.owesOpening() {
			if err = r.Wait(ctx); err == nil {
				continue
			}
		}
		if it == nil {
			r.raiseBase()
			return nil, err
		}
		r.progressed = true
		r.feed.held.Add(-int64(it.stream.give(it)))
		r.waiting.drop(it)
		if r.recent.add(it.slot(), it.revision) {
			return &it.Change, nil
		}
	}
}

// owesOpening reports whether to wait for a change that was there when the reader opened, and is
// held back by a doubtful entry of its name. An append under way is soon settled.
func (r *Reader) owesOpening() bool {
	r.patience--
	return r.patience >= 0 && slices.ContainsFunc(r.streams, func(s *stream) bool {
		return len(s.queue) > 0 && r.opening[s.stream].covers(s.queue[0].piece, s.queue[0].number)
	})
}

// Wait returns when Next may have more, and in any case after a fraction of a second.
func (r *Reader) Wait(ctx context.Context) error {
	more := slices.ContainsFunc(r.streams, func(s *stream) bool { return len(s.queue) > 0 })
	if err := r.view.awaitNext(ctx, more); err != nil {
		return err
	}
	return r.nextView(ctx)
}

func (r *Reader) raiseBase() {
	lowest := r.view.Floor
	for _, s := range r.streams {
		lowest = min(lowest, s.owes())
	}
	r.at.base = max(r.at.base, lowest)
}

// Cursor is the place after the last change that Next gave. It also moves on when there was none,
// so a reader that keeps it does not fall behind the store's history.
func (r *Reader) Cursor() string {
	r.raiseBase()
	at := r.at
	at.places = nil
	for _, s := range r.streams {
		if s.newest >= at.base && (s.through > 0 || len(s.ahead) > 0) {
			at.places = append(at.places, s.place)
		}
	}
	return at.String()
}

// Close frees what the reader holds. It must be called once.
func (r *Reader) Close() {
	for _, s := range r.streams {
		r.feed.held.Add(-int64(len(s.queue)))
	}
	r.streams = nil
	r.feed.readers.Add(-1)
}
