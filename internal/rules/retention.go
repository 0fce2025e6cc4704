package rules

import (
	"fmt"
	"maps"
	"strings"
	"time"

	"hexad/lib/catalog"
)

// Removal is a version that retention does away with, and why.
type Removal struct {
	Version *catalog.Version
	Reason  string
	// Delete says that a delete marker is added over the version, which stays.
	Delete bool
	// Successor is a newer version whose content must be found first, if any.
	Successor *catalog.Version

	revision catalog.Revision
	now      time.Time
	// needs are the newer versions that make this one removable.
	needs [2]*catalog.Version
	// mustHideNothing is set for a delete marker that is the only thing over an older version.
	mustHideNothing bool
}

// Holds reports whether all that a removal was decided on is still so. The rules must have
// been read after the versions were. target is the version as it is now; for a Delete it is
// the latest one, or nil, and others is not used.
func (r *Removal) Holds(rules *Reading, target *catalog.Version, others catalog.Neighbours) (bool, error) {
	if rules.Revision != r.revision || target == nil || target.Op != r.Version.Op || !maps.Equal(target.Tags, r.Version.Tags) {
		return false, nil
	}
	for _, needed := range r.needs {
		if needed == nil {
			continue
		}
		if stands, err := Stands(needed, others); !stands || err != nil {
			return false, err
		}
	}
	if r.mustHideNothing {
		hides, err := HidesObject(others, r.now)
		return !hides, err
	}
	return true, nil
}

// Retention decides on one name's versions, newest first, in constant memory. Its removals
// are to be carried out in the order in which it returns them.
//
// Delete markers do not count towards the versions to keep, so deleting a name never makes
// retention take its last copy. Null versions are the exception: each replaces the one
// before, and a null marker deletes it.
type Retention struct {
	rules Reading
	keep  int
	now   time.Time

	seen, readable int
	superseded     time.Time // when the version seen last was made
	latest         *catalog.Version
	newest         *catalog.Version // the newest that can be read and stays
	lastKept       *catalog.Version // the oldest so far that stays
	null           *catalog.Version // the newest null version
	nullStays      bool
	// marker is the removal of a delete marker, held back until the next object is judged.
	marker *Removal
}

// NewRetention starts on a name. keep is how many versions an operator asked to leave, or 0.
// It never overrules a collection that keeps more, or all.
func NewRetention(rules Reading, keep int, now time.Time) *Retention {
	if rules.Exists() && (rules.Keep == 0 || rules.Keep > keep) {
		keep = rules.Keep
	}
	return &Retention{rules: rules, keep: keep, now: now}
}

// Next takes the name's next older version, and appends the removals that are now decided.
func (r *Retention) Next(removals []Removal, v *catalog.Version) []Removal {
	var removal *Removal
	switch {
	case r.latest == nil:
		r.latest = v
		removal = r.ofLatest(v)
	case !v.Expired(r.now):
		removal = r.ofOlder(v)
	}
	stays := removal == nil || removal.Delete
	switch {
	case removal != nil && removal.mustHideNothing && r.marker == nil:
		r.marker = removal
	case removal != nil && removal.mustHideNothing:
		// The marker that is held back does the hiding for all that follow it.
		removal.mustHideNothing, removal.needs[0] = false, r.marker.Version
		removals = append(removals, *removal)
	case removal != nil:
		removals = append(removals, *removal)
	case v.Readable(r.now):
		r.marker = nil // it outlives what it hides
	}
	r.note(v, stays)
	return removals
}

// End appends the removals that are left once all of the name's versions have been seen.
func (r *Retention) End(removals []Removal) []Removal {
	if r.marker != nil {
		removals = append(removals, *r.marker)
	}
	if v := r.latest; r.seen == 1 && v.IsLatest && v.IsDeleteMarker() && r.dropsLoneMarker(v) {
		removal := r.removal(v, "it is a delete marker that hides nothing")
		removal.mustHideNothing = true
		removals = append(removals, *removal)
	}
	return removals
}

func (r *Retention) note(v *catalog.Version, stays bool) {
	r.seen, r.superseded = r.seen+1, v.Created
	// Only a version that stays can vouch for removing older ones.
	if stays && v.Readable(r.now) {
		if r.readable++; r.newest == nil {
			r.newest = v
		}
	}
	if stays && (v == r.latest || !v.Expired(r.now)) {
		r.lastKept = v
	}
	if v.Null && r.null == nil && (stays || v.IsDeleteMarker()) {
		r.null, r.nullStays = v, stays
	}
}

func (r *Retention) removal(v *catalog.Version, reason string) *Removal {
	return &Removal{Version: v, Reason: reason, revision: r.rules.Revision, now: r.now}
}

func (r *Retention) ofLatest(v *catalog.Version) *Removal {
	if !v.IsLatest || !v.Readable(r.now) {
		return nil
	}
	for _, rule := range r.rules.Lifecycle {
		if due := rule.Expiry(v); !due.IsZero() && !r.now.Before(due) {
			removal := r.removal(v, "a lifecycle rule expires it")
			removal.Delete = true
			return removal
		}
	}
	return nil
}

func (r *Retention) ofOlder(v *catalog.Version) *Removal {
	if removal := r.ofReplaced(v); removal != nil {
		return removal
	}
	reason := r.whySurplus(v)
	if reason == "" {
		return nil
	}
	removal := r.removal(v, reason)
	if removal.needs[0] = r.lastKept; v.IsDeleteMarker() {
		removal.mustHideNothing = !r.lastKept.IsDeleteMarker()
	} else {
		removal.Successor, removal.needs[1] = r.newest, r.newest
	}
	return removal
}

// ofReplaced removes what a null version has taken the place of.
func (r *Retention) ofReplaced(v *catalog.Version) *Removal {
	// A deletion in a bucket that has never had versioning takes all of a name's versions,
	// whichever face wrote them.
	erased := r.latest.IsLatest && r.latest.IsDeleteMarker() && Replaces(&r.rules.Rules, r.latest, v)
	if !erased && (!v.Null || r.null == nil) {
		return nil
	}
	removal := r.removal(v, "it was deleted without versioning")
	if removal.needs[0] = r.null; !r.nullStays {
		removal.needs[0] = r.lastKept
	}
	if !erased && r.null.Readable(r.now) && !v.IsDeleteMarker() {
		removal.Reason, removal.Successor = "it was overwritten without versioning", r.null
	}
	return removal
}

// whySurplus says why keep or a lifecycle rule does not want an older version, if so.
func (r *Retention) whySurplus(v *catalog.Version) string {
	newer := r.readable
	if v.IsDeleteMarker() {
		newer = r.seen
	}
	if r.keep > 0 && newer >= r.keep {
		return fmt.Sprintf("only %d are kept", r.keep)
	}
	for _, rule := range r.rules.Lifecycle {
		if rule.OlderAfter > 0 && r.now.Sub(r.superseded) >= rule.OlderAfter && r.seen > rule.KeepOlder && rule.Covers(v) {
			return "a lifecycle rule removes older versions"
		}
	}
	return ""
}

func (r *Retention) dropsLoneMarker(v *catalog.Version) bool {
	_, relative, _ := strings.Cut(v.Name, "/")
	for _, rule := range r.rules.Lifecycle {
		if rule.LoneMarkers && strings.HasPrefix(relative, rule.Prefix) {
			return true
		}
	}
	return v.Null && r.rules.Versioning == ""
}
