package journal_test

import (
	"context"
	"fmt"
	"runtime"
	"runtime/metrics"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/lib/backup"
	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
)

// BenchmarkRebuild loses an embedded catalog and rebuilds it: first from the journal alone, and then
// from a checkpoint. Run it with -benchtime 1x.
func BenchmarkRebuild(b *testing.B) {
	for _, names := range []int{250_000, 1_000_000} {
		b.Run(fmt.Sprint(names), func(b *testing.B) {
			w := &world{TB: b, newCatalog: func() catalog.Catalog { return objecttest.NewCatalog(b) }}
			w.start(objecttest.Options{}).fill(names)
			for b.Loop() {
				w.measureRebuild(b, "journal", names)
				w.save()
				w.measureRebuild(b, "checkpoint", names)
			}
		})
	}
}

// fill commits names in random order, while the counter rises and tails are sealed as in a server.
func (w *world) fill(names int) {
	const writers, round = 256, 50_000
	ctx, stop := context.WithCancel(w.Context())
	var counting sync.WaitGroup
	defer counting.Wait()
	defer stop()
	counting.Go(func() { w.Store.Journal().Run(ctx) })
	for first := 0; first < names; first += round {
		var group errgroup.Group
		group.SetLimit(writers)
		held, err := w.Store.Write(ctx, objecttest.Body(fmt.Append(nil, first)))
		Check(w, err)
		for i := first; i < min(first+round, names); i++ {
			group.Go(func() error {
				draft := object.Draft{Name: fmt.Sprintf("photos/%08x/picture-%d.jpg", uint32(i)*2654435761, i)}
				draft.Attributes.Headers.ContentType = "image/jpeg"
				_, err := w.Store.Commit(ctx, draft, held)
				return err
			})
		}
		Check(w, group.Wait())
		w.maintain()
	}
}

func (w *world) measureRebuild(b *testing.B, from string, names int) {
	w.loseCatalog()
	runtime.GC()
	before := liveHeap()
	peak, done := before, make(chan struct{})
	var watching sync.WaitGroup
	watching.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(20 * time.Millisecond):
				peak = max(peak, liveHeap())
			}
		}
	})
	began := time.Now()
	_, _, err := w.restore(backup.Request{})
	took := time.Since(began)
	close(done)
	watching.Wait()
	Check(b, err)
	usage, err := w.Store.Catalog().Usage(b.Context(), "", time.Now())
	Check(b, err)
	Equal(b, "names", usage.Objects, int64(names))
	b.ReportMetric(took.Seconds(), "s/from-"+from)
	b.ReportMetric(float64(peak-before)/(1<<20), "MiB/from-"+from)
}

// liveHeap is as of the last collection.
func liveHeap() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}
