package backup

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

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"hexad/internal/slot"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/object"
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
		if _, err := r.Save(ctx); err != nil {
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

func (k *Keeper) adopt(ctx context.Context, id string) error {
	if err := k.catalog.AdoptClusterID(ctx, id); err != nil {
		return fmt.Errorf("setting the cluster id: %w", err)
	}
	return k.cluster.ReadID(ctx)
}
