package upkeep

// The format level rises by one when every server knows the next. The rise has two steps:
//
//  1. Record the level on the data servers' disks.
//  2. Raise the catalog, which shuts out older API servers and then starts to use it.
//
// The first disk that has the level is the decision. Any API server that sees a disk
// ahead of the catalog, or the catalog ahead of a disk, brings up the one that is behind
// without asking again. That finishes a rise that was cut off, and covers a new disk and
// a restored catalog too. So it needs no lease.
//
// Waiting for older servers only spares them an outage. One that is overlooked is shut
// out, and can do no harm.

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"hexad/internal/formats"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/shard"
	"hexad/lib/upkeep/report"
)

const (
	// riseLimit bounds one attempt, and diskLimit its calls to data servers.
	riseLimit = time.Minute
	diskLimit = 5 * time.Second
)

// leveler raises the format level.
type leveler struct {
	catalog catalog.Catalog
	cluster *cluster.Cluster
	log     *slog.Logger

	working   sync.Mutex
	readiness *readiness

	mu       sync.Mutex
	waitsFor []string
}

func newLeveler(config Config, log *slog.Logger, lease *lease, roster *roster) *leveler {
	store := config.Store
	return &leveler{catalog: store.Catalog(), cluster: store.Cluster(), log: log, readiness: newReadiness(config, lease, roster)}
}

// RaiseLevel raises the format level if it can rise now. Run does so all the time, so
// this is for a server that wants to have tried before it says that it is ready.
func (u *Upkeep) RaiseLevel(ctx context.Context) { u.leveler.attempt(ctx) }

func (l *leveler) run(ctx context.Context, interval time.Duration) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for ctx.Err() == nil {
		l.attempt(ctx)
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
	}
}

// attempt does no I/O while the catalog and the disks are at the latest level.
func (l *leveler) attempt(ctx context.Context) {
	if _, ok := l.catalog.(catalog.Leveled); !ok {
		return
	}
	l.working.Lock()
	defer l.working.Unlock()
	ctx, cancel := context.WithTimeout(ctx, riseLimit)
	defer cancel()
	waitsFor, err := l.rise(ctx)
	if err != nil {
		l.readiness.reset()
		l.log.Debug("raising the format level failed", "error", err)
		waitsFor = []string{"an attempt that succeeds: " + err.Error()}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.waitsFor = waitsFor
}

func (l *leveler) rise(ctx context.Context) (waitsFor []string, err error) {
	if err := l.cluster.Await(ctx); err != nil {
		return nil, err
	}
	id, level := l.cluster.ID(), l.cluster.Level()
	for _, s := range l.cluster.Servers() {
		if status := s.Status(); status.ClusterID == id {
			level = max(level, status.Level)
		}
	}
	for {
		if err := l.reach(ctx, id, level); err != nil || level >= formats.Latest {
			return nil, err
		}
		if waitsFor, err = l.readiness.check(ctx, level+1); err != nil || len(waitsFor) > 0 {
			return waitsFor, err
		}
		level++
		if recorded, err := l.record(ctx, id, level); recorded == 0 {
			return nil, errors.Join(fmt.Errorf("no data server recorded format level %d", level), err)
		}
	}
}

// reach brings the disks and the catalog to a level that has been decided. A data server
// that fails does not hold up the rest, and is asked again next time.
func (l *leveler) reach(ctx context.Context, clusterID string, level formats.Level) error {
	_, disksErr := l.record(ctx, clusterID, level)
	if l.cluster.Level() < level {
		// The catalog may have been replaced since Await.
		if err := l.cluster.ReadID(ctx); err != nil || l.cluster.ID() != clusterID {
			return err
		}
		if err := catalog.RaiseLevel(ctx, l.catalog, level); err != nil {
			return err
		}
		l.log.Info("the format level has risen; older releases can no longer serve this store", "format_level", int(level))
	}
	return disksErr
}

// record gives the level to the live data servers that lack it, and counts those that have it.
func (l *leveler) record(ctx context.Context, clusterID string, level formats.Level) (recorded int, err error) {
	ctx, cancel := context.WithTimeout(ctx, diskLimit)
	defer cancel()
	servers := slices.DeleteFunc(slices.Clone(l.cluster.Servers()), func(s *cluster.Server) bool { return !s.Live() })
	errs := make([]error, len(servers))
	var group sync.WaitGroup
	for i, s := range servers {
		if max(s.Status().Level, formats.First) < level {
			group.Go(func() {
				if err := shard.RaiseLevel(ctx, s.Store, clusterID, level); err != nil {
					errs[i] = fmt.Errorf("recording format level %d on %s: %w", level, s.Address, err)
				}
			})
		}
	}
	group.Wait()
	errs = slices.DeleteFunc(errs, func(err error) bool { return err == nil })
	return len(servers) - len(errs), errors.Join(errs...)
}

func (l *leveler) describe() report.Format {
	described := report.Format{Level: int(l.cluster.Level()), Latest: int(formats.Latest), WaitsFor: []string{}}
	l.mu.Lock()
	defer l.mu.Unlock()
	if described.Level < described.Latest {
		described.WaitsFor = append(described.WaitsFor, l.waitsFor...)
	}
	return described
}
