//go:build simulate

package simulation

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"
)

var (
	printed   = flag.Bool("trace", false, "print that world's whole trace")
	from      = flag.Uint64("from", 0, "the first seed of a long run; 0 for a random one")
	faults    = flag.Int("faults", 100_000, "a long run stops after this many faults")
	limit     = flag.Duration("for", time.Hour, "a long run fails if it takes longer")
	processes = flag.Int("processes", runtime.NumCPU(), "how many worlds run at a time")
	failures  = flag.Int("failures", 1, "a long run stops after this many worlds have failed")
)

// replayEvery is how often a long run repeats a world, to compare the two traces.
const replayEvery = 20

// TestLong runs worlds until enough faults have struck.
func TestLong(t *testing.T) {
	if *seed != 0 {
		runOne(t, *seed)
		return
	}
	first := *from
	if first == 0 {
		first = 1 + uint64(time.Now().UnixNano())%(1<<40) // this runtime's random numbers repeat
	}
	fmt.Printf("seeds from %d, %d at a time\n", first, *processes)

	var mu sync.Mutex
	began, sum, next, failed, replayed := time.Now(), newTally(), first, 0, 0
	take := func() (seed uint64, ok bool) {
		mu.Lock()
		defer mu.Unlock()
		next++
		return next - 1, sum.events["fault"] < *faults && failed < *failures && time.Since(began) < *limit
	}
	var group sync.WaitGroup
	for range *processes {
		group.Go(func() {
			for seed, ok := take(); ok; seed, ok = take() {
				o, difference := runWorld(t.Context(), seed, *rounds), ""
				again := o.err == nil && (seed-first)%replayEvery == 0
				if again {
					difference = firstDifference(o.trace, runWorld(t.Context(), seed, *rounds).trace)
				}
				mu.Lock()
				if sum.add(o); again {
					replayed++
				}
				if o.err != nil {
					failed++
					fmt.Println(o.failure())
				} else if difference != "" {
					failed++
					fmt.Printf("two runs of seed %d differ in %s\n", seed, difference)
				}
				if sum.worlds%100 == 0 {
					fmt.Printf("%s: %s\n", time.Since(began).Round(time.Second), sum)
				}
				mu.Unlock()
			}
		})
	}
	group.Wait()
	fmt.Printf("%s%s: %s; %d worlds run twice\n", sum.byKind(), time.Since(began).Round(time.Second), sum, replayed)
	if failed > 0 {
		t.Errorf("%d worlds failed", failed)
	} else if sum.events["fault"] < *faults {
		t.Errorf("nothing failed, but %s was too short for %d faults", *limit, *faults)
	}
}

func runOne(t *testing.T, seed uint64) {
	o, sum := runWorld(t.Context(), seed, *rounds), newTally()
	if *printed {
		_, _ = os.Stdout.Write(o.trace)
	}
	if sum.add(o); o.err != nil && *printed {
		t.FailNow()
	} else if o.err != nil {
		t.Fatal(o.failure())
	}
	fmt.Println(sum)
}

// firstDifference returns the first line in which two traces differ, or nothing.
func firstDifference(a, b []byte) string {
	first, second := strings.Split(string(a), "\n"), strings.Split(string(b), "\n")
	for i := range min(len(first), len(second)) {
		if first[i] != second[i] {
			return fmt.Sprintf("line %d:\n%s\n%s", i+1, first[i], second[i])
		}
	}
	if len(first) != len(second) {
		return fmt.Sprintf("%d lines and %d", len(first), len(second))
	}
	return ""
}
