package upkeep

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/report"
)

// BenchmarkMemory reports the most live heap that upkeep's own code holds during a
// repair after a wipe, a collection, a scrub and a pruning. The data servers and
// the catalog share the process, so the heap profile is what tells them apart.
func BenchmarkMemory(b *testing.B) {
	for _, count := range []int{10_000, 100_000} {
		if testing.Short() {
			count /= 100
		}
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			r := newRig(b, objecttest.Options{Servers: 7})
			var group errgroup.Group
			group.SetLimit(512)
			for i := range count {
				group.Go(func() error {
					_, err := r.Store.Put(b.Context(), object.Draft{Name: fmt.Sprint(i)}, objecttest.Body(objecttest.Random(uint64(i), 16)))
					return err
				})
			}
			r.must(group.Wait())
			r.Servers[0].Wipe()

			defer func(rate int) { runtime.MemProfileRate = rate }(runtime.MemProfileRate)
			runtime.MemProfileRate = 32 << 10
			ctx, stop := context.WithCancel(b.Context())
			var sampling sync.WaitGroup
			var peak float64
			sampling.Go(func() {
				for pace.Sleep(ctx, 100*time.Millisecond) == nil {
					peak = max(peak, heldByUpkeep())
				}
			})
			r.done(report.Repair)
			r.done(report.Collect)
			r.done(report.Scrub)
			r.run(report.Prune, report.Request{Keep: 1}, report.Done)
			stop()
			sampling.Wait()
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(peak/(1<<20), "peak-MiB")
		})
	}
}

// heldByUpkeep estimates the live bytes that were allocated under a pass, but for
// the catalog's cache and the data servers' indexes of rebuilt shards.
func heldByUpkeep() (bytes float64) {
	runtime.GC()
	count, _ := runtime.MemProfile(nil, false)
	records := make([]runtime.MemProfileRecord, 2*count)
	count, _ = runtime.MemProfile(records, false)
	for _, record := range records[:min(count, len(records))] {
		if record.InUseObjects() == 0 {
			continue
		}
		var stack strings.Builder
		for frames, more := runtime.CallersFrames(record.Stack()), true; more; {
			var frame runtime.Frame
			frame, more = frames.Next()
			stack.WriteString(frame.Function + "\n")
		}
		has := func(name string) bool { return strings.Contains(stack.String(), name) }
		if has("upkeep.(*pass)") && !has("pebble") && !has("disk.(*Store).Put") {
			// A sample stands for at least the bytes between samples.
			bytes += float64(max(record.InUseBytes(), record.InUseObjects()*int64(runtime.MemProfileRate)))
		}
	}
	return bytes
}
