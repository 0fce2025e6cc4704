package embedded

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"hexad/lib/catalog"
	"hexad/lib/content"
)

// Versions implements catalog.Listings.
func (c *Catalog) Versions(ctx context.Context, query catalog.VersionQuery) iter.Seq2[catalog.Version, error] {
	in := spaceVersions
	switch {
	case !query.Content.IsZero():
		in = referencesTo(query.Content) + spaceVersions
	case !query.ExpiredBy.IsZero():
		in = spaceExpiring
	}
	return c.slots(ctx, in, query, func(v *catalog.Version) bool {
		return query.ExpiredBy.IsZero() || v.Expired(query.ExpiredBy)
	})
}

// slots streams the wanted versions whose slots are in a space, in the query's order.
func (c *Catalog) slots(ctx context.Context, in space, query catalog.VersionQuery, want func(*catalog.Version) bool) iter.Seq2[catalog.Version, error] {
	return stream(func(last *catalog.Version) (page []catalog.Version, err error) {
		query, length := query, pageLength
		if last != nil {
			query.AfterName, query.AfterNumber = last.Name, last.Number
		} else if query.PageSize > 0 {
			length = min(length, query.PageSize)
		}
		err = c.scan(ctx, nil, nil, func(state pebble.Reader, it *pebble.Iterator) error {
			size := 0
			for range inOrder(it, in, &query) {
				v, err := versionOfSlot(ctx, state, it, in)
				if err != nil {
					return err
				}
				if !want(&v) {
					continue
				}
				v.IsLatest = v.Issued > 0
				page = append(page, v)
				if size += len(v.Name) + 128*len(v.Parts); len(page) == length || size >= pageBytes {
					break
				}
			}
			return nil
		})
		return page, err
	})
}

// versionOfSlot reads the version at the iterator, or the one that it points to.
func versionOfSlot(ctx context.Context, state pebble.Reader, it *pebble.Iterator, in space) (catalog.Version, error) {
	if ctx.Err() != nil {
		return catalog.Version{}, unavailable(context.Cause(ctx))
	}
	if in == spaceVersions || in == spaceTombstones {
		return versionAt(it)
	}
	v, err := get(state, spaceVersions.key(string(it.Key()[len(in):])), catalog.DecodeVersion)
	if errors.Is(err, catalog.ErrNotFound) {
		err = unavailable(fmt.Errorf("%w: an index points to a missing version", catalog.ErrFormat))
	}
	return v, err
}

// inOrder moves the iterator to each slot that the query selects. It stops at
// once if the iterator fails, since another seek would clear the error.
func inOrder(it *pebble.Iterator, in space, query *catalog.VersionQuery) func(yield func() bool) {
	names, resumed := query.Span()
	lower, upper := in.bound(names.From), in.bound(names.To)
	if !query.NewestFirst && resumed {
		lower = append(in.slot(query.AfterName, query.AfterNumber), 0)
	}
	return func(yield func() bool) {
		// back yields a name's slots below a number, and reports whether to go on.
		back := func(name string, below int64) bool {
			first := in.slot(name, 0)
			for ok := it.SeekLT(in.slot(name, below)); ok && bytes.Compare(it.Key(), first) >= 0; ok = it.Prev() {
				if !yield() {
					return false
				}
			}
			return it.Error() == nil
		}
		if query.NewestFirst && resumed && !back(query.AfterName, query.AfterNumber) {
			return
		}
		for ok := it.SeekGE(lower); ok && bytes.Compare(it.Key(), upper) < 0; {
			if !query.NewestFirst {
				ok = yield() && it.Next()
				continue
			}
			name := string(in.nameOf(it.Key()))
			ok = back(name, math.MaxInt64) && it.SeekGE(in.bound(name+"\x00"))
		}
	}
}

// List implements catalog.Listings.
func (c *Catalog) List(ctx context.Context, query catalog.ListQuery) (catalog.Page, error) {
	folder, err := catalog.NewFolder(query)
	if err != nil {
		return catalog.Page{}, err
	}
	span := folder.Span()
	if span.Empty() {
		return catalog.Page{}, nil
	}
	err = c.scan(ctx, spaceCurrent.key(span.From), spaceCurrent.key(span.To), func(_ pebble.Reader, it *pebble.Iterator) error {
		defer func() { c.sweep(it, span) }()
		for ok := it.First(); ok; {
			if ctx.Err() != nil {
				return unavailable(context.Cause(ctx))
			}
			v, err := versionAt(it)
			if err != nil {
				return err
			}
			if v.Readable(query.Now) && query.Filter.Matches(&v) {
				folder.Add(v.Name, new(v.Plain()))
			}
			rest := folder.Span()
			if rest.Empty() {
				span.To = v.Name
				break
			}
			if ok = it.Next(); ok && string(it.Key()[len(spaceCurrent):]) < rest.From {
				ok = it.SeekGE(spaceCurrent.key(rest.From))
			}
		}
		return nil
	})
	if err != nil {
		return catalog.Page{}, err
	}
	return folder.Page(), nil
}

// Usage implements catalog.Listings.
func (c *Catalog) Usage(ctx context.Context, prefix string, now time.Time) (catalog.Usage, error) {
	return catalog.Total(c.Versions(ctx, catalog.VersionQuery{Prefix: prefix}), now)
}

// Referenced implements catalog.Listings.
func (c *Catalog) Referenced(ctx context.Context, hashes []content.Hash) (map[content.Hash]bool, error) {
	found := make(map[content.Hash]bool)
	err := c.scan(ctx, nil, nil, func(_ pebble.Reader, it *pebble.Iterator) error {
		for _, hash := range hashes {
			references := referencesTo(hash)
			it.SetBounds(references.key(""), references.key("\xff"))
			if it.First() {
				found[hash] = true
			} else if err := it.Error(); err != nil {
				return unavailable(err)
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return found, nil
}
