package feed

import (
	"math"
	"slices"

	"hexad/internal/journal"
	"hexad/internal/slot"
	"hexad/internal/tails"
)

// never is above every epoch, with room to add to it.
const never = tails.Epoch(math.MaxInt64 / 2)

// item is an entry that has been read, and is to be given.
type item struct {
	Change
	revision slot.Revision
	stream   *stream
	piece    tails.ID
	number   int64
	// lowest is the lowest epoch of this item and of the later ones in its stream's queue.
	lowest tails.Epoch
	given  bool
}

func (it *item) epoch() tails.Epoch { return it.revision.Epoch() }

// mark is the end of a piece, as one view had it.
type mark struct {
	piece tails.ID
	last  int64
}

func (m mark) covers(piece tails.ID, number int64) bool {
	order := piece.Compare(m.piece)
	return order < 0 || order == 0 && number <= m.last
}

// stream is what a reader knows of one stream.
type stream struct {
	place
	// read is the number of the last entry that has been looked at, and whole the last piece
	// that needs no second look.
	read  int64
	whole mark
	// queue has the items in the stream's order. The first has not been given.
	queue []*item

	// The rest is about the current view.

	unread []journal.Piece
	// lowest[i] is the lowest epoch in unread[i:].
	lowest []tails.Epoch
	newest tails.Epoch
	// settled ends what the view before this one had.
	settled mark
	// stopped says that no more can be read, and doubtful is the lowest epoch that this left out.
	stopped  bool
	doubtful tails.Epoch
	// stalled says that the head waits for a doubtful entry of its name.
	stalled bool
	// follows says that the piece before unread[0] has been read, and gap that entries up to
	// the end of unread[0] are lost.
	follows, gap bool
}

// look sets the pieces that a new view has of the stream.
func (s *stream) look(pieces []journal.Piece, settled mark) {
	s.newest, s.settled, s.doubtful = 0, settled, never
	s.stopped, s.stalled, s.follows, s.gap = false, false, false, false
	for _, piece := range pieces {
		s.newest = max(s.newest, piece.Newest)
	}
	for len(pieces) > 0 && s.whole.covers(pieces[0].ID, pieces[0].Last) {
		pieces, s.follows = pieces[1:], true
	}
	s.unread, s.lowest = pieces, make([]tails.Epoch, len(pieces))
	lowest := never
	for i, piece := range slices.Backward(pieces) {
		lowest = min(lowest, piece.Oldest)
		s.lowest[i] = lowest
	}
}

// unreadFrom is the lowest epoch in the pieces that have not been read.
func (s *stream) unreadFrom() tails.Epoch {
	if len(s.unread) == 0 {
		return never
	}
	return s.lowest[0]
}

// readable reports whether there is a piece to read in this view.
func (s *stream) readable() bool { return len(s.unread) > 0 && !s.stopped }

// owes is the lowest epoch of an entry in the view that the reader may not have had.
func (s *stream) owes() tails.Epoch {
	lowest := min(s.unreadFrom(), s.doubtful)
	if len(s.queue) > 0 {
		lowest = min(lowest, s.queue[0].lowest)
	}
	return lowest
}

// head is the next item, if the view before this one had it too.
func (s *stream) head() *item {
	if len(s.queue) == 0 || s.stalled || !s.settled.covers(s.queue[0].piece, s.queue[0].number) {
		return nil
	}
	return s.queue[0]
}

func (s *stream) push(items []*item) {
	s.queue = append(s.queue, items...)
	lowest := never
	for i, it := range slices.Backward(s.queue) {
		if i < len(s.queue)-len(items) && it.lowest <= lowest {
			break
		}
		lowest = min(lowest, it.epoch())
		it.lowest = lowest
	}
	s.advance()
}

// give takes an item out of the queue, and returns how many items that has freed.
func (s *stream) give(it *item) (freed int) {
	it.given = true
	if it != s.queue[0] {
		i, _ := slices.BinarySearch(s.ahead, it.number)
		s.ahead = slices.Insert(s.ahead, i, it.number)
	}
	for ; len(s.queue) > 0 && s.queue[0].given; freed++ {
		s.queue[0], s.queue = nil, s.queue[1:]
	}
	s.advance()
	return freed
}

// advance moves the place up to the first entry that is still to be given.
func (s *stream) advance() {
	through := s.read
	if len(s.queue) > 0 {
		through = s.queue[0].number - 1
	}
	s.through = max(s.through, through)
	passed, _ := slices.BinarySearch(s.ahead, s.through+1)
	s.ahead = s.ahead[passed:]
}

// had reports whether the place counts an entry as given.
func (s *stream) had(number int64) bool {
	_, ahead := slices.BinarySearch(s.ahead, number)
	return number <= s.through || ahead
}
