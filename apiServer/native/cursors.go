package native

import (
	"strings"

	"hexad/internal/journal/feed"
)

func (routes historyRoutes) cursors(c *call) error {
	return sendLines(routes.h, c, routes.h.changes.Cursors().All(c.ctx), func(saved *feed.Saved) (any, error) { return saved, nil })
}

func (routes historyRoutes) cursor(c *call) error {
	saved, err := routes.h.changes.Cursors().Get(c.ctx, c.rest)
	if err != nil {
		return err
	}
	return c.sendJSON(saved)
}

func (routes historyRoutes) saveCursor(c *call) error {
	var body cursorLine
	if err := readJSON(c, &body, `{"Cursor":"…"}`); err != nil {
		return err
	}
	saved, err := routes.h.changes.Cursors().Save(c.ctx, c.rest, strings.TrimSpace(body.Cursor))
	if err != nil {
		return err
	}
	return c.sendJSON(saved)
}

func (routes historyRoutes) deleteCursor(c *call) error {
	return routes.h.changes.Cursors().Delete(c.ctx, c.rest)
}
