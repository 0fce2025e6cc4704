package backup

// A catalog that is lost or behind is rebuilt: the journal is replayed over the backup. To the steps
// of restoration.go that adds:
//
//   - Before anything changes, the journal is read through, and the old catalog is then set aside.
//   - Before the backup is loaded, the journal is fenced against every other catalog.
//
// A rebuild that is run again starts from nothing. Any other restore leaves the catalog in a state that
// the journal does not lead to, so the journal goes on from a new checkpoint.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"hexad/internal/journal"
	"hexad/internal/slot"
	"hexad/internal/tails"
	"hexad/lib/cluster"
)

const (
	// rebuildingPrefix starts the id of a catalog that holds nothing but a part of a rebuild.
	rebuildingPrefix = cluster.RestoringPrefix + "journal:"
	// proofAge is how old a proof may be that a restore takes for the catalog's being sound.
	proofAge = time.Second
)

// replay is the journal's part in a restoration.
type replay struct {
	since  tails.Epoch
	result Replay
}

func (r *restoration) rebuild(ctx context.Context, was string) error {
	p, emit := r.plan, r.effects.emit
	ledger, behind := p.disks.ledger, strings.HasPrefix(was, cluster.BehindPrefix)
	// A file has no epoch. Entries from before it do no harm, unless a restore has gone back on them.
	r.replay = &replay{since: cmp.Or(p.epoch, ledger.Origin), result: Replay{Exact: journal.Continues(ledger, p.epoch)}}
	restorer := r.journal.Restorer(p.disks.clusterID)

	emit(Event{Step: "checking the journal"})
	doubt := restorer.Verify(ctx, r.replay.since)
	if doubt == nil {
		doubt = restorer.CheckDisks(ctx)
	}
	switch {
	case doubt != nil && !errors.Is(doubt, journal.ErrGap) && !errors.Is(doubt, journal.ErrIncomplete):
		return fmt.Errorf("the journal cannot be read now, but may not be lost; try again with all data servers up: %w", doubt)
	case doubt != nil && !r.request.Force:
		return fmt.Errorf("%w: %s; `hexad restore --force` goes on with what there is", ErrRefused, doubt.Error())
	case doubt != nil:
		r.replay.result.Exact = false
		emit(Event{Warning: "some acknowledged changes may be missing: " + doubt.Error()})
	case r.exact():
	case r.request.unasked || behind && !r.request.Force:
		return fmt.Errorf("%w: the journal is not known to reach back to the backup, so changes may be missing; `hexad restore --force` goes on", ErrRefused)
	default:
		emit(Event{Warning: "the journal is not known to reach back to this backup, so changes between the two may be missing"})
	}

	r.config.Log.Warn("rebuilding the catalog", "had", was, "cluster", p.disks.clusterID, "backup", p.summary.Taken)
	if behind || strings.HasPrefix(was, rebuildingPrefix) {
		keep := slot.Discard
		if behind && r.exact() {
			keep = slot.TryToKeep
		} else if behind {
			keep = slot.MustKeep
		}
		where, err := restorer.SetAside(ctx, keep)
		if err != nil {
			return err
		}
		if r.replay.result.Aside = where; where != "" {
			emit(Event{Step: "the old catalog is set aside as " + where})
		}
		if err := r.cluster.ReadID(ctx); err != nil {
			return err
		}
	}
	if err := r.apply(ctx); err != nil {
		return err
	}
	r.effects.result.Journal = &r.replay.result
	r.config.Log.Warn("rebuilt the catalog", "versions_in_backup", p.summary.Versions, "changes", r.replay.result.Changes, "exact", r.exact(), "aside", r.replay.result.Aside)
	return nil
}

// fenced runs load between the journal's steps, if the disks have one.
func (r *restoration) fenced(ctx context.Context, l *loader, load func() error) error {
	// It may have begun since the backup was chosen.
	own, err := r.ownDisks(ctx, fence{clusterID: r.plan.disks.clusterID})
	if err != nil {
		return err
	}
	ledger := &r.plan.disks.ledger
	*ledger = ledger.Merge(own.ledger)
	if names, ok := r.catalog.(slot.Catalog); ok && ledger.Counter == 0 {
		// If all disks are new, only the catalog knows that there was one.
		if ledger.Counter, err = names.Counter(ctx, 0); err != nil {
			return err
		}
	}
	if r.journal == nil || ledger.Counter == 0 {
		return load()
	}
	if err := l.checkTurn(ctx); err != nil {
		return err
	}
	restorer := r.journal.Restorer(r.plan.disks.clusterID)
	restorer.Partial = r.replay == nil || r.request.Force && !r.exact()
	if err := restorer.Fence(ctx); err != nil {
		return fmt.Errorf("fencing the journal: %w", err)
	}
	if err := load(); err != nil {
		return err
	}
	if r.replay != nil {
		if err := r.replayJournal(ctx, restorer, l); err != nil {
			return err
		}
	}
	if err := l.checkTurn(ctx); err != nil {
		return err
	}
	return restorer.Finish(ctx, r.follows(), r.suspends())
}

func (r *restoration) replayJournal(ctx context.Context, restorer *journal.Restorer, l *loader) error {
	l.emit(Event{Step: "replaying the journal"})
	replayed, err := restorer.Replay(ctx, r.replay.since, func(changes int64) error {
		l.report("replayed %d changes so far", changes)
		return l.checkTurn(ctx)
	})
	if err != nil {
		return err
	}
	for _, v := range replayed.Renumbered {
		l.emit(Event{Warning: fmt.Sprintf("the old catalog took writes to %q after it was rolled back; all are kept, and version %d is now %d", v.Name, v.From, v.To)})
	}
	result := &r.replay.result
	result.Changes, result.Renumbered = replayed.Changes, int64(len(replayed.Renumbered))
	result.Exact = result.Exact && replayed.Gap == nil
	return nil
}
