package feed

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"testing"
	"time"

	"hexad/internal/journal"
	"hexad/internal/tails"
	"hexad/lib/backup"
	"hexad/lib/catalog"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
)

func TestASavedCursorKeepsItsChangesForOneMoreHistory(t *testing.T) {
	t.Parallel()
	var f *Feed
	var ahead atomic.Int64
	rig := objecttest.New(t, objecttest.Options{
		Journal: true, Now: func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) },
		Tune: func(c *journal.Config) {
			c.SealSize, c.History = 1, 10*time.Hour
			c.Readers = func(ctx context.Context) (tails.Epoch, error) { return f.Cursors().Needed(ctx) }
		},
	})
	store := rig.Store
	f = New(ConfigOf(store))
	seal := func(ctx context.Context, data []byte, refer func(context.Context, catalog.Part) error) error {
		held, err := store.Write(ctx, object.Body{Reader: bytes.NewReader(data), Size: int64(len(data))})
		if err != nil {
			return err
		}
		return refer(ctx, held.Parts[0])
	}
	// tidyAt seals, takes a checkpoint, and trims what it can.
	tidyAt := func(elapsed time.Duration) {
		ahead.Store(int64(elapsed))
		for range 3 {
			must(t, store.Cluster().Refresh(t.Context()))
			must(t, store.Journal().Maintain(t.Context(), journal.Maintenance{Contents: seal, Thorough: true}))
			_, err := backup.New(backup.Config{Store: store, Keep: 1, Log: slog.New(slog.DiscardHandler)}).Save(t.Context())
			must(t, err)
		}
	}

	rig.Put("a", []byte("1"))
	tidyAt(0)
	_, cursor, err := page(t, f, Query{}, all)
	must(t, err)
	_, err = f.Cursors().Save(t.Context(), "reader", cursor)
	must(t, err)
	rig.Put("b", []byte("22"))
	tidyAt(0)

	tidyAt(15 * time.Hour)
	for _, query := range []Query{{After: cursor}, {}} {
		if sizes, _, err := page(t, f, query, all); err != nil || len(sizes) != 1 || sizes[0] != 2 {
			t.Errorf("after one history %+v gives %v and %v", query, sizes, err)
		}
	}
	tidyAt(25 * time.Hour)
	if _, _, err := page(t, f, Query{After: cursor}, all); !errors.Is(err, ErrTooOld) {
		t.Errorf("after two histories: %v", err)
	}
}

func TestAStoreWithoutAJournalSavesNoCursor(t *testing.T) {
	t.Parallel()
	store := objecttest.New(t, objecttest.Options{}).Store
	must(t, store.Await(t.Context()))
	_, err := New(ConfigOf(store)).Cursors().Save(t.Context(), "reader", cursor{store: storeOf(store.Cluster().ID())}.String())
	if !errors.Is(err, ErrNoJournal) {
		t.Errorf("got %v", err)
	}
}
