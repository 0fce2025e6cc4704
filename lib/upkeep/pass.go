package upkeep

import (
	"context"
	"slices"
	"sync"

	"hexad/lib/object"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/report"
)

// pass is what every run of a task has. What each task needs beyond it comes from the builder.
type pass struct {
	request  report.Request
	progress *progress.Tracker
	servers  *dataservers.Set
}

// passFunc does a task's work as one pass.
type passFunc func(context.Context, *pass) error

// runner runs passes, and knows which are under way in this process.
type runner struct {
	store *object.Store

	mu      sync.Mutex
	running []*progress.Tracker
}

// run runs work as the pass, and returns its result.
func (r *runner) run(ctx context.Context, p *pass, work passFunc) report.Pass {
	r.mu.Lock()
	r.running = append(r.running, p.progress)
	r.mu.Unlock()
	defer func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.running = slices.DeleteFunc(r.running, func(other *progress.Tracker) bool { return other == p.progress })
	}()

	err := r.store.Await(ctx)
	if err == nil {
		err = work(ctx, p)
	}
	return p.progress.Result(r.store.Now().UTC(), err)
}

// list describes the passes that run in this process.
func (r *runner) list() []report.Pass {
	r.mu.Lock()
	running := slices.Clone(r.running)
	r.mu.Unlock()
	states := make([]report.Pass, len(running))
	for i, tracker := range running {
		states[i] = tracker.Snapshot()
	}
	return states
}
