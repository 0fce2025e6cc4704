package disk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"hexad/lib/vfs"
	"hexad/lib/volume"
)

// A volume is compacted once one part in so many is dead.
const (
	deadShareInBackground = 4
	deadShareOnRequest    = 10
	deadShareWhenLow      = 50 // on a disk with less than a volume's room
)

// compactor compacts volumes that hold much dead space, and removes empty ones.
type compactor struct {
	inventory *inventory
	keys      *keyLocks
	copies    *copyKeeper
}

// retire removes a volume, if it is empty and nobody is writing to it.
func (v *volumes) retire(n *shardVolume) (bool, error) {
	v.switching.Lock()
	defer v.switching.Unlock()
	v.mu.Lock()
	idle := !v.closed && n.writers == 0 && n.Stats().Needles == 0
	if idle {
		v.all = slices.DeleteFunc(v.all, func(other *shardVolume) bool { return other == n })
		if v.active == n {
			v.active = nil
		}
	}
	v.mu.Unlock()
	if !idle {
		return false, nil
	}
	paths := n.Stats().Paths
	_ = n.Close() // it holds nothing
	// The index first, and durably: one without its volume is taken for a loss.
	err := vfs.RemoveIfExists(v.owner.fs, paths.Index)
	if err == nil {
		err = v.owner.fs.SyncDir(v.owner.path(volumesDir))
	}
	if err == nil {
		err = volume.Remove(v.owner.fs, paths)
	}
	if err == nil {
		n.accounting.Lock()
		defer n.accounting.Unlock()
		n.setAccounts(0, 0)
	}
	return true, err
}

// reclaim gives a disk's dead space back to the file system. The emptiest volumes
// go first, since each frees room for the next.
func (cp *compactor) reclaim(ctx context.Context, d *disk, requested bool) error {
	type candidate struct {
		*shardVolume
		volume.Stats
	}
	var candidates []candidate
	for _, n := range d.volumes.list() {
		n.account() // an operator may have had it compacted
		if stats := n.Stats(); stats.DeadBytes > 0 || stats.Failure != nil {
			candidates = append(candidates, candidate{n, stats})
		}
	}
	slices.SortFunc(candidates, func(a, b candidate) int { return cmp.Compare(a.LiveBytes, b.LiveBytes) })
	var errs []error
	for _, c := range candidates {
		gone, err := d.volumes.retire(c.shardVolume)
		if gone {
			cp.inventory.release(c.shardVolume)
		} else if ctx.Err() == nil && (c.Failure != nil || c.DeadBytes*d.deadShare(requested) >= c.DeadBytes+c.LiveBytes) {
			err = cp.compact(ctx, c.shardVolume)
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

func (d *disk) deadShare(requested bool) int64 {
	switch {
	case d.room() < d.volumeLimit():
		return deadShareWhenLow
	case requested:
		return deadShareOnRequest
	}
	return deadShareInBackground
}

func (cp *compactor) compact(ctx context.Context, n *shardVolume) error {
	defer n.account()
	if err := n.Compact(ctx); errors.Is(err, volume.ErrCompacting) {
		return nil
	} else if err != nil {
		return fmt.Errorf("compacting volume %d: %w", n.ID(), err)
	}
	for _, k := range n.Damaged() {
		if err := cp.keys.lock(ctx, key(k)); err != nil {
			return err
		}
		if src, err := n.open(key(k), toVerify); err != nil {
			cp.copies.handleReadError(place{key(k), n}, err, &keyContents{})
		} else {
			_ = src.Close() // only read
		}
		cp.keys.unlock(key(k))
	}
	return nil
}
