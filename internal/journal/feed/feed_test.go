package feed

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"hexad/internal/journal"
	"hexad/internal/tails"
	"hexad/lib/catalog"
)

const all = math.MaxInt

func TestEveryWayOfPagingGivesEachChangeOnceAndInOrder(t *testing.T) {
	for seed := range uint64(150) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { readAtRandom(t, seed) })
		})
	}
}

func readAtRandom(t *testing.T, seed uint64) {
	w := newWorld(seed, 1+int(seed%4), []int{1, 3, 20}[seed%3])
	w.bustle = int(seed%5) * 2
	f, after := w.feed(), ""
	var given []int64
	for range 15 {
		for n := w.random.IntN(100); n > 0; n-- {
			w.step()
		}
		r, err := f.Open(t.Context(), Query{After: after})
		must(t, err)
		for n, waits := w.random.IntN(40), w.random.IntN(5); n > 0 && waits >= 0; {
			c, err := r.Next(t.Context())
			must(t, err)
			if c != nil {
				given, n = append(given, c.Size), n-1
			} else if waits--; waits >= 0 {
				must(t, r.Wait(t.Context()))
			}
		}
		after = r.Cursor()
		r.Close()
	}

	w.bustle = 0
	for _, p := range w.writers {
		w.acknowledge(p)
	}
	w.pass()
	rest, after, err := page(t, f, Query{After: after}, all)
	must(t, err)
	checkOnceAndInOrder(t, w, append(given, rest...))
	whole, _, err := page(t, f, Query{}, all)
	must(t, err)
	checkOnceAndInOrder(t, w, whole)

	if len(after) > 20 || f.held.Load() != 0 || f.readers.Load() != 0 {
		t.Errorf("at the end the cursor is %s, and %d readers hold %d changes", after, f.readers.Load(), f.held.Load())
	}
}

func checkOnceAndInOrder(t *testing.T, w *world, given []int64) {
	t.Helper()
	var want []int64
	for i, c := range w.changes {
		if c.counts {
			want = append(want, int64(i))
		}
	}
	if got := slices.Sorted(slices.Values(given)); !slices.Equal(got, want) {
		t.Fatalf("the reader gave\n%v, want\n%v", got, want)
	}
	latestStart := map[string]int{}
	for _, i := range given {
		c := w.changes[i]
		name := c.entry.Version.Name
		if c.acked < latestStart[name] {
			t.Fatalf("change %d of %s came after one that began when it had been acknowledged: %v", i, name, given)
		}
		latestStart[name] = max(latestStart[name], c.began)
	}
}

func TestAReaderHasAllThatWasAcknowledgedBeforeItOpened(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for seed := range uint64(60) {
			w := newWorld(seed, 3, 2)
			for range 200 {
				w.step()
			}
			opened := w.tick
			w.bustle = 4
			given, _, err := page(t, w.feed(), Query{}, all)
			must(t, err)
			for i, c := range w.changes {
				if c.counts && c.acked <= opened && !slices.Contains(given, int64(i)) {
					t.Fatalf("seed %d: change %d is missing from %v", seed, i, given)
				}
			}
		}
	})
}

// longHistory has 100 epochs, in each of which three writers take turns and then seal.
func longHistory(skewed bool) *world {
	w := newWorld(1, 3, 1000)
	for range 100 {
		for i := range 30 {
			if !skewed {
				w.writers[i%3].skew = 0
			}
			w.put(w.writers[i%3], 1)
		}
		w.pass()
		for _, p := range w.writers {
			w.seal(p)
		}
		restarted := w.random.IntN(3)
		w.writers[restarted] = w.newWriter()
	}
	return w
}

func TestMemoryAndCursorsDoNotGrowWithTheHistory(t *testing.T) {
	w := longHistory(true)
	f := w.feed()
	r, err := f.Open(t.Context(), Query{})
	must(t, err)
	defer r.Close()
	for i := range len(w.changes) {
		c, err := r.Next(t.Context())
		must(t, err)
		if held, cursor := f.held.Load(), r.Cursor(); held > 6*30 || len(cursor) > 150 || max(c.Size-int64(i), int64(i)-c.Size) > 6*30 {
			t.Fatalf("change %d came as number %d, with %d held and the cursor %s", c.Size, i, held, cursor)
		}
	}
}

func TestWithGoodClocksChangesComeByTime(t *testing.T) {
	w := longHistory(false)
	given, _, err := page(t, w.feed(), Query{}, all)
	if must(t, err); len(given) != 3000 || !slices.IsSorted(given) {
		t.Errorf("the changes came as %v", given)
	}
	w.reads = 0
	given, _, err = page(t, w.feed(), Query{Since: w.changes[2990].entry.Time}, all)
	if must(t, err); len(given) != 10 || given[0] != 2990 || w.reads > 10 {
		t.Errorf("the last ten came as %v, from %d pieces", given, w.reads)
	}
}

func TestACursorThatTheJournalDoesNotContinueIsRefused(t *testing.T) {
	for name, c := range map[string]struct {
		harm func(*world)
		want error
	}{
		"untouched":      {func(*world) {}, nil},
		"trimmed to it":  {func(w *world) { w.ledger.Trimmed = 2 }, nil},
		"trimmed":        {func(w *world) { w.ledger.Trimmed = 3 }, ErrTooOld},
		"restored":       {func(w *world) { w.ledger.Origin = 4 }, ErrReset},
		"a lost piece":   {func(w *world) { w.logs = slices.Delete(w.logs, 2, 3) }, ErrGap},
		"a ruined piece": {func(w *world) { w.ruined = w.logs[2].id }, ErrGap},
		"older disks":    {func(w *world) { w.logs, w.logs[1].entries = w.logs[:2], w.logs[1].entries[:1] }, ErrReset},
	} {
		w := newWorld(1, 1, 5)
		for range 4 {
			w.put(w.writers[0], 3)
			w.seal(w.writers[0])
			w.pass()
		}
		_, after, err := page(t, w.feed(), Query{}, 5)
		must(t, err)
		c.harm(w)
		given, _, err := page(t, w.feed(), Query{After: after}, all)
		if !errors.Is(err, c.want) || err == nil && len(given) != 7 || errors.Is(err, ErrGap) && !slices.Equal(given, []int64{5}) {
			t.Errorf("%s: got %v and %v, want %v", name, given, err, c.want)
		}
		if given, _, err := page(t, w.feed(), Query{Since: w.changes[9].entry.Time}, all); err != nil || name != "older disks" && len(given) != 3 {
			t.Errorf("%s: starting again gave %v and %v", name, given, err)
		}
	}
}

func TestAFollowerLearnsOfARestore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(1, 1, 1)
		r, err := w.feed().Open(t.Context(), Query{})
		must(t, err)
		defer r.Close()
		w.ledger.Origin++
		if err := r.Wait(t.Context()); !errors.Is(err, ErrReset) {
			t.Errorf("got %v", err)
		}
	})
}

func TestAPieceThatHasMovedIsLookedForAgain(t *testing.T) {
	w := longHistory(false)
	r, err := w.feed().Open(t.Context(), Query{})
	must(t, err)
	defer r.Close()
	for i := range int64(len(w.changes)) {
		c, err := r.Next(t.Context())
		if must(t, err); c.Size != i {
			t.Fatalf("change %d came as number %d", c.Size, i)
		}
		if i%500 == 0 {
			w.unreadable = 1
		}
	}
	w.unreadable = all
	if _, _, err := page(t, w.feed(), Query{}, all); !errors.Is(err, ErrUnreadable) {
		t.Errorf("with nothing readable: %v", err)
	}
}

func TestOnlyCollectionsAndKeysAreShownOfRecords(t *testing.T) {
	w := newWorld(1, 1, 1)
	kinds := []catalog.Kind{catalog.KindCollection, catalog.KindCursor, "of a later release", catalog.KindKey}
	w.put(w.writers[0], len(kinds))
	for i, kind := range kinds {
		e := &w.logs[0].entries[i]
		e.Version, e.Record = nil, &catalog.Record{Kind: kind, Key: "a"}
	}
	if given, _, err := page(t, w.feed(), Query{}, all); len(given) != 2 {
		t.Errorf("got %d changes and %v", len(given), err)
	}
}

type countedViews struct {
	Journal
	count int
}

func (c *countedViews) View(ctx context.Context, since tails.Epoch) (View, error) {
	c.count++
	return c.Journal.View(ctx, since)
}

func TestReadersAreBoundedAndShareViews(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(1, 1, 1)
		f, views := w.feed(), &countedViews{Journal: w}
		f.views.journal = views
		var readers []*Reader
		for range MaxReaders {
			r, err := f.Open(t.Context(), Query{})
			must(t, err)
			readers = append(readers, r)
		}
		if _, err := f.Open(t.Context(), Query{}); !errors.Is(err, ErrBusy) {
			t.Errorf("one reader too many: %v", err)
		}
		views.count = 0
		for _, r := range readers {
			must(t, r.Wait(t.Context()))
			r.Close()
		}
		if views.count > 1 {
			t.Errorf("a round of followers took %d views", views.count)
		}

		w.put(w.writers[0], 1)
		f.held.Store(maxHeld)
		if _, _, err := page(t, f, Query{}, all); !errors.Is(err, ErrBusy) {
			t.Errorf("with too much read ahead: %v", err)
		}
	})
}

func TestAStreamInReverseKeepsTheCursorBounded(t *testing.T) {
	w := newWorld(1, 1, 1)
	w.put(w.writers[0], 2*maxAhead)
	entries := w.logs[0].entries
	slices.Reverse(entries)
	for i := range entries {
		entries[i] = journal.Entry{State: entries[i].State, Number: int64(i + 1), Time: time.Unix(1, 0)}
	}
	first, after, err := page(t, w.feed(), Query{}, maxAhead+10)
	must(t, err)
	rest, _, err := page(t, w.feed(), Query{After: after}, all)
	if given := slices.Compact(slices.Sorted(slices.Values(append(first, rest...)))); err != nil || len(first)+len(rest) != len(entries) || len(given) != len(entries) || len(after) > 400 {
		t.Errorf("got %d and %d changes around a cursor of %d bytes, and %v", len(first), len(rest), len(after), err)
	}
}
