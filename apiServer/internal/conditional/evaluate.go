package conditional

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"hexad/lib/catalog"
	"hexad/lib/object"
)

// OnName is the condition that a name's latest version must meet.
func (h Headers) OnName(ctx context.Context, store *object.Store, name string) (object.Condition, error) {
	condition := h.OnVersion()
	if h.Match != nil || h.UnmodifiedSince.IsZero() {
		return condition, nil
	}
	newest, err := newestVersions(ctx, store, name)
	if len(newest) > 0 {
		condition.Issued = newest[0].Issued
	}
	return condition, err
}

// OnVersion is the condition that a version which was named by its number must meet.
func (h Headers) OnVersion() object.Condition {
	return object.Condition{IfMatch: h.Match, IfNoneMatch: h.NoneMatch, IfUnmodifiedSince: h.UnmodifiedSince}
}

// newestVersions returns a name's latest version and the one before it, if it has them.
func newestVersions(ctx context.Context, store *object.Store, name string) (newest []catalog.Version, err error) {
	for version, err := range store.Checked().Versions(ctx, catalog.VersionQuery{Name: name, NewestFirst: true, PageSize: 2}) {
		if err != nil {
			return nil, err
		}
		if newest = append(newest, version); len(newest) == 2 {
			break
		}
	}
	return newest, nil
}

// Read is a readable version that a request has found. A date says when a version was
// written, and not since when its name has meant it, so conditions by date also look at
// the name's other versions.
type Read struct {
	Store   *object.Store
	Version *catalog.Version
	// ByID says that the request named the version, and did not ask for the latest.
	// Reused says that an older version may have had the same id.
	ByID, Reused bool
}

// Evaluate applies the conditions in the RFC's order. It fails with
// object.ErrPrecondition, or reports whether the client's own copy will do.
func (r Read) Evaluate(ctx context.Context, h Headers) (fresh bool, err error) {
	required := Headers{Match: h.Match, UnmodifiedSince: h.UnmodifiedSince}
	condition := required.OnVersion()
	if !r.ByID {
		if condition, err = required.OnName(ctx, r.Store, r.Version.Name); err != nil {
			return false, err
		}
	}
	if err := condition.Check(r.Version, r.Store.Now()); err != nil {
		return false, err
	}
	switch {
	case h.NoneMatch != nil:
		return slices.Contains(h.NoneMatch, "*") || slices.Contains(h.NoneMatch, r.Version.ETag), nil
	case h.ModifiedSince.IsZero() || r.Version.Created.Unix() > h.ModifiedSince.Unix():
		return false, nil
	case r.ByID:
		return true, nil
	}
	newest, err := newestVersions(ctx, r.Store, r.Version.Name)
	// A clock that was behind can date a version before the one that it replaced.
	return r.isLastWritten(newest) && (len(newest) == 1 || newest[1].Created.Unix() <= r.Version.Created.Unix()), err
}

// isLastWritten reports that no version has followed this one, even one since removed.
func (r Read) isLastWritten(newest []catalog.Version) bool {
	return len(newest) > 0 && newest[0].Op == r.Version.Op && newest[0].Issued <= r.Version.Number
}

// MayResume reports whether a request's If-Range, if it has one, names exactly this
// version, and whether it does so by date. A date does only if the name is known to have
// had no other version in that second.
func (r Read) MayResume(ctx context.Context, header http.Header) (may, byDate bool, err error) {
	lines := header[ifRange]
	if lines == nil {
		return true, false, nil
	}
	stated := date(lines)
	if stated.IsZero() {
		return len(lines) == 1 && !strings.Contains(lines[0], ",") && slices.Contains(Tags(lines, false), r.Version.ETag), false, nil
	}
	if same := stated.Unix() == r.Version.Created.Unix(); !same || r.ByID && !r.Reused {
		return same, true, nil
	}
	newest, err := newestVersions(ctx, r.Store, r.Version.Name)
	number := r.Version.Number
	alone := number == 1 || len(newest) == 2 && newest[1].Number == number-1 && newest[1].Created.Unix() < stated.Unix()
	return r.isLastWritten(newest) && alone, true, err
}
