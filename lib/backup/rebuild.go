package backup

// A catalog that is lost or behind is rebuilt: the journal is replayed over the backup. To the steps
// of restore.go that adds:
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
	"slices"
	"strings"
	"time"

	"hexad/internal/journal"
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

// examine returns the catalog's id, and whether it holds anything. One that is behind is found out first.
func (k *Keeper) examine(ctx context.Context) (id string, occupied bool, err error) {
	if err := k.cluster.ReadID(ctx); err != nil {
		return "", false, err
	}
	if k.cluster.Await(ctx) == nil {
		if err := k.journal.Prove(ctx, proofAge); err != nil {
			k.config.Log.Debug("comparing the catalog with the journal", "error", err)
		}
	}
	if id = k.cluster.ID(); strings.HasPrefix(id, cluster.BehindPrefix) {
		return id, true, nil // it may be too damaged to say
	}
	occupied, err = journal.Occupied(ctx, k.catalog)
	return id, occupied, err
}

// lost reports whether a catalog has nothing that a rebuild must leave alone.
func (k *Keeper) lost(id string, occupied bool) bool {
	own := func(s *cluster.Server) bool { return s.Status().ClusterID == id }
	return strings.HasPrefix(id, cluster.BehindPrefix) || strings.HasPrefix(id, rebuildingPrefix) || !occupied && !slices.ContainsFunc(k.cluster.Servers(), own)
}

// Rebuild restores a catalog that is lost or behind, if the journal can bring back every acknowledged
// change. It returns nil if the catalog needs no rebuild, or is not this store's to replace. It is for
// a server that has the catalog and the disks to itself.
func (k *Keeper) Rebuild(ctx context.Context, emit func(Event)) (*Restored, error) {
	if k.journal == nil || k.asked.Load() > 0 || !errors.Is(k.store.Await(ctx), cluster.ErrWrongCatalog) {
		return nil, nil
	}
	journaled := func(s *cluster.Server) bool { return s.Status().Journal.Ledger.Origin > 0 }
	id, occupied, err := k.examine(ctx)
	// An operator's restore is theirs to finish.
	asked := k.asked.Load() > 0 || strings.HasPrefix(id, cluster.RestoringPrefix) && !strings.HasPrefix(id, rebuildingPrefix)
	if err != nil || asked || !k.lost(id, occupied) || !slices.ContainsFunc(k.cluster.Servers(), journaled) {
		return nil, err
	}
	restored, err := k.Restore(ctx, Request{unasked: true}, emit)
	if err != nil {
		return nil, err
	}
	return &restored, nil
}

func (r *restoration) rebuild(ctx context.Context, was string) error {
	p, emit := r.plan, r.effects.emit
	ledger, behind := p.disks.ledger, strings.HasPrefix(was, cluster.BehindPrefix)
	// A file has no epoch. Entries from before it do no harm, unless a restore has gone back on them.
	r.replay = &replay{since: cmp.Or(p.epoch, ledger.Origin), result: Replay{Exact: journal.Continues(ledger, p.epoch)}}
	restorer := r.journal.Restorer(p.disks.clusterID)

	emit(Event{Step: "checking the journal"})
	doubt := restorer.Verify(ctx, r.replay.since)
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
		where, err := restorer.SetAside(ctx, behind)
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
	if r.plan.disks.ledger = r.plan.disks.ledger.Merge(own.ledger); r.journal == nil || r.plan.disks.ledger.Counter == 0 {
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
