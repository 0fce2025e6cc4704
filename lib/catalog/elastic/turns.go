package elastic

import (
	"context"
	"slices"
	"sync"
	"time"
)

const (
	// maxGroup is how many commits may share one write of a head.
	maxGroup = 64
	// maxRest bounds a rest, which follows the time that a write took.
	maxRest = time.Second
)

// turns queues this process's writers of each name, so that only processes race
// for a head, and few attempts are wasted. Its zero value is ready.
type turns struct {
	mu     sync.Mutex
	queues map[string]*queue
}

// queue is the writers of one name.
type queue struct {
	writers int       // guarded by turns.mu
	resume  time.Time // the end of a rest; guarded by the turn

	mu sync.Mutex
	// line is in order of arrival. The first has the turn, and only its channel is closed.
	line   []chan struct{}
	riders []*commit // those that whoever has the turn may take along, oldest first
}

// join returns a name's queue, and whether others are in it. Call leave afterwards.
func (t *turns) join(name string) (q *queue, shared bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if q, shared = t.queues[name]; !shared {
		if t.queues == nil {
			t.queues = make(map[string]*queue)
		}
		q = &queue{}
		t.queues[name] = q
	}
	q.writers++
	return q, shared
}

func (t *turns) leave(name string, q *queue) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if q.writers--; q.writers == 0 {
		delete(t.queues, name)
	}
}

// take runs write in its turn.
func (t *turns) take(ctx context.Context, name string, write func() error) error {
	q, _ := t.join(name)
	defer t.leave(name, q)
	return q.take(ctx, nil, write)
}

// take runs write in its turn, unless another writer does the work and closes done.
func (q *queue) take(ctx context.Context, done <-chan struct{}, write func() error) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	turn := q.lineUp()
	defer q.stepOut(turn)
	select {
	case <-turn:
		q.awaitRest(ctx, done)
	case <-done:
	case <-ctx.Done():
	}
	switch {
	case closed(done):
		return nil
	case ctx.Err() != nil:
		return failedForGood(context.Cause(ctx))
	}
	return write()
}

// lineUp returns a channel that is closed when all who came earlier have stepped out.
func (q *queue) lineUp() chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	turn := make(chan struct{})
	if q.line = append(q.line, turn); len(q.line) == 1 {
		close(turn)
	}
	return turn
}

func (q *queue) stepOut(turn chan struct{}) {
	q.mu.Lock()
	defer q.mu.Unlock()
	place := slices.Index(q.line, turn)
	if q.line = slices.Delete(q.line, place, place+1); place == 0 && len(q.line) > 0 {
		close(q.line[0])
	}
}

// rest delays the next turn, to let other processes at a crowded name. One that has
// lost a race has more to read before it can try again, so it would go on losing.
func (q *queue) rest(span time.Duration) { q.resume = time.Now().Add(min(span, maxRest)) }

func (q *queue) awaitRest(ctx context.Context, done <-chan struct{}) {
	if left := time.Until(q.resume); left > 0 {
		select {
		case <-time.After(left):
		case <-done:
		case <-ctx.Done():
		}
	}
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// offer lets others take m along, until it is withdrawn.
func (q *queue) offer(m *commit) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.riders = append(q.riders, m)
}

func (q *queue) withdraw(m *commit) {
	m.withdraw()
	q.mu.Lock()
	defer q.mu.Unlock()
	q.riders = slices.DeleteFunc(q.riders, func(other *commit) bool { return other == m })
}

// groupOf returns leader, who has the turn, and then those that may go with it.
func (q *queue) groupOf(leader *commit) []*commit {
	group := []*commit{leader}
	if !leader.shares() {
		return group
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, m := range q.riders {
		if len(group) == maxGroup {
			break
		}
		if m != leader && !m.over() && m.reporter.active() == leader.reporter.active() {
			group = append(group, m)
		}
	}
	return group
}
