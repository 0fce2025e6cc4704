package cluster

import (
	"context"
	"fmt"

	"hexad/internal/formats"
	"hexad/lib/catalog"
)

// Level is the cluster's format level, as last read from the catalog.
func (c *Cluster) Level() formats.Level { return catalog.LevelOf(c.config.Identity) }

// Require is what a feature asks before it stores anything that needs a format level.
// Once it has succeeded, no server that does not know the level can serve again. Its
// refusal is formats.ErrTooLow, and also catalog.ErrUnavailable, since it will pass.
// feature starts the message, as in "object lock".
func (c *Cluster) Require(ctx context.Context, level formats.Level, feature string) error {
	if c.Level() >= level {
		return nil
	}
	// Another server may have raised it a moment ago.
	if err := c.ReadID(ctx); err != nil {
		return err
	}
	if at := c.Level(); at < level {
		return &levelError{feature: feature, needs: level, at: at}
	}
	return nil
}

type levelError struct {
	feature   string
	needs, at formats.Level
}

func (e *levelError) Error() string {
	return fmt.Sprintf("%s needs format level %d, and the cluster is at %d; `hexad status` says what the rise waits for", e.feature, e.needs, e.at)
}

func (e *levelError) Unwrap() []error { return []error{formats.ErrTooLow, catalog.ErrUnavailable} }
