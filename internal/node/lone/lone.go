// Package lone opens the catalog of a server that has it and the disks to itself.
package lone

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/cockroachdb/pebble/v2/vfs"

	"hexad/internal/journal"
	"hexad/internal/slot"
	"hexad/internal/tails"
	"hexad/lib/catalog/embedded"
	"hexad/lib/shard"
)

// OpenCatalog opens a lone server's catalog. If that is too damaged to open, and the disks have a
// journal to rebuild it from, it is moved aside and an empty one takes its place.
func OpenCatalog(ctx context.Context, fs vfs.FS, dir string, disks []shard.Store, log *slog.Logger) (names *embedded.Catalog, aside string, err error) {
	// A power cut can also leave the manifest's end unreadable, and then nothing is lost. So only a store that can rebuild exactly asks.
	begun, whole := journaled(ctx, disks)
	if whole {
		err = embedded.CheckManifest(fs, dir)
	}
	if err == nil {
		names, err = embedded.OpenOn(fs, dir, log)
	}
	if !errors.Is(err, slot.ErrBehind) || !begun {
		return names, "", err
	}
	log.Error("the catalog is damaged", "error", err)
	if aside, err = embedded.MoveAside(fs, dir); err != nil {
		return nil, "", fmt.Errorf("setting the damaged catalog aside: %w", err)
	}
	names, err = embedded.OpenOn(fs, dir, log)
	return names, aside, err
}

// journaled reports whether the disks have a journal, and whether that and a checkpoint have every change.
func journaled(ctx context.Context, disks []shard.Store) (begun, whole bool) {
	var ledger tails.Ledger
	var checkpoint tails.Epoch
	for _, disk := range disks {
		if status, err := disk.Status(ctx); err == nil {
			ledger = ledger.Merge(status.Journal.Ledger)
			for _, backup := range status.Backups {
				checkpoint = max(checkpoint, backup.Epoch)
			}
		}
	}
	return ledger.Origin > 0, journal.Continues(ledger, max(checkpoint, ledger.Blank))
}
