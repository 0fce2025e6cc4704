package catalogtest

import (
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"hexad/lib/catalog"
)

// scale returns a benchmark's size: n, or a twentieth of it under -short.
func scale(n int) int {
	if testing.Short() {
		return n / 20
	}
	return n
}

func commitAll(b *testing.B, c catalog.Catalog, n, writers int, version func(i int) catalog.Version) {
	b.Helper()
	inParallel(b, n, writers, func(i int) error {
		_, err := c.Commit(b.Context(), version(i), catalog.CommitOptions{})
		return err
	})
}

// MeasureRates reports commits and reads per second at 20,000 names and at 200,000.
// Run it with -benchtime=1x.
func MeasureRates(b *testing.B, open Opener) {
	c, _ := open(b)
	object := func(i int) catalog.Version {
		name := fmt.Sprintf("bench/%08x", uint32(i)*2654435761) // it wraps to scatter the names
		return Object(name, name)
	}
	rate := func(unit string, n, clients int, do func(i int) error) {
		var next atomic.Int64
		start := time.Now()
		inParallel(b, clients, clients, func(int) (err error) {
			for i := int(next.Add(1)); i <= n && err == nil; i = int(next.Add(1)) {
				err = do(i - 1)
			}
			return err
		})
		b.ReportMetric(float64(n)/time.Since(start).Seconds(), unit)
	}
	stored, sample := 0, scale(10000)
	for _, names := range []int{scale(20000), scale(200000)} {
		commitAll(b, c, names-sample-stored, 256, func(i int) catalog.Version { return object(stored + i) })
		stored = names
		rate(fmt.Sprint("commits/s@", names), sample, 32, func(i int) error {
			_, err := c.Commit(b.Context(), object(names-sample+i), catalog.CommitOptions{})
			return err
		})
		latest := func(i int) error {
			_, err := c.Latest(b.Context(), object(i*7919%names).Name)
			return err
		}
		rate(fmt.Sprint("latest/s@", names), 2*sample, 32, latest)
		rate(fmt.Sprint("lone-latest/s@", names), sample/5, 1, latest)
	}
}

// MeasureOneName reports how a crowd fares that keeps writing one name through two
// handles: its commits per second, the share of the handle that got fewer, and the
// longest wait. Run it with -benchtime=1x.
func MeasureOneName(b *testing.B, open Opener) {
	for _, writers := range []int{2, 16, 200} {
		b.Run(fmt.Sprint(writers), func(b *testing.B) {
			var handles [2]catalog.Catalog
			handles[0], handles[1] = open(b)
			Commit(b, handles[0], Object("crowded", "first"))
			var commits [2]atomic.Int64
			longest := make([]time.Duration, writers)
			start := time.Now()
			inParallel(b, writers, writers, func(i int) (err error) {
				for err == nil && time.Since(start) < 5*time.Second {
					asked := time.Now()
					_, err = handles[i%2].Commit(b.Context(), Object("crowded", fmt.Sprint(i)), catalog.CommitOptions{})
					longest[i] = max(longest[i], time.Since(asked))
					commits[i%2].Add(1)
				}
				return err
			})
			total := float64(commits[0].Load() + commits[1].Load())
			b.ReportMetric(total/time.Since(start).Seconds(), "commits/s")
			b.ReportMetric(float64(min(commits[0].Load(), commits[1].Load()))/total, "lesser-share")
			b.ReportMetric(slices.Max(longest).Seconds(), "s/longest")
		})
	}
}

// MeasureListing reports what a page costs among 1,000 names and among 100,000,
// for each shape of catalog. Run it with -benchtime=1x.
func MeasureListing(b *testing.B, open Opener) {
	const page = 500
	object := func(format string, args ...any) catalog.Version { return Object(fmt.Sprintf(format, args...), "x") }
	// around makes a page of names, with all the others in its middle.
	around := func(middle string) func(i, n int) catalog.Version {
		return func(i, _ int) catalog.Version {
			if i < page {
				return object("l/%c%06d", "az"[i%2], i)
			}
			return object(middle, i)
		}
	}
	shapes := []struct {
		name    string
		version func(i, n int) catalog.Version
		deleted bool // the middle
		after   func(n int) string
	}{
		{name: "flat", version: func(i, _ int) catalog.Version { return object("l/%06d", i) },
			after: func(n int) string { return fmt.Sprintf("l/%06d", n/2-1) }},
		{name: "one-large-prefix", version: around("l/m/%06d")},
		{name: "deleted-run", version: around("l/m%06d"), deleted: true},
		{name: "all-prefixes", version: func(i, _ int) catalog.Version { return object("l/%06d/%06d", i%page, i) }},
	}
	for _, shape := range shapes {
		b.Run(shape.name, func(b *testing.B) {
			var catalogs [2]catalog.Catalog
			var queries [2]catalog.ListQuery
			for i, n := range []int{1000, scale(100000)} {
				catalogs[i], _ = open(b)
				commitAll(b, catalogs[i], n, 512, func(i int) catalog.Version { return shape.version(i, n) })
				if shape.deleted {
					commitAll(b, catalogs[i], n-page, 512, func(i int) catalog.Version { return Marker(shape.version(page+i, n).Name) })
				}
				if queries[i] = (catalog.ListQuery{Prefix: "l/", Delimiter: "/", Limit: page}); shape.after != nil {
					queries[i].After = shape.after(n)
				}
			}
			first, costs := pageCosts(b, catalogs, queries)
			b.ReportMetric(first.Seconds()*1000, "ms/first-page-large")
			b.ReportMetric(costs[0].Seconds()*1000, "ms/page-small")
			b.ReportMetric(costs[1].Seconds()*1000, "ms/page-large")
			b.ReportMetric(float64(costs[1])/float64(costs[0]), "large/small")
		})
	}
}

// pageCosts lists from two catalogs by turns. The first page from the second is
// given apart, since it pays for what the writes before it left undone.
func pageCosts(b *testing.B, catalogs [2]catalog.Catalog, queries [2]catalog.ListQuery) (first time.Duration, medians [2]time.Duration) {
	var costs [2][]time.Duration
	for began := time.Now(); len(costs[0]) < 31 || time.Since(began) < 3*time.Second; {
		for i, c := range catalogs {
			start := time.Now()
			page, err := c.List(b.Context(), queries[i])
			costs[i] = append(costs[i], time.Since(start))
			Check(b, err)
			Equal(b, "entries", len(page.Entries), queries[i].Limit)
		}
	}
	first = costs[1][0]
	for i := range costs {
		slices.Sort(costs[i])
		medians[i] = costs[i][len(costs[i])/2]
	}
	return first, medians
}
