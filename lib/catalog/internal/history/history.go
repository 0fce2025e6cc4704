// Package history holds the rules of a name's history that do not depend on where it is
// stored: which number a commit gets, what a repeated one returns, and what an edit may do.
package history

import (
	"fmt"
	"time"

	"hexad/internal/slot"
	"hexad/lib/catalog"
)

// Next is the number of a commit, after the highest that the name has been given. A
// repeated commit stays above where its first attempt started, in case the name has been
// forgotten since.
func Next(issued int64, options catalog.CommitOptions) int64 {
	if options.Repeat {
		issued = max(issued, options.After)
	}
	return issued + 1
}

// Check applies a commit's condition to a name's latest version, whose Number is 0 if
// there is none.
func Check(options catalog.CommitOptions, latest *catalog.Version) error {
	switch {
	case options.Check == nil:
		return nil
	case latest.Number == 0:
		return options.Check(nil)
	}
	return options.Check(new(latest.Plain()))
}

// Repeated is the answer to a commit of wanted that finds its operation done: the version
// as it is now if that still has its content, and otherwise wanted under its number.
func Repeated(wanted, found catalog.Version, removed bool) catalog.Version {
	if !removed && found.Hash == wanted.Hash {
		return found.Plain()
	}
	wanted.Number = found.Number
	return wanted
}

// Issued is the highest number that a name has been given once these versions of a backup
// are restored.
func Issued(issued int64, restored []catalog.Version) int64 {
	for i := range restored {
		issued = max(issued, restored[i].Issued)
	}
	return issued
}

// Tombstone is what is remembered of a removed version. Its Created is when it went.
func Tombstone(v *catalog.Version, now time.Time) catalog.Version {
	return catalog.Version{Name: v.Name, Number: v.Number, Op: v.Op, Created: now}
}

// NoVersion is the ErrNotFound of one version.
func NoVersion(name string, number int64) error {
	return fmt.Errorf("version %d of %q: %w", number, name, catalog.ErrNotFound)
}

// Decide returns what an edit makes of the version with its number: nil if it is removed.
// target is nil if there is no such version.
func Decide(edit *catalog.Edit, target *catalog.Version, others catalog.Neighbours) (*catalog.Version, error) {
	if target == nil || edit.Op != "" && target.Op != edit.Op {
		return nil, NoVersion(edit.Name, edit.Number)
	}
	after, err := edit.Decide(target.Plain(), others)
	if err != nil || after == nil {
		return nil, err
	}
	sameContent := after.Hash == target.Hash && len(after.Parts) == len(target.Parts)
	noContent := after.IsDeleteMarker() && after.Parts == nil
	if after.Name != target.Name || after.Number != target.Number || after.Op != target.Op || !sameContent && !noContent {
		return nil, fmt.Errorf("%w: an edit must keep a version's name, number and operation, and add no content", catalog.ErrInvalid)
	}
	return new(after.Plain()), nil
}

// Remove is the edit of catalog.Names.Remove.
func Remove(name string, number int64, op string) catalog.Edit {
	return catalog.Edit{Name: name, Number: number, Op: op, Decide: func(catalog.Version, catalog.Neighbours) (*catalog.Version, error) {
		return nil, nil
	}}
}

// Expire is the edit of catalog.Names.Expire.
func Expire(name string, number int64, op string) catalog.Edit {
	return catalog.Edit{Name: name, Number: number, Op: op, Decide: func(v catalog.Version, others catalog.Neighbours) (*catalog.Version, error) {
		if others.Latest().Number != number {
			return nil, nil
		}
		return new(v.AsDeleteMarker()), nil
	}}
}

// SetTags is the edit of catalog.Names.SetTags.
func SetTags(name string, number int64, tags map[string]string) catalog.Edit {
	return catalog.Edit{Name: name, Number: number, Overwrites: true, Decide: func(v catalog.Version, _ catalog.Neighbours) (*catalog.Version, error) {
		v.Tags = tags
		return &v, nil
	}}
}

// Admit checks a state that is to be replayed, and returns it as a read will.
func Admit(s slot.State) (slot.State, error) {
	switch {
	case (s.Version == nil) == (s.Record == nil), s.Record != nil && !s.Record.Kind.Journaled(), s.Version != nil && s.Version.Number < 1:
		return slot.State{}, fmt.Errorf("%w: a state is neither of a numbered version nor of a journaled record", catalog.ErrInvalid)
	case s.Record != nil && s.Removed:
		return s, nil
	case s.Record != nil:
		return s, s.Record.Validate()
	}
	v, err := catalog.Admit(*s.Version)
	if s.Removed {
		v = Tombstone(&v, v.Created)
	}
	s.Version = &v
	return s, err
}
