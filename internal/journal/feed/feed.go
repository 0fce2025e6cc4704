// Package feed reads the journal as one sequence of changes, from a cursor on. It is what
// GET /changes and every other reader of the store's history use. It knows nothing of rights.
//
// However a reader stops and resumes, it gets each entry once. The changes of one name or
// record come in order of revision if each was acknowledged before the next began, and all
// changes roughly by time. Readers only read, so none can hold up a write.
package feed

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"hexad/lib/catalog"
)

// Errors are wrapped with text that is fit to show to the client.
var (
	ErrBadCursor = errors.New("bad cursor")
	// ErrTooOld, ErrGap and ErrReset mean that the reader must compare listings.
	ErrTooOld = errors.New("the cursor is older than the store's history")
	ErrGap    = errors.New("a part of the store's history is missing")
	ErrReset  = errors.New("the history has begun anew since the cursor was made, as it does after a restore without the journal")

	ErrNoJournal  = errors.New("the store has no journal")
	ErrUnreadable = errors.New("the journal cannot be read now")
	ErrBusy       = errors.New("too many are reading the store's changes")
)

// Limits on all the readers of one Feed.
const (
	// MaxReaders is how many may be open.
	MaxReaders = 256
	// maxHeld is how many changes they may have read ahead.
	maxHeld = 500_000
	// maxLoading is how many may be reading a piece of the journal.
	maxLoading = 4
)

// Change is one change to a version, a collection or a key. It has no record's body.
type Change struct {
	Time   time.Time
	Action string
	// Kind is empty for a version. Otherwise Name is the record's key, and Removed says that it went.
	Kind    catalog.Kind
	Name    string
	Removed bool

	Version, Size int64
	Hash          string

	// Actor is an access key's id or a job's name. From and RequestID are empty for a job.
	Actor, From, RequestID string
}

// Config describes a Feed.
type Config struct {
	Journal Journal
	// ClusterID returns the store's id, or the error of a store that cannot be used now.
	ClusterID func(context.Context) (string, error)
	// Records holds the saved cursors.
	Records catalog.Records
	Now     func() time.Time
}

// Feed is safe for concurrent use.
type Feed struct {
	config  Config
	views   *views
	loading chan struct{}
	readers atomic.Int64
	held    atomic.Int64
}

// New returns a Feed. It starts nothing.
func New(config Config) *Feed {
	return &Feed{config: config, views: newViews(config.Journal), loading: make(chan struct{}, maxLoading)}
}

// Query says where a reader begins. Its zero value is the oldest change that is kept.
type Query struct {
	// After is a cursor that a Reader gave.
	After string
	// Since leaves out the changes that were made before it.
	Since time.Time
}

// Open returns a reader that has every change which was acknowledged before the call. The
// caller closes it.
func (f *Feed) Open(ctx context.Context, query Query) (*Reader, error) {
	r := &Reader{feed: f, since: query.Since}
	if f.readers.Add(1) > MaxReaders {
		r.Close()
		return nil, fmt.Errorf("%w: a server takes %d readers at once", ErrBusy, MaxReaders)
	}
	if err := r.open(ctx, query.After); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

// locate reads a cursor of this store. For the empty text it returns one that has only the store.
func (f *Feed) locate(ctx context.Context, text string) (at cursor, err error) {
	if text != "" {
		if at, err = parseCursor(text); err != nil {
			return at, err
		}
	}
	id, err := f.config.ClusterID(ctx)
	if err != nil {
		return at, err
	}
	if text != "" && at.store != storeOf(id) {
		return at, fmt.Errorf("%w: it is from another store", ErrBadCursor)
	}
	at.store = storeOf(id)
	return at, nil
}
