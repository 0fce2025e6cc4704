package disk

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"hexad/lib/shard"
	"hexad/lib/vfs"
)

var errNoDisk = errors.New("every disk of the data server is out of service")

// space is one disk's accounts.
type space struct {
	capacity   int64 // 0 for no limit
	volumeSize int64 // as configured

	used   atomic.Int64 // by volumes, files, temps and garbage
	stored atomic.Int64 // by live shards

	mu       sync.Mutex
	system   vfs.Space // as last measured, less what was written since
	promised int64     // to writes under way
	stalled  int       // checks in a row during which none of those ended
}

func (sp *space) limit() int64 {
	if sp.capacity > 0 {
		return min(sp.capacity, sp.system.Total)
	}
	return sp.system.Total
}

// headroom is kept free so that a full disk can still compact a volume.
func (sp *space) headroom() int64 { return min(sp.volumeSize, sp.limit()/16) }

// room is what shards may still take. The caller holds mu.
func (sp *space) room() int64 {
	// File systems slow down, and need room of their own, in their last percent.
	room := sp.system.Free - max(sp.headroom(), sp.system.Total/100)
	if sp.capacity > 0 {
		room = min(room, sp.capacity-sp.headroom()-sp.used.Load())
	}
	return max(room-sp.promised, 0)
}

func (d *disk) room() int64 {
	d.space.mu.Lock()
	defer d.space.mu.Unlock()
	return d.space.room()
}

// volumeLimit is the size of this disk's volumes: smaller than configured on a
// small disk, so that the headroom holds one.
func (d *disk) volumeLimit() int64 {
	d.space.mu.Lock()
	defer d.space.mu.Unlock()
	return max(d.space.headroom(), MinVolumeSize)
}

func (d *disk) measureSpace() error {
	system, err := d.fs.Space(d.root)
	if err != nil {
		return err
	}
	d.space.mu.Lock()
	defer d.space.mu.Unlock()
	d.space.system = system
	return nil
}

func (sp *space) promise(size int64) bool {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	if sp.room() < size {
		return false
	}
	sp.promised += size
	return true
}

// spend runs a write of at most size bytes, if there is room for it.
func (d *disk) spend(size int64, write func() error) error {
	sp := &d.space
	if !sp.promise(size) && (d.measureSpace() != nil || !sp.promise(size)) {
		return fmt.Errorf("%w: %s has %d bytes left, and %d are needed", shard.ErrNoSpace, d.root, d.room(), size)
	}
	err := write()
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.promised -= size
	sp.stalled = 0
	sp.system.Free -= size
	return err
}

func isFull(err error) bool {
	return errors.Is(err, shard.ErrNoSpace) || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// writeFailed is what a caller is told of a write that a disk did not take.
func (s *Store) writeFailed(d *disk, err error) error {
	switch {
	case err == nil || errors.Is(err, shard.ErrNoSpace):
		return err
	case isFull(err):
		_ = d.measureSpace() // the next check reports it
		return fmt.Errorf("%w: %w", shard.ErrNoSpace, err)
	}
	s.suspect(d, err)
	return err
}

// onSomeDisk tries write on disks with room for size bytes until one takes it.
// Each is chosen with a chance in proportion to its room, so that they fill
// together and all share the load.
func (s *Store) onSomeDisk(size int64, write func(*disk) error) error {
	disks := s.inService()
	if len(disks) == 0 {
		return errNoDisk
	}
	var errs []error
	for len(disks) > 0 {
		i := chooseDisk(disks, size)
		err := s.writeFailed(disks[i], write(disks[i]))
		if err == nil || s.lifetime.Err() != nil {
			return err
		}
		errs = append(errs, err)
		disks = slices.Delete(disks, i, i+1)
	}
	if faults := slices.DeleteFunc(slices.Clone(errs), isFull); len(faults) > 0 {
		errs = faults // a disk had room, so lack of it is not the cause
	}
	return errors.Join(errs...)
}

func chooseDisk(disks []*disk, size int64) (chosen int) {
	var total int64
	for i, d := range disks {
		if room := d.room(); room > 0 && room >= size {
			if total += room; rand.Int64N(total) < room {
				chosen = i
			}
		}
	}
	return chosen
}

func (d *disk) report() shard.Disk {
	if failure := d.failure.Load(); failure != nil {
		return shard.Disk{Root: d.root, State: shard.DiskFailed, Problem: (*failure).Error()}
	}
	sp := &d.space
	sp.mu.Lock()
	defer sp.mu.Unlock()
	report := shard.Disk{Root: d.root, State: shard.DiskOK, Capacity: sp.limit(), Free: sp.room()}
	if report.Free < min(shard.MaxRunSize, report.Capacity/16+1) {
		report.State, report.Free = shard.DiskFull, 0
		report.Problem = "only the reserve is left: free some space, raise CAPACITY or add a disk"
	}
	return report
}
