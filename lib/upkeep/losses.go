package upkeep

import (
	"context"
	"errors"
	"fmt"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/mend"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/report"
)

// lossReporter names the versions whose content is beyond repair.
type lossReporter struct {
	progress *progress.Tracker
	servers  *dataservers.Set
	catalog  catalog.Catalog
	now      func() time.Time
}

// ofContent reports the versions whose content cannot be rebuilt.
func (l *lossReporter) ofContent(ctx context.Context, m *mend.Job) error {
	confirmed := errors.Is(m.ReadErr, mend.ErrUnsound)
	for version, err := range l.catalog.Versions(ctx, catalog.VersionQuery{Content: m.Hash}) {
		if err != nil {
			return fmt.Errorf("finding the objects that have content %s: %w", m.Hash, err)
		}
		// An upload refers to its content before all its shards are there. Only a
		// look that follows the sight of a version proves anything.
		if !confirmed {
			locations, v, err := l.servers.Locate(ctx, []content.Hash{m.Hash})
			if err != nil || !v.Placement(m.Hash, locations[m.Hash]).BeyondRepair() {
				return err
			}
			confirmed = true
		}
		if err := l.ofVersion(ctx, &version, m.Hash, m.Numbers); err != nil {
			return err
		}
	}
	// An older one needs nothing done. It may just have been collected, and be listed by a server that was away.
	if newestBackup(m.Present).Hash == m.Hash {
		l.progress.Problem("the catalog's backup %s is beyond repair; take a new one", m.Hash)
	}
	return nil
}

// ofVersion reports a version whose content has too few shards, unless the reason is
// that the version has been removed meanwhile.
func (l *lossReporter) ofVersion(ctx context.Context, version *catalog.Version, hash content.Hash, shards int) error {
	current, err := l.catalog.Get(ctx, version.Name, version.Number)
	if errors.Is(err, catalog.ErrNotFound) {
		return nil
	}
	if err != nil || current.Op != version.Op || !current.Readable(l.now()) {
		return err
	}
	l.progress.Lost(report.Loss{Name: version.Name, Version: version.Number, Hash: hash.String(), Shards: shards})
	return nil
}

func newestBackup(servers []*cluster.Server) (newest shard.Backup) {
	for _, s := range servers {
		for _, b := range s.Status().Backups {
			if !b.Taken.Before(newest.Taken) {
				newest = b
			}
		}
	}
	return newest
}
