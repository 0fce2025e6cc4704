package backup

import (
	"slices"
	"time"

	"hexad/internal/rules"
	"hexad/lib/catalog"
)

// removal is what retention does to a version. Its zero value leaves the version alone.
type removal struct {
	reason  string
	forGood bool // rather than hide it under a delete marker
}

// removals asks retention what it would do at some time to one name's versions, which
// are given oldest first. A version that has not expired by now is judged as if it
// never would, since until it does it can cost older ones their place.
func removals(collection *rules.Rules, versions []catalog.Version, now, at time.Time) map[int64]removal {
	retention := rules.NewRetention(rules.Reading{Rules: *collection}, collection.Keep, at)
	var decided []rules.Removal
	for i, v := range slices.Backward(versions) {
		if v.IsLatest = i == len(versions)-1; !v.Expired(now) {
			v.Expires = time.Time{}
		}
		decided = retention.Next(decided, &v)
	}
	found := map[int64]removal{}
	for _, r := range retention.End(decided) {
		found[r.Version.Number] = removal{reason: r.Reason, forGood: !r.Delete}
	}
	return found
}
