package simulation

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"
)

// worldLimit ends a world that has hung. One takes a few seconds.
const worldLimit = 3 * time.Minute

// outcome is how one world went.
type outcome struct {
	seed   uint64
	rounds int
	trace  []byte
	cpu    time.Duration
	err    error
}

// runWorld runs a world in a process of its own. So each starts from the same state, and a
// panic or an exit in the product is reported with its seed.
func runWorld(ctx context.Context, seed uint64, rounds int) outcome {
	ctx, cancel := context.WithTimeout(ctx, worldLimit)
	defer cancel()
	command := exec.CommandContext(ctx, os.Args[0], "-test.run=^TestWorld$", "-world",
		fmt.Sprint("-seed=", seed), fmt.Sprint("-rounds=", rounds), fmt.Sprint("-exact=", *exact), fmt.Sprint("-calls=", *calls))
	command.Env = append(os.Environ(), "GOMAXPROCS=1", "GOGC=off", "GOMEMLIMIT=off", "GODEBUG=asyncpreemptoff=1", "GORACE=atexit_sleep_ms=0")
	command.Cancel = func() error { return command.Process.Signal(syscall.SIGQUIT) } // which prints every goroutine
	command.WaitDelay = 10 * time.Second
	o := outcome{seed: seed, rounds: rounds}
	if o.trace, o.err = command.CombinedOutput(); command.ProcessState != nil {
		o.cpu = command.ProcessState.UserTime() + command.ProcessState.SystemTime()
	}
	return o
}

// failure gives the lines of the trace around the first sign of it.
func (o *outcome) failure() string {
	lines := strings.Split(string(o.trace), "\n")
	at := slices.IndexFunc(lines, func(line string) bool {
		return strings.Contains(line, " FAILED ") || !strings.HasPrefix(line, " ") // a panic, or a race
	})
	at = max(at, 0)
	return fmt.Sprintf("seed %d failed (%v); replay it with: scripts/simulate.sh -seed %[1]d -rounds %[3]d -trace\n%s",
		o.seed, o.err, o.rounds, strings.Join(lines[max(at-*shown, 0):min(at+100, len(lines))], "\n"))
}

// tally sums up traces.
type tally struct {
	worlds int
	cpu    time.Duration
	events map[string]int // by the kind of line
	faults map[string]int // by the kind of fault
}

func newTally() *tally { return &tally{events: map[string]int{}, faults: map[string]int{}} }

func (t *tally) add(o outcome) {
	t.worlds++
	t.cpu += o.cpu
	for line := range bytes.Lines(o.trace) {
		if fields := strings.Fields(string(line[:min(len(line), 80)])); len(fields) > 3 {
			if t.events[fields[2]]++; fields[2] == "fault" {
				t.faults[fields[3]]++
			}
		}
	}
}

func (t *tally) String() string {
	return fmt.Sprintf("%d faults in %d worlds, %.0f for each second of CPU; %d changes acknowledged and %d not; %d comparisons with the model",
		t.events["fault"], t.worlds, float64(t.events["fault"])/t.cpu.Seconds(), t.events["ack"], t.events["error"], t.events["check"])
}

func (t *tally) byKind() string {
	var table strings.Builder
	for _, kind := range slices.Sorted(maps.Keys(t.faults)) {
		fmt.Fprintf(&table, "%8d %s\n", t.faults[kind], kind)
	}
	return table.String()
}
