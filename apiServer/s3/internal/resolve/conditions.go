package resolve

import (
	"hexad/apiServer/internal/conditional"
	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// Conditions are the request's If- headers.
func Conditions(c *admission.Request) conditional.Headers { return conditional.Parse(c.R.Header, "") }

// Read describes a version that was found by this id, or as the latest if that is empty.
// The id null passes from one version to the next, but never back.
func (s *Resolver) Read(c *admission.Request, version *catalog.Version, id string) conditional.Read {
	return conditional.Read{Store: s.store, Version: version, ByID: id != "", Reused: id == bucket.NullID}
}

// WriteCheck is the check that a change to the request's object must pass atomically, or
// nil. With an id it is about that version, and otherwise about the latest.
func (s *Resolver) WriteCheck(c *admission.Request, id string) (check func(*catalog.Version) error, err error) {
	conditions := conditional.ParseChange(c.R.Header)
	condition := conditions.OnVersion()
	if id == "" {
		condition, err = conditions.OnName(c.Ctx, s.store, c.Name)
	}
	return s.AsCheck(condition), err
}

// AsCheck turns a condition into a check with Amazon's errors, or nil if it always holds.
func (s *Resolver) AsCheck(condition object.Condition) func(*catalog.Version) error {
	if condition.IsZero() {
		return nil
	}
	return func(latest *catalog.Version) error {
		now := s.store.Now()
		if condition.IfMatch != nil && (latest == nil || !latest.Readable(now)) {
			return refusal.NoSuchKey.Because("If-Match needs an object, and there is none under this key")
		}
		return condition.Check(latest, now)
	}
}
