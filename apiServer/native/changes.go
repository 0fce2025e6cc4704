package native

import (
	"bytes"
	"context"
	"math"
	"net/http"
	"strings"
	"sync"
	"time"

	"hexad/internal/httpserver"
	"hexad/internal/journal/feed"
	"hexad/lib/access"
	"hexad/lib/catalog"
)

const (
	// keepAlive is the longest that an answer with changes is silent. Proxies and clients take
	// long silence for a failure.
	keepAlive = 5 * time.Second
	// lastWrite is how long a follower has to take the rest of its answer when the server stops.
	lastWrite = 500 * time.Millisecond
)

// historyRoutes serves the changes and the saved cursors.
type historyRoutes struct{ h *Handler }

type changeLine struct {
	Cursor    string
	Time      time.Time
	Action    string
	Name      string
	Version   int64
	Size      int64
	Hash      string
	Removed   bool   `json:",omitempty"`
	Key       string `json:",omitempty"`
	From      string `json:",omitempty"`
	RequestID string `json:",omitempty"`
}

// cursorLine is a place without a change, and the body that saves one.
type cursorLine struct{ Cursor string }

type changesQuery struct {
	feed.Query
	prefix           string
	limit            int64
	follow, progress bool
}

func readChangesQuery(given query) (q changesQuery, err error) {
	q.prefix, q.After, q.limit = given.get("prefix"), strings.TrimSpace(given.get("after")), math.MaxInt64
	if given.get("limit") != "" {
		var ok bool
		if q.limit, ok = parseCount(given.get("limit")); !ok || q.limit < 1 {
			return q, given.bad("limit", "a whole number from 1 up; leave it out to get everything")
		}
	}
	if q.Since, err = given.moment("since"); err != nil {
		return q, err
	}
	if q.follow, err = given.flag("follow", false); err != nil {
		return q, err
	}
	q.progress, err = given.flag("progress", false)
	return q, err
}

func (routes historyRoutes) changes(c *call) error {
	query, err := readChangesQuery(c.query)
	if err != nil {
		return err
	}
	ctx := c.ctx
	if query.follow {
		var release func()
		ctx, release = untilStopping(c)
		defer release()
	}
	reader, err := routes.h.changes.Open(ctx, query.Query)
	if err != nil {
		return err
	}
	defer reader.Close()
	c.describeJSON(linesType)
	c.w.Header().Set("X-Accel-Buffering", "no") // nginx would hold lines back
	if c.r.Method == http.MethodHead {
		return nil
	}
	answer := changesAnswer{h: routes.h, c: c, query: query, reader: reader, spoke: time.Now()}
	switch err := answer.run(ctx); {
	case err == nil:
	case !answer.begun && answer.batch.Len() == 0:
		return err
	case !query.follow || ctx.Err() == nil:
		// The changes before a failure count, or a reader could never get up to it.
		_ = answer.flush()
		abortLines(routes.h, c, err)
	}
	_, _ = answer.batch.WriteTo(c.w)
	return nil
}

// untilStopping returns a context that ends when the server begins to drain. It then also cuts
// short a write to a client that does not read.
func untilStopping(c *call) (_ context.Context, release func()) {
	ctx, cancel := context.WithCancel(c.ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		select {
		case <-httpserver.Stopping(ctx):
			cancel()
			_ = http.NewResponseController(c.w).SetWriteDeadline(time.Now().Add(lastWrite))
		case <-ctx.Done():
		}
	})
	return ctx, func() {
		cancel()
		watcher.Wait()
	}
}

// changesAnswer writes one answer to GET /changes.
type changesAnswer struct {
	h      *Handler
	c      *call
	query  changesQuery
	reader *feed.Reader

	batch bytes.Buffer
	begun bool
	spoke time.Time
}

func (a *changesAnswer) run(ctx context.Context) error {
	for left := a.query.limit; left > 0; {
		change, err := a.reader.Next(ctx)
		if err == nil {
			err = a.recheck(ctx)
		}
		switch {
		case err != nil:
		case change != nil:
			var shown bool
			if shown, err = a.add(change); shown {
				left--
			}
		case !a.query.follow:
			return a.addProgress()
		default:
			err = a.pause(ctx)
		}
		if err == nil && (a.batch.Len() >= linesBatch || time.Since(a.spoke) >= keepAlive) {
			err = a.speak()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// recheck admits the caller again, since its key may have been removed while the answer ran.
func (a *changesAnswer) recheck(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return a.h.admit(a.c)
}

// add puts a change in the batch if it was asked for and the caller may see it.
func (a *changesAnswer) add(change *feed.Change) (shown bool, err error) {
	action, name := access.GetVersion, change.Name
	if change.Kind == catalog.KindCollection {
		action, name = access.SeeCollection, name+"/"
	} else if change.Kind != "" {
		action, name = access.ManageStore, ""
	}
	if !strings.HasPrefix(name, a.query.prefix) {
		return false, nil
	}
	if allowed, err := a.h.may(a.c, action, name); !allowed {
		return false, err
	}
	line := changeLine{
		Cursor: a.reader.Cursor(), Time: change.Time.UTC(), Action: change.Action, Name: change.Name,
		Version: change.Version, Size: change.Size, Hash: change.Hash, Removed: change.Removed,
	}
	admin, err := a.h.may(a.c, access.ManageStore, "")
	if err != nil {
		return false, err
	}
	if admin {
		line.Key, line.From, line.RequestID = change.Actor, change.From, change.RequestID
	}
	return true, newEncoder(&a.batch).Encode(line)
}

func (a *changesAnswer) addProgress() error {
	if !a.query.progress {
		return nil
	}
	return newEncoder(&a.batch).Encode(cursorLine{a.reader.Cursor()})
}

// pause sends what a follower has not had yet, and waits for more.
func (a *changesAnswer) pause(ctx context.Context) error {
	if !a.begun {
		if err := a.addProgress(); err != nil {
			return err
		}
	}
	if !a.begun || a.batch.Len() > 0 {
		if err := a.flush(); err != nil {
			return err
		}
	}
	return a.reader.Wait(ctx)
}

// speak sends the batch, or else a sign of life.
func (a *changesAnswer) speak() error {
	if a.batch.Len() == 0 {
		if err := a.addProgress(); err != nil {
			return err
		}
	}
	if a.batch.Len() == 0 {
		a.batch.WriteByte('\n')
	}
	return a.flush()
}

func (a *changesAnswer) flush() error {
	a.begun, a.spoke = true, time.Now()
	if _, err := a.batch.WriteTo(a.c.w); err != nil {
		return err
	}
	return http.NewResponseController(a.c.w).Flush()
}
