package rules

import (
	"maps"
	"time"

	"hexad/lib/catalog"
)

// maxNeeds bounds how many other versions a removal is conditional on, since each is read
// again with it.
const maxNeeds = 16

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
	needs []*catalog.Version
	// replaced are the older null versions that have to go before this one.
	replaced []*catalog.Version
	// mustHideNothing is set for a delete marker, which stays while an object lies directly under it.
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
		if stands, err := Stands(needed, others); !stands || err != nil {
			return false, err
		}
	}
	for _, older := range r.replaced {
		if left, err := others.Get(older.Number); left != nil || err != nil {
			return false, err
		}
	}
	if r.mustHideNothing {
		hides, err := HidesObject(others, r.now)
		return !hides, err
	}
	return true, nil
}
