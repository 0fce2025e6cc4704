package operator_test

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/lib/upkeep/report"
	"hexad/test/harness"
)

const readers = 8

// BenchmarkRepair wipes one of seven real data servers and repairs the loss, once
// beside clients that read as fast as they can, and once alone.
func BenchmarkRepair(b *testing.B) {
	var programs harness.Programs
	defer programs.Close()
	for _, shape := range []struct {
		name        string
		count, size int
	}{{"large", 64, 16 << 20}, {"small", 10000, 4 << 10}} {
		if testing.Short() {
			shape.count /= 16
		}
		b.Run(shape.name, func(b *testing.B) {
			c := bench{B: b, count: shape.count, store: harness.Cluster(b, &programs, harness.Options{
				DataServers: 7, APIServers: 1, Env: harness.Env{"UPKEEP": "false"},
			})}
			c.must(c.store.Start(b.Context()))
			c.fill(shape.size)
			pause := func() { time.Sleep(3 * time.Second) }
			c.readWhile(pause) // warms the caches
			usual := c.readWhile(pause)

			c.wipe(0)
			var beside time.Duration
			during := c.readWhile(func() { _, beside = c.repair() })
			after := c.readWhile(pause)
			c.wipe(1)
			counts, alone := c.repair()

			b.ReportMetric(0, "ns/op")
			b.ReportMetric(usual, "reads/s")
			b.ReportMetric(100*during/usual, "%-reads-kept")
			b.ReportMetric(100*after/usual, "%-reads-after")
			b.ReportMetric(beside.Seconds(), "s-beside-reads")
			b.ReportMetric(alone.Seconds(), "s-alone")
			b.ReportMetric(float64(counts.Rebuilt)/alone.Seconds(), "shards/s")
			b.ReportMetric(float64(counts.Rebuilt)*float64(shape.size)/(1<<20)/alone.Seconds(), "content-MiB/s")
		})
	}
}

type bench struct {
	*testing.B
	store *harness.Store
	count int
}

func (c bench) must(err error) {
	c.Helper()
	if err != nil {
		c.Fatal(err)
	}
}

func (c bench) fill(size int) {
	var group errgroup.Group
	group.SetLimit(max(4, min(64, (16<<20)/size)))
	for i := range c.count {
		group.Go(func() error {
			_, err := c.store.API[0].Put(c.Context(), fmt.Sprint(i), harness.Random(uint64(i), size))
			return err
		})
	}
	c.must(group.Wait())
}

// readWhile returns how many objects a second were read while work ran.
func (c bench) readWhile(work func()) float64 {
	var group errgroup.Group
	var next, done atomic.Int64
	var over atomic.Bool
	for range readers {
		group.Go(func() error {
			for !over.Load() {
				if _, err := c.store.API[0].Get(c.Context(), fmt.Sprint(next.Add(1)%int64(c.count)), 0); err != nil {
					return err
				}
				done.Add(1)
			}
			return nil
		})
	}
	start := time.Now()
	work()
	rate := float64(done.Load()) / time.Since(start).Seconds()
	over.Store(true)
	c.must(group.Wait())
	return rate
}

func (c bench) wipe(i int) {
	server := c.store.Data[i]
	c.must(server.Stop(c.Context()))
	c.must(os.RemoveAll(server.Root))
	c.must(server.Start(c.Context()))
	harness.Eventually(c, func(ctx context.Context) error {
		answer, err := c.store.API[0].Expect(ctx, http.StatusOK, http.MethodGet, "/cluster", nil)
		if err != nil {
			return err
		}
		states, err := harness.Lines[report.Cluster](answer.Body)
		if err != nil {
			return err
		}
		for _, s := range states[0].Servers() {
			if s.State != "up" {
				return fmt.Errorf("%s is %s", s.Address, s.State)
			}
		}
		return nil
	})
}

func (c bench) repair() (report.Counts, time.Duration) {
	start := time.Now()
	answer, err := c.store.API[0].Expect(c.Context(), http.StatusOK, http.MethodPost, "/cluster/repair", nil)
	c.must(err)
	events, err := harness.Lines[report.Event](answer.Body)
	c.must(err)
	result := events[len(events)-1].Result
	if result == nil || result.Outcome != report.Done || result.Counts.Rebuilt == 0 {
		c.Fatalf("the repair ended with %+v", result)
	}
	return result.Counts, time.Since(start)
}
