package slottest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"hexad/internal/slot"
	"hexad/lib/catalog"
	ct "hexad/lib/catalog/catalogtest"
	"hexad/lib/content"
)

const (
	rebuildSeed    = 14
	workloadWidth  = 6 // writers, and names
	workloadBodies = 64
)

// testRebuild makes random changes side by side, and replays them into an empty catalog.
// The seed fixes each writer's choices; the result must hold however they interleave.
func testRebuild(w *world) {
	if _, ok := w.a.(slot.Shared); ok {
		w.journal.Guard(staleOnce())
	}
	for round := range 3 {
		var writers errgroup.Group
		for i := range workloadWidth {
			one := writer{Rand: rand.New(rand.NewPCG(rebuildSeed, uint64(round*workloadWidth+i))), c: []Catalog{w.a, w.b}[i%2]}
			writers.Go(func() error { return one.run(w.Context(), 14) })
		}
		ct.Check(w, writers.Wait())
		w.nextEpoch()
	}
	var states []slot.State
	for _, appended := range w.journal.Take() {
		states = append(states, appended.State)
	}
	slices.SortStableFunc(states, func(a, b slot.State) int { return cmp.Compare(a.Revision, b.Revision) })

	rebuilt := newWorld(w.T, w.open)
	want := w.picture()
	if len(states) < 3*workloadWidth {
		w.Fatalf("the workload made only %d changes", len(states))
	}
	for _, size := range []int{17, len(states)} {
		for some := range slices.Chunk(states, size) {
			rebuilt.replay(some...)
		}
		ct.Equal(w, fmt.Sprint("the catalog after a replay in batches of ", size), rebuilt.picture(), want)
	}
	for i := range workloadWidth {
		ct.Equal(w, "the next number", rebuilt.commit(workloadName(i), "").Number, w.commit(workloadName(i), "").Number)
	}
}

// staleOnce refuses the first change of every third slot.
func staleOnce() func(context.Context, slot.State) error {
	var mu sync.Mutex
	seen := make(map[slot.Key]bool)
	return func(_ context.Context, change slot.State) error {
		mu.Lock()
		defer mu.Unlock()
		known := seen[change.Key()]
		if seen[change.Key()] = true; !known && len(seen)%3 == 0 {
			return slot.ErrStale
		}
		return nil
	}
}

func workloadName(i int) string { return fmt.Sprintf("folder%d/name%d", i%2, i) }

// workloadBody gives contents of different sizes, each of which few versions share.
func workloadBody(i int) string { return fmt.Sprintf("%0*d", 1+i, i) }

type writer struct {
	*rand.Rand
	c Catalog
}

func (w writer) run(ctx context.Context, changes int) error {
	for range changes {
		if err := w.change(ctx); err != nil && !errors.Is(err, catalog.ErrNotFound) && !errors.Is(err, catalog.ErrConflict) {
			return err
		}
	}
	return nil
}

func (w writer) change(ctx context.Context) error {
	name, body, choice, back := workloadName(w.IntN(workloadWidth)), workloadBody(w.IntN(workloadBodies)), w.IntN(12), w.Int64N(3)
	switch {
	case choice < 4:
		v := ct.Object(name, body)
		if choice == 0 && back == 0 {
			v = ct.Marker(name)
		}
		_, err := w.c.Commit(ctx, v, catalog.CommitOptions{})
		if err == nil && choice == 1 {
			_, err = w.c.Commit(ctx, v, catalog.CommitOptions{Repeat: true})
		}
		return err
	case choice < 6:
		return w.changeRecord(ctx, record([]catalog.Kind{catalog.KindKey, catalog.KindCollection}[choice%2], name, body), back == 0)
	}
	latest, err := w.c.Latest(ctx, name)
	switch number := latest.Number - back; {
	case err != nil:
		return err
	case choice < 9:
		return w.c.Remove(ctx, name, number, "")
	case choice < 10:
		return w.c.Expire(ctx, name, latest.Number, latest.Op)
	default:
		return w.c.SetTags(ctx, name, number, map[string]string{"t": body})
	}
}

func (w writer) changeRecord(ctx context.Context, r catalog.Record, remove bool) error {
	old, err := w.c.GetRecord(ctx, r.Kind, r.Key)
	switch r.Revision = old.Revision; {
	case err != nil && !errors.Is(err, catalog.ErrNotFound):
		return err
	case remove && err == nil:
		return w.c.DeleteRecord(ctx, r.Kind, r.Key, r.Revision)
	}
	_, err = w.c.PutRecord(ctx, r)
	return err
}

// picture is all that a catalog shows of the workload.
type picture struct {
	Versions   []catalog.Version
	Objects    []catalog.Version
	Folders    []catalog.Entry
	Usage      catalog.Usage
	Referenced map[content.Hash]bool
	Records    []catalog.Record
}

func (w *world) picture() picture {
	w.Helper()
	ctx := w.Context()
	p := picture{Versions: ct.Collect(w, w.b.Versions(ctx, catalog.VersionQuery{}))}
	page, err := w.b.List(ctx, catalog.ListQuery{Limit: 100, Now: ct.Epoch()})
	ct.Check(w, err)
	for _, entry := range page.Entries {
		p.Objects = append(p.Objects, *entry.Version)
	}
	page, err = w.b.List(ctx, catalog.ListQuery{Limit: 100, Now: ct.Epoch(), Delimiter: "/"})
	ct.Check(w, err)
	p.Folders = page.Entries
	p.Usage, err = w.b.Usage(ctx, "", ct.Epoch())
	ct.Check(w, err)
	var hashes []content.Hash
	for i := range workloadBodies {
		hashes = append(hashes, content.Sum([]byte(workloadBody(i))))
	}
	p.Referenced, err = w.b.Referenced(ctx, hashes)
	ct.Check(w, err)
	for _, kind := range catalog.Kinds(catalog.Kind.Journaled) {
		for _, r := range ct.Collect(w, w.b.ScanRecords(ctx, kind, "", "")) {
			r.Revision = ""
			p.Records = append(p.Records, r)
		}
	}
	return p
}
