package upkeep

import (
	"context"
	"slices"

	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/report"
)

// pass is what every run of a task has. What each task needs beyond it is in parts.go.
type pass struct {
	request  report.Request
	progress *progress.Tracker
	servers  *dataservers.Set
}

// passFunc does a task's work as one pass.
type passFunc func(context.Context, *pass) error

func (u *Upkeep) newPass(task report.Task, request report.Request) *pass {
	tracker := progress.New(report.Pass{Task: task, By: u.config.Name, DryRun: request.DryRun, Started: u.store.Now().UTC()}, &u.totals)
	delay := u.config.RepairDelay
	if request.Now {
		delay = 0
	}
	return &pass{request: request, progress: tracker, servers: dataservers.NewSet(u.roster, delay, tracker)}
}

// runPass runs work as the pass, and returns its result.
func (u *Upkeep) runPass(ctx context.Context, p *pass, work passFunc) report.Pass {
	u.mu.Lock()
	u.running = append(u.running, p.progress)
	u.mu.Unlock()
	defer func() {
		u.mu.Lock()
		defer u.mu.Unlock()
		u.running = slices.DeleteFunc(u.running, func(other *progress.Tracker) bool { return other == p.progress })
	}()

	err := u.store.Await(ctx)
	if err == nil {
		err = work(ctx, p)
	}
	return p.progress.Result(u.store.Now().UTC(), err)
}

// runningPasses describes the passes that run in this process.
func (u *Upkeep) runningPasses() []report.Pass {
	u.mu.Lock()
	running := slices.Clone(u.running)
	u.mu.Unlock()
	states := make([]report.Pass, len(running))
	for i, tracker := range running {
		states[i] = tracker.Snapshot()
	}
	return states
}
