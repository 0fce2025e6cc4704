package feed

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"hexad/internal/journal"
	"hexad/internal/slot"
	"hexad/internal/tails"
	"hexad/lib/catalog"
)

const (
	// epochSlack is how far the clocks may take one stream ahead of the others. Writers learn of a
	// new epoch at different times, so within it times tell more than epochs do.
	epochSlack = 2
	// maxQueue is how many items of one stream stop a reader from reading further ahead in it.
	maxQueue = 50_000
	// maxAhead is how many entries a stream may have given out of its order. It bounds a cursor.
	maxAhead = 256
)

// choose returns the item to give next, or nil if the view has no more.
func (r *Reader) choose(ctx context.Context) (*item, error) {
	for {
		first, err := r.oldestHead(ctx)
		if first == nil {
			return nil, err
		}
		if it, err := r.unblock(ctx, first); it != nil || err != nil {
			return it, err
		}
		first.stream.stalled = true
	}
}

// oldestHead returns the earliest by time of the heads whose epochs are about the lowest.
func (r *Reader) oldestHead(ctx context.Context) (oldest *item, err error) {
	var lowest tails.Epoch
	for loaded := true; loaded; {
		lowest = never
		for _, s := range r.streams {
			switch head := s.head(); {
			case head != nil:
				lowest = min(lowest, head.epoch())
			case len(s.queue) > 0:
			case s.gap:
				return nil, fmt.Errorf("%w: some changes before %s are on no data server", ErrGap, s.unread[0].Until.Add(time.Second).UTC().Format(time.RFC3339))
			case s.readable():
				lowest = min(lowest, s.unreadFrom())
			}
		}
		if loaded, err = r.readAhead(ctx, lowest+epochSlack); err != nil {
			return nil, err
		}
	}
	for _, s := range r.streams {
		if head := s.head(); head != nil && head.epoch() <= lowest+epochSlack && (oldest == nil || head.Time.Before(oldest.Time)) {
			oldest = head
		}
	}
	return oldest, nil
}

// unblock returns a head if no earlier revision of its name is waiting, and otherwise an item that
// brings it nearer to that. It returns nil if the earlier revision is still doubtful.
//
// Streams are kept to where that can be done, since it keeps cursors short. But two of them can
// each have the other's earlier revision behind their head, and then one is given ahead.
func (r *Reader) unblock(ctx context.Context, head *item) (*item, error) {
	var visited []*stream
	for {
		for loaded := true; loaded; {
			var err error
			if loaded, err = r.readAhead(ctx, head.epoch()); err != nil {
				return nil, err
			}
		}
		if revision, found := r.doubtful[head.key()]; found && revision < head.revision {
			return nil, nil
		}
		earliest := r.waiting.earliest(head)
		if earliest == head {
			return head, nil
		}
		visited = append(visited, head.stream)
		s := earliest.stream
		next := s.head()
		switch {
		case next != nil && !slices.Contains(visited, s):
			head = next
		case len(s.ahead) < maxAhead:
			return earliest, nil
		default:
			return head, nil
		}
	}
}

// readAhead reads one more piece of each stream that may have unread entries up to an epoch.
func (r *Reader) readAhead(ctx context.Context, epoch tails.Epoch) (loaded bool, err error) {
	for _, s := range r.streams {
		if s.readable() && s.unreadFrom() <= epoch && len(s.queue) < maxQueue {
			if loaded, err = true, r.readPiece(ctx, s); err != nil {
				return false, err
			}
		}
	}
	return loaded, nil
}

func (r *Reader) readPiece(ctx context.Context, s *stream) error {
	select {
	case r.feed.loading <- struct{}{}:
		defer func() { <-r.feed.loading }()
	case <-ctx.Done():
		return ctx.Err()
	}
	piece := s.unread[0]
	entries, err := r.view.Read(ctx, piece, s.read)
	lost := errors.Is(err, journal.ErrGap) && piece.Last > s.through
	if err != nil && !errors.Is(err, journal.ErrGap) {
		return fmt.Errorf("%w: %w", ErrUnreadable, err)
	}
	if piece.Keeps > max(s.read, s.through) {
		// If the piece is new, the end of the one before it may just have been listed too early.
		s.stopped = !s.settled.covers(piece.ID, 0)
		lost = lost || s.follows && !s.stopped && (len(entries) == 0 || !entries[0].Time.Before(r.since))
	}
	if lost && !piece.Until.Before(r.since) {
		s.stopped, s.gap = true, true
		return nil
	}
	if r.feed.held.Load() >= maxHeld {
		return fmt.Errorf("%w: they have read %d changes ahead", ErrBusy, maxHeld)
	}
	var items []*item
	for i := range entries {
		switch e := &entries[i]; {
		case e.Doubtful || s.stopped:
			r.doubt(s, e)
		case e.Number > s.read:
			s.read = e.Number
			if it := r.admit(s, e); it != nil {
				it.piece = piece.ID
				r.waiting.add(it)
				items = append(items, it)
			}
		}
	}
	r.feed.held.Add(int64(len(items)))
	if s.unread, s.lowest, s.follows = s.unread[1:], s.lowest[1:], true; !s.stopped {
		s.read, s.whole = max(s.read, piece.Last), mark{piece.ID, piece.Last}
	}
	s.push(items)
	return nil
}

// doubt notes an entry that cannot be given yet.
func (r *Reader) doubt(s *stream, e *journal.Entry) {
	s.stopped, s.doubtful = true, min(s.doubtful, e.Revision.Epoch())
	key := e.Key()
	of := name{key.Kind, key.Name}
	if revision, found := r.doubtful[of]; shown(e) && (!found || e.Revision < revision) {
		r.doubtful[of] = e.Revision
	}
}

// admit returns nil for an entry that is not to be given.
func (r *Reader) admit(s *stream, e *journal.Entry) *item {
	if !shown(e) || e.Revision.Epoch() < r.at.base {
		return nil
	}
	key := e.Key()
	if s.had(e.Number) || e.Time.Before(r.since) {
		r.recent.add(key, e.Revision)
		return nil
	}
	it := &item{revision: e.Revision, stream: s, number: e.Number, Change: Change{
		Time: e.Time, Action: string(e.Action), Kind: key.Kind, Name: key.Name, Version: key.Number,
		Removed: e.Removed && e.Record != nil, Actor: e.Actor, From: e.From, RequestID: e.RequestID,
	}}
	if e.Version != nil {
		it.Size, it.Hash = e.Version.Size, e.Version.Hash
	}
	return it
}

// shown leaves out the kinds of record that are not known to be of interest, such as saved cursors.
func shown(e *journal.Entry) bool {
	return !e.Hidden && (e.Record == nil || e.Record.Kind == catalog.KindCollection || e.Record.Kind == catalog.KindKey)
}

func (it *item) slot() slot.Key { return slot.Key{Kind: it.Kind, Name: it.Name, Number: it.Version} }
