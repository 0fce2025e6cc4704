package rules

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"hexad/lib/catalog"
)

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

	seen       int
	superseded time.Time // when the version seen last was made
	latest     *catalog.Version
	newest     *catalog.Version // the newest that can be read and stays
	null       *catalog.Version // the newest null version
	expired    *catalog.Version // the version seen last, if it is an older one that has expired
	// Only a version that stays can vouch for removing older ones.
	kept, readable tally

	// What hides a version outlives it, so two removals are held back: that of a delete marker
	// until the next object is judged, and that of the newest null version until the end.
	ofMarker, ofNull *Removal
}

// tally counts versions, and remembers the last few.
type tally struct {
	count  int
	recent []*catalog.Version
}

func (t *tally) add(v *catalog.Version) {
	t.count, t.recent = t.count+1, append(t.last(maxNeeds-1), v)
}

// last returns up to n versions, in a slice that appending does not alter.
func (t *tally) last(n int) []*catalog.Version {
	return slices.Clip(t.recent[max(0, len(t.recent)-n):])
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
	if r.expired != nil && leavesMarker(r.expired, v, r.now) {
		r.kept.add(r.expired)
	}
	r.expired = nil
	var removal *Removal
	switch {
	case r.latest == nil:
		r.latest = v
		removal = r.ofLatest(v)
	case !v.Expired(r.now):
		removal = r.ofOlder(v)
	case !v.Null || r.null == nil:
		r.expired = v
	}
	stays := removal == nil || removal.Delete
	if v.Null && r.null == nil {
		if r.null = v; !stays {
			r.ofNull = removal
		}
	}
	r.note(v, stays)

	switch {
	case stays && v.Readable(r.now):
		if r.ofNull == r.ofMarker {
			r.ofNull = nil
		}
		r.ofMarker = nil
	case !stays && removal.mustHideNothing:
		removals, r.ofMarker = r.releaseMarker(removals), removal
		return removals
	case stays:
		removals = r.releaseMarker(removals)
	}
	if removal != nil && removal != r.ofNull {
		removals = append(removals, *removal)
	}
	return removals
}

// releaseMarker appends the removal of a marker that has turned out to hide nothing.
func (r *Retention) releaseMarker(removals []Removal) []Removal {
	if r.ofMarker != nil && r.ofMarker != r.ofNull {
		removals = append(removals, *r.ofMarker)
	}
	r.ofMarker = nil
	return removals
}

// End appends the removals that are left once all of the name's versions have been seen.
func (r *Retention) End(removals []Removal) []Removal {
	if r.ofNull != nil && len(r.ofNull.replaced) < maxNeeds {
		removals = append(removals, *r.ofNull)
	}
	removals = r.releaseMarker(removals)
	if v := r.latest; r.seen == 1 && v.IsLatest && v.IsDeleteMarker() && r.dropsLoneMarker(v) {
		removal := r.removal(v, "it is a delete marker that hides nothing")
		removal.mustHideNothing = true
		removals = append(removals, *removal)
	}
	return removals
}

func (r *Retention) note(v *catalog.Version, stays bool) {
	r.seen, r.superseded = r.seen+1, v.Created
	if stays && v.Readable(r.now) {
		if r.readable.add(v); r.newest == nil {
			r.newest = v
		}
	}
	if stays && (v == r.latest || !v.Expired(r.now)) {
		r.kept.add(v)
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
	removal := r.ofSurplus(v)
	if removal == nil {
		return nil
	}
	if removal.mustHideNothing = v.IsDeleteMarker(); !v.IsDeleteMarker() && r.newest != nil {
		if removal.Successor = r.newest; !slices.Contains(removal.needs, r.newest) {
			removal.needs = append(removal.needs, r.newest)
		}
	}
	return removal
}

// ofReplaced removes what a null version has taken the place of.
func (r *Retention) ofReplaced(v *catalog.Version) *Removal {
	// A deletion in a bucket that has never had versioning takes all of a name's versions,
	// whichever face wrote them. So does the expiry of its latest version.
	erased := r.latest.IsLatest && !r.latest.Readable(r.now) && Replaces(&r.rules.Rules, r.latest, v)
	if !erased && (!v.Null || r.null == nil) {
		return nil
	}
	removal := r.removal(v, "it was deleted without versioning")
	removal.needs = []*catalog.Version{r.null}
	// With more than can be checked, the null version is left for the next pass.
	if r.ofNull != nil && len(r.ofNull.replaced) < maxNeeds {
		r.ofNull.replaced = append(r.ofNull.replaced, v)
	}
	if !erased && r.null.Readable(r.now) && !v.IsDeleteMarker() {
		removal.Reason, removal.Successor = "it was overwritten without versioning", r.null
	}
	return removal
}

// ofSurplus removes an older version that keep or a lifecycle rule does not want.
func (r *Retention) ofSurplus(v *catalog.Version) *Removal {
	newer, needs := r.readable.count, r.readable.last(r.keep)
	if v.IsDeleteMarker() {
		newer, needs = r.kept.count, r.kept.last(1)
	}
	if r.keep > 0 && newer >= r.keep {
		removal := r.removal(v, fmt.Sprintf("only %d are kept", r.keep))
		removal.needs = needs
		return removal
	}
	for _, rule := range r.rules.Lifecycle {
		if rule.OlderAfter > 0 && r.now.Sub(r.superseded) >= rule.OlderAfter && r.kept.count > rule.KeepOlder && rule.Covers(v) {
			removal := r.removal(v, "a lifecycle rule removes older versions")
			removal.needs = r.kept.last(rule.KeepOlder + 1)
			return removal
		}
	}
	return nil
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
