// Package rules says what a collection's rules mean for the versions of a name: which
// expire, which replace or hide others, and which retention removes. It does no I/O and
// reads no clock. Both faces, the gate and retention ask it, so they cannot disagree.
package rules

import (
	"strings"
	"time"

	"hexad/lib/catalog"
)

// Rules govern the names under "<collection>/". Their JSON form is a stored format.
type Rules struct {
	Created time.Time `json:"created"`
	// Keep is how many versions of each name retention leaves; 0 means all.
	Keep int `json:"keep,omitempty"`
	// TTL is given to versions that are written without one.
	TTL time.Duration `json:"ttl,omitempty"`
	// Public lets anyone read.
	Public bool `json:"public,omitempty"`
	// Versioning is what S3 clients last set: "Enabled", "Suspended" or nothing.
	Versioning string          `json:"versioning,omitempty"`
	Lifecycle  []LifecycleRule `json:"lifecycle,omitempty"`
	// Documents holds settings that only one face understands, such as S3's CORS.
	Documents map[string]string `json:"documents,omitempty"`
}

// Versioned reports whether new versions get ids in S3, rather than replace the null
// one. A collection that keeps older versions does so even if no S3 client has said so.
func (r *Rules) Versioned() bool {
	return r.Versioning == "Enabled" || r.Versioning == "" && r.Keep != 1
}

// LifecycleRule expires versions by age. Unlike a TTL it also covers those that
// exist already, and takes effect when retention next runs.
type LifecycleRule struct {
	// Prefix is relative to the collection. A version must also have all the Tags,
	// and a size strictly between the bounds that are not zero.
	Prefix      string            `json:"prefix,omitempty"`
	Tags        map[string]string `json:"tags,omitempty"`
	LargerThan  int64             `json:"largerThan,omitempty"`
	SmallerThan int64             `json:"smallerThan,omitempty"`
	// NonEmpty spells a lower bound of zero: it leaves out only empty objects. LargerThan
	// is then 1, so that a server which does not know this field expires less, not more.
	NonEmpty bool `json:"nonEmpty?,omitempty"`
	// A latest version that is older than After, or exists at On, is deleted: a
	// delete marker is added.
	After time.Duration `json:"after,omitempty"`
	On    time.Time     `json:"on,omitzero"`
	// An older version is removed once its successor is older than OlderAfter,
	// unless it is among the KeepOlder newest of the older versions.
	OlderAfter time.Duration `json:"olderAfter,omitempty"`
	KeepOlder  int           `json:"keepOlder,omitempty"`
	// LoneMarkers removes a delete marker that is a name's only version.
	LoneMarkers bool `json:"loneMarkers,omitempty"`
	// UploadsAfter abandons multipart uploads that were started this long ago.
	UploadsAfter time.Duration `json:"uploadsAfter,omitempty"`
}

// Covers reports whether the rule selects a version of one of its collection's names.
func (r *LifecycleRule) Covers(v *catalog.Version) bool {
	for key, want := range r.Tags {
		if value, ok := v.Tags[key]; !ok || value != want {
			return false
		}
	}
	_, relative, _ := strings.Cut(v.Name, "/")
	large := r.LargerThan == 0 || v.Size > r.LargerThan || r.NonEmpty && (v.Size > 0 || v.IsDeleteMarker())
	return strings.HasPrefix(relative, r.Prefix) && large && (r.SmallerThan == 0 || v.Size < r.SmallerThan)
}

// Expiry is when the rule deletes v if that is still the latest version, or zero if
// it never does.
func (r *LifecycleRule) Expiry(v *catalog.Version) time.Time {
	if !r.Covers(v) {
		return time.Time{}
	}
	if aged := v.Created.Add(r.After); r.After > 0 && (r.On.IsZero() || aged.Before(r.On)) {
		return aged
	}
	return r.On
}

// CollectionOf returns the collection that a name would belong to.
func CollectionOf(name string) (string, bool) {
	collection, _, found := strings.Cut(name, "/")
	return collection, found && collection != "" && len(collection) <= catalog.MaxCollectionName
}

// Reading is the outcome of looking up a collection.
type Reading struct {
	Rules
	// Revision changes whenever the rules do. It is empty if there is no such collection,
	// and the rules are then zero.
	Revision catalog.Revision
}

// Exists reports whether there is such a collection.
func (r *Reading) Exists() bool { return r.Revision != "" }

// UploadLimit is how long a multipart upload of a name may take, and the index of the
// lifecycle rule that says so. It is 0 if none does.
func UploadLimit(r *Rules, name string) (limit time.Duration, index int) {
	_, relative, _ := strings.Cut(name, "/")
	for i, rule := range r.Lifecycle {
		if rule.UploadsAfter > 0 && strings.HasPrefix(relative, rule.Prefix) && (limit == 0 || rule.UploadsAfter < limit) {
			limit, index = rule.UploadsAfter, i
		}
	}
	return limit, index
}
