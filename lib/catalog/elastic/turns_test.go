package elastic

import (
	"context"
	"runtime"
	"sync"
	"testing"

	. "hexad/lib/catalog/catalogtest"
)

// awaitLine returns once so many writers have the turn or a place in the line for it.
func (q *queue) awaitLine(length int) {
	for reached := false; !reached; runtime.Gosched() {
		q.mu.Lock()
		reached = len(q.line) == length
		q.mu.Unlock()
	}
}

func TestTurnsAreTakenInOrderOfArrival(t *testing.T) {
	var (
		q       queue
		writers sync.WaitGroup
		order   []int
	)
	leaving, leave := context.WithCancel(t.Context())
	defer leave()
	Check(t, q.take(t.Context(), nil, func() error {
		for i, ctx := range []context.Context{t.Context(), leaving, t.Context(), leaving, t.Context()} {
			writers.Go(func() {
				_ = q.take(ctx, nil, func() error { // order shows who failed
					order = append(order, i)
					return nil
				})
			})
			q.awaitLine(i + 2)
		}
		leave()
		q.awaitLine(4)
		Equal(t, "turns taken while the first lasts", len(order), 0)
		return nil
	}))
	writers.Wait()
	Equal(t, "order", order, []int{0, 2, 4})
}
