package disk

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"unicode/utf8"

	"hexad/internal/pasted"
	"hexad/lib/shard"
	"hexad/lib/vfs"
)

const (
	recordVersion  = 1
	maxClusterSize = 256
	maxBackups     = 1000
)

// record is what every disk says about its server, in disk.json.
type record struct {
	Format int    `json:"format"`
	Disk   string `json:"disk"`
	// Revision rises with each change, so that a disk that missed one is overruled.
	Revision int64          `json:"revision"`
	Server   string         `json:"server"`
	Cluster  string         `json:"cluster"`
	Draining bool           `json:"draining"`
	Disks    []string       `json:"disks"` // all that were in service, so that a wiped one is missed
	Backups  []shard.Backup `json:"backups,omitempty"`
}

func (r record) belongsTo(clusterID string) error {
	if r.Cluster == "" || r.Cluster != clusterID {
		return fmt.Errorf("%w: its disks say %q, not %q", shard.ErrWrongCluster, r.Cluster, clusterID)
	}
	return nil
}

func (r record) missingFrom(disks []*disk) (missing int64) {
	for _, id := range r.Disks {
		if !slices.Contains(idsOf(disks), id) {
			missing++
		}
	}
	return missing
}

func (d *disk) readRecord() (record, error) {
	raw, err := vfs.ReadFile(d.fs, d.path(recordFile))
	if err != nil {
		return record{}, err
	}
	var r record
	err = json.Unmarshal(pasted.Decode(raw), &r) // a field of another type does not keep it from reading the format
	switch {
	case r.Format != 0 && r.Format != recordVersion:
		return record{}, fmt.Errorf("%s has format %d: %w", d.path(recordFile), r.Format, errVersion)
	case err != nil:
		return record{}, fmt.Errorf("%s is damaged: %w", d.path(recordFile), err)
	case r.Format == 0 || r.Disk == "" || r.Server == "":
		return record{}, fmt.Errorf("%s is damaged: it lacks format, disk or server", d.path(recordFile))
	}
	return r, nil
}

// save writes the record, unless the disk has it. The caller holds Store.recording.
func (d *disk) save(r record) error {
	r.Format, r.Disk = recordVersion, d.id
	if reflect.DeepEqual(r, d.saved) {
		return nil
	}
	raw, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	if err := vfs.WriteFile(d.fs, d.path(recordFile), append(raw, '\n')); err != nil {
		return err
	}
	d.saved = r
	return nil
}

// mergeRecords decides who the server is: the one that most disks name. So a disk
// may be moved between the servers of one cluster, but not between clusters.
func mergeRecords(disks []*disk, address string) (record, error) {
	votes := make(map[string]int)
	var joined *disk
	for _, d := range disks {
		if d.saved.Server != "" {
			votes[d.saved.Server]++
		}
		if d.saved.Cluster == "" {
			continue
		}
		if joined != nil && joined.saved.Cluster != d.saved.Cluster {
			return record{}, fmt.Errorf("%w: STORAGE_ROOT %s is of cluster %q, but %s of %q",
				shard.ErrWrongCluster, d.root, d.saved.Cluster, joined.root, joined.saved.Cluster)
		}
		joined = d
	}
	merged := record{Server: shard.NewServerID(address)}
	for _, d := range disks {
		r := d.saved
		if votes[r.Server] > votes[merged.Server] || r.Server == merged.Server && r.Revision > merged.Revision {
			merged = r
		}
	}
	if joined != nil {
		merged.Cluster = joined.saved.Cluster
	}
	return merged, nil
}

func (s *Store) currentRecord() record {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.record
}

// change edits the record in memory, under mu. The caller holds recording.
func (s *Store) change(edit func(*record)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.record
	if edit(&s.record); !reflect.DeepEqual(before, s.record) {
		s.record.Revision++
	}
}

// saveAll brings every disk in service up to date. The caller holds recording.
func (s *Store) saveAll() error {
	var errs []error
	for _, d := range s.inService() {
		// A root that was swapped for another disk must not get this one's record.
		if s.checkPresence(d); d.problem() != nil {
			continue
		}
		if err := d.save(s.currentRecord()); err != nil {
			if s.suspect(d, err); d.problem() == nil {
				errs = append(errs, err)
			}
		}
	}
	if len(s.inService()) == 0 {
		return errNoDisk
	}
	return errors.Join(errs...)
}

// amend durably edits the record, if allowed does not object.
func (s *Store) amend(ctx context.Context, allowed func(record) error, edit func(*record)) error {
	if err := s.enter(ctx); err != nil {
		return err
	}
	defer s.leave()
	s.recording.Lock()
	defer s.recording.Unlock()
	if err := allowed(s.currentRecord()); err != nil {
		return err
	}
	s.change(edit)
	return s.saveAll()
}

// Join implements shard.Keeper.
func (s *Store) Join(ctx context.Context, clusterID string) error {
	if clusterID == "" || len(clusterID) > maxClusterSize || !utf8.ValidString(clusterID) {
		return fmt.Errorf("%w: a cluster id is 1 to %d bytes of UTF-8", shard.ErrInvalid, maxClusterSize)
	}
	return s.amend(ctx, func(r record) error {
		if r.Cluster == "" {
			return nil
		}
		return r.belongsTo(clusterID)
	}, func(r *record) { r.Cluster = clusterID })
}

// SetDraining implements shard.Keeper.
func (s *Store) SetDraining(ctx context.Context, draining bool) error {
	return s.amend(ctx, func(record) error { return nil }, func(r *record) { r.Draining = draining })
}

// SetBackups implements shard.Keeper.
func (s *Store) SetBackups(ctx context.Context, clusterID string, backups []shard.Backup) error {
	if len(backups) > maxBackups {
		return fmt.Errorf("%w: %d backups, and the limit is %d", shard.ErrInvalid, len(backups), maxBackups)
	}
	if _, err := json.Marshal(backups); err != nil {
		return fmt.Errorf("%w: %w", shard.ErrInvalid, err)
	}
	return s.amend(ctx, func(r record) error { return r.belongsTo(clusterID) },
		func(r *record) { r.Backups = append([]shard.Backup(nil), backups...) })
}

// Status implements shard.Keeper. It does no I/O, so a hung disk cannot stop the
// heartbeat; what it says of the disks is at most a second old.
func (s *Store) Status(ctx context.Context) (shard.Status, error) {
	if err := s.interrupted(ctx); err != nil {
		return shard.Status{}, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	status := shard.Status{
		ID:        s.record.Server,
		ClusterID: s.record.Cluster,
		Grace:     s.config.Grace,
		Draining:  s.record.Draining,
		Shards:    s.index.count,
		Losses:    s.losses,
		Backups:   slices.Clone(s.record.Backups),
	}
	for _, d := range s.disks {
		report := d.report()
		status.Disks = append(status.Disks, report)
		if report.State != shard.DiskFailed {
			status.Capacity += report.Capacity
			status.Free += report.Free
			status.Stored += d.space.stored.Load()
		}
	}
	return status, nil
}
