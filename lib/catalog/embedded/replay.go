package embedded

import (
	"errors"

	"hexad/lib/catalog"
)

var errClash = errors.New("another version has the number")

// replayVersion puts a number of a name in a state, whatever it was in. The caller holds the name's lock.
func replayVersion(c *Catalog, b *change, v catalog.Version, removed bool) error {
	head, err := c.head(v.Name)
	if err != nil {
		return err
	}
	var old *catalog.Version
	if v.Number <= head.Number {
		if old, err = c.version(v.Name, v.Number); err != nil {
			return err
		}
	}
	if old != nil {
		if old.Op != v.Op {
			return errClash
		}
		b.unindex(old)
	}
	if removed {
		if old != nil {
			return neighbours{catalog: c, head: head, number: v.Number}.remove(b, old, v.Created)
		}
		b.set(spaceTombstones.slot(v.Name, v.Number), catalog.EncodeVersionAt(&v, b.level))
		if v.Number > head.Issued {
			if head.Name, head.Issued = v.Name, v.Number; head.Number == 0 {
				head.Created = v.Created
			}
			b.store(&head, nil)
		}
		return nil
	}
	if old == nil && v.Number <= head.Issued {
		gone, err := get(c.db, spaceTombstones.slot(v.Name, v.Number), catalog.DecodeVersion)
		if gone.Op == v.Op || err != nil && !errors.Is(err, catalog.ErrNotFound) {
			return err
		}
		b.delete(spaceTombstones.slot(v.Name, v.Number))
	}
	b.index(&v)
	if v.Number >= head.Number {
		v.Issued = max(head.Issued, v.Number)
	}
	if v.Number > head.Number {
		b.supersede(&v, &head)
	} else {
		b.store(&v, &head)
	}
	return nil
}

// replayRecord is replayVersion for a record.
func replayRecord(c *Catalog, b *change, r *catalog.Record, removed bool) error {
	old, err := c.record(r.Kind, r.Key)
	if err != nil && !errors.Is(err, catalog.ErrNotFound) {
		return err
	}
	b.release(&old)
	if removed {
		b.delete(recordsOf(r.Kind).key(r.Key))
	} else {
		b.putRecord(r, encodeRecord(r))
	}
	return nil
}
