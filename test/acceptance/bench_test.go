package acceptance

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"slices"
	"testing"
	"time"

	"hexad/lib/content"
	"hexad/test/harness"
)

func benchmarkBoth(b *testing.B, measure func(*testing.B, *harness.Store)) {
	for _, form := range []struct {
		name    string
		prepare func(testing.TB, *harness.Programs, harness.Options) *harness.Store
	}{{"serve", harness.Serve}, {"cluster", harness.Cluster}} {
		b.Run(form.name, func(b *testing.B) {
			store := form.prepare(b, &programs, harness.Options{})
			check(b, store.Start(b.Context()))
			measure(b, store)
		})
	}
}

// BenchmarkNewSmallObject is one client storing 4 KiB of new content under a new
// name. The target on the cluster is 25 ms; a wait for a locate timeout would show
// as 250 ms or more.
func BenchmarkNewSmallObject(b *testing.B) {
	benchmarkBoth(b, func(b *testing.B, store *harness.Store) {
		const warmUp = 200
		var taken []time.Duration
		one := func() {
			data := harness.Random(uint64(len(taken)), 4<<10)
			start := time.Now()
			put(b, store.Front(0), fmt.Sprint("new", len(taken)), data)
			taken = append(taken, time.Since(start))
		}
		for range warmUp {
			one()
		}
		for b.Loop() {
			one()
		}
		taken = taken[warmUp:]
		slices.Sort(taken)
		for unit, percent := range map[string]int{"median-ms": 50, "p99-ms": 99, "worst-ms": 100} {
			b.ReportMetric(taken[(len(taken)-1)*percent/100].Seconds()*1000, unit)
		}
	})
}

// BenchmarkPeakMemory stores and reads 2 GiB, or 64 MiB with -short, and reports
// the most that any server of each kind was ever resident. The target is 100 MiB.
func BenchmarkPeakMemory(b *testing.B) {
	size := int64(2 << 30)
	if testing.Short() {
		size = 64 << 20
	}
	benchmarkBoth(b, func(b *testing.B, store *harness.Store) {
		for seed := uint64(0); b.Loop(); seed++ {
			want := sum(b, io.LimitReader(harness.Stream(seed), size))
			request, err := store.Front(0).Request(b.Context(), http.MethodPut, "/objects/huge", io.LimitReader(harness.Stream(seed), size), "Digest", "SHA-256="+want.String())
			check(b, err)
			request.ContentLength = size
			if answer, err := store.Front(0).Send(request); err != nil || answer.Status != http.StatusOK {
				b.Fatal(answer, err)
			}

			request, err = store.Front(1).Request(b.Context(), http.MethodGet, "/objects/huge", nil)
			check(b, err)
			response, err := store.Front(1).HTTP.Do(request)
			check(b, err)
			got := sum(b, response.Body)
			if check(b, response.Body.Close()); got != want {
				b.Fatalf("GET gave %s and other bytes", response.Status)
			}
		}
		for unit, servers := range map[string][]*harness.Server{"api-MiB": store.API, "data-MiB": store.Data} {
			var most int64
			for _, server := range servers {
				peak, err := server.PeakMemory()
				check(b, err)
				b.Logf("%s: %.1f MiB", server.Name, float64(peak)/(1<<20))
				most = max(most, peak)
			}
			if most > 0 {
				b.ReportMetric(float64(most)/(1<<20), unit)
			}
		}
	})
}

func sum(b *testing.B, stream io.Reader) content.Hash {
	hash := sha256.New()
	_, err := io.Copy(hash, stream)
	check(b, err)
	return content.Hash(hash.Sum(nil))
}
