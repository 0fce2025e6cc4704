package backup

import (
	"context"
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
