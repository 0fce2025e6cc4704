package feed

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"hexad/internal/journal"
	"hexad/internal/slot"
	"hexad/internal/tails"
	"hexad/lib/catalog"
)

// world is a journal that several writers add to, one small step at a time. It also steps while a
// view is being taken, so its views are no snapshots.
type world struct {
	random *rand.Rand
	names  int
	// bustle is the most steps between the listings of two pieces.
	bustle int

	tick      int
	ledger    tails.Ledger
	writers   []*writer
	logs      []*log
	revisions map[string]slot.Revision
	changes   []*change
	reads     int
	// unreadable makes that many reads fail.
	unreadable int
	ruined     tails.ID
}

// change is one request. Its index in world.changes is its version's size.
type change struct {
	entry        journal.Entry
	began, acked int  // ticks
	counts       bool // it is in the journal
}

// writer is an API server's process.
type writer struct {
	stream    uint64
	skew      time.Duration
	epoch     tails.Epoch
	log       *log
	committed []*change
	appending []*change
}

// log is a tail or a segment.
type log struct {
	id      tails.ID
	keeps   int64
	entries []journal.Entry
	counted int // the others are doubtful, or void once the log is sealed
	sealed  bool
}

func newWorld(seed uint64, writers, names int) *world {
	w := &world{random: rand.New(rand.NewPCG(seed, 0)), names: names, revisions: map[string]slot.Revision{}}
	w.ledger = tails.Ledger{Counter: 1, Floor: 1, Origin: 1}
	for range writers {
		w.writers = append(w.writers, w.newWriter())
	}
	return w
}

func (w *world) feed() *Feed {
	return New(Config{Journal: w, ClusterID: func(context.Context) (string, error) { return "world", nil }, Now: time.Now})
}

func (w *world) now() time.Time { return time.Unix(2e9, 0).Add(time.Duration(w.tick) * time.Second) }

func (w *world) newWriter() *writer {
	p := &writer{stream: w.random.Uint64(), skew: time.Duration(w.random.IntN(3)-1) * time.Hour, epoch: w.ledger.Counter}
	w.seal(p)
	return p
}

// seal begins a new tail. An append under way becomes void, and is sent again.
func (w *world) seal(p *writer) {
	next := &log{id: tails.ID{Stream: p.stream, Epoch: p.epoch, Index: int64(len(w.logs))}}
	if p.log != nil {
		p.log.sealed, next.keeps = true, p.log.keeps+int64(p.log.counted)
	}
	p.committed, p.appending, p.log = append(p.committed, p.appending...), nil, next
	w.logs = append(w.logs, next)
}

func (w *world) commit(p *writer) {
	w.tick++
	name := fmt.Sprint("name", w.random.IntN(w.names))
	revision := w.revisions[name].Next(p.epoch)
	w.revisions[name], p.epoch = revision, revision.Epoch()
	c := &change{began: w.tick, entry: journal.Entry{Action: "put", Time: w.now().Add(p.skew), State: slot.State{
		Revision: revision, Version: &catalog.Version{Name: name, Number: int64(w.tick), Size: int64(len(w.changes))},
	}}}
	w.changes, p.committed = append(w.changes, c), append(p.committed, c)
}

// append sends some of the committed changes, in any order. One below the floor is refused.
func (w *world) append(p *writer, most int) {
	for ; most > 0 && len(p.committed) > 0; most-- {
		i := w.random.IntN(len(p.committed))
		c := p.committed[i]
		if p.committed = slices.Delete(p.committed, i, i+1); c.entry.Revision.Epoch() >= w.ledger.Floor {
			entry := c.entry
			entry.Number = p.log.keeps + int64(len(p.log.entries)) + 1
			p.log.entries, p.appending = append(p.log.entries, entry), append(p.appending, c)
		}
	}
}

func (w *world) acknowledge(p *writer) {
	w.tick++
	for _, c := range p.appending {
		if !c.counts {
			c.counts, c.acked = true, w.tick
		}
	}
	p.appending, p.log.counted = nil, len(p.log.entries)
}

// put makes whole changes, one after the other.
func (w *world) put(p *writer, count int) {
	for range count {
		p.epoch = w.ledger.Counter
		w.commit(p)
		w.append(p, 1)
		w.acknowledge(p)
	}
}

// pass lets epochs go by until the floor is above every change.
func (w *world) pass() {
	w.ledger.Counter++
	w.ledger.Floor = w.ledger.Counter
}

func (w *world) step() {
	i := w.random.IntN(len(w.writers))
	switch p, n := w.writers[i], w.random.IntN(100); {
	case n < 25:
		w.commit(p)
	case n < 50:
		w.append(p, 1+w.random.IntN(3))
	case n < 75:
		w.acknowledge(p)
	case n < 80:
		w.seal(p)
	case n < 83:
		w.ledger.Counter++
	case n < 92:
		p.epoch = w.ledger.Counter
	case n < 94:
		w.ledger.Floor = max(w.ledger.Floor, w.ledger.Counter-tails.Epoch(w.random.IntN(3)))
	case n < 95:
		p.log.sealed, w.writers[i] = true, w.newWriter()
	case len(w.changes) > 0: // a request is repeated, or a change is the basis of another
		again := w.changes[max(0, len(w.changes)-1-w.random.IntN(5))]
		if n >= 98 {
			again = &change{entry: again.entry}
			again.entry.Hidden = true
		}
		p.epoch, p.committed = w.ledger.Counter, append(p.committed, again)
	}
}

func (w *world) Appended() <-chan struct{} { return nil }

func (w *world) View(_ context.Context, since tails.Epoch) (View, error) {
	view, entries := View{Ledger: w.ledger, Floor: w.ledger.Floor}, map[tails.ID][]journal.Entry{}
	for i := 0; i < len(w.logs); i++ {
		l := w.logs[i]
		piece := journal.Piece{ID: l.id, Span: tails.Span{Keeps: l.keeps, Oldest: never, Newest: l.id.Epoch}}
		for n, e := range l.entries {
			if e.Doubtful = n >= l.counted; e.Doubtful && l.sealed {
				break
			}
			piece.First, piece.Last = l.keeps+1, e.Number
			piece.Oldest, piece.Newest = min(piece.Oldest, e.Revision.Epoch()), max(piece.Newest, e.Revision.Epoch())
			if e.Time.After(piece.Until) {
				piece.Until = e.Time
			}
			if e.Revision.Epoch() >= since {
				entries[l.id] = append(entries[l.id], e)
			}
		}
		if piece.Last > 0 && piece.Newest >= max(since, w.ledger.Trimmed) {
			view.Pieces = append(view.Pieces, piece)
		}
		for n := w.random.IntN(w.bustle + 1); n > 0 && !l.sealed; n-- {
			w.step()
		}
	}
	slices.SortFunc(view.Pieces, func(a, b journal.Piece) int { return a.ID.Compare(b.ID) })
	view.Read = func(_ context.Context, piece journal.Piece, _ int64) ([]journal.Entry, error) {
		if piece.ID == w.ruined {
			return nil, journal.ErrGap
		}
		if w.reads++; w.unreadable > 0 {
			w.unreadable--
			return nil, errors.New("the tail has gone")
		}
		return entries[piece.ID], nil
	}
	return view, nil
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// page reads at most limit changes, and returns their indexes and the cursor after them.
func page(t *testing.T, f *Feed, query Query, limit int) (indexes []int64, after string, err error) {
	t.Helper()
	r, err := f.Open(t.Context(), query)
	if err != nil {
		return nil, "", err
	}
	defer r.Close()
	for len(indexes) < limit {
		c, err := r.Next(t.Context())
		if c == nil {
			return indexes, r.Cursor(), err
		}
		indexes = append(indexes, c.Size)
	}
	return indexes, r.Cursor(), nil
}
