package lone_test

import (
	"context"
	"log/slog"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"hexad/internal/node/lone"
	"hexad/internal/tails"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/catalog/embedded"
	"hexad/lib/shard"
)

// described is a disk that only gives its status.
type described struct {
	shard.Store
	ledger     tails.Ledger
	checkpoint tails.Epoch
}

func (d described) Status(context.Context) (shard.Status, error) {
	return shard.Status{Journal: tails.Summary{Ledger: d.ledger}, Backups: []shard.Backup{{Epoch: d.checkpoint}}}, nil
}

func TestATornManifestIsSetAsideOnlyIfTheCatalogCanBeRebuilt(t *testing.T) {
	for name, c := range map[string]struct {
		disks []shard.Store
		aside bool
	}{
		"no journal":        {[]shard.Store{described{}}, false},
		"no checkpoint":     {[]shard.Store{described{ledger: tails.Ledger{Origin: 1}}}, false},
		"an old checkpoint": {[]shard.Store{described{ledger: tails.Ledger{Origin: 1}, checkpoint: 3}, described{ledger: tails.Ledger{Origin: 5}}}, false},
		"a checkpoint":      {[]shard.Store{described{checkpoint: 5}, described{ledger: tails.Ledger{Origin: 5}}}, true},
		"an empty start":    {[]shard.Store{described{ledger: tails.Ledger{Origin: 1, Blank: 1}}}, true},
	} {
		t.Run(name, func(t *testing.T) {
			files, log := vfs.NewMem(), slog.New(slog.DiscardHandler)
			names, err := embedded.OpenOn(files, "catalog", log)
			Check(t, err)
			kept := Commit(t, names, Object("name", "1"))
			Check(t, names.Close())
			found, err := pebble.Peek("catalog", files)
			Check(t, err)
			data, err := files.UnsafeGetFileDataBuffer(found.ManifestFilename)
			Check(t, err)
			manifest, err := files.Create(found.ManifestFilename, vfs.WriteCategoryUnspecified)
			Check(t, err)
			_, err = manifest.Write(append(data, data[:10]...))
			Check(t, err)
			Check(t, manifest.Close())

			names, aside, err := lone.OpenCatalog(t.Context(), files, "catalog", c.disks, log)
			Check(t, err)
			defer names.Close()
			if Equal(t, "whether it was set aside", aside != "", c.aside); !c.aside {
				WantVersions(t, names, "name", kept)
			}
		})
	}
}
