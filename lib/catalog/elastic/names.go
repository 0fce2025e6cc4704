package elastic

import (
	"context"
	"fmt"

	"hexad/lib/catalog"
	"hexad/lib/catalog/internal/history"
)

// Latest implements catalog.Names.
func (c *Catalog) Latest(ctx context.Context, name string) (catalog.Version, error) {
	var h head
	if catalog.ValidName(name) {
		err := c.run(ctx, func(ctx context.Context, ix *index) (err error) {
			h, err = ix.readHead(ctx, name)
			return err
		})
		if err != nil {
			return catalog.Version{}, err
		}
	}
	if !h.live() {
		return catalog.Version{}, fmt.Errorf("%q: %w", name, catalog.ErrNotFound)
	}
	return h.Version, nil
}

// Get implements catalog.Names.
func (c *Catalog) Get(ctx context.Context, name string, number int64) (catalog.Version, error) {
	var e entry
	if catalog.ValidName(name) {
		err := c.run(ctx, func(ctx context.Context, ix *index) error {
			h, err := ix.readHead(ctx, name)
			if err == nil {
				e, _, err = ix.lookUp(ctx, &h, number)
			}
			return err
		})
		if err != nil {
			return catalog.Version{}, err
		}
	}
	if !e.live() {
		return catalog.Version{}, history.NoVersion(name, number)
	}
	return e.Version, nil
}
