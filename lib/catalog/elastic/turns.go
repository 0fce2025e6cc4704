package elastic

import (
	"context"
	"sync"
)

// turns queues this process's writers of each name, so that only processes race
// for a head, and few attempts are wasted. Its zero value is ready.
type turns struct {
	mu     sync.Mutex
	queues map[string]*queue
}

type queue struct {
	turn    chan struct{} // holds a token while someone has the turn
	writers int
}

// take runs write in its turn, telling it whether it had to wait.
func (t *turns) take(ctx context.Context, name string, write func(waited bool) error) error {
	t.mu.Lock()
	q, waited := t.queues[name]
	if !waited {
		if t.queues == nil {
			t.queues = make(map[string]*queue)
		}
		q = &queue{turn: make(chan struct{}, 1)}
		t.queues[name] = q
	}
	q.writers++
	t.mu.Unlock()
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if q.writers--; q.writers == 0 {
			delete(t.queues, name)
		}
	}()

	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	select {
	case q.turn <- struct{}{}:
		defer func() { <-q.turn }()
	case <-ctx.Done():
	}
	if ctx.Err() != nil {
		return failedForGood(context.Cause(ctx))
	}
	return write(waited)
}
