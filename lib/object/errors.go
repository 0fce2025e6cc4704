package object

import (
	"errors"
	"fmt"

	"hexad/internal/gate"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/transfer"
)

// The request was at fault, and nothing was published. Errors wrap these with
// text that is fit to show to the client.
var (
	ErrBadName       = errors.New("bad name")
	ErrBadAttributes = errors.New("bad metadata")
	ErrBadRules      = errors.New("bad collection")
	ErrBadToken      = errors.New("malformed upload token")
	ErrBadRange      = errors.New("the range lies outside the object")
	ErrTooLarge      = errors.New("an object may have at most 5 TiB")
	ErrShortBody     = errors.New("the body is shorter than stated")
	ErrLongBody      = errors.New("the body is longer than stated")
	// ErrBody also wraps the reader's own error.
	ErrBody         = errors.New("the body could not be read")
	ErrPrecondition = errors.New("the precondition does not hold")
	// ErrSuperseded ends a PUT to a resumable upload that a newer one took over.
	ErrSuperseded = errors.New("another request has taken over this upload")
	ErrNotEmpty   = errors.New("the collection is not empty")
	ErrNotFound   = errors.New("not found")
	// ErrDenied refuses a change to a name that the caller has no right to.
	ErrDenied = gate.ErrDenied
)

// The store was at fault, or cannot help just now.
var (
	ErrBusy          = errors.New("the server is busy")
	ErrContentGone   = errors.New("the content is not stored on enough data servers")
	ErrUnreadable    = transfer.ErrUnreadable
	ErrTooFewServers = cluster.ErrTooFewServers
	ErrNoSpace       = cluster.ErrNoSpace
	ErrWrongCatalog  = cluster.ErrWrongCatalog
	ErrUnavailable   = catalog.ErrUnavailable
)

// Temporary reports whether err is one that a client should retry later.
func Temporary(err error) bool {
	for _, temporary := range []error{ErrBusy, ErrContentGone, ErrUnreadable, ErrTooFewServers, ErrWrongCatalog, ErrUnavailable} {
		if errors.Is(err, temporary) {
			return true
		}
	}
	return false
}

// DigestError reports a body that does not have the hash claimed for it.
type DigestError struct{ Claimed, Actual content.Hash }

func (e *DigestError) Error() string {
	return fmt.Sprintf("the request's digest is SHA-256=%s but the body's is SHA-256=%s; nothing was stored", e.Claimed, e.Actual)
}

// OffsetError reports a PUT to a resumable upload that does not start where the
// stored bytes end.
type OffsetError struct{ Offset, Stored int64 }

func (e *OffsetError) Error() string {
	return fmt.Sprintf("the request starts at byte %d but %d bytes are stored; continue from there", e.Offset, e.Stored)
}

// DeletedError is the ErrNotFound of a version that is a delete marker or has
// expired.
type DeletedError struct{ Version catalog.Version }

func (e *DeletedError) Error() string {
	if e.Version.IsDeleteMarker() {
		return fmt.Sprintf("version %d of %q is a delete marker", e.Version.Number, e.Version.Name)
	}
	return fmt.Sprintf("version %d of %q has expired", e.Version.Number, e.Version.Name)
}

// Unwrap makes the error an ErrNotFound.
func (e *DeletedError) Unwrap() error { return ErrNotFound }

// absent turns the catalog's "not found" into this package's, saying of what.
func absent(err error, what string) error {
	if errors.Is(err, catalog.ErrNotFound) {
		return fmt.Errorf("%w: %s", ErrNotFound, what)
	}
	return err
}
