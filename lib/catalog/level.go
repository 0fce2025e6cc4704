package catalog

import (
	"context"
	"fmt"

	"hexad/internal/formats"
)

// Leveled is a catalog that has a format level, and writes versions in that level's
// form. A new catalog is at formats.First.
type Leveled interface {
	// Level is the level as of the last ClusterID or RaiseLevel. It does no I/O.
	Level() formats.Level

	// RaiseLevel shuts out every release that does not know the level, and then
	// starts to use it. Calls by those that know it go on undisturbed. It never
	// lowers the level, and may be repeated or run by several processes at once.
	// If it fails, older releases may be shut out all the same.
	RaiseLevel(ctx context.Context, to formats.Level) error
}

// LevelOf returns a catalog's format level. One that is not Leveled stays at the first.
func LevelOf(c Identity) formats.Level {
	if leveled, ok := c.(Leveled); ok {
		return leveled.Level()
	}
	return formats.First
}

// RaiseLevel brings a catalog to at least the given level.
func RaiseLevel(ctx context.Context, c Identity, to formats.Level) error {
	if leveled, ok := c.(Leveled); ok {
		return leveled.RaiseLevel(ctx, to)
	}
	if to > formats.First {
		return fmt.Errorf("%w: this catalog has no format levels", ErrInvalid)
	}
	return nil
}
