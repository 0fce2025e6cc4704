package object

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"hexad/internal/collections"
	"hexad/internal/rules"
	"hexad/lib/catalog"
)

// MaxCollectionName is the longest name of a collection, in bytes.
const MaxCollectionName = catalog.MaxCollectionName

// Rules govern the names under "<collection>/".
type Rules = rules.Rules

// LifecycleRule expires versions by age.
type LifecycleRule = rules.LifecycleRule

// ListedDocument is the key in Documents under which S3 notes that a public
// collection may be listed too. It must not outlast Public.
const ListedDocument = "s3:acl"

// Collection is a collection's name and rules.
type Collection struct {
	Name string
	Rules
}

// CollectionOf returns the collection that a name would belong to.
func CollectionOf(name string) (string, bool) { return rules.CollectionOf(name) }

func checkCollectionName(name string) error {
	if len(name) > MaxCollectionName || strings.Contains(name, "/") {
		return fmt.Errorf("%w: a collection's name has at most %d bytes and no slash", ErrBadName, MaxCollectionName)
	}
	return CheckName(name)
}

// collectionSet creates, reads and removes collections.
type collectionSet struct {
	table   *collections.Table
	names   *names
	uploads *multiparts
	now     func() time.Time
}

func existing(name string, reading rules.Reading, err error) (Collection, error) {
	if err == nil && !reading.Exists() {
		err = fmt.Errorf("%w: there is no collection named %q", ErrNotFound, name)
	}
	return Collection{Name: name, Rules: reading.Rules}, err
}

// Collection returns a collection as the catalog has it now, or ErrNotFound.
func (c *collectionSet) Collection(ctx context.Context, name string) (Collection, error) {
	if err := checkCollectionName(name); err != nil {
		return Collection{Name: name}, err
	}
	reading, err := c.table.Read(ctx, name)
	return existing(name, reading, err)
}

// RulesForWrite is Collection from the cache, for any request. The rules include every
// acknowledged change, and their maps must not be altered.
func (c *collectionSet) RulesForWrite(ctx context.Context, name string) (Collection, error) {
	return cachedCollection(ctx, name, c.table.Get)
}

// ExpectCollection is RulesForWrite for a request that fails without the collection. Only the
// catalog, and never the cache, can make it ErrNotFound.
func (c *collectionSet) ExpectCollection(ctx context.Context, name string) (Collection, error) {
	return cachedCollection(ctx, name, c.table.Expect)
}

func cachedCollection(ctx context.Context, name string, get func(context.Context, string, time.Time) (rules.Reading, error)) (Collection, error) {
	if err := checkCollectionName(name); err != nil {
		return Collection{Name: name}, err
	}
	reading, err := get(ctx, name, time.Time{})
	return existing(name, reading, err)
}

// Collections streams the collections in byte order.
func (c *collectionSet) Collections(ctx context.Context) iter.Seq2[Collection, error] {
	return func(yield func(Collection, error) bool) {
		for row, err := range c.table.All(ctx) {
			if !yield(Collection{Name: row.Key, Rules: row.Value}, err) {
				return
			}
		}
	}
}

// SetCollection creates or changes a collection atomically. change may be called
// more than once, and its error is returned as it is.
func (c *collectionSet) SetCollection(ctx context.Context, name string, change func(rules *Rules, exists bool) error) (Collection, error) {
	if err := checkCollectionName(name); err != nil {
		return Collection{}, err
	}
	set, err := c.table.Set(ctx, name, func(r *Rules, exists bool) error {
		if !exists {
			r.Created = c.now().UTC().Truncate(time.Millisecond)
		}
		if err := change(r, exists); err != nil {
			return err
		}
		if r.Keep < 0 || r.TTL < 0 {
			return fmt.Errorf("%w: keep and ttl cannot be negative", ErrBadRules)
		}
		return nil
	})
	return Collection{Name: name, Rules: set}, err
}

// DeleteCollection removes a collection and its multipart uploads. If it has versions,
// that is ErrNotEmpty, unless purge is set: then they are all removed for good first.
func (c *collectionSet) DeleteCollection(ctx context.Context, name string, purge bool) error {
	if err := checkCollectionName(name); err != nil {
		return err
	}
	for prefix := name + "/"; ; {
		reading, err := c.table.Read(ctx, name)
		if _, err := existing(name, reading, err); err != nil {
			return err
		}
		if !purge {
			err = c.names.checkEmpty(ctx, prefix)
		}
		// The uploads go first, so that none is completed behind the purge. One that is
		// begun meanwhile has noted this collection, and ends with it.
		if err == nil {
			err = c.uploads.abortAll(ctx, prefix)
		}
		if err == nil && purge {
			err = c.names.removeAll(ctx, prefix)
		}
		if err != nil {
			return err
		}
		if err := c.table.Delete(ctx, name, reading.Revision); !errors.Is(err, catalog.ErrConflict) {
			return err
		}
	}
}
