package simulation

import (
	"context"
	"math/rand/v2"
	"strings"
	"sync"
	"time"
)

// The ways in which a process dies.
const (
	kill          = "kill"
	powerLoss     = "power-loss"
	tornPowerLoss = "torn-power-loss"
)

// moment is a point in the store's work from which a crash counts disk calls.
type moment string

const (
	working   moment = "work"
	starting  moment = "start"
	restoring moment = "restore" // a start with a catalog that was harmed
	sealing   moment = "sealing"
	backingUp moment = "backup"
)

// crash is a death that is planned for one disk call: the nth, from a moment on, of one kind in one place.
type crash struct {
	kind        string
	after       moment
	address, op string // empty for any
	part        string
	calls       int
	seed        uint64 // of what is torn
}

func newCrash(random *rand.Rand, after moment) *crash {
	c := &crash{kind: pick(random, kill, powerLoss, tornPowerLoss, tornPowerLoss), after: after, seed: random.Uint64()}
	most := 100
	switch random.IntN(5) {
	case 0:
		if c.address, most = catalogAddress, 4; after == starting || after == restoring {
			most = 30
		}
	case 1:
		c.part, most = inJournal, 40
	case 2:
		c.op, most = "sync", 25
	case 3:
		c.op, most = "write", 25
	}
	if after == restoring || after == starting && c.op == "" && c.address == "" && c.part == "" {
		most *= 3
	}
	c.calls = 1 + random.IntN(most)
	return c
}

// life is one run of a process, up to its death. Nothing that it does afterwards reaches a disk.
type life struct {
	ctx    context.Context
	cancel context.CancelFunc
	trace  *trace
	// freeze takes the disks away from the process, in the state in which a crash leaves them.
	freeze func(*crash)

	mu       sync.Mutex
	planned  *crash
	counting bool
	died     time.Time
}

func (l *life) alive() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.died.IsZero()
}

// lived returns how long the process has been alive since a time.
func (l *life) lived(since time.Time) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.died.IsZero() {
		return time.Since(since)
	}
	return l.died.Sub(since)
}

// sleep ends early if the process does.
func (l *life) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-l.ctx.Done():
	}
}

// plan replaces the planned crash; nil removes it.
func (l *life) plan(c *crash) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.planned, l.counting = c, c != nil && c.after != sealing && c.after != backingUp
}

func (l *life) reach(m moment) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.counting = l.counting || l.planned != nil && l.planned.after == m
}

// diskCall is told of each call before it is made, and reports whether the process lives to make it.
func (l *life) diskCall(address, op, name string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.died.IsZero() {
		return false
	}
	l.trace.absorb(address, op, name)
	if c := l.planned; l.counting && strings.HasPrefix(address, c.address) && strings.HasPrefix(op, c.op) && strings.Contains(name, c.part) {
		if c.calls--; c.calls == 0 {
			l.trace.fault(c.kind+"-in-"+string(c.after), "before %s %s %s", address, op, name)
			l.die(c)
		}
	}
	return l.died.IsZero()
}

// crashNow ends the process, unless it has died already.
func (l *life) crashNow(c *crash) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.died.IsZero() {
		l.trace.fault(c.kind+"-at-rest", "")
		l.die(c)
	}
}

func (l *life) die(c *crash) {
	l.died = time.Now()
	l.freeze(c)
	l.cancel()
}
