package journal

import (
	"context"
	"errors"

	"hexad/internal/slot"
)

// hook is the journal as its catalog sees it.
type hook struct{ j *Journal }

func (h hook) Epoch(ctx context.Context) (slot.Epoch, error) {
	p, err := h.j.guard.check(ctx)
	// The epoch is always the catalog's own. With the disks', a catalog that has been fenced could write on.
	if err == nil && p.counter < h.j.disks.heard(p.clusterID).Floor {
		p, err = h.j.guard.checkNow(ctx)
	}
	if err != nil {
		return 0, err
	}
	return p.counter, nil
}

func (h hook) Append(ctx context.Context, change slot.State, basis ...slot.State) error {
	j, epoch := h.j, change.Revision.Epoch()
	// An old removal that is asked for again has been looked for, however late it landed.
	if change.Repeated && change.Removed && change.Version != nil && epoch < j.disks.heard(j.config.Cluster.ID()).Proved && j.config.Now().Sub(change.Version.Created) > 2*lookBackInterval {
		return nil
	}
	if epoch == 0 {
		// If the journal has still not begun, its first checkpoint will hold the change.
		p, err := j.guard.checkNow(ctx)
		if err != nil || p.counter == 0 {
			return err
		}
		return slot.ErrStale
	}
	entries := make([]Entry, 1, 1+len(basis))
	entries[0] = newEntry(ctx, change, j.config.Now())
	for _, state := range basis {
		entries = append(entries, Entry{State: state, Time: entries[0].Time, Hidden: true})
	}
	err := j.writer.append(ctx, entries...)
	if errors.Is(err, slot.ErrStale) && j.shared == nil {
		// Its own counter gave the epoch, and it cannot be asked from inside one of its calls.
		return errors.New("the disks' counter is ahead of the catalog's")
	}
	return err
}
