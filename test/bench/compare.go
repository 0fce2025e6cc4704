package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"syscall"
	"time"

	"hexad/lib/load"
)

// work is one kind of load, with the ratios that Hexad aims for: in one process
// over MinIO, and as a cluster over the better peer.
type work struct {
	name          string
	size          int64
	clients, most int
	put, get      [2]float64
}

func allWorks() []work {
	return []work{
		{"4KiB/1", 4 << 10, 1, 20_000, [2]float64{4, 1}, [2]float64{4, 1}},
		{"4KiB/32", 4 << 10, 32, 100_000, [2]float64{20, 3}, [2]float64{5, 1.2}},
		{"1MiB/16", 1 << 20, 16, 1500, [2]float64{3, 2.5}, [2]float64{2, 1}},
		{"64MiB/4", 64 << 20, 4, 24, [2]float64{1.25, 1.15}, [2]float64{2, 1.1}},
	}
}

// row is one line of the tables.
type row struct {
	work
	method string
}

func (r row) String() string { return r.name + " " + r.method }

func (r row) large() bool { return r.size >= 1<<20 }

// rate is MiB a second for large objects, and requests a second for small ones.
func (r row) rate(result load.Result) float64 {
	if r.large() {
		return result.MiBPerSecond()
	}
	return result.PerSecond()
}

func (r row) aims() [2]float64 {
	if r.method == http.MethodPut {
		return r.put
	}
	return r.get
}

// figure is what is measured once in each round.
type figure struct{ system, row, what string }

// results holds every round's figures.
type results struct {
	systems []string
	rows    []row
	figures map[figure][]float64
}

func (r *results) add(system, row, what string, value float64) {
	key := figure{system, row, what}
	r.figures[key] = append(r.figures[key], value)
}

func (r *results) median(system, row, what string) float64 {
	return median(r.figures[figure{system, row, what}])
}

func median(values []float64) float64 {
	if len(values) == 0 {
		return 0
	}
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

func (b *bench) compare(ctx context.Context) (*results, error) {
	all := &results{figures: map[figure][]float64{}}
	works := slices.DeleteFunc(allWorks(), func(w work) bool { return b.Works != nil && !slices.Contains(b.Works, w.name) })
	for _, w := range works {
		all.rows = append(all.rows, row{w, http.MethodPut}, row{w, http.MethodGet})
	}
	for _, s := range b.systems() {
		all.systems = append(all.systems, s.name)
	}
	jvmWarm := false
	for range b.Rounds {
		for _, s := range b.systems() {
			err := b.with(ctx, s, func(r *running) error {
				warming := b.Time / 3
				if r.services != nil && !jvmWarm {
					warming, jvmWarm = b.Warm/2, true
				}
				if err := warm(ctx, r, warming); err != nil {
					return err
				}
				for _, w := range works {
					if err := b.measure(ctx, r, s.name, w, all); err != nil {
						return fmt.Errorf("%s: %w", w.name, err)
					}
				}
				for name, u := range r.usage() {
					all.add(s.name, "peak", name, u.peakMiB)
				}
				return nil
			})
			if err != nil {
				return nil, err
			}
		}
	}
	return all, nil
}

func (r *running) load(size int64) (*load.Run, error) {
	return load.New(load.Config{URL: r.url, Size: size, Digest: r.digest})
}

func warm(ctx context.Context, r *running, duration time.Duration) error {
	run, err := r.load(4 << 10)
	if err != nil {
		return err
	}
	for _, clients := range []int{16, 1} {
		phase := load.Phase{Clients: clients, Duration: duration / 2, Count: 50_000}
		run.Put(ctx, phase)
		run.Get(ctx, phase)
	}
	return context.Cause(ctx)
}

func (b *bench) measure(ctx context.Context, r *running, system string, w work, all *results) error {
	run, err := r.load(w.size)
	if err != nil {
		return err
	}
	for _, line := range []row{{w, http.MethodPut}, {w, http.MethodGet}} {
		syscall.Sync()
		before, phase := r.usage(), load.Phase{Clients: w.clients, Duration: b.Time}
		var result load.Result
		saved := b.profile(ctx, r, system, line)
		if line.method == http.MethodPut {
			phase.Count = w.most
			result = run.Put(ctx, phase)
		} else {
			result = run.Get(ctx, phase)
		}
		if err := errors.Join(clean(ctx, result), saved()); err != nil {
			return err
		}
		all.add(system, line.String(), "rate", line.rate(result))
		all.add(system, line.String(), "p99", result.P99.Seconds()*1000)
		cores := ""
		for name, u := range r.usage() {
			used := (u.cpu - before[name].cpu).Seconds() / result.Elapsed.Seconds()
			all.add(system, line.String(), name, used)
			cores += fmt.Sprintf("  %s %.2f", name, used)
		}
		progress("%-14s %-12s %8.0f  p50 %-12s p99 %-12s cores:%s", system, line, line.rate(result), result.P50, result.P99, cores)
	}
	return nil
}

// clean fails unless every request of a phase succeeded.
func clean(ctx context.Context, result load.Result) error {
	if ctx.Err() == nil && result.Failed+result.Refused > 0 {
		return fmt.Errorf("%s: %d requests failed and %d were refused: %s", result.Method, result.Failed, result.Refused, result.Error)
	}
	return context.Cause(ctx)
}
