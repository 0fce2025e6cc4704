package simulation

import (
	"fmt"
	"hash"
	"hash/fnv"
	"io"
	"log/slog"
	"os"
	"sync"
	"time"
)

// maxLines is far more than a round prints. A goroutine that spins stops the fake clock, so no time limit would end it.
const maxLines = 5000

// trace prints what happens in a world, a line for each event: the fake time, a digest, a kind,
// and the rest. The digest covers every disk call and message so far, so two runs that print the
// same did the same.
type trace struct {
	began time.Time

	mu     sync.Mutex
	digest hash.Hash32
	lines  int // in this round
}

func newTrace() *trace { return &trace{began: time.Now(), digest: fnv.New32a()} }

func (t *trace) note(kind, format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.lines++; t.lines > maxLines && !*calls {
		kind, format, args = "FAILED", "the store repeats itself without end", nil
		defer os.Exit(1)
	}
	fmt.Printf("%9.3f %08x %s %s\n", time.Since(t.began).Seconds(), t.digest.Sum32(), kind, fmt.Sprintf(format, args...))
}

func (t *trace) round(number int) {
	t.note("round", "%d", number)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lines = 0
}

// fault notes a fault that has struck. Only these are counted.
func (t *trace) fault(kind, format string, args ...any) {
	t.note("fault", "%s %s", kind, fmt.Sprintf(format, args...))
}

// absorb adds to the digest something that is printed only on request.
func (t *trace) absorb(parts ...string) {
	if *calls {
		t.note("call", "%.120q", parts)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, part := range parts {
		_, _ = io.WriteString(t.digest, part) // never fails
	}
}

// fail ends the world's process, from any goroutine.
func (t *trace) fail(format string, args ...any) {
	t.note("FAILED", format, args...)
	os.Exit(1)
}

func (t *trace) must(what string, err error) {
	if err != nil {
		t.fail("%s: %v", what, err)
	}
}

// logger puts the product's log into the trace, for as long as its process is alive.
func (t *trace) logger(alive func() bool) *slog.Logger {
	untimed := func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == slog.TimeKey {
			return slog.Attr{}
		}
		return a
	}
	return slog.New(slog.NewTextHandler(logLines{t, alive}, &slog.HandlerOptions{ReplaceAttr: untimed}))
}

type logLines struct {
	trace *trace
	alive func() bool
}

func (l logLines) Write(line []byte) (int, error) {
	if l.alive() {
		l.trace.note("log", "%s", line[:len(line)-1])
	}
	return len(line), nil
}
