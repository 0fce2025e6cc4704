package embedded

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/cockroachdb/pebble/v2"
	"github.com/google/uuid"

	"hexad/internal/formats"
	"hexad/lib/catalog"
)

var _ catalog.Leveled = (*Catalog)(nil)

// storedLevel reads the format level, and refuses one that it does not know.
func (c *Catalog) storedLevel() (formats.Level, error) {
	text, err := get(c.db, []byte(formatKey), asText)
	if err != nil {
		return 0, err
	}
	number, err := strconv.Atoi(text)
	if err != nil || !formats.Level(number).Known() {
		return 0, fmt.Errorf("%w: it is at format level %.20q, and this release knows none above %d; run a newer one", catalog.ErrFormat, text, formats.Latest)
	}
	return formats.Level(number), nil
}

func (b *change) setLevel(level formats.Level) {
	b.set([]byte(formatKey), []byte(strconv.Itoa(int(level))))
}

// checkFormat learns the format level, or starts an empty catalog.
func (c *Catalog) checkFormat() error {
	level, err := c.storedLevel()
	c.level.Store(int64(max(level, formats.First)))
	if !errors.Is(err, catalog.ErrNotFound) {
		return err
	}
	it, err := c.db.NewIter(nil)
	if err != nil {
		return err
	}
	occupied := it.First()
	if err := it.Close(); err != nil {
		return err
	}
	if occupied {
		return fmt.Errorf("%w: it has keys but no format number", catalog.ErrFormat)
	}
	b := change{batch: c.db.NewBatch()}
	b.setLevel(formats.First)
	b.set([]byte(clusterKey), []byte(uuid.NewString()))
	return errors.Join(b.err, c.logged(func() error { return b.batch.Commit(pebble.Sync) }), b.batch.Close())
}

// Level implements catalog.Leveled.
func (c *Catalog) Level() formats.Level { return formats.Level(c.level.Load()) }

// RaiseLevel implements catalog.Leveled. No other process has the directory open, and
// every release reads the level first, so writing it is the only step.
func (c *Catalog) RaiseLevel(ctx context.Context, to formats.Level) error {
	if !to.Known() {
		return fmt.Errorf("%w: this release knows no format level %d", catalog.ErrInvalid, to)
	}
	err := c.update(ctx, formatKey, func(b *change) error {
		level, err := c.storedLevel()
		if err == nil && level < to {
			b.setLevel(to)
		}
		return err
	})
	for level := c.Level(); err == nil && level < to; level = c.Level() {
		c.level.CompareAndSwap(int64(level), int64(to))
	}
	return err
}
