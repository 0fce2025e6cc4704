package rules_test

import (
	"testing"
	"time"

	"hexad/internal/rules"
	"hexad/lib/catalog"
)

// A dry run turns no expired version into a marker, and must still announce what the marker takes.
func TestAnExpiredNullVersionIsJudgedAsTheMarkerThatItBecomes(t *testing.T) {
	now := time.Unix(1000, 0)
	older := catalog.Version{Name: "b/key", Number: 1, Hash: "older"}
	expired := catalog.Version{Name: "b/key", Number: 2, Hash: "newer", Expires: now, IsLatest: true, Attributes: catalog.Attributes{Null: true}}
	for _, latest := range []catalog.Version{expired, expired.AsDeleteMarker()} {
		retention := rules.NewRetention(rules.Reading{Rules: rules.Rules{Keep: 1}, Revision: "1"}, 0, now)
		removals := retention.End(retention.Next(retention.Next(nil, &latest), &older))
		if len(removals) != 1 || removals[0].Version != &older {
			t.Errorf("under %+v the removals are %+v", latest, removals)
		}
	}
}

// A real pass has removed such a version before it applies the rules, and a dry run has not.
func TestAnExpiredVersionThatLeavesNothingChangesNoDecision(t *testing.T) {
	now := time.Unix(1000, 0)
	reading := rules.Reading{Revision: "1", Rules: rules.Rules{Keep: 2, Lifecycle: []rules.LifecycleRule{{OlderAfter: 1, KeepOlder: 1, LargerThan: 1}}}}
	latest := &catalog.Version{Number: 4, IsLatest: true}
	expired := &catalog.Version{Number: 3, Hash: "expired", Expires: now}
	marker := &catalog.Version{Number: 2}
	oldest := &catalog.Version{Number: 1, Hash: "oldest", Size: 2}
	for _, versions := range [][]*catalog.Version{{latest, marker, oldest}, {latest, expired, marker, oldest}} {
		retention := rules.NewRetention(reading, 0, now)
		var removals []rules.Removal
		for _, v := range versions {
			removals = retention.Next(removals, v)
		}
		if removals = retention.End(removals); len(removals) != 1 || removals[0].Version != oldest {
			t.Errorf("of %d versions the removals are %+v", len(versions), removals)
		}
	}
}
