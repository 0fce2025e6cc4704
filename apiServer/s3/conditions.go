package s3

import (
	"hexad/apiServer/internal/conditional"
	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// sourcePrefix starts the names of the conditions on a copy's source.
const sourcePrefix = "X-Amz-Copy-Source-"

func (c *call) conditions() conditional.Headers { return conditional.Parse(c.r.Header, "") }

// read describes a version that was found by this id, or as the latest if that is empty.
// The id null passes from one version to the next, but never back.
func (c *call) read(version *catalog.Version, id string) conditional.Read {
	return conditional.Read{Store: c.Store, Version: version, ByID: id != "", Reused: id == bucket.NullID}
}

// writeCheck is the check that a change to the request's object must pass atomically, or
// nil. With an id it is about that version, and otherwise about the latest.
func (c *call) writeCheck(id string) (check func(*catalog.Version) error, err error) {
	condition := c.conditions().OnVersion()
	if id == "" {
		condition, err = c.conditions().OnName(c.ctx, c.Store, c.name)
	}
	return c.asCheck(condition), err
}

func (c *call) asCheck(condition object.Condition) func(*catalog.Version) error {
	if condition.IsZero() {
		return nil
	}
	return func(latest *catalog.Version) error {
		now := c.Store.Now()
		if condition.IfMatch != nil && (latest == nil || !latest.Readable(now)) {
			return refusal.NoSuchKey.Because("If-Match needs an object, and there is none under this key")
		}
		return condition.Check(latest, now)
	}
}

func preconditionFailed() *refusal.Error {
	return refusal.PreconditionFailed.Because("a condition of the request does not hold for the object")
}
