package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"hexad/internal/journal"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/object"
)

// ErrRefused reports a restore that would probably be a mistake. Nothing changed.
var ErrRefused = errors.New("not restoring")

// Request says what to restore. Its zero value is the newest stored backup that
// is not proven lost, or an older one if the journal makes the result the same;
// at most one of the first three fields may be set.
type Request struct {
	Stream io.Reader
	From   content.Hash // a stored backup
	// WithoutBackup ties the catalog to the disks as it is.
	WithoutBackup bool
	// Force adds to a catalog that is not empty, and accepts another cluster's backup.
	Force bool
	// AcceptEffects also restores what has an Effect on a catalog that is in use.
	AcceptEffects bool
	// WithoutJournal leaves out the changes since the backup, and so turns time back.
	WithoutJournal bool

	unasked bool // by an operator
}

// Restore fills the catalog from a backup and ties it to the disks. Versions and
// records that are there already stay as they are, and each Effect on them is
// reported. emit may be called concurrently.
func (k *Keeper) Restore(ctx context.Context, request Request, emit func(Event)) (Restored, error) {
	if !request.unasked {
		k.asked.Add(1)
		defer k.asked.Add(-1)
	}
	was, occupied, err := k.examine(ctx)
	if err != nil {
		return Restored{}, err
	}
	var copied spool
	defer copied.Close()
	replays := k.journal != nil && !request.WithoutJournal && !request.WithoutBackup && k.lost(was, occupied)
	p, err := k.choose(ctx, request, replays, &copied, emit)
	if err != nil {
		if last, noteErr := readNote[restoreNote](ctx, k.catalog, restoreKey); errors.Is(err, object.ErrNotFound) && noteErr == nil && !replays &&
			last.Turn != "" && last.Backup.ClusterID == "" && !request.Force && request.From.IsZero() && k.store.Await(ctx) == nil {
			return Restored{Already: true}, nil // from the journal alone
		}
		return Restored{}, err
	}
	var result Restored
	if p.open != nil {
		result.Backup = &p.summary
	}
	// Checking the backup may have taken long.
	if was, occupied, err = k.examine(ctx); err != nil {
		return Restored{}, err
	}
	r := &restoration{Keeper: k, plan: p, request: request, effects: effects{accepted: request.AcceptEffects, emit: emit, result: &result}}
	if replays && k.lost(was, occupied) && was != p.disks.clusterID && p.disks.ledger.Origin > 0 && (p.open == nil || p.summary.ClusterID == p.disks.clusterID) {
		err := r.rebuild(ctx, was)
		return result, err
	}
	if request.unasked {
		return Restored{}, fmt.Errorf("%w: the disks have no journal to rebuild the catalog from", ErrRefused)
	}
	if was == p.disks.clusterID && !request.Force {
		if result.Already, err = k.repeats(ctx, p); err != nil || result.Already {
			return result, err
		}
	}
	if occupied && !request.Force && !strings.HasPrefix(was, cluster.RestoringPrefix) {
		return Restored{}, notEmpty(was, p.disks.clusterID)
	}

	// A catalog that is being served may get its first object before step 3 is over.
	r.inUse = occupied || was == p.disks.clusterID
	if r.inUse && p.unmergeable != nil {
		return Restored{}, p.unmergeable
	}
	k.config.Log.Warn("restoring the catalog", "had", was, "cluster", p.disks.clusterID, "taken", p.summary.Taken)
	if err := r.apply(ctx); err != nil {
		return Restored{}, err
	}
	k.config.Log.Warn("restored the catalog; collection is suspended", "versions", p.summary.Versions, "withheld", result.Withheld)
	return result, nil
}

// repeats reports whether the plan would only repeat the last restore.
func (k *Keeper) repeats(ctx context.Context, p *plan) (bool, error) {
	if last, err := readNote[restoreNote](ctx, k.catalog, restoreKey); err != nil || last.Unasked {
		return last.Unasked, err
	}
	last, err := k.unacceptedRestore(ctx)
	return last.covers(p), err
}

// covers reports whether the plan would only repeat this restore: its backup is
// the same, or one that was stored afterwards.
func (n *restoreNote) covers(p *plan) bool {
	return n.Turn != "" && (n.Backup.Digest == p.summary.Digest || !p.stored.IsZero() && !slices.Contains(n.Before, p.stored))
}

func notEmpty(catalogID, disksID string) error {
	if strings.HasPrefix(catalogID, cluster.BehindPrefix) {
		return fmt.Errorf("%w: the catalog is behind, and only the journal has the changes that it lacks; --force goes on without them", ErrRefused)
	}
	if catalogID == disksID {
		return fmt.Errorf("%w: the catalog is in use and not empty; --force adds what it lacks, which brings back versions, collections and access keys that were removed", ErrRefused)
	}
	return fmt.Errorf("%w: the catalog is not empty, and belongs to cluster %s rather than %s; check ES_SERVER and NAMESPACE, since --force would take it from that cluster",
		ErrRefused, catalogID, disksID)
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
