package object

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/lib/catalog"
)

// MaxCollectionName is the longest name of a collection, in bytes.
const MaxCollectionName = catalog.MaxCollectionName

// Rules govern the names under "<collection>/". Their JSON form is a stored format.
type Rules struct {
	Created time.Time `json:"created"`
	// Keep is how many versions of each name retention leaves; 0 means all.
	Keep int `json:"keep,omitempty"`
	// TTL is given to versions that are written without one.
	TTL time.Duration `json:"ttl,omitempty"`
	// Public lets anyone read.
	Public bool `json:"public,omitempty"`
	// Versioning is what S3 clients last set: "Enabled", "Suspended" or nothing.
	Versioning string          `json:"versioning,omitempty"`
	Lifecycle  []LifecycleRule `json:"lifecycle,omitempty"`
	// Documents holds settings that only one face understands, such as S3's CORS.
	Documents map[string]string `json:"documents,omitempty"`
}

// Versioned reports whether new versions get ids in S3, rather than replace the null
// one. A collection that keeps older versions does so even if no S3 client has said so.
func (r *Rules) Versioned() bool {
	return r.Versioning == "Enabled" || r.Versioning == "" && r.Keep != 1
}

// ListedDocument is the key in Documents under which S3 notes that a public
// collection may be listed too. It must not outlast Public.
const ListedDocument = "s3:acl"

// LifecycleRule expires versions by age. Unlike a TTL it also covers those that
// exist already, and takes effect when retention next runs.
type LifecycleRule struct {
	// Prefix is relative to the collection. A version must also have all the Tags,
	// and a size strictly between the bounds that are not zero.
	Prefix      string            `json:"prefix,omitempty"`
	Tags        map[string]string `json:"tags,omitempty"`
	LargerThan  int64             `json:"largerThan,omitempty"`
	SmallerThan int64             `json:"smallerThan,omitempty"`
	// A latest version that is older than After, or exists at On, is deleted: a
	// delete marker is added.
	After time.Duration `json:"after,omitempty"`
	On    time.Time     `json:"on,omitzero"`
	// An older version is removed once its successor is older than OlderAfter,
	// unless it is among the KeepOlder newest of the older versions.
	OlderAfter time.Duration `json:"olderAfter,omitempty"`
	KeepOlder  int           `json:"keepOlder,omitempty"`
	// LoneMarkers removes a delete marker that is a name's only version.
	LoneMarkers bool `json:"loneMarkers,omitempty"`
	// UploadsAfter abandons multipart uploads that were started this long ago.
	UploadsAfter time.Duration `json:"uploadsAfter,omitempty"`
}

// Covers reports whether the rule selects a version of one of its collection's names.
func (r *LifecycleRule) Covers(v *catalog.Version) bool {
	for key, want := range r.Tags {
		if value, ok := v.Tags[key]; !ok || value != want {
			return false
		}
	}
	_, relative, _ := strings.Cut(v.Name, "/")
	return strings.HasPrefix(relative, r.Prefix) &&
		(r.LargerThan == 0 || v.Size > r.LargerThan) && (r.SmallerThan == 0 || v.Size < r.SmallerThan)
}

// Expiry is when the rule deletes v if that is still the latest version, or zero if
// it never does.
func (r *LifecycleRule) Expiry(v *catalog.Version) time.Time {
	if !r.Covers(v) {
		return time.Time{}
	}
	if aged := v.Created.Add(r.After); r.After > 0 && (r.On.IsZero() || aged.Before(r.On)) {
		return aged
	}
	return r.On
}

// Collection is a collection's name and rules.
type Collection struct {
	Name string
	Rules
}

// CollectionOf returns the collection that a name would belong to.
func CollectionOf(name string) (string, bool) {
	collection, _, found := strings.Cut(name, "/")
	return collection, found && collection != "" && len(collection) <= MaxCollectionName
}

func checkCollectionName(name string) error {
	if len(name) > MaxCollectionName || strings.Contains(name, "/") {
		return fmt.Errorf("%w: a collection's name has at most %d bytes and no slash", ErrBadName, MaxCollectionName)
	}
	return CheckName(name)
}

func (s *Store) collections() catalog.Table[Rules] {
	return catalog.Table[Rules]{Records: s.catalog, Kind: catalog.KindCollection}
}

func (s *Store) collectionRow(ctx context.Context, name string) (catalog.Row[Rules], error) {
	if err := checkCollectionName(name); err != nil {
		return catalog.Row[Rules]{}, err
	}
	row, err := s.collections().Get(ctx, name)
	if err != nil {
		return row, absent(err, fmt.Sprintf("there is no collection named %q", name))
	}
	return row, nil
}

// Collection returns a collection, or ErrNotFound.
func (s *Store) Collection(ctx context.Context, name string) (Collection, error) {
	row, err := s.collectionRow(ctx, name)
	return Collection{Name: name, Rules: row.Value}, err
}

// Collections streams the collections in byte order.
func (s *Store) Collections(ctx context.Context) iter.Seq2[Collection, error] {
	return func(yield func(Collection, error) bool) {
		for row, err := range s.collections().Scan(ctx, "", "") {
			if !yield(Collection{Name: row.Key, Rules: row.Value}, err) {
				return
			}
		}
	}
}

// SetCollection creates or changes a collection atomically. change may be called
// more than once, and its error is returned as it is.
func (s *Store) SetCollection(ctx context.Context, name string, change func(rules *Rules, exists bool) error) (Collection, error) {
	for {
		row, err := s.collectionRow(ctx, name)
		exists := err == nil
		if errors.Is(err, ErrNotFound) {
			row = catalog.Row[Rules]{Key: name, Value: Rules{Created: s.Now().UTC().Truncate(time.Millisecond)}}
		} else if err != nil {
			return Collection{}, err
		}
		if err := change(&row.Value, exists); err != nil {
			return Collection{}, err
		}
		if row.Value.Keep < 0 || row.Value.TTL < 0 {
			return Collection{}, fmt.Errorf("%w: keep and ttl cannot be negative", ErrBadRules)
		}
		if err := s.collections().Put(ctx, &row); !errors.Is(err, catalog.ErrConflict) {
			// All that anyone takes from a collection's absence is that it gives no TTL.
			if exists || row.Value.TTL != 0 {
				outlastLeases()
			}
			return Collection{Name: name, Rules: row.Value}, err
		}
	}
}

// DeleteCollection removes a collection. If it has versions, that is ErrNotEmpty,
// unless purge is set: then they are all removed for good first.
func (s *Store) DeleteCollection(ctx context.Context, name string, purge bool) error {
	for {
		row, err := s.collectionRow(ctx, name)
		if err != nil {
			return err
		}
		if purge {
			err = s.removeAll(ctx, name+"/")
		} else {
			err = s.checkEmpty(ctx, name+"/")
		}
		if err != nil {
			return err
		}
		if err := s.collections().Delete(ctx, row); !errors.Is(err, catalog.ErrConflict) {
			outlastLeases()
			return err
		}
	}
}

func (s *Store) checkEmpty(ctx context.Context, prefix string) error {
	for version, err := range s.catalog.Versions(ctx, catalog.VersionQuery{Prefix: prefix, PageSize: 1}) {
		if err != nil {
			return err
		}
		return fmt.Errorf("%w: it has version %d of %q", ErrNotEmpty, version.Number, version.Name)
	}
	return nil
}

// removeAll removes each name's versions oldest first, so that an old one never
// becomes the latest. Different names go in parallel.
func (s *Store) removeAll(ctx context.Context, prefix string) error {
	group, removing := errgroup.WithContext(ctx)
	group.SetLimit(32)
	var name string
	var previous chan struct{}
	for version, err := range s.catalog.Versions(removing, catalog.VersionQuery{Prefix: prefix}) {
		if err != nil {
			group.Go(func() error { return err })
			break
		}
		if version.Name != name {
			name, previous = version.Name, nil
		}
		before, done := previous, make(chan struct{})
		previous = done
		group.Go(func() error {
			if before != nil {
				select {
				case <-before:
				case <-removing.Done():
					return context.Cause(removing)
				}
			}
			err := s.catalog.Remove(removing, version.Name, version.Number, version.Op)
			if err != nil && !errors.Is(err, catalog.ErrNotFound) {
				return err
			}
			close(done)
			return nil
		})
	}
	return group.Wait()
}
