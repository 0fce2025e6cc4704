package feed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"time"

	"hexad/internal/tails"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// maxSaved bounds the records that are read before each trimming of the journal.
const maxSaved = 1000

var cursorName = regexp.MustCompile(`^[A-Za-z0-9_@][A-Za-z0-9_@.:-]{0,199}$`)

// Saved is a cursor that is kept under a name. It outlasts the catalog, and holds back the
// trimming of the changes after it.
type Saved struct {
	Name   string
	Cursor string
	Saved  time.Time
}

// savedBody is a stored format.
type savedBody struct {
	Cursor string    `json:"cursor"`
	Saved  time.Time `json:"saved"`
}

func savedOf(row catalog.Row[savedBody]) Saved {
	return Saved{Name: row.Key, Cursor: row.Value.Cursor, Saved: row.Value.Saved}
}

// Cursors are a store's saved cursors.
type Cursors struct {
	feed  *Feed
	table catalog.Table[savedBody]
}

// Cursors returns the saved cursors.
func (f *Feed) Cursors() Cursors {
	return Cursors{f, catalog.Table[savedBody]{Records: f.config.Records, Kind: catalog.KindCursor}}
}

func (c Cursors) row(ctx context.Context, name string) (catalog.Row[savedBody], error) {
	if !cursorName.MatchString(name) {
		return catalog.Row[savedBody]{}, fmt.Errorf("%w: its name has 1 to 200 ASCII letters, digits and _ @ . : -, and starts with none of the last three", ErrBadCursor)
	}
	row, err := c.table.Get(ctx, name)
	if errors.Is(err, catalog.ErrNotFound) {
		err = fmt.Errorf("%w: no cursor is saved as %q", object.ErrNotFound, name)
	}
	return row, err
}

// Get returns a cursor, or object.ErrNotFound.
func (c Cursors) Get(ctx context.Context, name string) (Saved, error) {
	row, err := c.row(ctx, name)
	return savedOf(row), err
}

// All streams the cursors in the byte order of their names.
func (c Cursors) All(ctx context.Context) iter.Seq2[Saved, error] {
	return func(yield func(Saved, error) bool) {
		for row, err := range c.table.Scan(ctx, "", "") {
			if !yield(savedOf(row), err) {
				return
			}
		}
	}
}

// Save keeps a cursor under a name, in place of any other. Saving is itself an append to the
// journal, so a reader should not do it for every change.
func (c Cursors) Save(ctx context.Context, name, text string) (Saved, error) {
	if text == "" {
		return Saved{}, fmt.Errorf("%w: it is empty", ErrBadCursor)
	}
	if _, err := c.feed.locate(ctx, text); err != nil {
		return Saved{}, err
	}
	for {
		row, err := c.row(ctx, name)
		if errors.Is(err, object.ErrNotFound) {
			row.Key, err = name, c.checkRoom(ctx)
		}
		if err != nil || row.Value.Cursor == text {
			return savedOf(row), err
		}
		row.Value = savedBody{Cursor: text, Saved: c.feed.config.Now().UTC().Truncate(time.Millisecond)}
		if err := c.table.Put(ctx, &row); !errors.Is(err, catalog.ErrConflict) {
			return savedOf(row), err
		}
	}
}

// checkRoom also refuses a store without a journal, whose older servers know no cursors.
func (c Cursors) checkRoom(ctx context.Context) error {
	if _, err := c.feed.views.fresh(ctx, never); err != nil {
		return err
	}
	count := 0
	for _, err := range c.All(ctx) {
		if err != nil {
			return err
		}
		if count++; count >= maxSaved {
			return fmt.Errorf("%w: a store keeps at most %d; delete those that are not used", ErrBadCursor, maxSaved)
		}
	}
	return nil
}

// Delete removes a cursor, or is object.ErrNotFound.
func (c Cursors) Delete(ctx context.Context, name string) error {
	for {
		row, err := c.row(ctx, name)
		if err != nil {
			return err
		}
		if err := c.table.Delete(ctx, row); !errors.Is(err, catalog.ErrConflict) {
			return err
		}
	}
}

// Needed returns the lowest epoch that a saved cursor needs. One that is refused already needs
// none. It is 0 if none is needed, as journal.Config.Readers says.
func (c Cursors) Needed(ctx context.Context) (tails.Epoch, error) {
	var lowest tails.Epoch
	var view *sharedView
	for saved, err := range c.All(ctx) {
		if err == nil && view == nil {
			view, err = c.feed.views.fresh(ctx, never)
		}
		if err != nil {
			return 0, err
		}
		at, err := c.feed.locate(ctx, saved.Cursor)
		switch {
		case err == nil && at.check(view.Ledger) == nil:
			lowest = min(cmp.Or(lowest, at.base), at.base)
		case err != nil && !errors.Is(err, ErrBadCursor):
			return 0, err
		}
	}
	return lowest, nil
}
