package node

import (
	"context"
	"log/slog"
	"time"

	"golang.org/x/sync/semaphore"

	"hexad/lib/backup"
)

const (
	rebuildPoll = 500 * time.Millisecond
	// longestPause bounds the wait after a rebuild that failed, which grows with each.
	longestPause = time.Minute
)

// rebuilder rebuilds a lone server's catalog whenever that is lost or behind.
type rebuilder struct {
	backups *backup.Keeper
	rebuilt func(*backup.Restored)
	log     *slog.Logger

	turn    *semaphore.Weighted
	failure string // the last that was logged
}

func (r *rebuilder) run(ctx context.Context) {
	for pause := rebuildPoll; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		if pause = min(2*pause, longestPause); r.attempt(ctx) {
			pause = rebuildPoll
		}
	}
}

// attempt reports whether nothing went wrong.
func (r *rebuilder) attempt(ctx context.Context) bool {
	if r.turn.Acquire(ctx, 1) != nil {
		return false
	}
	defer r.turn.Release(1)
	restored, err := r.backups.Rebuild(ctx, func(e backup.Event) {
		if e.Warning != "" {
			r.log.Warn("rebuilding the catalog", "warning", e.Warning)
		} else if r.failure == "" {
			r.log.Info("rebuilding the catalog", "step", e.Step)
		}
	})
	if err != nil && ctx.Err() == nil && err.Error() != r.failure {
		r.failure = err.Error()
		r.log.Error("the catalog cannot be rebuilt yet", "error", err)
	}
	if restored != nil {
		r.failure = ""
		r.rebuilt(restored)
	}
	return err == nil
}
