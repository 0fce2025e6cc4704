package upkeep

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/object"
)

// rulesLife is how long a long pass goes by rules that may since have been lifted.
const rulesLife = time.Second

// rulebook finds the rules of names that come in order.
type rulebook struct {
	store      *object.Store
	collection string
	rules      object.Rules
	read       time.Time
}

// of returns a name's rules, if it has any, and the name within its collection.
func (b *rulebook) of(ctx context.Context, name string) (*object.Rules, string, error) {
	collection, ok := object.CollectionOf(name)
	if !ok {
		return &object.Rules{}, name, nil
	}
	if collection != b.collection || time.Since(b.read) > rulesLife {
		found, err := b.store.Collection(ctx, collection)
		if err != nil && !errors.Is(err, object.ErrNotFound) {
			return &object.Rules{}, "", fmt.Errorf("reading the rules of %q: %w", collection, err)
		}
		b.collection, b.rules, b.read = collection, found.Rules, time.Now()
	}
	rules := b.rules
	return &rules, name[len(collection)+1:], nil
}

// verdict is what retention does with one version.
type verdict struct {
	reason string // empty to keep it
	// hide adds a delete marker, rather than remove the version.
	hide bool
	// witness is a newer version whose content must be found first, if any.
	witness *catalog.Version
}

// judge decides on one name's versions, newest first, in constant memory.
//
// Delete markers do not count towards the versions to keep, so deleting a name
// never makes retention take its last copy. What S3 calls null versions are the
// exception: each replaces the one before, and a null marker deletes it.
type judge struct {
	rules    *object.Rules
	relative string // the name within its collection
	keep     int
	now      time.Time

	seen, readable int
	latest         *catalog.Version
	newest         *catalog.Version // that can be read
	null           *catalog.Version // the newest null version
	superseded     time.Time        // when the version seen last was made
}

func (j *judge) next(v *catalog.Version) verdict {
	var result verdict
	if j.seen == 0 {
		if j.latest = v; v.IsLatest && v.Readable(j.now) {
			result = j.ofLatest(v)
		}
	} else if !v.Expired(j.now) {
		result = j.ofOlder(v)
	}
	j.seen, j.superseded = j.seen+1, v.Created
	// Only a version that stays can vouch for removing older ones.
	stays := result.reason == "" || result.hide
	if stays && v.Readable(j.now) {
		if j.readable++; j.newest == nil {
			j.newest = v
		}
	}
	if v.Null && j.null == nil && (stays || v.IsDeleteMarker()) {
		j.null = v
	}
	return result
}

func (j *judge) ofLatest(v *catalog.Version) verdict {
	for _, rule := range j.rules.Lifecycle {
		if due := rule.Expiry(v); !due.IsZero() && !j.now.Before(due) {
			return verdict{reason: "a lifecycle rule expires it", hide: true}
		}
	}
	return verdict{}
}

func (j *judge) ofOlder(v *catalog.Version) verdict {
	witness, newer := j.newest, j.readable
	if v.IsDeleteMarker() {
		witness, newer = nil, j.seen
	}
	switch {
	case j.erased(), v.Null && j.null != nil && (witness == nil || !j.null.Readable(j.now)):
		return verdict{reason: "it was deleted without versioning"}
	case v.Null && j.null != nil:
		return verdict{reason: "it was overwritten without versioning", witness: j.null}
	case j.keep > 0 && newer >= j.keep:
		return verdict{reason: fmt.Sprintf("only %d are kept", j.keep), witness: witness}
	}
	for _, rule := range j.rules.Lifecycle {
		if rule.OlderAfter > 0 && j.now.Sub(j.superseded) >= rule.OlderAfter && j.seen > rule.KeepOlder && rule.Covers(v) {
			return verdict{reason: "a lifecycle rule removes older versions", witness: witness}
		}
	}
	return verdict{}
}

// erased reports that the name was deleted or expired in a bucket that has never had
// versioning. That takes all its versions, whichever face wrote them.
func (j *judge) erased() bool {
	v := j.latest
	return v.IsLatest && v.Null && v.IsDeleteMarker() && j.rules.Versioning == "" && !j.rules.Versioned()
}

// last judges the latest version again, once it is known what lies under it.
func (j *judge) last() verdict {
	v := j.latest
	if j.seen != 1 || !v.IsLatest || !v.IsDeleteMarker() {
		return verdict{}
	}
	unwanted := v.Null && j.rules.Versioning == ""
	for _, rule := range j.rules.Lifecycle {
		unwanted = unwanted || rule.LoneMarkers && strings.HasPrefix(j.relative, rule.Prefix)
	}
	if !unwanted {
		return verdict{}
	}
	return verdict{reason: "it is a delete marker that hides nothing"}
}
