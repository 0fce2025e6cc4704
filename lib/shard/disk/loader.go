package disk

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"hexad/lib/shard"
	"hexad/lib/vfs"
)

const (
	// settleTime lets whoever is wiping a root finish before it is used again.
	settleTime = 2 * time.Second
	// retryTime is the pause between attempts on a root that cannot be loaded.
	retryTime = 30 * time.Second
)

// loader puts roots into service: all of them at the start, and later each one
// whose disk was wiped or replaced.
type loader struct {
	config    Config
	life      *lifetime
	set       *diskSet
	inventory *inventory
	temps     *tempTable
	health    *health
	recorder  *recorder
	log       *slog.Logger

	lastVolumeID atomic.Uint32
}

// openDisks loads all roots at once, but changes none before it is clear that
// they belong together.
func (l *loader) openDisks() error {
	roots, set := l.config.Roots, l.set // nothing else runs yet, so the set needs no lock
	errs := make([]error, len(roots))
	for i, root := range roots {
		set.disks = append(set.disks, l.newDisk(root))
		errs[i] = set.disks[i].claim()
		if errors.Is(errs[i], vfs.ErrLocked) || errors.Is(errs[i], errVersion) {
			return fmt.Errorf("STORAGE_ROOT %s: %w", root, errs[i])
		}
	}
	var err error
	if set.record, err = mergeRecords(set.disks, l.config.Address); err != nil {
		return err
	}
	contents := make([]diskContents, len(roots))
	var loading sync.WaitGroup
	for i, d := range set.disks {
		if errs[i] == nil {
			loading.Go(func() { contents[i], errs[i] = d.load(l.life.ctx, set.record.Ledger) })
		}
	}
	loading.Wait()
	for i, d := range set.disks {
		switch {
		case errors.Is(errs[i], errVersion):
			return fmt.Errorf("STORAGE_ROOT %s: %w", d.root, errs[i])
		case errs[i] != nil:
			l.inventory.failDisk(d, errs[i])
			d.id = "" // never in service, so it may be tried again as it is
		default:
			l.register(contents[i])
		}
	}
	if missing := set.record.missingFrom(set.disks); missing > 0 {
		l.log.Error("disks that this server had are gone or empty", "disks", missing)
		l.inventory.losses = max(l.inventory.losses, missing)
	}
	return l.saveAtStart()
}

func (l *loader) newDisk(root string) *disk {
	d := &disk{root: root, fs: l.config.FS, created: time.Now(), writes: newWriteWatch(), readErrors: make(map[place]int)}
	d.space.capacity, d.space.volumeSize = l.config.Capacity, l.config.VolumeSize
	d.garbage.fs, d.garbage.dir, d.garbage.space = d.fs, d.path(garbageDir), &d.space
	d.files.owner, d.volumes.owner, d.volumes.lastID = d, d, &l.lastVolumeID
	d.journal.owner = d
	d.volumes.most = (containerMask+1)/len(l.config.Roots) - maxSlots
	return d
}

// saveAtStart fails each disk that cannot take the record, and is an error if
// that leaves none.
func (l *loader) saveAtStart() error {
	l.recorder.writing.Lock()
	defer l.recorder.writing.Unlock()
	l.set.changeRecord(func(r *record) { r.Disks = idsOf(l.set.inServiceLocked()) })
	var errs []error
	for _, d := range l.set.disks {
		if d.problem() == nil {
			// A full disk that has an older record can still serve, and gets this one later.
			if err := d.save(l.set.record); err != nil && (!isFull(err) || d.saved.Disk == "") {
				l.inventory.failDisk(d, err)
			}
		}
		errs = append(errs, d.problem())
	}
	if len(l.set.inService()) == 0 {
		return fmt.Errorf("no STORAGE_ROOT can be used: %w", errors.Join(errs...))
	}
	return nil
}

// register makes the shards, temps and journal that were found on a disk available.
func (l *loader) register(found diskContents) {
	l.inventory.addDisk(found.shards, found.losses)
	l.temps.add(found.temps...)
	l.inventory.journal.addDisk(found.journal)
	l.inventory.journal.adoptLedger(l.set.currentRecord().Ledger)
}

// checkDisk checks one root. A disk that failed in service stays out until
// it is replaced; the root is then used again: after a delay if pause is set.
func (l *loader) checkDisk(i int, pause bool) {
	d := l.set.all()[i]
	if d.id != "" {
		l.health.checkPresence(d)
	}
	if d.problem() == nil {
		if err := d.measureSpace(); err != nil {
			l.health.testAfterError(d, err)
		}
		return
	}
	l.temps.forgetDisk(d)
	l.inventory.journal.tails.closeFiles(maxOpenTails)
	goneSince := l.set.goneSince(d)
	neverLoaded := d.id == "" && (!pause || time.Since(d.created) >= retryTime)
	if neverLoaded || !goneSince.IsZero() && (!pause || time.Since(goneSince) >= settleTime) {
		l.replace(i, d)
	}
}

// replace loads a root afresh, in place of a failed disk.
func (l *loader) replace(i int, old *disk) {
	l.recorder.writing.Lock()
	defer l.recorder.writing.Unlock()
	if l.set.all()[i] != old {
		return
	}
	if err := old.close(); err != nil {
		l.log.Debug("closing a failed disk", "root", old.root, "error", err)
	}
	d := l.newDisk(old.root)
	found, err := l.loadReplacement(d)
	if err != nil {
		l.log.Error("a disk cannot be put to use", "root", d.root, "error", err)
		d.failure.Store(&err)
		d.id = ""
	} else {
		l.log.Info("a disk is in service", "root", d.root, "disk", d.id)
		l.register(found)
	}
	l.set.put(i, d)
	if err := l.recorder.saveAll(); err != nil {
		l.log.Warn("the disks' records are out of date", "error", err)
	}
}

// loadReplacement makes a root one of this server's disks. The caller holds recorder.writing.
func (l *loader) loadReplacement(d *disk) (diskContents, error) {
	if err := d.claim(); err != nil {
		return diskContents{}, err
	}
	if cluster := l.set.currentRecord().Cluster; cluster != "" && d.saved.Cluster != "" {
		if err := d.saved.belongsTo(cluster); err != nil {
			return diskContents{}, err
		}
	}
	found, err := d.load(l.life.ctx, l.set.currentRecord().Ledger)
	if err != nil {
		return diskContents{}, err
	}
	for _, other := range l.set.inService() {
		l.health.checkPresence(other) // all may have been wiped at once
	}
	l.set.changeRecord(func(r *record) {
		others := idsOf(l.set.inServiceLocked())
		if len(others) == 0 && !slices.Contains(r.Disks, d.id) {
			// Nothing is left of the server that the cluster knew.
			r.Server, r.Draining = cmp.Or(d.saved.Server, shard.NewServerID(l.config.Address)), d.saved.Draining
		}
		if r.Cluster == "" {
			r.Cluster = d.saved.Cluster
		}
		r.Format, r.Revision = max(r.Format, d.saved.Format), max(r.Revision, d.saved.Revision)
		r.Ledger = r.Ledger.Merge(d.saved.Ledger)
		r.Disks = append(others, d.id)
	})
	return found, d.save(l.set.currentRecord())
}
