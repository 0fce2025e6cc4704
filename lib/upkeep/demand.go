package upkeep

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
	"unicode/utf8"

	"hexad/lib/catalog"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/report"
)

const (
	progressInterval = 500 * time.Millisecond
	maxReason        = 1024
)

// Reasons why Perform starts no pass.
var (
	ErrUnknownTask = errors.New("no such task")
	ErrBadRequest  = errors.New("bad request")
)

// Perform runs one pass now, in this process, and returns its result. It needs no
// lease. emit hears of progress at once and then twice a second, and of each loss
// and dry-run removal; it is never called twice at a time, or after Perform returns.
// An error means that nothing was started, and emit was not called.
func (u *Upkeep) Perform(ctx context.Context, name report.Task, request report.Request, emit func(report.Event)) (report.Pass, error) {
	if err := checkRequest(name, request); err != nil {
		return report.Pass{}, err
	}
	if err := u.prepare(ctx); err != nil {
		return report.Pass{}, err
	}
	t, work := u.taskFor(name)
	if name == report.Drain {
		if _, err := serverToDrain(u.cluster, request); err != nil {
			return report.Pass{}, err
		}
	}
	// An order changes one setting and goes through nothing.
	order := request.Suspend != "" || request.Release || request.Cancel || request.Forget
	if request.Suspend != "" || request.Release {
		work = u.setSuspension
	}

	p := u.build.newPass(name, request)
	p.progress.Listen(emit)
	p.progress.Enter("starting")
	defer streamProgress(ctx, p.progress)()
	if order || request.DryRun {
		return u.runner.run(ctx, p, work), nil
	}
	result := u.runner.run(ctx, p, func(ctx context.Context, p *pass) error {
		p.progress.Enter("waiting for another pass")
		if err := t.takeTurn(ctx); err != nil {
			return err
		}
		defer t.endTurn()
		return work(ctx, p)
	})
	if result.Outcome != report.Failed {
		if err := u.history.recordResult(ctx, p, result, nil); err != nil {
			u.log.Warn("a pass's result was not recorded", "task", name, "error", err)
		}
	}
	return result, nil
}

// prepare makes sure that a pass starts from what is true now.
func (u *Upkeep) prepare(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, dataservers.CallLimit)
	defer cancel()
	if err := u.refresh(ctx); err != nil {
		return err
	}
	if err := u.cluster.Refresh(ctx); err != nil {
		return err
	}
	return u.store.Await(ctx)
}

func (u *Upkeep) taskFor(name report.Task) (*task, passFunc) {
	if name == report.Drain {
		t, _ := u.taskFor(report.Rebalance)
		return t, buildAndRun(u.build.drainer)
	}
	t := u.tasks[slices.IndexFunc(u.tasks, func(t *task) bool { return t.name == name })]
	return t, t.work
}

func streamProgress(ctx context.Context, tracker *progress.Tracker) (stop func()) {
	send := func() {
		state := tracker.Snapshot()
		state.Losses = nil
		tracker.Announce(report.Event{Progress: &state})
	}
	send()
	ctx, cancel := context.WithCancel(ctx)
	var group sync.WaitGroup
	group.Go(func() {
		for pace.Sleep(ctx, progressInterval) == nil {
			send()
		}
	})
	return func() {
		cancel()
		group.Wait()
	}
}

func (u *Upkeep) setSuspension(ctx context.Context, p *pass) error {
	if p.request.Release {
		return errors.Join(Release(ctx, u.catalog), keepSuspension(ctx, u.store))
	}
	return errors.Join(Suspend(ctx, u.catalog, p.request.Suspend), keepSuspension(ctx, u.store))
}

func checkRequest(name report.Task, r report.Request) error {
	var allowed report.Request
	var options string
	switch name {
	case report.Repair:
		allowed, options = report.Request{DryRun: r.DryRun, Now: r.Now}, "dryRun and now"
	case report.Rebalance:
		allowed, options = report.Request{DryRun: r.DryRun}, "dryRun"
	case report.Scrub:
		options = "an empty request"
	case report.Collect:
		allowed, options = report.Request{DryRun: r.DryRun, Wait: r.Wait, Suspend: r.Suspend, Release: r.Release}, "dryRun, wait, suspend and release"
	case report.Prune:
		allowed, options = report.Request{DryRun: r.DryRun, Keep: r.Keep, Prefix: r.Prefix}, "dryRun, keep and prefix"
	case report.Drain:
		allowed, options = report.Request{DryRun: r.DryRun, Server: r.Server, Cancel: r.Cancel, Forget: r.Forget}, "server, dryRun, cancel and forget"
	default:
		return fmt.Errorf("%w: %q; there are repair, rebalance, drain, scrub, gc and prune", ErrUnknownTask, name)
	}
	modes := slices.DeleteFunc([]bool{r.DryRun, r.Wait, r.Suspend != "", r.Release, r.Cancel, r.Forget}, func(set bool) bool { return !set })
	var fault string
	switch {
	case r != allowed:
		fault = fmt.Sprintf("%s takes only %s", name, options)
	case len(modes) > 1:
		fault = "dryRun, wait, suspend, release, cancel and forget exclude each other"
	case r.Keep < 0:
		fault = "keep must be at least 1"
	case r.Prefix != "" && r.Keep == 0:
		fault = "prefix needs keep"
	case len(r.Prefix) > catalog.NameLimit(r.Prefix) || !utf8.ValidString(r.Prefix):
		fault = fmt.Sprintf("prefix must be at most %d bytes of UTF-8", catalog.NameLimit(r.Prefix))
	case len(r.Suspend) > maxReason:
		fault = fmt.Sprintf("the reason may have at most %d bytes", maxReason)
	case name == report.Drain && r.Server == "":
		fault = "drain needs a server's address or id"
	default:
		return nil
	}
	return fmt.Errorf("%w: %s", ErrBadRequest, fault)
}
