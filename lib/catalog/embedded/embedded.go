// Package embedded is a catalog in a directory, on Pebble. Each write is one batch. With a
// journal, a change to a name is appended to that and then applied without a sync. Any other
// write is synced, and concurrent ones share their syncs.
//
// Pebble shows a batch to readers before it is synced, so this package holds them
// back: a read of one key waits for that key's writer, and a scan waits for a sync
// if any such write was under way when it began. Nothing is seen that a power cut could
// take back. If Pebble cannot write its log, the process ends, since only a restart
// can tell what reached the disk.
package embedded

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"hexad/lib/catalog"
)

// Catalog implements catalog.Catalog.
type Catalog struct {
	*journaling
	files directory
	log   *slog.Logger
	now   func() time.Time

	// life is held for reading by whatever uses db, which panics once closed.
	life   sync.RWMutex
	db     *pebble.DB
	closed bool

	seed    maphash.Seed
	locks   [2048]sync.RWMutex // by name or record key; a writer holds one through its sync
	writing atomic.Int64       // batches that may be visible and not yet synced

	level atomic.Int64 // a formats.Level
	// clusterID is guarded by its key's lock. A damaged catalog has to tell it, or it could not be rebuilt.
	clusterID string

	sweeping atomic.Bool
	sweeps   sync.WaitGroup
}

var _ catalog.Catalog = (*Catalog)(nil)

// Open opens the catalog in dir, or creates it. Only one process can have it open.
func Open(dir string, log *slog.Logger) (*Catalog, error) { return OpenOn(vfs.Default, dir, log) }

// OpenOn is Open on any file system. It is for Hexad's own packages.
func OpenOn(fs vfs.FS, dir string, log *slog.Logger) (*Catalog, error) {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	c := &Catalog{files: directory{fs, dir}, log: log, now: time.Now, seed: maphash.MakeSeed()}
	c.journaling = &journaling{catalog: c}
	if err := c.load(); err != nil {
		return nil, err
	}
	return c, nil
}

// load opens the database. Nothing else uses c meanwhile.
func (c *Catalog) load() (err error) {
	c.damage.Store(nil)
	if c.db, err = c.files.open(c.log, func(cause error) { c.damage.Store(&cause) }); err != nil {
		return fmt.Errorf("opening the catalog in %s: %w", c.files.path, err)
	}
	err = c.checkFormat()
	if err == nil {
		err = c.loadCounter()
	}
	if err == nil {
		c.clusterID, err = get(c.db, []byte(clusterKey), asText)
	}
	if err != nil {
		return errors.Join(fmt.Errorf("opening the catalog in %s: %w", c.files.path, blame(err)), c.db.Close())
	}
	return nil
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
		if err != nil && c.damage.Load() != nil && c.counter.Load() > 0 {
			id, err = c.clusterID, nil
		}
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
		c.clusterID = id // if the write fails, the process ends
		return nil
	})
}
