package disk

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"

	"hexad/lib/shard"
	"hexad/lib/vfs"
)

// space counts the bytes that one disk uses and has left.
type space struct {
	capacity   int64 // 0 for no limit
	volumeSize int64 // as configured

	used   atomic.Int64 // by volumes, files, temps and garbage
	stored atomic.Int64 // by live shards

	mu       sync.Mutex
	system   vfs.Space // as last measured, less what was written since
	reserved int64     // to writes under way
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
	return max(room-sp.reserved, 0)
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

func (sp *space) reserve(size int64) bool {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	if sp.room() < size {
		return false
	}
	sp.reserved += size
	return true
}

// countStall is called at each check. It returns the number of checks in a row at
// which writes were under way and none had ended since the check before.
func (sp *space) countStall() int {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	if sp.reserved > 0 {
		sp.stalled++
	}
	return sp.stalled
}

// withSpace runs a write of at most size bytes, if there is room for it.
func (d *disk) withSpace(size int64, write func() error) error {
	sp := &d.space
	if !sp.reserve(size) && (d.measureSpace() != nil || !sp.reserve(size)) {
		return fmt.Errorf("%w: %s has %d bytes left, and %d are needed", shard.ErrNoSpace, d.root, d.room(), size)
	}
	err := write()
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.reserved -= size
	sp.stalled = 0
	sp.system.Free -= size
	return err
}

func isFull(err error) bool {
	return errors.Is(err, shard.ErrNoSpace) || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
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
