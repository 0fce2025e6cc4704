// Package simulation runs the store on a fake clock, disks and bus, injects faults that a seed
// chooses, and holds the store to a model after each recovery. docs/faults.md describes it.
package simulation

import (
	"flag"
	"testing"
	"testing/cryptotest"
	"testing/synctest"
)

var (
	exact   = flag.Bool("exact", false, "says that this program was built by scripts/simulate.sh")
	isWorld = flag.Bool("world", false, "says that this process was started to run one world")
	seed    = flag.Uint64("seed", 0, "run only this world")
	calls   = flag.Bool("calls", false, "add every disk call and message to the trace")
	shown   = flag.Int("lines", 60, "how many lines of a trace are shown before a failure")
	rounds  = flag.Int("rounds", 40, "rounds in each world")
)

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

// TestWorld is the process that the other tests start for each world.
func TestWorld(t *testing.T) {
	if !*isWorld {
		return
	}
	cryptotest.SetGlobalRandom(t, *seed)
	synctest.Test(t, func(*testing.T) { newWorld(*seed).run(*rounds) })
}
