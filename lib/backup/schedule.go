package backup

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"time"

	"hexad/lib/upkeep"
)

// schedule knows since when a store has had content but no backup.
type schedule struct {
	mu      sync.Mutex
	exposed time.Time
	saved   time.Time // by this process, which its heartbeats may not show yet
}

// Job saves a backup at this interval, and sooner while there is none.
func (k *Keeper) Job(interval time.Duration) upkeep.Job {
	return upkeep.Job{
		Name: "backup", Interval: interval,
		Cause: func() string {
			if waits := k.unprotected() / k.config.FirstAfter; waits > 0 {
				return "none for " + strconv.FormatInt(int64(waits), 10)
			}
			return ""
		},
		Run: func(ctx context.Context) error {
			// A store's first seconds are not worth a place on the list.
			if k.Latest().IsZero() && k.unprotected() < k.config.FirstAfter {
				return nil
			}
			saved, err := k.Save(ctx)
			if err != nil || saved.Backup == nil {
				return err
			}
			k.config.Log.Info("backed up the catalog", "outcome", saved.Outcome, "versions", saved.Summary.Versions, "hash", saved.Backup.Hash.Hex())
			k.schedule.mu.Lock()
			defer k.schedule.mu.Unlock()
			k.schedule.saved = time.Now()
			return nil
		},
	}
}

// CheckpointJob saves a backup whenever the journal needs one, whether or not they are scheduled.
// It is for Hexad's own packages.
func (k *Keeper) CheckpointJob(interval time.Duration) upkeep.Job {
	return upkeep.Job{
		Name: "checkpoint", Interval: interval,
		Cause: func() string {
			if status := k.journal.Status(); status.Ledger.Origin > 0 && !status.Whole {
				return fmt.Sprint("none since ", status.Ledger.Origin, " by ", status.Ledger.Proved)
			}
			return ""
		},
		Run: func(ctx context.Context) error {
			needed, err := k.journal.NeedsCheckpoint(ctx)
			if err != nil || !needed {
				return err
			}
			saved, err := k.save(ctx, true)
			if err == nil {
				k.config.Log.Info("took a checkpoint for the journal", "versions", saved.Summary.Versions)
			}
			return err
		},
	}
}

// Latest is when the newest stored backup was taken, by the heartbeats, or zero.
func (k *Keeper) Latest() (taken time.Time) {
	for _, server := range k.cluster.Servers() {
		for _, backup := range server.Status().Backups {
			if server.Status().ClusterID == k.cluster.ID() && backup.Taken.After(taken) {
				taken = backup.Taken
			}
		}
	}
	return taken
}

// unprotected is how long the data servers have been seen with shards and no backup.
func (k *Keeper) unprotected() time.Duration {
	const heartbeatLag = 10 * time.Second
	var shards int64
	for _, server := range k.liveServers() {
		shards += server.Status().Shards
	}
	s := &k.schedule
	s.mu.Lock()
	defer s.mu.Unlock()
	if shards == 0 || !k.Latest().IsZero() || time.Since(s.saved) < heartbeatLag {
		s.exposed = time.Time{}
		return 0
	}
	if s.exposed.IsZero() {
		s.exposed = time.Now()
	}
	return time.Since(s.exposed)
}
