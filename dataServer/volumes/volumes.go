// Package volumes serves the nine volume routes of the bfs store on a data server.
//
// It owns the volumes that operators attach and a pool of free ones, and
// remembers both across restarts. It shows the volumes that hold shards too, but
// never writes a needle to them. It touches no file outside the storage roots,
// and leaves authentication to whoever mounts it.
package volumes

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"hexad/lib/shard"
	"hexad/lib/vfs"
	"hexad/lib/volume"
)

// FirstShardVolume is the lowest id of a volume that holds shards.
const FirstShardVolume = 1 << 30

// Shards is what the routes need of the data server's shard store.
type Shards interface {
	// Volumes returns the open volumes that hold shards.
	Volumes() []*volume.Volume
	// Status says how much room each disk has left.
	Status(ctx context.Context) (shard.Status, error)
}

// Config describes a Server.
type Config struct {
	FS         vfs.FS
	Roots      []string // the storage roots, which exist
	VolumeSize int64    // 0 means volume.MaxSize
	Shards     Shards
	Log        *slog.Logger
}

// Server is the http.Handler of the volume routes.
type Server struct {
	pool    *pool
	shards  Shards
	log     *slog.Logger
	started time.Time
	// memory bounds the bytes of needles that requests hold.
	memory *semaphore.Weighted
}

// pool is the attached volumes and the free ones. It knows nothing of HTTP.
type pool struct {
	config Config
	roots  roots

	// change is held to change which volumes there are. Its holder never waits
	// for a volume's writes, because a compaction takes it while they are held up.
	change   sync.Mutex
	registry registry
	claimed  map[uint32][]string // the files that each compaction reads, writes or replaces
	closed   bool

	mu    sync.RWMutex
	state state // replaced whole, under change too
}

// state is the volumes that there are. Nothing in it is changed in place.
type state struct {
	attached map[uint32]attached
	free     []volume.Paths
}

// attached is a volume in use: open, or else with the reason why not.
type attached struct {
	paths  volume.Paths
	volume *volume.Volume
	err    error
}

func (s state) clone() state {
	next := state{attached: map[uint32]attached{}, free: slices.Clone(s.free)}
	maps.Copy(next.attached, s.attached)
	return next
}

// Open opens the volumes that were attached before. One that cannot be opened is
// logged, kept, and answers with its error: it does not stop the data server.
func Open(ctx context.Context, config Config) (*Server, error) {
	if config.FS == nil || config.Shards == nil || len(config.Roots) == 0 {
		return nil, errors.New("the volume routes need a file system, a shard store and a storage root")
	}
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	p := &pool{config: config, roots: resolveRoots(config.FS, config.Roots), claimed: map[uint32][]string{}}
	s := &Server{pool: p, shards: config.Shards, log: config.Log, started: time.Now(), memory: semaphore.NewWeighted(memoryLimit)}
	p.registry, p.state = loadRegistry(p.roots)
	if p.registry.err != nil {
		config.Log.Error("the list of attached volumes is unreadable", "error", p.registry.err)
	}
	for id, a := range p.state.attached {
		if a.volume, a.err = p.open(ctx, id, a.paths); a.err != nil {
			config.Log.Error("an attached volume cannot be opened", "vid", id, "error", a.err)
		}
		p.state.attached[id] = a
	}
	if ctx.Err() != nil {
		return nil, errors.Join(context.Cause(ctx), p.close())
	}
	return s, nil
}

func (p *pool) open(ctx context.Context, id uint32, paths volume.Paths) (*volume.Volume, error) {
	paths, err := p.roots.confineFiles(paths)
	if err != nil {
		return nil, err
	}
	return volume.Open(ctx, p.volumeConfig(id, paths))
}

func (p *pool) volumeConfig(id uint32, paths volume.Paths) volume.Config {
	return volume.Config{FS: p.config.FS, ID: id, Paths: paths, Limit: p.config.VolumeSize}
}

// Close stops compactions and closes the attached volumes.
func (s *Server) Close() error { return s.pool.close() }

func (p *pool) close() error {
	p.change.Lock()
	p.closed = true
	p.change.Unlock()
	var errs []error
	for _, a := range p.current().attached {
		if a.volume != nil {
			errs = append(errs, a.volume.Close())
		}
	}
	return errors.Join(errs...)
}

func (p *pool) current() state {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.state
}

// find returns any volume, those of shards included.
func (p *pool) find(id uint32) (*volume.Volume, error) {
	if id >= FirstShardVolume {
		for _, v := range p.config.Shards.Volumes() {
			if v.ID() == id {
				return v, nil
			}
		}
		return nil, refuse(retNoVolume, "there is no volume %d", id)
	}
	a, found := p.current().attached[id]
	switch {
	case !found && p.registry.err != nil:
		return nil, p.registry.err
	case !found:
		return nil, refuse(retNoVolume, "there is no volume %d; /add_volume makes one", id)
	case a.err != nil:
		return nil, refuse(retInternal, "volume %d is out of service until a restart or /bulk_volume: %v", id, a.err)
	}
	return a.volume, nil
}

func (p *pool) findWritable(id uint32) (*volume.Volume, error) {
	if err := checkOwnID(id); err != nil {
		return nil, err
	}
	return p.find(id)
}

func checkOwnID(id uint32) error {
	if id >= FirstShardVolume {
		return refuse(retBadParameter, "vid %d: volumes from %d up hold shards, and only the server writes to them", id, FirstShardVolume)
	}
	return nil
}

// checkRoom keeps a write to file out of the room that its disk holds in reserve.
func (p *pool) checkRoom(ctx context.Context, file string, bytes int64) error {
	status, err := p.config.Shards.Status(ctx)
	if err != nil {
		return fmt.Errorf("measure the free space: %w", err)
	}
	for _, disk := range status.Disks {
		if !p.roots.holds(disk.Root, file) {
			continue
		}
		if disk.State == shard.DiskFailed {
			return fmt.Errorf("the disk %s has failed: %s", disk.Root, disk.Problem)
		}
		if disk.Free < bytes {
			return refuse(retFull, "the disk %s has room for %d bytes, not %d", disk.Root, disk.Free, bytes)
		}
	}
	return nil
}
