package backup

// A restore takes these steps, and each may be repeated:
//
//  1. Read the backup through and check it. Nothing has changed yet.
//  2. Suspend collection.
//  3. Give the catalog an id that says "restoring", so that every API server
//     refuses requests and runs no upkeep, and wait for them to notice.
//  4. Read the backup again, into the catalog. merge.go has how, if that is in use.
//  5. Give the catalog the disks' id. That opens the store.
//
// The id of step 3 is also a lock that never needs breaking: a later restore takes
// it over, and the earlier one stops when it sees another's.

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/upkeep"
)

// ErrRefused reports a restore that would probably be a mistake. Nothing changed.
var ErrRefused = errors.New("not restoring")

// Request says what to restore. Its zero value is the newest stored backup that
// is not proven lost; at most one of the first three fields may be set.
type Request struct {
	Stream io.Reader
	From   content.Hash // a stored backup
	// WithoutBackup ties the catalog to the disks as it is.
	WithoutBackup bool
	// Force adds to a catalog that is not empty, and accepts another cluster's backup.
	Force bool
	// AcceptEffects also restores what has an Effect on a catalog that is in use.
	AcceptEffects bool
}

// Restore fills the catalog from a backup and ties it to the disks. Versions and
// records that are there already stay as they are, and each Effect on them is
// reported. emit may be called concurrently.
func (k *Keeper) Restore(ctx context.Context, request Request, emit func(Event)) (Restored, error) {
	var copied spool
	defer copied.Close()
	p, err := k.choose(ctx, request, &copied, emit)
	if err != nil {
		return Restored{}, err
	}
	var result Restored
	if p.open != nil {
		result.Backup = &p.summary
	}
	if err := k.cluster.ReadID(ctx); err != nil {
		return Restored{}, err
	}
	was := k.cluster.ID()
	if was == p.disks.clusterID && !request.Force {
		last, err := k.unacceptedRestore(ctx)
		if err != nil || last.covers(p) {
			result.Already = true
			return result, err
		}
	}
	occupied, err := k.occupied(ctx)
	if err != nil {
		return Restored{}, err
	}
	if occupied && !request.Force && !strings.HasPrefix(was, cluster.RestoringPrefix) {
		return Restored{}, notEmpty(was, p.disks.clusterID)
	}

	// A catalog that is being served may get its first object before step 3 is over.
	inUse := occupied || was == p.disks.clusterID
	if inUse && p.unmergeable != nil {
		return Restored{}, p.unmergeable
	}

	if err := raiseCatalog(ctx, k.catalog, p); err != nil {
		return Restored{}, err
	}
	k.config.Log.Warn("restoring the catalog", "had", was, "cluster", p.disks.clusterID, "taken", p.summary.Taken)
	if err := k.apply(ctx, p, inUse, effects{accepted: request.AcceptEffects, emit: emit, result: &result}); err != nil {
		return Restored{}, fmt.Errorf("the restore did not finish; run it again: %w", err)
	}
	k.config.Log.Warn("restored the catalog; collection is suspended", "versions", p.summary.Versions, "withheld", result.Withheld)
	return result, nil
}

// covers reports whether the plan would only repeat this restore: its backup is
// the same, or one that was stored afterwards.
func (n *restoreNote) covers(p *plan) bool {
	return n.Turn != "" && (n.Backup.Digest == p.summary.Digest || !p.stored.IsZero() && !slices.Contains(n.Before, p.stored))
}

func notEmpty(catalogID, disksID string) error {
	if catalogID == disksID {
		return fmt.Errorf("%w: the catalog is in use and not empty; --force adds what it lacks, which brings back versions, collections and access keys that were removed", ErrRefused)
	}
	return fmt.Errorf("%w: the catalog is not empty, and belongs to cluster %s rather than %s; check ES_SERVER and NAMESPACE, since --force would take it from that cluster",
		ErrRefused, catalogID, disksID)
}

func (k *Keeper) occupied(ctx context.Context) (bool, error) {
	for _, err := range k.catalog.Versions(ctx, catalog.VersionQuery{PageSize: 1}) {
		return true, err
	}
	for _, kind := range catalog.Kinds(catalog.Kind.BackedUp) {
		for _, err := range k.catalog.ScanRecords(ctx, kind, "", "") {
			return true, err
		}
	}
	return false, nil
}

// apply is steps 2 to 5.
func (k *Keeper) apply(ctx context.Context, p *plan, inUse bool, e effects) error {
	const reason = "the catalog was restored; see `hexad restore --audit`"
	turn := uuid.NewString()
	l := &loader{store: k.store, catalog: k.catalog, cluster: k.cluster, id: cluster.RestoringPrefix + turn, emit: e.emit, reported: time.Now()}
	if err := upkeep.Suspend(ctx, k.catalog, reason); err != nil {
		return err
	}
	if err := k.adopt(ctx, l.id); err != nil {
		return err
	}
	if inUse {
		e.emit(Event{Step: "waiting for all API servers to stop serving"})
		select {
		case <-time.After(k.config.Notice):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	if err := writeNote(ctx, k.catalog, restoreKey, restoreNote{Turn: turn, Backup: p.summary, Before: p.disks.hashes()}); err != nil {
		return err
	}
	if p.open != nil {
		if err := load(ctx, l, p, inUse, e); err != nil {
			return err
		}
	}

	// A server that had not yet noticed may have been told to release it.
	if err := upkeep.Suspend(ctx, k.catalog, reason); err != nil {
		return err
	}
	if err := l.checkTurn(ctx); err != nil {
		return err
	}
	if err := k.adopt(ctx, p.disks.clusterID); err != nil {
		return err
	}
	// If the catalog was lost again in that instant, an empty one now has the id.
	last, err := readNote[restoreNote](ctx, k.catalog, restoreKey)
	if err == nil && last.Turn != turn {
		return errors.Join(ErrCatalogChanged, k.adopt(ctx, l.id))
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

func (k *Keeper) adopt(ctx context.Context, id string) error {
	if err := k.catalog.AdoptClusterID(ctx, id); err != nil {
		return fmt.Errorf("setting the cluster id: %w", err)
	}
	return k.cluster.ReadID(ctx)
}
