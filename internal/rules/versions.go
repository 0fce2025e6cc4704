package rules

import (
	"cmp"
	"time"

	"hexad/lib/catalog"
)

// Unversioned reports that S3 sees only each name's latest version, and that its writes
// and deletions take all older ones with them.
func Unversioned(r *Rules) bool { return r.Versioning == "" && !r.Versioned() }

// Stamp gives a new version what the rules say about it: its expiry, unless the writer
// stated a TTL, and for a write to a bucket whether it is the null version.
func Stamp(r *Rules, v *catalog.Version, ttl time.Duration, inBucket bool) {
	if ttl = cmp.Or(ttl, r.TTL); ttl > 0 && !v.IsDeleteMarker() {
		v.Expires = v.Created.Add(ttl).Truncate(time.Millisecond)
	}
	if inBucket {
		v.Null = !r.Versioned()
	}
}

// Replaces reports whether a version takes the place of an older one for good, so that
// the older must be removed before it. Only a null version does: one with an id merely
// lies on top.
func Replaces(r *Rules, newer, older *catalog.Version) bool {
	return newer.Null && (older.Null || Unversioned(r))
}

// Stands reports whether a version is still there as it was seen, with its content if it
// had any.
func Stands(seen *catalog.Version, others catalog.Neighbours) (bool, error) {
	now, err := others.Get(seen.Number)
	return now != nil && now.Op == seen.Op && now.Hash == seen.Hash, err
}

// HidesObject reports whether removing a version would leave a readable one next in line.
func HidesObject(others catalog.Neighbours, now time.Time) (bool, error) {
	below, err := others.Below()
	return below != nil && below.Readable(now), err
}

// Expire returns what is left of a version whose TTL has run out, or nil if nothing is.
// A delete marker stays in its place while an older object could otherwise come back.
func Expire(v *catalog.Version, others catalog.Neighbours, now time.Time) (*catalog.Version, error) {
	if others.Latest().Number != v.Number {
		if below, err := others.Below(); err != nil || !leavesMarker(v, below, now) {
			return nil, err
		}
	}
	return new(v.AsDeleteMarker()), nil
}

// leavesMarker reports whether an older version that has expired may be hiding another. A null
// version also hides those that it has replaced, however far below they lie.
func leavesMarker(v, below *catalog.Version, now time.Time) bool {
	return below != nil && (v.Null || below.Readable(now))
}

// Listed returns a version of a stream as clients see it, if they do. One that has expired
// is a delete marker if it is the latest, and otherwise absent.
func Listed(v catalog.Version, now time.Time) (catalog.Version, bool) {
	if !v.Expired(now) {
		return v, true
	}
	return v.AsDeleteMarker(), v.IsLatest
}

// BucketView picks from a stream, by name and then newest first, the versions that S3 lists.
type BucketView struct {
	Rules *Rules
	// Null is the newest null version of the name being listed, if one has been seen.
	Null catalog.Version
}

// Shows takes the stream's next version.
func (b *BucketView) Shows(v *catalog.Version) bool {
	switch {
	case Unversioned(b.Rules):
		return v.IsLatest && !v.IsDeleteMarker()
	case !v.Null:
		return true
	case b.Null.Name == v.Name && b.Null.Number > v.Number:
		return false
	}
	b.Null = *v
	return true
}
