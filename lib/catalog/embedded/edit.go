package embedded

import (
	"context"
	"time"

	"hexad/internal/slot"
	"hexad/lib/catalog"
	"hexad/lib/catalog/internal/history"
)

var _ catalog.Editor = (*Catalog)(nil)

// Remove implements catalog.Names.
func (c *Catalog) Remove(ctx context.Context, name string, number int64, op string) error {
	return c.Edit(ctx, history.Remove(name, number, op))
}

// Expire implements catalog.Names.
func (c *Catalog) Expire(ctx context.Context, name string, number int64, op string) error {
	return c.Edit(ctx, history.Expire(name, number, op))
}

// SetTags implements catalog.Names.
func (c *Catalog) SetTags(ctx context.Context, name string, number int64, tags map[string]string) error {
	return c.Edit(ctx, history.SetTags(name, number, tags))
}

// Edit implements catalog.Editor.
func (c *Catalog) Edit(ctx context.Context, edit catalog.Edit) error {
	return c.update(ctx, edit.Name, func(b *change) error {
		v, err := c.version(edit.Name, edit.Number)
		if err != nil {
			return err
		}
		others := neighbours{catalog: c, number: edit.Number}
		if others.head, err = c.head(edit.Name); err != nil {
			return err
		}
		after, err := history.Decide(&edit, v, others)
		if err != nil {
			return err
		}
		b.unindex(v)
		if after == nil {
			now := c.now()
			b.state = &slot.State{Version: new(history.Tombstone(v, now)), Removed: true}
			return others.remove(b, v, now)
		}
		b.state = &slot.State{Version: new(*after)}
		after.Issued = v.Issued
		b.store(after, v)
		b.index(after)
		return nil
	})
}

// neighbours reads a name whose lock is held, around one of its numbers.
type neighbours struct {
	catalog *Catalog
	head    catalog.Version
	number  int64
}

func (n neighbours) Latest() catalog.Version { return n.head.Plain() }

func (n neighbours) Get(number int64) (*catalog.Version, error) {
	v, err := n.catalog.version(n.head.Name, number)
	if v == nil {
		return nil, err
	}
	return new(v.Plain()), nil
}

func (n neighbours) Below() (below *catalog.Version, err error) {
	err = n.catalog.walk(spaceVersions, n.head.Name, 0, n.number, func(v catalog.Version) bool {
		below = &v
		return false
	})
	return below, err
}

func (n neighbours) remove(b *change, v *catalog.Version, now time.Time) error {
	tombstone := history.Tombstone(v, now)
	b.set(spaceTombstones.slot(v.Name, v.Number), catalog.EncodeVersionAt(&tombstone, b.level))
	b.delete(spaceVersions.slot(v.Name, v.Number))
	if v.Issued == 0 {
		return nil
	}
	head, err := n.Below()
	if head == nil {
		head = &catalog.Version{Name: v.Name, Created: tombstone.Created}
	}
	head.Issued = v.Issued
	b.store(head, v)
	return err
}
