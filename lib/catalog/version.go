package catalog

import (
	"strings"
	"time"

	"hexad/lib/content"
)

// MaxNameLength is the longest name, in bytes, not counting the "<collection>/"
// that it may start with.
const MaxNameLength = 1024

// MaxCollectionName is the longest name of a collection, in bytes.
const MaxCollectionName = 255

// NameLimit is the most bytes that a name may have if it starts as this one does.
func NameLimit(name string) int {
	if slash := strings.IndexByte(name, '/'); slash > 0 && slash <= MaxCollectionName {
		return slash + 1 + MaxNameLength
	}
	return MaxNameLength
}

// Version is one version of a name. Its JSON form is a stored format.
type Version struct {
	Name   string `json:"name"`
	Number int64  `json:"version"`
	Size   int64  `json:"size"`
	// Hash is the content's SHA-256 in base64, a text that starts with
	// MultipartPrefix for a version of several parts, or empty in a delete marker.
	Hash  string `json:"hash"`
	Parts []Part `json:"parts,omitempty"` // the bytes, in order
	ETag  string `json:"etag,omitempty"`  // without quotes
	Op    string `json:"op"`              // the operation that committed it

	// Times have millisecond precision. They never order writes.
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires,omitzero"`

	Attributes

	// Unknown holds the ignorable fields that a later release wrote, by rising tag.
	// They stay with this version through every change to it. A copy has none.
	Unknown []Field `json:"-"`

	// IsLatest and Issued are set by Versions alone: Issued, on a latest version,
	// is the highest number that the name has been given.
	IsLatest bool  `json:"-"`
	Issued   int64 `json:"issued,omitempty"`
}

// Field is a tagged field of a version.
type Field struct {
	Tag   int64
	Value string
}

// MultipartPrefix starts the Hash of a version whose SHA-256 is not known. Base64
// has no colon.
const MultipartPrefix = "parts:"

// Attributes are what a writer says about a version.
type Attributes struct {
	Headers  Headers           `json:"headers,omitzero"`
	Meta     map[string]string `json:"meta,omitempty"` // keys in lower case, without X-Meta-
	Tags     map[string]string `json:"tags,omitempty"`
	Checksum Checksum          `json:"checksum,omitzero"`
	// StorageClass is the S3 class that the writer named, unless that was STANDARD.
	// It is only reported: all classes are stored alike.
	StorageClass string `json:"storageClass,omitempty"`
	// Null marks the version that S3 calls "null": one written to a bucket whose
	// versioning was not enabled.
	Null bool `json:"null,omitempty"`
}

// Headers are the standard headers that are kept with a version.
type Headers struct {
	ContentType        string `json:"contentType,omitempty"`
	ContentEncoding    string `json:"contentEncoding,omitempty"`
	ContentDisposition string `json:"contentDisposition,omitempty"`
	ContentLanguage    string `json:"contentLanguage,omitempty"`
	CacheControl       string `json:"cacheControl,omitempty"`
	Expires            string `json:"expires,omitempty"`
}

// Checksum is an S3 checksum that was verified when the bytes were written.
type Checksum struct {
	Algorithm string `json:"algorithm"`
	Value     string `json:"value"`
	Type      string `json:"type,omitempty"`
}

// Part is one piece of content in a version.
type Part struct {
	Hash content.Hash `json:"hash"`
	Size int64        `json:"size"`
	// Edition is the one that the writer stored or found. It tells a reader what
	// to try first; any complete edition will do.
	Edition content.Edition `json:"edition"`
	// Number and Checksum are those of an S3 part.
	Number   int    `json:"number,omitempty"`
	Checksum string `json:"checksum,omitempty"`
}

// IsDeleteMarker reports whether v records a deletion.
func (v *Version) IsDeleteMarker() bool { return v.Hash == "" }

// Expired reports whether v's time to live has run out.
func (v *Version) Expired(now time.Time) bool { return !v.Expires.IsZero() && !now.Before(v.Expires) }

// Readable reports whether v is an object that can be read now.
func (v *Version) Readable(now time.Time) bool { return !v.IsDeleteMarker() && !v.Expired(now) }

// AsDeleteMarker is what is left of v when it expires as the latest version.
func (v *Version) AsDeleteMarker() Version {
	return Version{
		Name: v.Name, Number: v.Number, Op: v.Op, Created: v.Created,
		Attributes: Attributes{Null: v.Null}, Unknown: v.Unknown, IsLatest: v.IsLatest, Issued: v.Issued,
	}
}
