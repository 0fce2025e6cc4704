package model

import (
	"slices"
	"strings"
	"time"
)

// lifecycleRule has one action, and at most one filter.
type lifecycleRule struct {
	prefix, tag string
	largerThan  int

	days        int
	date        time.Time
	olderDays   int
	keepOlder   int
	loneMarkers bool
}

func (l *lifecycleRule) covers(name string, v *version) bool {
	_, key, _ := strings.Cut(name, "/")
	return strings.HasPrefix(key, l.prefix) && (l.tag == "" || l.tag == v.tag) && (l.largerThan == 0 || len(v.body) > l.largerThan)
}

// retention is what the manual lets a prune do to one name at one time, and what it
// demands. The two differ where the manual leaves room, as in what counts as a newer version.
type retention struct {
	*history
	rules collection // zero outside a collection
	keep  int
	now   time.Time
}

// retentionOf takes the operator's number of versions to keep, or 0.
func (r *reference) retentionOf(h *history, asked int, now time.Time) retention {
	c := r.collectionOf(h.name)
	switch {
	case c == nil:
		return retention{history: h, keep: asked, now: now}
	case c.keep == 0:
		return retention{history: h, rules: *c, now: now}
	}
	return retention{history: h, rules: *c, keep: max(c.keep, asked), now: now}
}

func (r retention) anyRule(v *version, applies func(*lifecycleRule) bool) bool {
	return slices.ContainsFunc(r.rules.lifecycle, func(l lifecycleRule) bool { return l.covers(r.name, v) && applies(&l) })
}

func (r retention) countAbove(v *version, counts func(*version) bool) (n int) {
	for _, newer := range r.above(v) {
		if counts(newer) {
			n++
		}
	}
	return n
}

// due says that a lifecycle rule deletes the latest version.
func (r retention) due(v *version) bool {
	return v.readable(r.now) && v == r.latest() && r.anyRule(v, func(l *lifecycleRule) bool {
		return l.days > 0 && r.now.Sub(v.created) >= time.Duration(l.days)*day || !l.date.IsZero() && !r.now.Before(l.date)
	})
}

// outlived says that a lifecycle rule removes an older version that has so many above it.
func (r retention) outlived(v *version, since time.Time, newer int) bool {
	return r.anyRule(v, func(l *lifecycleRule) bool {
		return l.olderDays > 0 && r.now.Sub(since) >= time.Duration(l.olderDays)*day && newer > l.keepOlder
	})
}

func (r retention) loneMarker(v *version) bool {
	return v.marker() && r.below(v) == nil &&
		(v.null && r.rules.versioning == "" || r.anyRule(v, func(l *lifecycleRule) bool { return l.loneMarkers }))
}

// removable says that a TTL or a rule has no more use for a version.
func (r retention) removable(v *version) bool {
	switch {
	case r.replaced(&r.rules, v), r.loneMarker(v):
		return true
	case v == r.latest():
		return false
	case v.expired(r.now):
		return true
	case r.keep > 0 && (v.marker() || r.countAbove(v, func(newer *version) bool { return newer.readable(r.now) }) >= r.keep):
		return true
	}
	return r.outlived(v, v.superseded, r.countAbove(v, func(newer *version) bool { return !newer.null || !r.replaced(&r.rules, newer) }))
}

// hidden returns a version that could come back if v were removed, or nil.
func (r retention) hidden(v *version) *version {
	if r.replaced(&r.rules, v) {
		return nil
	}
	if below := r.below(v); !v.readable(r.now) && below.readable(r.now) {
		return below
	}
	return r.newest(func(older *version) bool {
		return v.null && older.null && older.number < v.number && !older.expired(r.now)
	})
}

// overdue says why an undisturbed prune has to deal with a version, if it has to.
func (r retention) overdue(v *version) string {
	switch latest := r.latest(); {
	case v.expired(r.now):
		return "it has expired"
	case r.due(v):
		return "a lifecycle rule deletes it"
	case v == latest && r.loneMarker(v):
		return "it is a lone marker"
	case r.replaced(&r.rules, v) && (v.null || latest.null && latest.marker()):
		return "it has been replaced"
	case v == latest || r.hidden(v) != nil:
		return ""
	}
	newer := r.countAbove(v, func(newer *version) bool { return newer.readable(r.now) && !r.removable(newer) })
	if r.keep > 0 && newer >= r.keep || r.outlived(v, r.above(v)[0].created, newer) {
		return "it is surplus"
	}
	return ""
}
