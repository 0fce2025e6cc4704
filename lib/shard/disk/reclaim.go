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
	deadShareUnasked = 4
	deadShareAsked   = 10
	deadShareWhenLow = 50 // on a disk with less than a volume's room
)

// retire removes a volume, if it is empty and nobody is writing to it.
func (v *volumes) retire(n *needles) (bool, error) {
	v.choosing.Lock()
	defer v.choosing.Unlock()
	v.mu.Lock()
	idle := !v.closed && n.writers == 0 && n.Stats().Needles == 0
	if idle {
		v.all = slices.DeleteFunc(v.all, func(other *needles) bool { return other == n })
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
func (s *Store) reclaim(ctx context.Context, d *disk, asked bool) error {
	type candidate struct {
		*needles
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
		gone, err := d.volumes.retire(c.needles)
		if gone {
			s.mu.Lock()
			s.index.release(c.needles)
			s.mu.Unlock()
		} else if ctx.Err() == nil && (c.Failure != nil || c.DeadBytes*d.deadShare(asked) >= c.DeadBytes+c.LiveBytes) {
			err = s.compact(ctx, c.needles)
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

func (d *disk) deadShare(asked bool) int64 {
	switch {
	case d.room() < d.volumeLimit():
		return deadShareWhenLow
	case asked:
		return deadShareAsked
	}
	return deadShareUnasked
}

func (s *Store) compact(ctx context.Context, n *needles) error {
	defer n.account()
	if err := n.Compact(ctx); errors.Is(err, volume.ErrCompacting) {
		return nil
	} else if err != nil {
		return fmt.Errorf("compacting volume %d: %w", n.ID(), err)
	}
	for _, k := range n.Damaged() {
		if err := s.keys.lock(ctx, key(k)); err != nil {
			return err
		}
		if src, err := n.open(key(k), toVerify); err != nil {
			s.judge(place{key(k), n}, err, &findings{})
		} else {
			_ = src.Close() // only read
		}
		s.keys.unlock(key(k))
	}
	return nil
}
