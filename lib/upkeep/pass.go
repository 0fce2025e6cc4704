package upkeep

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/lib/cluster"
	"hexad/lib/upkeep/report"
)

const (
	maxProblems = 8
	// callLimit bounds a call that moves little, and workLimit one that writes or
	// removes. Any call ends sooner if its server's heartbeat does.
	callLimit = 20 * time.Second
	workLimit = 2 * time.Minute
	// wholeShardLimit bounds a call that reads a shard of any size.
	wholeShardLimit = 24 * time.Hour
)

var errServerLeft = errors.New("the data server went away")

// pass is one run of a task. Its methods are safe for concurrent use.
type pass struct {
	*Upkeep
	request report.Request
	// emit hears of losses and removals; nil unless an operator is listening.
	emit func(report.Event)
	// resumed is where an interrupted pass had got to. save, if set, records that.
	resumed checkpoint
	save    func(context.Context, checkpoint)

	census report.Census // only the survey's goroutine uses it

	lock   sync.Mutex
	state  report.Pass
	failed []*cluster.Server // not asked again in this pass
}

func (u *Upkeep) newPass(task report.Task, request report.Request) *pass {
	return &pass{Upkeep: u, request: request, state: report.Pass{
		Task: task, By: u.config.Name, DryRun: request.DryRun, Started: u.store.Now().UTC(),
	}}
}

// perform runs work as the pass, and returns its result.
func (p *pass) perform(ctx context.Context, work func(*pass, context.Context) error) report.Pass {
	p.mu.Lock()
	p.running = append(p.running, p)
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.running = slices.DeleteFunc(p.running, func(other *pass) bool { return other == p })
	}()

	err := p.store.Await(ctx)
	if err == nil {
		err = work(p, ctx)
	}
	result := p.snapshot()
	result.Finished, result.Phase = p.store.Now().UTC(), ""
	switch {
	case err != nil:
		result.Outcome, result.Problems = report.Failed, slices.Insert(result.Problems, 0, err.Error())
		return result
	case result.Counts.Lost > 0:
		result.Outcome = report.DataLost
	case result.Counts.Pending > 0 || len(result.Problems) > 0:
		result.Outcome = report.Incomplete
	default:
		result.Outcome = report.Done
	}
	result.Fraction = 1
	return result
}

func (p *pass) snapshot() report.Pass {
	p.lock.Lock()
	defer p.lock.Unlock()
	state := p.state
	state.Problems, state.Losses = slices.Clone(state.Problems), slices.Clone(state.Losses)
	return state
}

// progress describes the passes that run in this process.
func (u *Upkeep) progress() []report.Pass {
	u.mu.Lock()
	running := slices.Clone(u.running)
	u.mu.Unlock()
	states := make([]report.Pass, len(running))
	for i, p := range running {
		states[i] = p.snapshot()
	}
	return states
}

func (p *pass) enter(phase string) {
	p.lock.Lock()
	defer p.lock.Unlock()
	p.state.Phase, p.state.Fraction = phase, 0
}

// reach notes that everything in this phase up to the cursor is done.
func (p *pass) reach(ctx context.Context, cursor string, fraction float64) {
	p.lock.Lock()
	p.state.Fraction = fraction
	p.lock.Unlock()
	if p.save != nil {
		p.save(ctx, checkpoint{Pass: p.snapshot(), Cursor: cursor, Census: p.census})
	}
}

// cursorOf is where to start a phase.
func (p *pass) cursorOf(phase string) string {
	if p.resumed.Pass.Phase != phase {
		return ""
	}
	return p.resumed.Cursor
}

func (p *pass) count(delta report.Counts) {
	p.lock.Lock()
	task := p.state.Task
	addCounts(&p.state.Counts, delta)
	p.lock.Unlock()
	if p.request.DryRun {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.totals[task] == nil {
		p.totals[task] = &report.Counts{}
	}
	addCounts(p.totals[task], delta)
}

type counter struct {
	name  string
	value *int64
}

func counters(c *report.Counts) [16]counter {
	return [...]counter{
		{"examined", &c.Examined}, {"verified", &c.Verified}, {"verified_bytes", &c.VerifiedBytes}, {"damaged", &c.Damaged},
		{"rebuilt", &c.Rebuilt}, {"moved", &c.Moved}, {"written_bytes", &c.WrittenBytes}, {"marked", &c.Marked},
		{"purged", &c.Purged}, {"purged_bytes", &c.PurgedBytes}, {"uploads", &c.Uploads}, {"temps", &c.Temps},
		{"expired", &c.Expired}, {"pruned", &c.Pruned}, {"pending", &c.Pending}, {"lost", &c.Lost},
	}
}

func addCounts(to *report.Counts, delta report.Counts) {
	sums := counters(to)
	for i, c := range counters(&delta) {
		*sums[i].value += *c.value
	}
}

// problem notes why the pass will be incomplete.
func (p *pass) problem(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	p.lock.Lock()
	defer p.lock.Unlock()
	if len(p.state.Problems) < maxProblems && !slices.Contains(p.state.Problems, text) {
		p.state.Problems = append(p.state.Problems, text)
	}
}

// postpone counts one content or name whose work is left for later.
func (p *pass) postpone(format string, args ...any) {
	p.count(report.Counts{Pending: 1})
	p.problem(format, args...)
}

func (p *pass) announce(event report.Event) {
	if p.emit != nil {
		p.emit(event)
	}
}

func (p *pass) view() view {
	p.lock.Lock()
	failed := p.failed
	p.lock.Unlock()
	if p.request.Now {
		return p.roster.view(0, failed)
	}
	return p.roster.view(p.config.RepairDelay, failed)
}

// noteAway makes the pass incomplete if there are shards that it could not see.
func (p *pass) noteAway() {
	for _, s := range p.view().away {
		p.problem("%s is away, so its shards were left out", s.Address)
	}
}

// askEach calls the servers at once. One that fails is absent for the rest of the
// pass, so that its silence is not taken for an answer.
func (p *pass) askEach(ctx context.Context, servers []*cluster.Server, limit time.Duration, ask func(context.Context, int, *cluster.Server) error) error {
	var group errgroup.Group
	group.SetLimit(2 * workers)
	for i, server := range servers {
		group.Go(func() error {
			err := call(ctx, server, limit, func(ctx context.Context) error { return ask(ctx, i, server) })
			if err != nil && ctx.Err() == nil {
				p.roster.setFailing(server, true)
				p.problem("%s: %v", server.Address, err)
				p.lock.Lock()
				defer p.lock.Unlock()
				p.failed = append(slices.Clip(p.failed), server)
			}
			return nil
		})
	}
	_ = group.Wait() // nothing returns an error
	return context.Cause(ctx)
}

// call runs a call to one server, giving up at the limit or when the server is down.
func call(ctx context.Context, server *cluster.Server, limit time.Duration, do func(context.Context) error) error {
	ctx, abandon := context.WithCancelCause(ctx)
	defer abandon(nil)
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	// Most calls are over before this starts a goroutine.
	watch := time.AfterFunc(time.Second, func() {
		for server.Live() && sleep(ctx, time.Second) == nil {
		}
		abandon(errServerLeft)
	})
	defer watch.Stop()
	return do(ctx)
}

// inParallel handles the items, and stops at the first error.
func inParallel[T any](ctx context.Context, items []T, handle func(context.Context, T) error) error {
	group, working := errgroup.WithContext(ctx)
	group.SetLimit(workers)
	for _, item := range items {
		if working.Err() != nil {
			break
		}
		group.Go(func() error { return handle(working, item) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return context.Cause(ctx)
}
