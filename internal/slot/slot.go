// Package slot is what the journal and a catalog know of each other. A slot is one number of
// one name, or one record of a journaled kind. Every change leaves one slot in a new state,
// and that state is what the journal keeps.
package slot

import (
	"context"
	"errors"
	"iter"

	"hexad/internal/tails"
	"hexad/lib/catalog"
)

var (
	// ErrBehind reports a catalog that lacks changes which were acknowledged.
	ErrBehind = errors.New("the catalog is behind the journal")
	// ErrStale refuses a state whose revision is too old to be appended. Nothing of that call counts.
	ErrStale = errors.New("the change's epoch has been closed")
)

// Epoch is a value of the catalog's counter.
type Epoch = tails.Epoch

// Revision orders the changes of one name or record: an epoch, and then a count. A slot
// that was loaded from a backup, or written before there was a journal, is in epoch 0.
type Revision int64

const countBits = 24

// First is the lowest revision of an epoch.
func First(epoch Epoch) Revision { return Revision(epoch) << countBits }

// Epoch is the revision's.
func (r Revision) Epoch() Epoch { return Epoch(r >> countBits) }

// Next is the revision of the change that follows r, by a writer that knows this epoch.
func (r Revision) Next(epoch Epoch) Revision { return max(r+1, First(epoch)) }

// Key names a slot.
type Key struct {
	Kind   catalog.Kind // empty for a version
	Name   string       // or a record's key
	Number int64        // 0 for a record
}

// State is what is in a slot. Exactly one of Version and Record is set.
type State struct {
	Revision Revision
	// Version is plain. Of a removed one only Name, Number and Op are kept, and Created is when it went.
	Version *catalog.Version
	// Record has no Revision. Of a removed one only Kind and Key are kept.
	Record  *catalog.Record
	Removed bool
	// Repeated says that the call which appends the state found it there, made by an earlier one.
	Repeated bool
}

// Key names the state's slot.
func (s *State) Key() Key {
	if s.Record != nil {
		return Key{Kind: s.Record.Kind, Name: s.Record.Key}
	}
	return Key{Name: s.Version.Name, Number: s.Version.Number}
}

// Journal is what a catalog tells of its changes. Its errors are returned by the catalog,
// wrapped in catalog.ErrUnavailable.
type Journal interface {
	// Epoch is the epoch for a change that is about to be made. It is cheap, and may be 0.
	Epoch(ctx context.Context) (Epoch, error)

	// Append returns once a change is durable. ctx is that of the call that made the change,
	// and says who asked. basis are the other slots of the name that the change relied on.
	Append(ctx context.Context, change State, basis ...State) error
}

// Catalog is a catalog that can be journaled, and rebuilt from the journal.
type Catalog interface {
	// UseJournal is called before the first change. From then on no Commit, Edit, PutRecord
	// or DeleteRecord of a slot succeeds until the journal has its state. Restore and Replay
	// are not journaled, and neither is any change whose context is from Unjournaled.
	UseJournal(Journal)

	// Counter reads the counter, which every shard of the catalog holds, and returns the
	// lowest. If that is surely below least, it is ErrBehind.
	Counter(ctx context.Context, least Epoch) (Epoch, error)

	// RaiseCounter durably brings every shard's counter to at least to. It is ErrBehind if one
	// is surely below least, and then leaves that one alone.
	RaiseCounter(ctx context.Context, least, to Epoch) error

	// Replay puts slots in the given states, in order, whatever they held. A removed version
	// leaves a tombstone, which no state of the same Op replaces, and no number that is mentioned is issued again. It passes over a state
	// whose slot holds a version of another Op, and returns all such states in order. Replaying
	// a whole sequence again has the same result. It is durable after the next RaiseCounter.
	Replay(ctx context.Context, states []State) (clashes []State, err error)

	// SetAside replaces the catalog by an empty one with a new cluster id. It says where it has kept
	// the old one, in place of any kept earlier.
	SetAside(ctx context.Context, keep Keeping) (where string, err error)
}

// Keeping says what SetAside does with the old catalog.
type Keeping int

// The choices.
const (
	Discard Keeping = iota
	TryToKeep
	MustKeep // or fail, and leave it where it is
)

// Shared is a Catalog that several processes change. It commits first and appends afterwards,
// and when that is ErrStale it appends what Confirm returns. One that is not Shared appends
// before it applies a change, takes the epoch from its own counter, and has no change under
// way while that is raised.
type Shared interface {
	Catalog

	// Changed streams the key and revision of each slot, removed ones included, whose revision
	// is in this epoch or a later one. It includes every change that was committed before the
	// call. A slot may be yielded more than once, also with an earlier revision.
	Changed(ctx context.Context, since Epoch) iter.Seq2[Change, error]

	// Read returns a slot's state, or catalog.ErrNotFound if it has none or has been forgotten.
	// It is a plain read, which just after a fail-over can be out of date, or show a change that
	// is then lost. Only what Confirm returns is sure.
	Read(ctx context.Context, key Key) (State, error)

	// Confirm writes a slot again as it is, under a new revision of at least this epoch, and
	// returns that state. It does not append it. Nobody else can tell that it happened.
	// It is catalog.ErrNotFound if the slot surely has no state.
	Confirm(ctx context.Context, key Key, epoch Epoch) (State, error)
}

// Damageable is a Catalog that can tell when its own files are damaged.
type Damageable interface {
	// Damage is ErrBehind if they are. Only its first call reads them.
	Damage(ctx context.Context) error
}

// Change says that a slot has had a revision.
type Change struct {
	Key      Key
	Revision Revision
}

type unjournaledKey struct{}

// Unjournaled returns a context for a restore's changes, which a checkpoint will hold.
func Unjournaled(ctx context.Context) context.Context {
	return context.WithValue(ctx, unjournaledKey{}, true)
}

// IsUnjournaled reports whether ctx is from Unjournaled.
func IsUnjournaled(ctx context.Context) bool { return ctx.Value(unjournaledKey{}) != nil }
