package backup

// A restore into a catalog that is in use is a merge. It keeps no state of its own,
// and yet a run that follows an interrupted one decides as that one did:
//
//   - Keys are judged by all that the catalog holds, so they are restored first.
//   - Versions and collections are judged by the versions that the backup does not
//     have, and by how the catalog's rules differ from the backup's. No earlier run
//     has added to either.
//   - Rules that were written in place of the backup's say so.

import (
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/object"
)

// mergeInto adds to a catalog that is in use what it lacks, but for what has effects
// that the operator has not accepted.
func mergeInto(ctx context.Context, l *loader, p *plan, e effects) error {
	collections, present, err := readCollections(ctx, l.catalog, p.recordsOf(catalog.KindCollection))
	if err != nil {
		return err
	}
	review := keyReview{catalog: l.catalog, effects: e, collections: present}
	keys, err := review.keysToRestore(ctx, p.recordsOf(catalog.KindKey))
	if err != nil {
		return err
	}
	if err := l.putRecords(ctx, keys); err != nil {
		return err
	}
	if err := mergeVersions(ctx, l, p, collections, e); err != nil {
		return err
	}
	var records []catalog.Record
	for _, name := range slices.Sorted(maps.Keys(collections)) {
		record, err := collections[name].recordToRestore(e)
		if err != nil {
			return err
		}
		if record != nil {
			records = append(records, *record)
		}
	}
	return l.putRecords(ctx, records)
}

// mergeVersions goes through the backup and the catalog side by side. It restores
// only names that the catalog's listing has passed.
func mergeVersions(ctx context.Context, l *loader, p *plan, collections map[string]*collection, e effects) error {
	now := l.store.Now()
	for name, err := range pairByName(p.versions(), l.catalog.Versions(ctx, catalog.VersionQuery{})) {
		if err != nil {
			return err
		}
		if !newNameReview(name, collections, e, now).decide() {
			continue
		}
		for _, v := range name.saved {
			if err := l.addVersion(ctx, v); err != nil {
				return err
			}
		}
	}
	return l.flush(ctx)
}

func newNameReview(name namePair, collections map[string]*collection, e effects, now time.Time) *nameReview {
	review := &nameReview{collection: &collection{}, effects: e, now: now, saved: name.saved, present: name.present}
	if prefix, ok := object.CollectionOf(name.name); ok && collections[prefix] != nil {
		review.collection = collections[prefix]
	}
	return review
}

// namePair is one name's versions in the backup and in the catalog, oldest first.
type namePair struct {
	name           string
	saved, present []catalog.Version
}

// pairByName joins two streams that are in order of name and number.
func pairByName(saved, present iter.Seq2[catalog.Version, error]) iter.Seq2[namePair, error] {
	return func(yield func(namePair, error) bool) {
		var backup, live versionCursor
		defer backup.start(saved)()
		defer live.start(present)()
		for backup.more || live.more {
			pair := namePair{name: backup.head.Name}
			if !backup.more || live.more && live.head.Name < pair.name {
				pair.name = live.head.Name
			}
			pair.saved, pair.present = backup.take(pair.name), live.take(pair.name)
			switch {
			case backup.err != nil:
				yield(namePair{}, backup.err)
				return
			case live.err != nil:
				yield(namePair{}, fmt.Errorf("listing versions: %w", live.err))
				return
			case !yield(pair, nil):
				return
			}
		}
	}
}

// versionCursor reads a stream one version ahead.
type versionCursor struct {
	next func() (catalog.Version, error, bool)
	head catalog.Version
	err  error
	more bool // head or err is set
}

func (c *versionCursor) start(stream iter.Seq2[catalog.Version, error]) (stop func()) {
	c.next, stop = iter.Pull2(stream)
	c.head, c.err, c.more = c.next()
	return stop
}

func (c *versionCursor) take(name string) (versions []catalog.Version) {
	for c.more && c.err == nil && c.head.Name == name {
		versions = append(versions, c.head)
		c.head, c.err, c.more = c.next()
	}
	return versions
}
