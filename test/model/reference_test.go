package model

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// reference is what the store should hold.
type reference struct {
	now         time.Time
	collections map[string]*collection
	histories   map[string]*history
}

type collection struct {
	keep       int
	ttl        time.Duration
	versioning string // as S3 last set it
	lifecycle  []lifecycleRule
}

// versioned says that S3's writes get ids.
func (c *collection) versioned() bool {
	return c.versioning == "Enabled" || c.versioning == "" && c.keep != 1
}

// unversioned says that S3 shows only the latest version, and replaces all that are older.
func (c *collection) unversioned() bool { return c != nil && c.versioning == "" && c.keep == 1 }

// collectionOf is nil if the name lies in none.
func (r *reference) collectionOf(name string) *collection {
	first, _, _ := strings.Cut(name, "/")
	return r.collections[first]
}

// history is one name's versions, oldest first.
type history struct {
	name     string
	issued   int64
	versions []*version
}

type version struct {
	number  int64
	body    string // empty in a delete marker
	etag    string
	tag     string // the value of its one tag, if it has it
	null    bool
	created time.Time
	expires time.Time
	// superseded is when it last stopped being the latest.
	superseded time.Time
}

func (v *version) marker() bool { return v.body == "" }

func (v *version) expired(now time.Time) bool { return !v.expires.IsZero() && !now.Before(v.expires) }

func (v *version) readable(now time.Time) bool { return v != nil && !v.marker() && !v.expired(now) }

// id is the version's id in S3.
func (v *version) id() string {
	if v.null {
		return "null"
	}
	return strconv.FormatInt(v.number, 10)
}

// etagOn is the ETag that a face shows. S3 marks a SHA-256, so that no client takes it for an MD5.
func (v *version) etagOn(f face) string {
	if digest := strings.Trim(v.etag, `"`); f == s3Face && len(digest) == 2*sha256.Size {
		return strconv.Quote(digest + "-1")
	}
	return v.etag
}

// empty makes the version a delete marker.
func (v *version) empty() { v.body, v.etag, v.tag, v.expires = "", "", "", time.Time{} }

// add makes v the name's next version. ttl is the writer's, or 0.
func (r *reference) add(h *history, v version, ttl time.Duration) *version {
	if c := r.collectionOf(h.name); c != nil {
		ttl = cmp.Or(ttl, c.ttl)
	}
	if ttl > 0 && !v.marker() {
		v.expires = r.now.Add(ttl)
	}
	if latest := h.latest(); latest != nil {
		latest.superseded = r.now
	}
	h.issued++
	v.number, v.created = h.issued, r.now
	h.versions = append(h.versions, &v)
	return &v
}

func (h *history) remove(v *version) {
	h.versions = slices.DeleteFunc(h.versions, func(other *version) bool { return other == v })
}

// newest returns the newest version that matches, or nil.
func (h *history) newest(match func(*version) bool) *version {
	for _, v := range slices.Backward(h.versions) {
		if match(v) {
			return v
		}
	}
	return nil
}

func (h *history) latest() *version { return h.newest(func(*version) bool { return true }) }

// get takes 0 for the latest version.
func (h *history) get(number int64) *version {
	return h.newest(func(v *version) bool { return number == 0 || v.number == number })
}

func (h *history) below(v *version) *version {
	return h.newest(func(other *version) bool { return other.number < v.number })
}

// above returns the versions that are newer than v, oldest first.
func (h *history) above(v *version) []*version { return h.versions[slices.Index(h.versions, v)+1:] }

// replaced says that a newer null version has taken v's place for good.
func (h *history) replaced(c *collection, v *version) bool {
	return (v.null || c.unversioned()) && slices.ContainsFunc(h.above(v), func(newer *version) bool { return newer.null })
}

// withID returns the version that S3 knows by an id, or nil. No id means the latest.
func (h *history) withID(c *collection, id string) *version {
	if id == "" || id == "null" && c.unversioned() {
		return h.latest()
	}
	return h.newest(func(v *version) bool { return v.id() == id })
}

func (r *reference) describe(h *history) string {
	var words []string
	for _, v := range h.versions {
		word := fmt.Sprint(v.number, ":object")
		if v.marker() {
			word = fmt.Sprint(v.number, ":marker")
		} else if v.expired(r.now) {
			word = fmt.Sprint(v.number, ":expired")
		}
		if v.null {
			word += ",null"
		}
		if v.tag != "" {
			word += "," + v.tag
		}
		words = append(words, word)
	}
	return fmt.Sprintf("%s %v under %+v", h.name, words, r.collectionOf(h.name))
}
