package client

import (
	"context"
	"errors"
	"io"
	"iter"
	"net/http"
	"net/url"
	"strconv"
	"time"
)

// changesStall is three times the longest that a store is silent in an answer with changes.
const changesStall = 15 * time.Second

var errNoCursorName = errors.New("a cursor's name cannot be empty")

// Change is one change to an object, a collection or a key.
type Change struct {
	// Cursor is the place after this change, for ChangeQuery.After.
	Cursor string
	Time   time.Time
	// Action is put, delete, remove, expire, tag, collection or key. Later releases may add others.
	Action string
	// Name is an object's name, a collection's name or a key's id.
	Name    string
	Version int64
	Size    int64
	Hash    string
	// Removed says that the collection or key went.
	Removed bool `json:",omitempty"`

	// Only an admin of the whole store is told who made a change.
	Key       string `json:",omitempty"`
	From      string `json:",omitempty"`
	RequestID string `json:",omitempty"`
}

// ChangeQuery selects changes. Its zero value is all that the store has kept.
type ChangeQuery struct {
	Prefix string
	Since  time.Time
	// After is a Cursor from the same query.
	After string
	// Limit, unless zero, is the most changes to give.
	Limit int
	// Follow waits for further changes until the context ends.
	Follow bool
	// Progress also gives Changes that have nothing but a Cursor: at the end, and every few seconds
	// while there is no other. A reader that keeps those does not fall behind the store's history
	// while its names are quiet.
	Progress bool
}

func (q ChangeQuery) request(stall time.Duration) Request {
	values := url.Values{"prefix": {q.Prefix}, "after": {q.After}, "follow": {strconv.FormatBool(q.Follow)}, "progress": {"true"}}
	if !q.Since.IsZero() {
		values.Set("since", q.Since.UTC().Format(time.RFC3339Nano))
	}
	if q.Limit > 0 {
		values.Set("limit", strconv.Itoa(q.Limit))
	}
	return Request{Method: http.MethodGet, Path: "/changes", Query: values, Stall: max(stall, changesStall)}
}

// Changes streams the changes that the key may read, oldest first. If the connection breaks, it goes
// on from its last cursor, for as long as Config.Retry allows. An error ends the sequence; after
// ErrHistoryGone the caller must compare listings.
func (c *Client) Changes(ctx context.Context, query ChangeQuery) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		rest, done := query, false
		for retry := newRetry(c.retry); ; {
			ended := false // the last line was a place alone, as it is in a whole answer
			response, err := c.try(ctx, rest.request(c.stall))
			if err == nil {
				err = scan(response.Body, func(change Change) bool {
					retry.progressed()
					rest.After, ended = change.Cursor, change.Action == ""
					if ended {
						done = query.Progress && !yield(change, nil)
					} else {
						rest.Limit--
						done = !yield(change, nil) || query.Limit > 0 && rest.Limit == 0
					}
					return !done
				})
				_ = response.Body.Close()
			}
			if done || err == nil && ended && !query.Follow {
				return
			}
			if err == nil { // the server is stopping
				err = &linkError{server: c.Server(), connected: true, cause: io.ErrUnexpectedEOF}
			}
			if !retry.wait(ctx, err) {
				yield(Change{}, interrupted(ctx, err))
				return
			}
		}
	}
}

// SavedCursor is a cursor that the store keeps under a name. It keeps the changes after it for longer.
type SavedCursor struct {
	Name   string
	Cursor string
	Saved  time.Time
}

// Cursors streams the saved cursors by name. All four of their calls need an admin of the whole store.
func (c *Client) Cursors(ctx context.Context) iter.Seq2[SavedCursor, error] {
	return Lines[SavedCursor](ctx, c, Request{Path: "/cursors/"})
}

// Cursor returns a saved cursor, or ErrNotFound.
func (c *Client) Cursor(ctx context.Context, name string) (saved SavedCursor, err error) {
	if name == "" {
		return saved, errNoCursorName
	}
	err = c.Call(ctx, Request{Path: "/cursors/" + name}, &saved)
	return saved, err
}

// SaveCursor saves a Change's Cursor under a name, in place of any other.
func (c *Client) SaveCursor(ctx context.Context, name, cursor string) error {
	if name == "" {
		return errNoCursorName
	}
	return c.Call(ctx, Request{Method: http.MethodPut, Path: "/cursors/" + name, JSON: struct{ Cursor string }{cursor}, Repeatable: true}, nil)
}

// DeleteCursor deletes a saved cursor.
func (c *Client) DeleteCursor(ctx context.Context, name string) error {
	if name == "" {
		return errNoCursorName
	}
	return c.Call(ctx, Request{Method: http.MethodDelete, Path: "/cursors/" + name}, nil)
}
