package fault

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"hexad/lib/upkeep/report"
	"hexad/test/harness"
)

// trial is one fault under way. It waits for conditions, so that a loaded machine
// makes it slower and not weaker.
type trial struct {
	*world
	t      *testing.T
	random *rand.Rand
}

// must reports a violation in preference to the errors that follow from it.
func (r *trial) must(err error) {
	r.t.Helper()
	if cause := context.Cause(r.ctx); errors.Is(cause, errViolation) {
		r.t.Fatal(cause)
	}
	check(r.t, err)
}

func (r *trial) await(condition func(context.Context) error) {
	r.t.Helper()
	r.must(harness.Await(r.ctx, condition))
}

// lastFor lets a fault go on until it is so old.
func (r *trial) lastFor(since time.Time, d time.Duration) {
	r.t.Helper()
	r.rest(time.Until(since.Add(d)))
	r.must(nil)
}

func (r *trial) anyData() int { return r.random.IntN(len(r.Data)) }
func (r *trial) anyAPI() int  { return r.random.IntN(len(r.API)) }

// holdUp says that commits may be late until the trial ends.
func (r *trial) holdUp() { r.t.Cleanup(r.history.begin(&r.history.holdups)) }

// moveOn gives the clients new names to share.
func (r *trial) moveOn() { r.turns.Add(nameLife) }

// goesOn waits until clients, from now on, have written and read on both faces of
// these API servers, or of all.
func (r *trial) goesOn(apis ...int) {
	r.t.Helper()
	r.succeed([]string{"put", "get", "s3 put", "s3 get"}, apis...)
}

// goesOnAlone is goesOn for an API server that is far from the catalog, on a name that nobody else writes.
// For the shared ones it races the other server, and how soon it wins is chance.
func (r *trial) goesOnAlone(api int) {
	r.t.Helper()
	c, name := r.clients[api], fmt.Sprintf("%s/alone-%x", hotBucket, r.random.Uint64())
	r.await(func(context.Context) error { return succeeded(c.put(name, r.fresh(100))) })
	r.await(func(context.Context) error { return succeeded(c.s3Get(name, 0)) })
	r.await(func(context.Context) error { return succeeded(c.s3Put(name, r.fresh(100))) })
	r.readBack(name)
}

func (r *trial) succeed(ways []string, apis ...int) {
	r.t.Helper()
	if len(apis) == 0 {
		apis = []int{0, 1}
	}
	from := r.history.now()
	r.await(func(context.Context) error {
		recent := r.history.since(from)
		for _, api := range apis {
			for _, way := range ways {
				if !slices.ContainsFunc(recent, func(o operation) bool { return o.API == api && o.Way == way && o.Outcome == done }) {
					return fmt.Errorf("no %s succeeds on %s; the last error was: %s", way, r.API[api].Name, lastProblem(recent, api))
				}
			}
		}
		return nil
	})
}

func lastProblem(operations []operation, api int) string {
	for _, o := range slices.Backward(operations) {
		if o.API == api && o.Problem != "" {
			return o.Way + ": " + o.Problem
		}
	}
	return "none"
}

// fresh is new content of some size.
func (r *trial) fresh(size int) *item { return r.library.add(false, piece{r.random.Uint64(), size}) }

func (r *trial) freshName() string { return fmt.Sprintf("trial/%x", r.random.Uint64()) }

// store writes an object that no worker touches, and returns its name.
func (r *trial) store(what *item) (name string) {
	r.t.Helper()
	name = r.freshName()
	r.await(func(context.Context) error { return succeeded(r.clients[0].put(name, what)) })
	return name
}

// readBack requires an object to be readable through every API server.
func (r *trial) readBack(name string) {
	r.t.Helper()
	for _, c := range r.clients {
		r.await(func(context.Context) error {
			o, _ := c.get(name, 0)
			if o.Outcome == absent {
				r.violate("%s is lost", name)
			}
			return succeeded(o)
		})
	}
}

func succeeded(o operation) error {
	if o.Outcome != done {
		return fmt.Errorf("%s of %s: %s %s", o.Way, o.Name, o.Outcome, o.Problem)
	}
	return nil
}

// answered is succeeded, but 404 will do.
func answered(o operation) error {
	if o.Outcome == absent {
		return nil
	}
	return succeeded(o)
}

func status(ctx context.Context, server *harness.Server) (state report.Cluster, err error) {
	answer, err := server.Expect(ctx, http.StatusOK, http.MethodGet, "/cluster", nil)
	if err == nil {
		err = json.Unmarshal(answer.Body, &state)
	}
	return state, err
}

// awaitWarning waits until an API server's /cluster names a trouble.
func (r *trial) awaitWarning(api int, code report.Code) {
	r.t.Helper()
	r.await(func(ctx context.Context) error {
		state, err := status(ctx, r.API[api])
		if err == nil && !slices.ContainsFunc(state.Warnings, func(w report.Warning) bool { return w.Code == code }) {
			err = fmt.Errorf("%s does not warn of %s, but of %v", r.API[api].Name, code, state.Warnings)
		}
		return err
	})
}

// leader waits until one of these API servers says that it runs upkeep.
func (r *trial) leader(among ...int) (leader int) {
	r.t.Helper()
	r.await(func(ctx context.Context) error {
		for _, leader = range among {
			server := r.API[leader]
			if state, err := status(ctx, server); err == nil && strings.HasSuffix(state.Upkeep.Leader, server.Address[strings.LastIndex(server.Address, ":"):]) {
				return nil
			}
		}
		return fmt.Errorf("none of the API servers %v runs upkeep", among)
	})
	return leader
}

// pass runs one of upkeep's tasks as an operator would.
func pass(ctx context.Context, server *harness.Server, task report.Task, request report.Request) (report.Pass, error) {
	body, err := json.Marshal(request)
	if err != nil {
		return report.Pass{}, err
	}
	answer, err := server.Expect(ctx, http.StatusOK, http.MethodPost, "/cluster/"+string(task), body, "Content-Type", "application/json")
	if err != nil {
		return report.Pass{}, err
	}
	events, err := harness.Lines[report.Event](answer.Body)
	if err != nil || len(events) == 0 || events[len(events)-1].Result == nil {
		return report.Pass{}, errors.Join(fmt.Errorf("%s gave no result: %s", task, answer), err)
	}
	result := *events[len(events)-1].Result
	if result.Outcome == report.Failed {
		err = fmt.Errorf("%s failed: %v", task, result.Problems)
	}
	return result, err
}
