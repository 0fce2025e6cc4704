// Package simulation runs the store on a fake clock, disks and bus, injects faults that a seed
// chooses, and holds the store to a model after each recovery. docs/faults.md describes it.
package simulation

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"testing"
	"testing/cryptotest"
	"testing/synctest"
	"time"
)

var (
	exact     = flag.Bool("exact", false, "says that this program was built by scripts/simulate.sh")
	isWorld   = flag.Bool("world", false, "says that this process was started to run one world")
	seed      = flag.Uint64("seed", 0, "run only this world")
	printed   = flag.Bool("trace", false, "print that world's whole trace")
	calls     = flag.Bool("calls", false, "add every disk call and message to the trace")
	shown     = flag.Int("lines", 60, "how many lines of a trace are shown before a failure")
	rounds    = flag.Int("rounds", 40, "rounds in each world")
	from      = flag.Uint64("from", 0, "the first seed of a long run; 0 for a random one")
	faults    = flag.Int("faults", 100_000, "a long run stops after this many faults")
	limit     = flag.Duration("for", time.Hour, "a long run fails if it takes longer")
	processes = flag.Int("processes", runtime.NumCPU(), "how many worlds run at a time")
	failures  = flag.Int("failures", 1, "a long run stops after this many worlds have failed")
)

// replayEvery is how often a long run repeats a world, to compare the two traces.
const replayEvery = 20

// TestSlice runs a few short worlds on Go's usual runtime, so that the race detector sees them.
func TestSlice(t *testing.T) {
	sum := newTally()
	for seed := uint64(1); seed <= 2; seed++ {
		o := runWorld(t.Context(), seed, 6)
		if o.err != nil {
			t.Fatal(o.failure())
		}
		sum.add(o)
	}
	t.Logf("%s\n%s", sum, sum.byKind())
	if sum.events["fault"] == 0 || sum.events["ack"] == 0 || sum.events["check"] == 0 {
		t.Errorf("the worlds showed nothing: %s", sum)
	}
}

// TestLong runs worlds until enough faults have struck.
func TestLong(t *testing.T) {
	if !*exact {
		t.Skip("the long simulation is run by `make simulate`")
	}
	if *seed != 0 {
		runOne(t, *seed)
		return
	}
	first := *from
	if first == 0 {
		first = 1 + rand.Uint64N(1<<40)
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

// TestWorld is the process that the other tests start for each world.
func TestWorld(t *testing.T) {
	if !*isWorld {
		return
	}
	cryptotest.SetGlobalRandom(t, *seed)
	synctest.Test(t, func(*testing.T) { newWorld(*seed).run(*rounds) })
}
