package embedded

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/cockroachdb/pebble/v2"

	"hexad/internal/slot"
	"hexad/lib/catalog"
	"hexad/lib/catalog/internal/history"
)

// head returns the name's latest version with Issued set. Its Number is 0 if the
// name has no versions. The caller holds the name's lock.
func (c *Catalog) head(name string) (catalog.Version, error) {
	head, err := get(c.db, spaceCurrent.key(name), catalog.DecodeVersion)
	if errors.Is(err, catalog.ErrNotFound) {
		head, err = get(c.db, spaceDeleted.key(name), catalog.DecodeVersion)
	}
	if errors.Is(err, catalog.ErrNotFound) {
		return catalog.Version{}, nil
	}
	return head, err
}

// version returns a version as stored, or nil.
func (c *Catalog) version(name string, number int64) (*catalog.Version, error) {
	v, err := get(c.db, spaceVersions.slot(name, number), catalog.DecodeVersion)
	if errors.Is(err, catalog.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return &v, nil
}

func headSpace(head *catalog.Version) space {
	if head.IsDeleteMarker() {
		return spaceDeleted
	}
	return spaceCurrent
}

// store writes v, and makes it the head if it has Issued. A head that it replaces
// must be given as old.
func (b *change) store(v, old *catalog.Version) {
	data := catalog.EncodeVersionAt(v, b.level)
	if v.Number > 0 {
		b.set(spaceVersions.slot(v.Name, v.Number), data)
	}
	if v.Issued == 0 {
		return
	}
	if old != nil && old.Issued > 0 && headSpace(old) != headSpace(v) {
		b.delete(headSpace(old).key(v.Name))
	}
	b.set(headSpace(v).key(v.Name), data)
}

// supersede makes v the head, and keeps the old one as an older version.
func (b *change) supersede(v, old *catalog.Version) {
	if old.Number > 0 {
		older := old.Plain()
		b.store(&older, nil)
	}
	b.store(v, old)
}

// indexKeys returns the keys through which v is found by content and by expiry.
func indexKeys(v *catalog.Version) [][]byte {
	var keys [][]byte
	for _, hash := range v.Contents() {
		keys = append(keys, (referencesTo(hash)+spaceVersions).slot(v.Name, v.Number))
	}
	if !v.Expires.IsZero() {
		keys = append(keys, spaceExpiring.slot(v.Name, v.Number))
	}
	return keys
}

func (b *change) index(v *catalog.Version) {
	for _, key := range indexKeys(v) {
		b.set(key, nil)
	}
}

func (b *change) unindex(v *catalog.Version) {
	for _, key := range indexKeys(v) {
		b.delete(key)
	}
}

// Commit implements catalog.Names.
func (c *Catalog) Commit(ctx context.Context, v catalog.Version, options catalog.CommitOptions) (catalog.Version, error) {
	v, err := catalog.Admit(v)
	if err != nil {
		return catalog.Version{}, err
	}
	err = c.update(ctx, v.Name, func(b *change) error {
		head, err := c.head(v.Name)
		if err != nil {
			return err
		}
		if options.Repeat {
			if found, err := c.recall(&v, options.After); found || err != nil {
				return err
			}
		}
		if err := history.Check(options, &head); err != nil {
			return err
		}
		v.Number = history.Next(head.Issued, options)
		b.state = &slot.State{Version: new(v)}
		v.Issued = v.Number
		b.supersede(&v, &head)
		b.index(&v)
		return nil
	})
	if err != nil {
		return catalog.Version{}, err
	}
	return v.Plain(), nil
}

// recall looks for an earlier commit of v.Op above a number, and makes v that version.
func (c *Catalog) recall(v *catalog.Version, after int64) (found bool, err error) {
	for _, in := range []space{spaceVersions, spaceTombstones} {
		err := c.walk(in, v.Name, max(after, 0), math.MaxInt64, func(old catalog.Version) bool {
			if found = old.Op == v.Op; found {
				*v = history.Repeated(*v, old, in == spaceTombstones)
			}
			return !found
		})
		if found || err != nil {
			return found, err
		}
	}
	return false, nil
}

// walk visits a name's slots between two numbers, newest first, while visit
// returns true. The caller holds the name's lock.
func (c *Catalog) walk(in space, name string, above, below int64, visit func(catalog.Version) bool) error {
	if above >= below {
		return nil
	}
	it, err := c.db.NewIter(&pebble.IterOptions{LowerBound: in.slot(name, above+1), UpperBound: in.slot(name, below)})
	if err != nil {
		return unavailable(err)
	}
	for ok := it.Last(); ok; ok = it.Prev() {
		var v catalog.Version
		if v, err = versionAt(it); err != nil || !visit(v) {
			break
		}
	}
	return errors.Join(err, unavailable(it.Close()))
}

func versionAt(it *pebble.Iterator) (catalog.Version, error) {
	data, err := it.ValueAndErr()
	if err != nil {
		return catalog.Version{}, unavailable(err)
	}
	v, err := catalog.DecodeVersion(data)
	return v, unavailable(err)
}

// Latest implements catalog.Names.
func (c *Catalog) Latest(ctx context.Context, name string) (v catalog.Version, err error) {
	err = c.view(ctx, name, func() error {
		if v, err = c.head(name); err == nil && v.Number == 0 {
			return fmt.Errorf("%q: %w", name, catalog.ErrNotFound)
		}
		return err
	})
	if err != nil {
		return catalog.Version{}, err
	}
	return v.Plain(), nil
}

// Get implements catalog.Names.
func (c *Catalog) Get(ctx context.Context, name string, number int64) (catalog.Version, error) {
	var v *catalog.Version
	err := c.view(ctx, name, func() (err error) {
		if v, err = c.version(name, number); err == nil && v == nil {
			return history.NoVersion(name, number)
		}
		return err
	})
	if err != nil {
		return catalog.Version{}, err
	}
	return v.Plain(), nil
}

// Restore implements catalog.Names.
func (c *Catalog) Restore(ctx context.Context, versions []catalog.Version) error {
	return catalog.RestoreByName(ctx, versions, func(ctx context.Context, versions []catalog.Version) error {
		return c.update(ctx, versions[0].Name, func(b *change) error { return c.restore(b, versions) })
	})
}

func (c *Catalog) restore(b *change, versions []catalog.Version) error {
	old, err := c.head(versions[0].Name)
	if err != nil {
		return err
	}
	head, issued := old, history.Issued(old.Issued, versions)
	for _, v := range versions {
		if present, err := c.version(v.Name, v.Number); err != nil {
			return err
		} else if present != nil {
			continue
		}
		v = v.Plain()
		b.store(&v, nil)
		b.index(&v)
		b.delete(spaceTombstones.slot(v.Name, v.Number))
		if v.Number > head.Number {
			head = v
		}
	}
	if head.Issued = issued; head.Number != old.Number || issued != old.Issued {
		b.supersede(&head, &old)
	}
	return nil
}
