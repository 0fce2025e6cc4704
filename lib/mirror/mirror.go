// Package mirror copies files and directory trees to and from a store, many at a
// time. A copy that is killed at any instant carries on when it is run again,
// and what is already in place is skipped.
//
// A tree comes back with its times, modes, symbolic links and empty directories.
//
// Downloads appear under their names only when whole, verified and synced. Nothing
// is written outside the target directory, or through a symbolic link inside it,
// and nothing is given a setuid or setgid bit.
package mirror

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"sync"
	"syscall"

	"golang.org/x/sync/errgroup"

	"hexad/lib/client"
)

// Outcome is what became of one file.
type Outcome string

// The outcomes.
const (
	Copied    Outcome = "copied"
	Reused    Outcome = "reused"    // stored without sending: the store had the content
	Unchanged Outcome = "unchanged" // the target had these bytes already
	Kept      Outcome = "kept"      // the target exists, and was not to be replaced
	Ignored   Outcome = "ignored"   // not something that can be stored; Err says why
	Failed    Outcome = "failed"
)

// Result reports on one file.
type Result struct {
	Name    string
	Path    string `json:",omitempty"`
	Outcome Outcome
	Version int64 `json:",omitempty"`
	Size    int64
	Hash    string `json:",omitempty"`
	// ResumedAt counts the bytes that an earlier run had moved.
	ResumedAt int64 `json:",omitempty"`
	// Unverified marks a download that could be checked only for its length.
	Unverified bool `json:",omitempty"`
	// Adjusted marks an Unchanged file that was given the object's time or mode.
	Adjusted bool `json:",omitempty"`
	// Directory marks the object that keeps a directory's time and mode.
	Directory bool `json:",omitempty"`
	// Warning says why a download lacks the object's time or mode.
	Warning error `json:"-"`
	Err     error `json:"-"`
}

func (r Result) failed(err error) Result {
	r.Outcome, r.Err = Failed, err
	return r
}

// Observer follows a copy. It is called from many goroutines.
type Observer interface {
	// Expect adds a file to the total, if Copier.Survey is set.
	Expect(size int64)
	// Begin announces work on a file. The end function is called once, with what
	// became of the file, or with a zero Result if the whole copy has stopped.
	Begin(name string, size int64) (progress client.Progress, end func(Result))
}

// Copier copies between a store and this machine. Its methods give the failure of
// one file to the Observer and go on. They return only an error that stops the
// whole copy, and do not also give that one to the Observer.
type Copier struct {
	Store    *client.Client
	Observer Observer
	// Parallel is the number of files under way at once.
	Parallel int
	// Survey goes through the source a second time, ahead of the copy, to give the
	// Observer a total.
	Survey bool
	// KeepExisting leaves alone any name or file that exists, whatever it holds.
	KeepExisting bool
	// BytesOnly copies no times, modes, links or directories of their own. A link
	// is then ignored by an upload, and downloaded as a file that holds its target.
	BytesOnly bool
	// OutsideLinks lets a download make symbolic links that may lead out of its
	// target. It never follows them, but other programs will.
	OutsideLinks bool
}

// task is the work on one file.
type task struct {
	name  string
	size  int64
	first func() // if set, it ends before this task or any later one runs
	run   func(context.Context, client.Progress) Result
}

// settled is a task whose result is known without any work.
func settled(result Result) task {
	return task{name: result.Name, size: result.Size, run: func(context.Context, client.Progress) Result { return result }}
}

// perform runs the tasks that plan yields, until one fails in a hopeless way.
func (c *Copier) perform(ctx context.Context, plan func(context.Context) iter.Seq2[task, error], hopeless func(error) bool) error {
	var surveying sync.WaitGroup
	defer surveying.Wait()
	group, working := errgroup.WithContext(ctx)
	group.SetLimit(max(c.Parallel, 1))
	if c.Survey {
		surveying.Go(func() {
			for t, err := range plan(working) {
				if err != nil || working.Err() != nil {
					return
				}
				c.Observer.Expect(t.size)
			}
		})
	}
	var planErr error
	for t, err := range plan(working) {
		if planErr = cmp.Or(err, working.Err()); planErr != nil {
			break
		}
		if t.first != nil {
			t.first()
		}
		group.Go(func() error {
			progress, end := c.Observer.Begin(t.name, t.size)
			result := t.run(working, progress)
			if result.Outcome == Failed && (working.Err() != nil || hopeless(result.Err)) {
				end(Result{})
				if errors.Is(result.Err, client.ErrUncertain) {
					return fmt.Errorf("%q: %w", t.name, result.Err)
				}
				return result.Err
			}
			end(result)
			return nil
		})
	}
	return cmp.Or(group.Wait(), planErr)
}

// hopeless reports whether every other file would fail as this one has.
func hopeless(err error) bool {
	if p, ok := errors.AsType[*client.Problem](err); ok {
		return p.Status == http.StatusUnauthorized || p.Status == http.StatusInsufficientStorage
	}
	return errors.Is(err, client.ErrUnreachable) || errors.Is(err, syscall.ENOSPC)
}
