package backup

// A restore takes these steps, and each may be repeated:
//
//  1. Read the backup through and check it. Nothing has changed yet.
//  2. Suspend collection.
//  3. Give the catalog an id that says "restoring", so that every API server
//     refuses requests and runs no upkeep, and wait for them to notice.
//  4. Read the backup again, into the catalog.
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
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"hexad/internal/gate"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/transfer"
	"hexad/lib/upkeep"
)

const (
	// Versions are restored in batches of this many, or this many parts and pairs.
	batchVersions = 1024
	batchWeight   = 64 << 10
	// concurrency lets calls to the catalog or the data servers share round trips.
	concurrency = 256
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
}

// plan is a checked backup, and the disks that it is to be restored for.
type plan struct {
	disks   *disks
	summary Summary
	open    func() (io.ReadCloser, error) // nil without a backup
	stored  content.Hash
}

// Restore fills the catalog from a backup and ties it to the disks. Versions and
// records that are there already stay as they are. emit may be called concurrently.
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

	k.config.Log.Warn("restoring the catalog", "had", was, "cluster", p.disks.clusterID, "taken", p.summary.Taken)
	if err := k.apply(ctx, p, was, occupied, &result, emit); err != nil {
		return Restored{}, fmt.Errorf("the restore did not finish; run it again: %w", err)
	}
	k.config.Log.Warn("restored the catalog; collection is suspended", "versions", p.summary.Versions)
	return result, nil
}

// covers reports whether the plan would only repeat this restore: its backup is
// the same, or one that was stored afterwards.
func (n *restoreNote) covers(p *plan) bool {
	return n.Turn != "" && (n.Backup.Digest == p.summary.Digest || !p.stored.IsZero() && !slices.Contains(n.Before, p.stored))
}

func notEmpty(catalogID, disksID string) error {
	if catalogID == disksID {
		return fmt.Errorf("%w: the catalog is in use and not empty; --force adds what it lacks, which brings back versions and access keys that were removed", ErrRefused)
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

// choose is step 1.
func (k *Keeper) choose(ctx context.Context, request Request, copied *spool, emit func(Event)) (*plan, error) {
	all, err := k.survey(ctx)
	if err != nil {
		return nil, err
	}
	switch {
	case request.Stream != nil:
		return chooseStream(all, request, copied)
	case !request.From.IsZero():
		d, err := listing(all, request.From)
		if err != nil {
			return nil, err
		}
		return k.checkStored(ctx, d, request.From, emit)
	case len(all) > 1 && len(all[0].servers) == len(all[1].servers):
		return nil, fmt.Errorf("%w: as many data servers belong to cluster %s as to %s; stop one of the two sets, or name a backup with --from",
			ErrRefused, all[0].clusterID, all[1].clusterID)
	case request.WithoutBackup:
		return &plan{disks: &all[0]}, nil
	}

	err = fmt.Errorf("%w: the %d data servers that answer list no backup; restore from a file, or use --without-backup to get at the bare content",
		object.ErrNotFound, len(all[0].servers))
	for _, backup := range all[0].backups {
		p, failure := k.checkStored(ctx, &all[0], backup.Hash, emit)
		if failure == nil || ctx.Err() != nil {
			return p, failure
		}
		if !errors.Is(failure, transfer.ErrRuined) && !errors.Is(failure, ErrDamaged) {
			return nil, fmt.Errorf("the backup of %s cannot be read now, but may not be lost; try again with all data servers up, or name an older one with --from: %w",
				backup.Taken.Format(time.RFC3339), failure)
		}
		emit(Event{Warning: fmt.Sprintf("passing over the backup of %s: %v", backup.Taken.Format(time.RFC3339), failure)})
		err = fmt.Errorf("none of the %d stored backups can be read: %w", len(all[0].backups), failure)
	}
	return nil, err
}

func chooseStream(all []disks, request Request, copied *spool) (*plan, error) {
	summary, err := Verify(io.TeeReader(request.Stream, copied))
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(all, func(d disks) bool { return d.clusterID == summary.ClusterID })
	if i < 0 && !request.Force {
		return nil, fmt.Errorf("%w: the backup is of cluster %.64q and the data servers belong to %s; it holds only names, so start the data servers that have their content, or use --force",
			ErrRefused, summary.ClusterID, all[0].clusterID)
	}
	return &plan{disks: &all[max(i, 0)], summary: summary, open: copied.open}, nil
}

func (k *Keeper) checkStored(ctx context.Context, d *disks, hash content.Hash, emit func(Event)) (*plan, error) {
	emit(Event{Step: "checking the stored backup " + hash.Hex()})
	p := &plan{disks: d, stored: hash, open: func() (io.ReadCloser, error) { return k.open(ctx, d, hash) }}
	stream, err := p.open()
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	p.summary, err = Verify(stream)
	return p, err
}

// apply is steps 2 to 5.
func (k *Keeper) apply(ctx context.Context, p *plan, was string, occupied bool, result *Restored, emit func(Event)) error {
	const reason = "the catalog was restored; see `hexad restore --audit`"
	turn := uuid.NewString()
	l := &loader{Keeper: k, id: cluster.RestoringPrefix + turn, occupied: occupied, taken: p.summary.Taken, emit: emit}
	if err := upkeep.Suspend(ctx, k.catalog, reason); err != nil {
		return err
	}
	if err := k.adopt(ctx, l.id); err != nil {
		return err
	}
	if was == p.disks.clusterID || occupied {
		emit(Event{Step: "waiting for all API servers to stop serving"})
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
		if err := l.load(ctx, p); err != nil {
			return err
		}
	}
	result.Shadowed = l.shadowed.Load()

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

func (k *Keeper) adopt(ctx context.Context, id string) error {
	if err := k.catalog.AdoptClusterID(ctx, id); err != nil {
		return fmt.Errorf("setting the cluster id: %w", err)
	}
	return k.cluster.ReadID(ctx)
}

// loader is step 4.
type loader struct {
	*Keeper
	id       string
	occupied bool
	taken    time.Time
	emit     func(Event)

	versions []catalog.Version
	records  []catalog.Record
	weight   int
	done     int64
	reported time.Time
	shadowed atomic.Int64
}

func (l *loader) checkTurn(ctx context.Context) error {
	if err := l.cluster.ReadID(ctx); err != nil || l.cluster.ID() == l.id {
		return err
	}
	return ErrCatalogChanged
}

func (l *loader) load(ctx context.Context, p *plan) error {
	l.emit(Event{Step: fmt.Sprintf("restoring %d versions from the backup of %s", p.summary.Versions, p.summary.Taken.Format(time.RFC3339))})
	l.reported = time.Now()
	stream, err := p.open()
	if err != nil {
		return err
	}
	defer stream.Close()
	added := func(weight int) error {
		if l.weight += weight; len(l.versions)+len(l.records) < batchVersions && l.weight < batchWeight {
			return nil
		}
		return l.flush(ctx)
	}
	_, err = decode(stream, func(v catalog.Version) error {
		l.versions = append(l.versions, v)
		return added(len(v.Parts) + len(v.Meta) + len(v.Tags))
	}, func(r catalog.Record) error {
		l.records = append(l.records, r)
		return added(len(r.Body) / 64)
	})
	if err != nil {
		return err
	}
	return l.flush(ctx)
}

func (l *loader) flush(ctx context.Context) error {
	if err := l.checkTurn(ctx); err != nil {
		return err
	}
	if err := l.warnOfBuried(ctx); err != nil {
		return err
	}
	if err := l.store.RestoreVersions(gate.WithActor(ctx, gate.Job("restore")), l.versions); err != nil {
		return fmt.Errorf("restoring versions: %w", err)
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(concurrency)
	for _, record := range l.records {
		group.Go(func() error {
			if _, err := l.catalog.PutRecord(ctx, record); err != nil && !errors.Is(err, catalog.ErrConflict) {
				return fmt.Errorf("restoring a %s record: %w", record.Kind, err)
			}
			return nil
		})
	}
	for i := 0; l.occupied && i < len(l.versions); i++ {
		group.Go(func() error { return l.compare(ctx, &l.versions[i]) })
	}
	err := group.Wait()
	if l.done += int64(len(l.versions)); time.Since(l.reported) > 5*time.Second {
		l.reported = time.Now()
		l.emit(Event{Step: fmt.Sprintf("restored %d versions so far", l.done)})
	}
	l.versions, l.records, l.weight = l.versions[:0], l.records[:0], 0
	return err
}

// compare warns if another write had taken a version's number.
func (l *loader) compare(ctx context.Context, v *catalog.Version) error {
	present, err := l.catalog.Get(ctx, v.Name, v.Number)
	if err == nil && present.Op != v.Op {
		l.shadowed.Add(1)
		l.emit(Event{Warning: fmt.Sprintf("version %d of %q is another write in the catalog, which stays; the backup's has the hash %q", v.Number, v.Name, v.Hash)})
	}
	return err
}

// warnOfBuried names the writes since the backup that the batch will make older
// versions, which retention may then remove. Their name's numbers had started again.
func (l *loader) warnOfBuried(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(concurrency)
	for i := 0; l.occupied && i < len(l.versions); i++ {
		v := &l.versions[i]
		if i+1 < len(l.versions) && l.versions[i+1].Name == v.Name {
			continue
		}
		group.Go(func() error {
			latest, err := l.catalog.Latest(ctx, v.Name)
			if errors.Is(err, catalog.ErrNotFound) {
				return nil
			}
			if err == nil && latest.Number < v.Number && !latest.Created.Before(l.taken) {
				l.emit(Event{Warning: fmt.Sprintf("version %d of %q is newer than the backup, but the backup's version %d becomes the latest; copy it back before releasing collection",
					latest.Number, v.Name, v.Number)})
			}
			return err
		})
	}
	return group.Wait()
}
