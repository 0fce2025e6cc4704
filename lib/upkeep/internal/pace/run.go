package pace

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"
)

// Workers is how many contents a pass handles at once. Small shards need this many
// to share syncs.
const Workers = 32

// InParallel handles the items, and stops at the first error.
func InParallel[T any](ctx context.Context, items []T, handle func(context.Context, T) error) error {
	group, working := errgroup.WithContext(ctx)
	group.SetLimit(Workers)
	for _, item := range items {
		if working.Err() != nil {
			break
		}
		group.Go(func() error { return handle(working, item) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return context.Cause(ctx)
}

// Sleep waits for d, or fails when ctx ends.
func Sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
