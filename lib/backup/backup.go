// Package backup sees to it that losing the catalog does not lose the store. It
// writes either catalog as one stream, keeps such streams in the shards
// themselves, and restores from one and the journal that continues it.
//
// A backup is whole or it is refused: it gets its end only if the catalog was the
// disks' own throughout. A restore serves nothing until it is complete, can be run
// again after a crash at any step, and if an operator ran it leaves collection suspended.
package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync/atomic"
	"time"

	"hexad/internal/formats"
	"hexad/internal/journal"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/object"
)

// MaxKeep is the largest Config.Keep. Every heartbeat carries the list.
const MaxKeep = 100

// ErrCatalogChanged ends work on a catalog that was replaced or restored meanwhile.
var ErrCatalogChanged = errors.New("the catalog was replaced, or another restore began")

// Config describes a Keeper.
type Config struct {
	Store *object.Store
	// Keep is how many stored backups the data servers list: 1 to MaxKeep. The journal may need more.
	Keep int
	// FirstAfter is how long a store holds content before its first scheduled
	// backup is due.
	FirstAfter time.Duration
	// Notice is how long the other API servers may take to see a new cluster id.
	Notice time.Duration
	Log    *slog.Logger
}

// Keeper takes and restores backups. It is safe for concurrent use.
type Keeper struct {
	config   Config
	store    *object.Store
	catalog  catalog.Catalog
	cluster  *cluster.Cluster
	journal  *journal.Journal // nil if the store keeps none
	schedule schedule
	asked    atomic.Int64 // restores that operators are running
}

// New returns a Keeper. It does nothing unasked: see Job.
func New(config Config) *Keeper {
	store := config.Store
	return &Keeper{config: config, store: store, catalog: store.Catalog(), cluster: store.Cluster(), journal: store.Journal()}
}

// Write streams a backup of the catalog. It holds every acknowledged version that
// stays throughout the call. After an error, what was written will not pass Verify.
func (k *Keeper) Write(ctx context.Context, w io.Writer) (Summary, error) {
	before, err := k.readFence(ctx)
	if err != nil {
		return Summary{}, err
	}
	return k.write(ctx, w, before, formats.First, k.store.Now())
}

func (k *Keeper) write(ctx context.Context, w io.Writer, before fence, level formats.Level, taken time.Time) (Summary, error) {
	out, err := newEncoder(w, before.clusterID, level, taken)
	if err != nil {
		return Summary{}, err
	}
	for version, err := range k.catalog.Versions(ctx, catalog.VersionQuery{}) {
		if err == nil {
			err = out.version(&version)
		}
		if err != nil {
			return Summary{}, fmt.Errorf("saving versions: %w", err)
		}
	}
	// Records come second, so that an object written meanwhile has its bucket.
	for _, kind := range catalog.Kinds(heldAt(level)) {
		for record, err := range k.catalog.ScanRecords(ctx, kind, "", "") {
			if err == nil {
				err = out.record(&record)
			}
			if err != nil {
				return Summary{}, fmt.Errorf("saving %s records: %w", kind, err)
			}
		}
	}
	if err := k.checkFence(ctx, before); err != nil {
		return Summary{}, err
	}
	return out.finish()
}

// fence identifies a catalog that is the disks' own and is not being restored. The
// cluster id alone would not, since a restore brings the same one back.
type fence struct{ clusterID, restore string }

func (k *Keeper) readFence(ctx context.Context) (fence, error) {
	if err := k.cluster.ReadID(ctx); err != nil {
		return fence{}, err
	}
	id := k.cluster.ID()
	if err := k.store.Await(ctx); err != nil {
		return fence{}, err
	}
	if err := k.journal.Recheck(ctx); err != nil {
		return fence{}, err
	}
	// With no disk in sight, Await has nothing to compare the catalog with.
	if len(k.liveServers()) == 0 {
		return fence{}, fmt.Errorf("%w: none is there to show that the catalog is the right one", object.ErrTooFewServers)
	}
	last, err := readNote[restoreNote](ctx, k.catalog, restoreKey)
	return fence{clusterID: id, restore: last.Turn}, err
}

func (k *Keeper) checkFence(ctx context.Context, before fence) error {
	now, err := k.readFence(ctx)
	if err == nil && now != before {
		return ErrCatalogChanged
	}
	return err
}

func (k *Keeper) liveServers() []*cluster.Server {
	var live []*cluster.Server
	for _, server := range k.cluster.Servers() {
		if server.Live() {
			live = append(live, server)
		}
	}
	return live
}

// This package's records, of catalog.KindUpkeep.
const (
	noteFormat = 1
	saveKey    = "backup"
	listKey    = "backup-list"
	restoreKey = "restore"
)

// saveNote is the last backup that was stored.
type saveNote struct {
	Digest content.Hash `json:"digest"`
	Part   catalog.Part `json:"part"`
}

// restoreNote is the last restore. It is complete if the catalog has the disks' id.
type restoreNote struct {
	Turn   string  `json:"turn"`
	Backup Summary `json:"backup"`
	// Before are the stored backups that are older than the restore.
	Before []content.Hash `json:"before"`
	// Unasked says that the server rebuilt its catalog by itself.
	Unasked bool `json:"unasked,omitempty"`
}

type note[T any] struct {
	Format int `json:"format"`
	Value  T   `json:"value"`
}

// readNote returns the zero value if there is no such record.
func readNote[T any](ctx context.Context, records catalog.Records, key string) (value T, err error) {
	row, err := catalog.Table[note[T]]{Records: records, Kind: catalog.KindUpkeep}.Get(ctx, key)
	switch {
	case errors.Is(err, catalog.ErrNotFound):
		return value, nil
	case err == nil && row.Value.Format != noteFormat:
		return value, fmt.Errorf("%w: the %q record has format %d", catalog.ErrFormat, key, row.Value.Format)
	}
	return row.Value.Value, err
}

func writeNote[T any](ctx context.Context, records catalog.Records, key string, value T) error {
	table := catalog.Table[note[T]]{Records: records, Kind: catalog.KindUpkeep}
	for {
		row, err := table.Get(ctx, key)
		if err != nil && !errors.Is(err, catalog.ErrNotFound) {
			return err
		}
		row.Key, row.Value = key, note[T]{Format: noteFormat, Value: value}
		if err := table.Put(ctx, &row); !errors.Is(err, catalog.ErrConflict) {
			return err
		}
	}
}
