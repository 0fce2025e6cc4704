package object

import (
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"hexad/lib/catalog"
)

// MaxAttributesSize is the most bytes of kept headers and metadata, keys included.
const MaxAttributesSize = 8 << 10

// Draft is a version to be, apart from its bytes. Its JSON form is stored in
// resumable uploads.
type Draft struct {
	Name       string             `json:"name"`
	Attributes catalog.Attributes `json:"attributes,omitzero"`
	Condition  Condition          `json:"condition,omitzero"`
	// TTL counts from the commit. Zero means the collection's, if it has one.
	TTL time.Duration `json:"ttl,omitempty"`
	// ETag replaces the default, which is the SHA-256 in hex.
	ETag string `json:"etag,omitempty"`
	// Grant says who began a resumable upload, in terms of the caller's own choosing.
	Grant string `json:"grant,omitempty"`
	// InBucket gives the version S3's meaning: its collection must exist, and it is the
	// null version unless versioning is enabled.
	InBucket bool `json:"-"`
	// Rules is not used: a commit obeys the rules that hold when it is made.
	Rules *Rules `json:"-"`
	// Check is a further condition, as in catalog.CommitOptions. Resumable
	// uploads do not keep it.
	Check func(latest *catalog.Version) error `json:"-"`
}

// Condition lists entity tags, without quotes, or "*" for any object.
type Condition struct {
	IfMatch     []string `json:"ifMatch,omitempty"`
	IfNoneMatch []string `json:"ifNoneMatch,omitempty"`
	// IfUnmodifiedSince is compared in whole seconds.
	IfUnmodifiedSince time.Time `json:"ifUnmodifiedSince,omitzero"`
	// Issued, if it is known, is the highest number that the name had been given when
	// the condition was stated. A latest version below it was uncovered by a removal,
	// at a time that is not on record, so IfUnmodifiedSince must be that version's own
	// date or lie in the future.
	Issued int64 `json:"issued,omitempty"`
}

// IsZero reports whether the condition always holds.
func (c Condition) IsZero() bool {
	return c.IfMatch == nil && c.IfNoneMatch == nil && c.IfUnmodifiedSince.IsZero()
}

// Check returns an ErrPrecondition unless latest, which may be nil, meets the condition.
func (c Condition) Check(latest *catalog.Version, now time.Time) error {
	exists := latest != nil && latest.Readable(now)
	matches := func(tags []string) bool {
		return exists && (slices.Contains(tags, "*") || slices.Contains(tags, latest.ETag))
	}
	switch {
	case c.IfMatch != nil && !exists:
		return fmt.Errorf("%w: If-Match needs an object, and there is none under this name", ErrPrecondition)
	case c.IfMatch != nil && !matches(c.IfMatch):
		return fmt.Errorf("%w: If-Match does not list the ETag of version %d, %q", ErrPrecondition, latest.Number, latest.ETag)
	case matches(c.IfNoneMatch):
		return fmt.Errorf("%w: If-None-Match matches version %d", ErrPrecondition, latest.Number)
	case c.IfMatch != nil || !exists || c.IfUnmodifiedSince.IsZero():
		return nil
	}
	switch created, since := latest.Created.Unix(), c.IfUnmodifiedSince.Unix(); {
	case created > since:
		return fmt.Errorf("%w: version %d is newer than If-Unmodified-Since", ErrPrecondition, latest.Number)
	case latest.Number < c.Issued && created < since && since <= now.Unix():
		return fmt.Errorf("%w: a newer version than %d was removed, perhaps after If-Unmodified-Since", ErrPrecondition, latest.Number)
	}
	return nil
}

// condition is everything that the latest version must satisfy, or nil.
func (d *Draft) condition(now func() time.Time) func(*catalog.Version) error {
	if d.Condition.IsZero() {
		return d.Check
	}
	return func(latest *catalog.Version) error {
		if d.Check != nil {
			if err := d.Check(latest); err != nil {
				return err
			}
		}
		return d.Condition.Check(latest, now())
	}
}

// CheckName says what is wrong with a name, if anything.
func CheckName(name string) error {
	switch {
	case name == "":
		return fmt.Errorf("%w: it is empty", ErrBadName)
	case len(name) > catalog.NameLimit(name):
		return fmt.Errorf("%w: it has %d bytes, and at most %d are allowed after any collection's name", ErrBadName, len(name), catalog.MaxNameLength)
	case !utf8.ValidString(name):
		return fmt.Errorf("%w: %q is not UTF-8", ErrBadName, name)
	case strings.ContainsRune(name, 0):
		return fmt.Errorf("%w: %q contains a NUL byte", ErrBadName, name)
	}
	return nil
}

// CheckAttributes says what is wrong with attributes, if anything.
func CheckAttributes(a *catalog.Attributes) error {
	size := 0
	h := &a.Headers
	for _, field := range [...][2]string{
		{"Content-Type", h.ContentType}, {"Content-Encoding", h.ContentEncoding}, {"Content-Disposition", h.ContentDisposition},
		{"Content-Language", h.ContentLanguage}, {"Cache-Control", h.CacheControl}, {"Expires", h.Expires},
	} {
		if !utf8.ValidString(field[1]) {
			return fmt.Errorf("%w: %s is not UTF-8", ErrBadAttributes, field[0])
		}
		size += len(field[1])
	}
	for key, value := range a.Meta {
		if key == "" {
			return fmt.Errorf("%w: a metadata key is empty", ErrBadAttributes)
		}
		if !utf8.ValidString(key) || !utf8.ValidString(value) {
			return fmt.Errorf("%w: metadata %q is not UTF-8; convert it, or percent-encode it", ErrBadAttributes, key)
		}
		size += len(key) + len(value)
	}
	if size > MaxAttributesSize {
		return fmt.Errorf("%w: kept headers and metadata have %d bytes, and at most %d are allowed", ErrBadAttributes, size, MaxAttributesSize)
	}
	return nil
}

func (d *Draft) validate() error {
	if err := CheckName(d.Name); err != nil {
		return err
	}
	return CheckAttributes(&d.Attributes)
}
