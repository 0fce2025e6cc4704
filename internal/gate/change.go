package gate

import (
	"time"

	"hexad/internal/rules"
	"hexad/lib/catalog"
)

// Kind is what a change does to a name.
type Kind string

// The kinds of change. The first two add a version, and the next three edit one.
const (
	// Put adds a version with content. Only lib/object makes one, since a reference to
	// content has to be timed against the collector.
	Put Kind = "put"
	// Delete adds a delete marker.
	Delete Kind = "delete"
	// Remove removes a version for good.
	Remove Kind = "remove"
	// Expire drops the content of a version whose TTL has run out.
	Expire Kind = "expire"
	// Tag replaces a version's tags.
	Tag Kind = "tag"
	// Restore stores the versions of a backup as they are, under many names at once.
	Restore Kind = "restore"
)

// Change is one change, as a value.
type Change struct {
	Kind  Kind
	Name  string
	Actor Actor
	// Op identifies the operation. If it is empty the gate makes one.
	Op string
	// Condition, if set, is checked atomically with the change, and its error is returned
	// as it is. It may be called more than once.
	Condition func(State) error
	// RulesSince makes the gate use rules that were read after this time. Whoever destroys
	// a version because of the rules sets it to when they had read the versions: a version
	// can be written under a change of rules that is not yet acknowledged.
	RulesSince time.Time

	// Version is what a Put or a Delete adds. The gate sets its name, operation and times.
	Version catalog.Version
	// TTL overrides the collection's.
	TTL time.Duration
	// InBucket gives the version S3's meaning: its collection must exist, and it is the null
	// version unless versioning is enabled.
	InBucket bool
	// Repeat and After are as in catalog.CommitOptions.
	Repeat bool
	After  int64

	// Target is the version that is edited.
	Target Target
	// Tags are what Tag sets.
	Tags map[string]string
	// ExpiredBy is the time by which Expire judges the target and what lies under it.
	ExpiredBy time.Time

	// Restored are what Restore stores.
	Restored []catalog.Version
}

// Target names a version.
type Target struct {
	Number int64
	// Op, if set, is the operation that must have written it.
	Op string
}

// TargetOf names exactly this version.
func TargetOf(v *catalog.Version) Target { return Target{v.Number, v.Op} }

// State is what a condition sees.
type State struct {
	// Version is the one that is edited, or the latest one if a version is added. It is
	// nil if the name has none.
	Version *catalog.Version
	// Others is nil if a version is added.
	Others catalog.Neighbours
	Rules  *rules.Reading
}

// Outcome is what a change did.
type Outcome struct {
	// Op is the change's operation id.
	Op string
	// Before is the version that was edited or superseded, and After the one that was added
	// or took its place. Either is nil if there is none. Before is also nil if the change
	// was a repeat that found itself done.
	Before, After *catalog.Version
	// Rules are those that the change obeyed.
	Rules rules.Reading
}
