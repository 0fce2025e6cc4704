// Package embedded is a catalog in a directory, on Pebble. Each write is one
// synced batch, and concurrent writes share their syncs.
//
// Pebble shows a batch to readers before it is synced, so this package holds them
// back: a read of one key waits for that key's writer, and a scan waits for a sync
// if any write was under way when it began. Nothing is seen that a power cut could
// take back. If Pebble cannot write its log, the process ends, since only a restart
// can tell what reached the disk.
package embedded

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"hexad/lib/catalog"
)

// Catalog implements catalog.Catalog.
type Catalog struct {
	db  *pebble.DB
	log *slog.Logger
	now func() time.Time

	// life is held for reading by whatever uses db, which panics once closed.
	life   sync.RWMutex
	closed bool

	seed    maphash.Seed
	locks   [2048]sync.RWMutex // by name or record key; a writer holds one through its sync
	writing atomic.Int64       // batches that may be visible and not yet synced

	level atomic.Int64 // a formats.Level

	sweeping atomic.Bool
	sweeps   sync.WaitGroup
}

var _ catalog.Catalog = (*Catalog)(nil)

// Open opens the catalog in dir, or creates it. Only one process can have it open.
func Open(dir string, log *slog.Logger) (*Catalog, error) { return open(vfs.Default, dir, log) }

func open(fs vfs.FS, dir string, log *slog.Logger) (*Catalog, error) {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	var running atomic.Bool
	options := &pebble.Options{
		FS:                    fs,
		Logger:                pebbleLog{log},
		FormatMajorVersion:    pebble.FormatTableFormatV6,
		CacheSize:             16 << 20, // memtables are counted against it
		MemTableSize:          4 << 20,
		L0StopWritesThreshold: 24,
		MaxOpenFiles:          256,
		EventListener: &pebble.EventListener{
			// By default damage ends the process. This way it fails only the reads that meet it.
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				log.Error("a file of the catalog is damaged", "path", info.Path, "error", info.Details)
			},
			// Pebble would crash next, without saying why.
			WALCreated: func(info pebble.WALCreateInfo) {
				if info.Err != nil && running.Load() {
					pebbleLog{log}.Fatalf("%v", info.Err)
				}
			},
		},
	}
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10) // the other levels inherit it
	db, err := pebble.Open(dir, options)
	if err != nil {
		return nil, fmt.Errorf("opening the catalog in %s: %w", dir, err)
	}
	running.Store(true)
	c := &Catalog{db: db, log: log, now: time.Now, seed: maphash.MakeSeed()}
	if err := c.checkFormat(); err != nil {
		return nil, errors.Join(fmt.Errorf("opening the catalog in %s: %w", dir, err), db.Close())
	}
	return c, nil
}

// Close waits for calls under way. Later ones fail with catalog.ErrUnavailable.
func (c *Catalog) Close() error {
	c.life.Lock()
	defer c.life.Unlock()
	if c.closed {
		return nil
	}
	c.closed = true
	c.sweeps.Wait()
	return c.db.Close()
}

// ClusterID implements catalog.Identity.
func (c *Catalog) ClusterID(ctx context.Context) (id string, err error) {
	err = c.view(ctx, clusterKey, func() error {
		id, err = get(c.db, []byte(clusterKey), asText)
		return err
	})
	return id, err
}

// AdoptClusterID implements catalog.Identity.
func (c *Catalog) AdoptClusterID(ctx context.Context, id string) error {
	if id == "" {
		return fmt.Errorf("%w: an empty cluster id", catalog.ErrInvalid)
	}
	return c.update(ctx, clusterKey, func(b *change) error {
		b.set([]byte(clusterKey), []byte(id))
		return nil
	})
}

type pebbleLog struct{ log *slog.Logger }

func (p pebbleLog) Infof(format string, args ...any) {
	p.log.Debug("catalog storage", "detail", fmt.Sprintf(format, args...))
}

func (p pebbleLog) Errorf(format string, args ...any) {
	p.log.Error("catalog storage", "error", fmt.Sprintf(format, args...))
}

// Fatalf must not return, and a panic would be caught by the HTTP server.
func (p pebbleLog) Fatalf(format string, args ...any) {
	p.log.Error("stopping, because the catalog's disk failed or is full", "error", fmt.Sprintf(format, args...))
	os.Exit(1)
}
