package backup

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"hexad/internal/slot"
	"hexad/lib/cluster"
	"hexad/lib/upkeep"
)

// A restore takes these steps, and each may be repeated:
//
//  1. Read the backup through and check it. Nothing has changed yet.
//  2. Suspend collection.
//  3. Give the catalog an id that says "restoring", so that every API server
//     refuses requests and runs no upkeep, and wait for them to notice.
//  4. Read the backup again, into the catalog. merge.go has how, if that is in use, and
//     rebuild.go what the journal adds, if it is lost or behind.
//  5. Give the catalog the disks' id. That opens the store.
//
// The id of step 3 is also a lock that never needs breaking: a later restore takes
// it over, and the earlier one stops when it sees another's.

// restoration is one restore whose backup has been checked.
type restoration struct {
	*Keeper
	plan    *plan
	request Request
	effects effects
	inUse   bool
	// replay is set if the journal is to be replayed.
	replay *replay
}

// apply is steps 2 to 5.
func (r *restoration) apply(ctx context.Context) error {
	if err := raiseCatalog(ctx, r.catalog, r.plan); err != nil {
		return err
	}
	if err := r.fill(slot.Unjournaled(ctx)); err != nil {
		return fmt.Errorf("the restore did not finish; run it again: %w", err)
	}
	if r.journal != nil && r.plan.disks.ledger.Counter > 0 && !r.follows() {
		r.effects.emit(Event{Step: "taking a checkpoint for the journal"})
		if _, err := r.save(ctx, true); err != nil {
			r.effects.emit(Event{Warning: "what was restored is not safe from another loss of the catalog until there is a new backup, which upkeep will take: " + err.Error()})
		}
	}
	return nil
}

func (r *restoration) exact() bool { return r.replay != nil && r.replay.result.Exact }

// follows reports whether the catalog is now just what the journal says.
func (r *restoration) follows() bool { return r.exact() && r.replay.result.Renumbered == 0 }

// suspends reports whether collection waits for an operator afterwards.
func (r *restoration) suspends() bool {
	return !r.request.unasked || !r.exact() || r.plan.disks.ledger.Suspended()
}

// suspend also stops a collector that is under way, even if the next may go on.
func (r *restoration) suspend(ctx context.Context) error {
	err := upkeep.Suspend(ctx, r.catalog, "the catalog was restored; see `hexad restore --audit`")
	if err != nil || r.suspends() {
		return err
	}
	return upkeep.Release(ctx, r.catalog)
}

func (r *restoration) fill(ctx context.Context) error {
	p, turn := r.plan, uuid.NewString()
	l := &loader{store: r.store, catalog: r.catalog, cluster: r.cluster, id: cluster.RestoringPrefix + turn, emit: r.effects.emit, reported: time.Now()}
	if r.replay != nil {
		l.id = rebuildingPrefix + turn
	}
	if err := r.suspend(ctx); err != nil {
		return err
	}
	if err := r.adopt(ctx, l.id); err != nil {
		return err
	}
	if r.inUse {
		l.emit(Event{Step: "waiting for all API servers to stop serving"})
		select {
		case <-time.After(r.config.Notice):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	if err := l.checkTurn(ctx); err != nil {
		return err
	}
	note := restoreNote{Turn: turn, Backup: p.summary, Before: p.disks.hashes(), Unasked: r.request.unasked}
	if err := writeNote(ctx, r.catalog, restoreKey, note); err != nil {
		return err
	}
	if err := r.fenced(ctx, l, func() error {
		if p.open == nil {
			return nil
		}
		return load(ctx, l, p, r.inUse, r.effects)
	}); err != nil {
		return err
	}

	// A server that had not yet noticed may have been told to release it.
	if err := r.suspend(ctx); err != nil {
		return err
	}
	if err := l.checkTurn(ctx); err != nil {
		return err
	}
	if err := r.adopt(ctx, p.disks.clusterID); err != nil {
		return err
	}
	// If the catalog was lost again in that instant, an empty one now has the id.
	last, err := readNote[restoreNote](ctx, r.catalog, restoreKey)
	if err == nil && last.Turn != turn {
		return errors.Join(ErrCatalogChanged, r.adopt(ctx, l.id))
	}
	return err
}

// load is step 4.
func load(ctx context.Context, l *loader, p *plan, inUse bool, e effects) error {
	e.emit(Event{Step: fmt.Sprintf("restoring %d versions from the backup of %s", p.summary.Versions, p.summary.Taken.Format(time.RFC3339))})
	if err := l.putRecords(ctx, p.otherRecords()); err != nil {
		return err
	}
	if inUse {
		return mergeInto(ctx, l, p, e)
	}
	return l.loadAll(ctx, p)
}

func (r *restoration) adopt(ctx context.Context, id string) error {
	if err := r.catalog.AdoptClusterID(ctx, id); err != nil {
		return fmt.Errorf("setting the cluster id: %w", err)
	}
	return r.cluster.ReadID(ctx)
}
