package disk

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"unicode/utf8"

	"hexad/internal/formats"
	"hexad/internal/tails"
	"hexad/lib/shard"
)

const (
	maxClusterSize = 256
	maxBackups     = 1000
)

// recorder changes the server's record and writes it to every disk.
type recorder struct {
	life   *lifetime
	set    *diskSet
	health *health

	writing sync.Mutex // held while disks' records are written or a disk is replaced
}

func (rec *recorder) Join(ctx context.Context, clusterID string) error {
	if clusterID == "" || len(clusterID) > maxClusterSize || !utf8.ValidString(clusterID) {
		return fmt.Errorf("%w: a cluster id is 1 to %d bytes of UTF-8", shard.ErrInvalid, maxClusterSize)
	}
	return rec.amend(ctx, func(r record) error {
		if r.Cluster == "" {
			return nil
		}
		return r.belongsTo(clusterID)
	}, func(r *record) { r.Cluster = clusterID })
}

func (rec *recorder) SetDraining(ctx context.Context, draining bool) error {
	return rec.amend(ctx, func(record) error { return nil }, func(r *record) { r.Draining = draining })
}

func (rec *recorder) SetBackups(ctx context.Context, clusterID string, backups []shard.Backup) error {
	if len(backups) > maxBackups {
		return fmt.Errorf("%w: %d backups, and the limit is %d", shard.ErrInvalid, len(backups), maxBackups)
	}
	if _, err := json.Marshal(backups); err != nil {
		return fmt.Errorf("%w: %w", shard.ErrInvalid, err)
	}
	return rec.amend(ctx, func(r record) error { return r.belongsTo(clusterID) },
		func(r *record) { r.Backups = append([]shard.Backup(nil), backups...) })
}

func (rec *recorder) RaiseLevel(ctx context.Context, clusterID string, to formats.Level) error {
	if !to.Known() {
		return fmt.Errorf("%w: this release knows no format level %d", shard.ErrInvalid, to)
	}
	return rec.amend(ctx, func(r record) error { return r.belongsTo(clusterID) }, func(r *record) { r.Format = max(r.Format, to) })
}

// mergeLedger durably raises the ledger. Full disks may miss it if another takes it, since
// the highest on any disk counts. The caller has entered the lifetime.
func (rec *recorder) mergeLedger(ledger tails.Ledger) error {
	rec.writing.Lock()
	defer rec.writing.Unlock()
	rec.set.changeRecord(func(r *record) { r.Ledger = r.Ledger.Merge(ledger) })
	results := rec.saveEach()
	if slices.Contains(results, nil) {
		results = slices.DeleteFunc(results, isFull)
	}
	return errors.Join(results...)
}

// amend durably edits the record, if allowed does not object.
func (rec *recorder) amend(ctx context.Context, allowed func(record) error, edit func(*record)) error {
	if err := rec.life.enter(ctx); err != nil {
		return err
	}
	defer rec.life.leave()
	rec.writing.Lock()
	defer rec.writing.Unlock()
	if err := allowed(rec.set.currentRecord()); err != nil {
		return err
	}
	rec.set.changeRecord(edit)
	return rec.saveAll()
}

// saveAll brings every disk in service up to date. The caller holds recorder.writing.
func (rec *recorder) saveAll() error { return errors.Join(rec.saveEach()...) }

// saveEach writes to all disks at once. It returns the result of each that is still in
// service, or errNoDisk alone. The caller holds recorder.writing.
func (rec *recorder) saveEach() (results []error) {
	disks, r := rec.set.inService(), rec.set.currentRecord()
	errs := make([]error, len(disks))
	var saving sync.WaitGroup
	for i, d := range disks {
		saving.Go(func() { errs[i] = unlessHung(d, func() error { return rec.saveOn(d, r) }) })
	}
	saving.Wait()
	for i, d := range disks {
		if d.problem() == nil {
			results = append(results, errs[i])
		}
	}
	if len(results) == 0 {
		return []error{errNoDisk}
	}
	return results
}

func (rec *recorder) saveOn(d *disk, r record) error {
	// A root that was swapped for another disk must not get this one's record.
	if rec.health.checkPresence(d); d.problem() != nil {
		return d.problem()
	}
	err := d.save(r)
	if err != nil {
		rec.health.testAfterError(d, err)
	}
	return err
}
