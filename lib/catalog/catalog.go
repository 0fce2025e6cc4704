// Package catalog is the interface to what Hexad knows about names: their
// versions, and the records of uploads, collections, keys and upkeep. Package
// elastic implements it on Elasticsearch and package embedded in a directory;
// catalogtest holds both to the contract stated here.
//
// Every write is durable when it returns, and every read, listing and search
// includes every write that returned before it began.
package catalog

import (
	"context"
	"errors"
	"iter"
	"time"

	"hexad/lib/content"
)

// Errors that every implementation returns, wrapped.
var (
	// ErrNotFound is a definite answer, never a stand-in for a failure.
	ErrNotFound = errors.New("not in the catalog")
	// ErrConflict reports that a record changed since it was read.
	ErrConflict = errors.New("the catalog record was changed by someone else")
	// ErrUnavailable wraps every failure to get an answer. A write that fails
	// with it may or may not have been applied.
	ErrUnavailable = errors.New("the catalog is unavailable")
)

// Catalog is safe for concurrent use.
type Catalog interface {
	Names
	Listings
	Records
	Identity
}

// Names changes and reads single names. Each name is linearizable.
type Names interface {
	// Commit adds v as the name's next version, and returns it with its Number.
	// v.Op must be unique to the operation: lost answers are settled by it, so
	// one Commit never adds two versions.
	Commit(ctx context.Context, v Version, options CommitOptions) (Version, error)

	// Latest returns the newest version, even a delete marker or an expired one.
	Latest(ctx context.Context, name string) (Version, error)

	// Get returns one version, even a delete marker or an expired one.
	Get(ctx context.Context, name string, number int64) (Version, error)

	// Remove removes a version for good; the one before it may become the latest.
	// Its number is not issued again while the name has versions. If op is not
	// empty, a version with another Op is left alone, and reported as not found.
	Remove(ctx context.Context, name string, number int64, op string) error

	// Expire drops the content of the version with this number and Op: the latest
	// version becomes a delete marker, and an older one is removed.
	Expire(ctx context.Context, name string, number int64, op string) error

	// SetTags replaces a version's tags.
	SetTags(ctx context.Context, name string, number int64, tags map[string]string) error

	// Restore stores versions from a backup under their own numbers, in any order
	// and any batches, honouring Issued. Versions already there are left alone.
	Restore(ctx context.Context, versions []Version) error
}

// CommitOptions make a commit conditional or repeatable.
type CommitOptions struct {
	// Check sees the latest version, or nil if there is none, atomically with the
	// commit; its error is returned as it is. It may be called more than once, and on
	// another goroutine, but not after Commit has returned.
	Check func(latest *Version) error
	// Repeat says that this Op may have been committed before, or be in the middle
	// of a commit elsewhere, as a version numbered above After. If so, that
	// version is returned, even if since removed, and nothing is added.
	Repeat bool
	After  int64
}

// Listings reads many names. Names are in byte order throughout.
type Listings interface {
	// Versions streams versions, delete markers and expired ones included, by name
	// and then number, in bounded memory. It stops after yielding an error. A
	// version that was acknowledged before, and stays throughout, is yielded exactly
	// once; no version is yielded twice.
	Versions(ctx context.Context, query VersionQuery) iter.Seq2[Version, error]

	// List returns a page of current objects: latest versions that are neither
	// delete markers nor expired. Its cost does not depend on how many names are
	// deleted or lie under a common prefix.
	List(ctx context.Context, query ListQuery) (Page, error)

	// Usage totals the names that start with prefix.
	Usage(ctx context.Context, prefix string, now time.Time) (Usage, error)

	// Referenced returns those of the hashes that a version or record refers to.
	// A reference that exists throughout the call is never missed, whatever else
	// is being written to its name.
	Referenced(ctx context.Context, hashes []content.Hash) (map[content.Hash]bool, error)
}

// VersionQuery selects versions. Its zero value selects all.
type VersionQuery struct {
	Name   string // only this name
	Prefix string
	// AfterName skips earlier names. AfterName's own versions are skipped too,
	// unless AfterNumber is set: then those that follow it in the order are kept.
	AfterName   string
	AfterNumber int64
	NewestFirst bool         // order within a name
	Content     content.Hash // only versions that refer to this content
	ExpiredBy   time.Time    // only versions whose Expires is set and not after this
	PageSize    int          // how many the caller expects to want; 0 for many
}

// ListQuery selects current objects.
type ListQuery struct {
	Prefix string
	// Delimiter folds names that contain it after Prefix into common prefixes.
	Delimiter string
	// After skips entries up to and including this one. Common prefixes are
	// entries: one that is not after it is skipped with all its names.
	After  string
	Limit  int // entries, 1 to MaxPage
	Now    time.Time
	Filter Filter
}

// MaxPage is the largest ListQuery.Limit.
const MaxPage = 10000

// Filter narrows a listing to objects that match all of its set fields. Text is
// compared exactly.
type Filter struct {
	Meta map[string]string
	Tags map[string]string
	// Type is a lower-case media type without parameters, or a family: "image/".
	Type             string
	Hash             string    // Version.Hash
	MinSize, MaxSize *int64    // inclusive
	Since, Until     time.Time // Since <= Created < Until
}

// Page is part of a listing.
type Page struct {
	Entries []Entry
	More    bool // whether entries follow
}

// Entry is an object or, if Version is nil, a common prefix.
type Entry struct {
	Name    string
	Version *Version
}

// Usage totals names.
type Usage struct {
	Objects      int64 // current objects
	Bytes        int64 // their sizes
	Versions     int64 // all versions, delete markers included
	VersionBytes int64 // their sizes
}

// Identity ties a catalog to the disks that it describes.
type Identity interface {
	// ClusterID reads, never from a cache, the random id that is kept with the
	// versions. A catalog that was found empty has been given a new one.
	ClusterID(ctx context.Context) (string, error)

	// AdoptClusterID replaces the id, for a restore.
	AdoptClusterID(ctx context.Context, id string) error
}

// Replaceable is a catalog that can be lost and start again empty while it is open.
type Replaceable interface {
	// OnReplace sets a function that is told the new cluster id before any other
	// call is answered from the new catalog.
	OnReplace(func(id string))
}
