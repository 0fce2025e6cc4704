package disk

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"hexad/lib/shard"
	"hexad/lib/vfs"
	"hexad/lib/volume"
)

// FirstVolumeID is the lowest id of a volume that holds shards.
const FirstVolumeID = 1 << 30

const volumesOpenedAtOnce = 4

// volumes is a disk's small shards. All appends go to one volume, so that they
// share its syncs.
type volumes struct {
	owner  *disk
	lastID *atomic.Uint32 // shared by the server's disks
	most   int            // that the index has numbers for

	switching sync.Mutex // held to change active, which may take I/O
	mu        sync.Mutex
	all       []*shardVolume
	active    *shardVolume
	closed    bool
}

func (v *volumes) config(id uint32) volume.Config {
	dir := v.owner.path(volumesDir)
	return volume.Config{FS: v.owner.fs, ID: id, Paths: volume.PathsIn(dir, dir, id), Limit: v.owner.volumeLimit()}
}

func (v *volumes) list() []*shardVolume {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Clone(v.all)
}

func (v *volumes) adopt(opened *volume.Volume) (*shardVolume, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.closed {
		return nil, errors.Join(volume.ErrClosed, opened.Close())
	}
	n := &shardVolume{Volume: opened, owner: v.owner}
	n.account()
	v.all = append(v.all, n)
	return n, nil
}

// load opens the volumes, and passes over files that are not named as its own.
func (v *volumes) load(ctx context.Context, found *diskContents) error {
	names, err := v.owner.fs.List(v.owner.path(volumesDir))
	if err != nil {
		return err
	}
	ids := volumeIDs(names)
	if len(ids) > v.most {
		return fmt.Errorf("it has %d volumes, and the limit with this many roots is %d", len(ids), v.most)
	}
	var losses atomic.Int64
	var opening errgroup.Group
	opening.SetLimit(volumesOpenedAtOnce)
	for _, id := range ids {
		for last := v.lastID.Load(); last < id && !v.lastID.CompareAndSwap(last, id); {
			last = v.lastID.Load()
		}
		opening.Go(func() error {
			lost, err := v.loadOne(ctx, id, names)
			if lost {
				losses.Add(1)
			}
			return err
		})
	}
	if err := opening.Wait(); err != nil {
		return err
	}
	found.losses += losses.Load()
	for _, n := range v.list() {
		keys := make([]key, 0, n.Stats().Needles)
		for k := range n.Keys(0) {
			if k&0xff == 0 {
				keys = append(keys, key(k))
			}
		}
		found.shards[n] = keys
	}
	return nil
}

func volumeIDs(names []string) (ids []uint32) {
	for _, name := range names {
		text, _, _ := strings.Cut(name, ".")
		if id, err := strconv.ParseUint(text, 10, 32); err == nil && id >= FirstVolumeID {
			ids = append(ids, uint32(id))
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// loadOne reports whether the volume is lost: its file is gone or is no volume.
func (v *volumes) loadOne(ctx context.Context, id uint32, names []string) (lost bool, err error) {
	config := v.config(id)
	has := func(path string) bool { _, found := slices.BinarySearch(names, filepath.Base(path)); return found }
	if !has(config.Paths.Data) {
		// An empty index is what a crash leaves of a volume being created.
		index, err := config.FS.Stat(config.Paths.Index)
		return err == nil && index.Size() > 0, volume.Remove(config.FS, config.Paths)
	}
	opened, err := volume.Open(ctx, config)
	switch {
	case err == nil:
		_, err = v.adopt(opened)
	case errors.Is(err, volume.ErrVersion):
		err = fmt.Errorf("%w: %w", errVersion, err)
	case errors.Is(err, volume.ErrNotVolume):
		// Its size is counted when the garbage is measured, next.
		err = v.owner.garbage.take(filepath.Base(config.Paths.Data), 0, func(path string) error {
			return config.FS.Rename(config.Paths.Data, path)
		})
		if err == nil {
			return true, vfs.RemoveIfExists(config.FS, config.Paths.Index)
		}
	}
	return false, err
}

func (v *volumes) close() error {
	v.mu.Lock()
	all := v.all
	v.all, v.active, v.closed = nil, nil, true
	v.mu.Unlock()
	var errs []error
	for _, n := range all {
		errs = append(errs, n.Close())
	}
	return errors.Join(errs...)
}

// write durably stores a whole shard as a needle.
func (v *volumes) write(k key, blocks, trailer []byte) (place, error) {
	needle := volume.Needle{Key: uint64(k), Data: [][]byte{blocks, trailer}}
	var full *shardVolume
	for {
		n, err := v.acquire(full, volume.Footprint(len(blocks)+len(trailer)))
		if err != nil {
			return place{}, err
		}
		usable := n.Stats().Failure == nil
		if usable {
			// Not the caller's context: the key stays locked until the outcome is known.
			err = n.Append(context.Background(), needle)
			n.account()
		}
		v.release(n)
		if usable && !errors.Is(err, volume.ErrFull) {
			return place{k, n}, err
		}
		full = n
	}
}

// acquire returns the active volume, after replacing it if it is the given full one.
func (v *volumes) acquire(full *shardVolume, size int64) (*shardVolume, error) {
	if n := v.acquireActive(full); n != nil {
		return n, nil
	}
	v.switching.Lock()
	defer v.switching.Unlock()
	if n := v.acquireActive(full); n != nil {
		return n, nil
	}
	n, err := v.findOrCreate(full, size)
	if err != nil {
		return nil, err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.active = n
	n.writers++
	return n, nil
}

func (v *volumes) acquireActive(full *shardVolume) *shardVolume {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.active == nil || v.active == full {
		return nil
	}
	v.active.writers++
	return v.active
}

func (v *volumes) release(n *shardVolume) {
	v.mu.Lock()
	defer v.mu.Unlock()
	n.writers--
}

// findOrCreate prefers a volume that compaction has shrunk to a new one, so that the
// number of volumes follows the bytes stored.
func (v *volumes) findOrCreate(full *shardVolume, size int64) (*shardVolume, error) {
	all := v.list()
	for _, n := range all {
		if stats := n.Stats(); n != full && !stats.Sealed && stats.Size+size <= stats.Limit/8*7 {
			return n, nil
		}
	}
	if len(all) >= v.most {
		return nil, fmt.Errorf("%w: %s has %d volumes: raise VOLUME_SIZE", shard.ErrNoSpace, v.owner.root, len(all))
	}
	if v.lastID.Load() == math.MaxUint32 {
		return nil, errors.New("a volume has the highest id there is: rename it")
	}
	created, err := volume.Create(v.config(v.lastID.Add(1)))
	if err != nil {
		return nil, err
	}
	return v.adopt(created)
}

// present returns fs.ErrNotExist if the file of a volume in use has been removed.
// Unless thorough, it looks only at the one being written.
func (v *volumes) present(thorough bool) error {
	v.switching.Lock() // so that none is retired meanwhile
	defer v.switching.Unlock()
	v.mu.Lock()
	chosen := slices.DeleteFunc(slices.Clone(v.all), func(n *shardVolume) bool { return !thorough && n != v.active })
	v.mu.Unlock()
	for _, n := range chosen {
		if _, err := v.owner.fs.Stat(n.Stats().Paths.Data); errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
