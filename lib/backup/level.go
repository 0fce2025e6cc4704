package backup

import (
	"context"
	"fmt"

	"hexad/internal/formats"
	"hexad/lib/catalog"
)

// raiseCatalog gives the catalog the format level of the disks, before anything is
// loaded. A catalog that was lost has started again at the first level, where older
// servers could use it.
func raiseCatalog(ctx context.Context, names catalog.Catalog, p *plan) error {
	level := max(formats.First, p.disks.level)
	if p.summary.ClusterID == p.disks.clusterID {
		level = max(level, p.summary.Level) // the disks that have it may be down
	}
	switch {
	case !level.Known():
		return fmt.Errorf("%w: the disks are at format level %d, and this release knows none above %d; upgrade this server", ErrRefused, level, formats.Latest)
	case p.summary.Level > level:
		return fmt.Errorf("%w: the backup needs format level %d, and this cluster is at %d; `hexad status` says what the rise waits for",
			ErrRefused, p.summary.Level, level)
	}
	return catalog.RaiseLevel(ctx, names, level)
}
