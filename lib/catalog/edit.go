package catalog

import "context"

// Editor is a catalog that can change a version on a condition. Both of Hexad's are.
type Editor interface {
	// Edit replaces or removes one version, atomically with all that its Decide looks
	// at. It is ErrNotFound if there is no such version.
	Edit(ctx context.Context, edit Edit) error
}

// Edit is a change to a version that exists.
type Edit struct {
	Name   string
	Number int64
	Op     string // if set, a version with another Op counts as not found
	// Decide returns what takes the version's place, or nil to remove it. A replacement
	// has the same Name, Number and Op, and either the same content or none. Decide may be
	// called more than once; the last call counts, and its error is returned as it is.
	Decide func(target Version, others Neighbours) (*Version, error)
	// Overwrites says that any later edit which keeps the version's content would hide this
	// one entirely. So if its answer is lost and such a one has followed, it may be counted as done.
	Overwrites bool
}

// Neighbours are the other versions of a name, as they are when an edit takes effect.
// They can be used only during the call of Decide that was given them.
type Neighbours interface {
	// Latest returns the name's newest version, which may be the edited one.
	Latest() Version
	// Get returns the version with this number, or nil.
	Get(number int64) (*Version, error)
	// Below returns the newest version that is older than the edited one, or nil.
	Below() (*Version, error)
}
