package feed

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"

	"hexad/internal/journal"
	"hexad/internal/tails"
)

// scripted shows the given views first, and then the world's own.
type scripted struct {
	*world
	views []View
}

func (s *scripted) View(ctx context.Context, since tails.Epoch) (view View, err error) {
	if len(s.views) == 0 {
		return s.world.View(ctx, since)
	}
	view, s.views = s.views[0], s.views[1:]
	return view, nil
}

func TestAChangeWaitsForAnEarlierOneThatAViewLacks(t *testing.T) {
	// Each case makes changes 0, 1 and 2 of one name, and returns views in which 1 cannot be given.
	for name, arrange := range map[string]func(w *world, look func() View) []View{
		"its stream was listed too early": func(w *world, look func() View) []View {
			w.put(w.writers[0], 1)
			before := look()
			w.put(w.writers[0], 1)
			w.put(w.writers[1], 1)
			return []View{before, listedEarly(look(), before.Pieces[0])}
		},
		"its tail was listed too early": func(w *world, look func() View) []View {
			w.put(w.writers[0], 1)
			before := look()
			w.put(w.writers[0], 1)
			w.seal(w.writers[0])
			w.put(w.writers[0], 1)
			return []View{before, listedEarly(look(), before.Pieces[0])}
		},
		"one of its copies is away": func(w *world, look func() View) []View {
			w.put(w.writers[0], 2)
			w.put(w.writers[1], 1)
			w.logs[0].counted--
			away := look()
			w.logs[0].counted++
			return []View{away, away, away}
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(1, 2, 1)
			f := w.feed()
			f.views.journal = &scripted{w, arrange(w, func() View {
				view, _ := w.View(t.Context(), 0)
				return view
			})}
			first, after, err := page(t, f, Query{}, all)
			must(t, err)
			rest, _, err := page(t, f, Query{After: after}, all)
			if err != nil || !slices.Equal(append(first, rest...), []int64{0, 1, 2}) {
				t.Errorf("%s: got %v, then %v and %v", name, first, rest, err)
			}
		})
	}
}

// listedEarly puts an earlier state of a piece in a view.
func listedEarly(view View, early journal.Piece) View {
	view.Pieces[slices.IndexFunc(view.Pieces, func(p journal.Piece) bool { return p.ID == early.ID })] = early
	read := view.Read
	view.Read = func(ctx context.Context, piece journal.Piece, after int64) ([]journal.Entry, error) {
		entries, err := read(ctx, piece, after)
		return entries[:piece.Last-piece.Keeps], err
	}
	return view
}
