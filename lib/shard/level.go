package shard

import (
	"context"
	"fmt"

	"hexad/internal/formats"
)

// Leveled is a Store whose disks record the cluster's format level.
type Leveled interface {
	// RaiseLevel durably records a level, after which no release that does not know
	// it opens the disks. A lower one than they have changes nothing. Another cluster's
	// id is ErrWrongCluster, and a level above Status.MaxLevel is ErrInvalid.
	RaiseLevel(ctx context.Context, clusterID string, to formats.Level) error
}

// RaiseLevel is Leveled.RaiseLevel for any store.
func RaiseLevel(ctx context.Context, store Store, clusterID string, to formats.Level) error {
	if leveled, ok := store.(Leveled); ok {
		return leveled.RaiseLevel(ctx, clusterID, to)
	}
	return fmt.Errorf("%w: this data server has no format levels", ErrInvalid)
}
