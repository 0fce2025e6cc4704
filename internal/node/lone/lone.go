// Package lone opens the catalog of a server that has it and the disks to itself.
package lone

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/cockroachdb/pebble/v2/vfs"

	"hexad/internal/slot"
	"hexad/lib/catalog/embedded"
	"hexad/lib/shard"
)

// OpenCatalog opens a lone server's catalog. If that is too damaged to open, and the disks have a
// journal to rebuild it from, it is moved aside and an empty one takes its place.
func OpenCatalog(ctx context.Context, fs vfs.FS, dir string, disks []shard.Store, log *slog.Logger) (names *embedded.Catalog, aside string, err error) {
	// A power cut can also leave the manifest's end unreadable, and then nothing is lost. So only a store that can rebuild asks.
	rebuilds := journaled(ctx, disks)
	if rebuilds {
		err = embedded.CheckManifest(fs, dir)
	}
	if err == nil {
		names, err = embedded.OpenOn(fs, dir, log)
	}
	if !errors.Is(err, slot.ErrBehind) || !rebuilds {
		return names, "", err
	}
	log.Error("the catalog is damaged", "error", err)
	if aside, err = embedded.MoveAside(fs, dir); err != nil {
		return nil, "", fmt.Errorf("setting the damaged catalog aside: %w", err)
	}
	names, err = embedded.OpenOn(fs, dir, log)
	return names, aside, err
}

func journaled(ctx context.Context, disks []shard.Store) bool {
	for _, disk := range disks {
		if status, err := disk.Status(ctx); err == nil && status.Journal.Ledger.Origin > 0 {
			return true
		}
	}
	return false
}
