package upkeep

import (
	"context"
	"sync"
	"time"

	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/report"
)

const (
	// A pass that found nothing waits idleFactor times as long as it took, and one
	// that is tried again retryFactor times, so neither keeps a large cluster busy.
	idleFactor  = 100
	retryFactor = 10
	// longestIdle, in graces, bounds such a wait for collection and retention.
	longestIdle = 12
)

// task is a kind of pass, and when it runs.
type task struct {
	name report.Task
	work passFunc
	// interval is the time from the end of the last pass to the next.
	interval func(last *report.Pass) time.Duration
	// cause, if set, makes a pass due whenever it changes to something not empty.
	cause func() string

	// turn is held by the pass of this task that runs in this process.
	turn      chan struct{}
	mu        sync.Mutex
	interrupt context.CancelFunc // of the scheduled pass
	wanted    int                // passes on demand that wait for the turn
}

// Job is further work to run on a schedule, by whichever server holds the lease.
// Two servers may run it at once for a moment, when the lease changes hands.
type Job struct {
	Name     string // as shown in GET /cluster
	Interval time.Duration
	// Cause, if set, makes the job due whenever it changes to something not empty.
	Cause func() string
	// Run's context ends when the lease is lost. After an error it is tried again.
	Run func(context.Context) error
}

// Schedule adds a job. It must be called before Run.
func (u *Upkeep) Schedule(job Job) {
	u.tasks = append(u.tasks, &task{
		name: report.Task(job.Name), cause: job.Cause, turn: make(chan struct{}, 1),
		work:     func(ctx context.Context, _ *pass) error { return job.Run(ctx) },
		interval: func(*report.Pass) time.Duration { return job.Interval },
	})
}

func (u *Upkeep) standardTasks() []*task {
	config := &u.config
	tasks := []*task{{
		name: report.Repair, work: buildAndRun(u.build.repairer), interval: u.untilDone(config.RepairInterval),
		// A new leader looks once, for what its predecessor had only in memory.
		cause: func() string { return digest(u.lease.id + u.roster.events(config.RepairDelay)) },
	}, {
		name: report.Rebalance, work: buildAndRun(u.build.rebalancer), interval: u.untilDone(config.RebalanceInterval),
		cause: func() string {
			v := u.roster.View(config.RepairDelay, nil)
			if len(v.Away) > 0 && !v.Draining() {
				return ""
			}
			return topologyDigest(v)
		},
	}, {
		name: report.Scrub, work: buildAndRun(u.build.scrubber),
		// From start to start: a weekly scrub that takes six days is still weekly.
		interval: func(last *report.Pass) time.Duration { return config.ScrubInterval - took(last) },
	}, {
		name: report.Collect, work: buildAndRun(u.build.collector), interval: u.byGrace(config.CollectInterval),
	}, {
		name: report.Prune, work: buildAndRun(u.build.pruner), interval: u.byGrace(config.RetentionInterval),
	}}
	if u.store.Journal() != nil {
		tasks = append(tasks, u.journalTask())
	}
	for _, t := range tasks {
		t.turn = make(chan struct{}, 1)
	}
	return tasks
}

func (u *Upkeep) untilDone(interval time.Duration) func(*report.Pass) time.Duration {
	return func(last *report.Pass) time.Duration {
		if last.Outcome == report.Done {
			return interval
		}
		return min(interval, max(u.config.Retry, retryFactor*took(last)))
	}
}

func (u *Upkeep) byGrace(interval time.Duration) func(*report.Pass) time.Duration {
	return func(last *report.Pass) time.Duration {
		if interval > 0 {
			return interval
		}
		longest := longestIdle * u.config.Grace
		if changed(last) {
			longest = u.config.Grace / 2
		}
		return max(min(time.Minute, u.config.Grace/2), min(idleFactor*took(last), longest))
	}
}

// due reports whether a pass should start. Wall clocks decide only this, and a
// last pass that seems to lie far in the future does not put off the next.
func (t *task) due(c taskHistory, cause string, now time.Time) bool {
	if c.Last == nil || c.Resume != nil || cause != "" && cause != c.Cause {
		return true
	}
	return now.Sub(c.Last.Finished).Abs() >= t.interval(c.Last)
}

// keepSchedule runs a task whenever it is due, until ctx ends.
func (u *Upkeep) keepSchedule(ctx context.Context, t *task) {
	for wait := u.pollInterval(); ; {
		cause := ""
		if t.cause != nil {
			cause = t.cause()
		}
		if c := u.history.all()[t.name]; t.due(c, cause, u.store.Now()) && !u.runScheduled(ctx, t, c, cause) {
			wait = min(2*wait, u.config.Retry)
		} else {
			wait = u.pollInterval()
		}
		if pace.Sleep(ctx, wait) != nil {
			return
		}
	}
}

// runScheduled runs one pass unless an operator's is in the way, and reports
// whether nothing went wrong.
func (u *Upkeep) runScheduled(ctx context.Context, t *task, c taskHistory, cause string) bool {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if len(u.roster.View(0, nil).Present) == 0 || !t.takeIdleTurn(cancel) {
		return true
	}
	defer t.endTurn()

	p := u.build.newPass(t.name, report.Request{})
	if c.Resume != nil {
		p.progress.Resume(*c.Resume)
		cause = c.Resume.Cause
	}
	saved := time.Now()
	p.progress.SaveCheckpoints(func(ctx context.Context, at progress.Checkpoint) {
		if time.Since(saved) < u.config.Lease/beatsPerLease {
			return
		}
		saved, at.Cause = time.Now(), cause
		if err := u.history.amend(ctx, t.name, func(c *taskHistory) { c.Resume = &at }); err != nil {
			u.log.Debug("saving a checkpoint failed", "task", t.name, "error", err)
		}
	})
	result := u.runner.run(ctx, p, t.work)
	if ctx.Err() != nil {
		return true
	}
	return u.history.recordResult(ctx, p, result, &cause) == nil && result.Outcome != report.Failed
}

func (t *task) takeIdleTurn(interrupt context.CancelFunc) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.wanted > 0 {
		return false
	}
	select {
	case t.turn <- struct{}{}:
		t.interrupt = interrupt
		return true
	default:
		return false
	}
}

// takeTurn interrupts a scheduled pass, and waits for any other.
func (t *task) takeTurn(ctx context.Context) error {
	t.mu.Lock()
	t.wanted++
	if t.interrupt != nil {
		t.interrupt()
	}
	t.mu.Unlock()
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.wanted--
	}()
	select {
	case t.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (t *task) endTurn() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.interrupt = nil
	<-t.turn
}
