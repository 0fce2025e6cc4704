package feed

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"hexad/internal/journal"
	"hexad/internal/tails"
	"hexad/lib/object"
)

// ConfigOf describes the feed of a store, which need not have a journal.
func ConfigOf(store *object.Store) Config {
	return Config{
		Journal: adapter{store.Journal()}, Records: store.Checked(), Now: store.Now,
		ClusterID: func(ctx context.Context) (string, error) {
			err := store.Await(ctx)
			return store.Cluster().ID(), err
		},
	}
}

type adapter struct{ journal *journal.Journal }

func (a adapter) Appended() <-chan struct{} {
	if a.journal == nil {
		return nil
	}
	return a.journal.Appended()
}

func (a adapter) View(ctx context.Context, since tails.Epoch) (View, error) {
	if a.journal == nil {
		return View{}, fmt.Errorf("%w: this program keeps none", ErrNoJournal)
	}
	v, err := a.journal.View(ctx, since)
	if errors.Is(err, journal.ErrOff) || err == nil && v.Ledger.Origin == 0 {
		return View{}, fmt.Errorf("%w: it begins when the format level reaches 2, and `hexad status` says what that waits for", ErrNoJournal)
	} else if err != nil {
		return View{}, err
	}
	pieces := slices.DeleteFunc(slices.Clone(v.Pieces), func(p journal.Piece) bool { return p.Last == 0 })
	return View{Ledger: v.Ledger, Floor: v.Floor, Pieces: pieces, Read: v.ReadAfter}, nil
}
