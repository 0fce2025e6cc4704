package disk

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"

	"hexad/internal/formats"
	"hexad/internal/pasted"
	"hexad/internal/tails"
	"hexad/lib/shard"
	"hexad/lib/vfs"
)

// record is what every disk says about its server, in disk.json.
type record struct {
	// Format is the cluster's format level, so a release that does not know that refuses the disk.
	Format formats.Level `json:"format"`
	Disk   string        `json:"disk"`
	// Revision rises with each change, so that a disk that missed one is overruled.
	Revision int64          `json:"revision"`
	Server   string         `json:"server"`
	Cluster  string         `json:"cluster"`
	Draining bool           `json:"draining"`
	Disks    []string       `json:"disks"` // all that were in service, so that a wiped one is missed
	Backups  []shard.Backup `json:"backups,omitempty"`
	Ledger   tails.Ledger   `json:"ledger,omitzero"`
}

// checkedRecord is a record as it is stored. One with a ledger has a checksum, because the highest
// epochs on any disk count for all, and a flipped digit would spread.
type checkedRecord struct {
	record
	Checksum uint32 `json:"checksum,omitempty"`
}

func (r record) checked() (checkedRecord, error) {
	if r.Ledger == (tails.Ledger{}) {
		return checkedRecord{record: r}, nil
	}
	compact, err := json.Marshal(r)
	return checkedRecord{r, checksum(0, compact)}, err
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
	var r checkedRecord
	err = json.Unmarshal(pasted.Decode(raw), &r) // a field of another type does not keep it from reading the format
	switch {
	case r.Format != 0 && !r.Format.Known():
		return record{}, fmt.Errorf("%s has format %d: %w", d.path(recordFile), r.Format, errVersion)
	case err != nil:
		return record{}, fmt.Errorf("%s is damaged: %w", d.path(recordFile), err)
	case r.Format == 0 || r.Disk == "" || r.Server == "":
		return record{}, fmt.Errorf("%s is damaged: it lacks format, disk or server", d.path(recordFile))
	}
	if want, err := r.checked(); err != nil || want.Checksum != r.Checksum {
		return record{}, fmt.Errorf("%s is damaged: its checksum is wrong", d.path(recordFile))
	}
	return r.record, nil
}

// save writes the record, unless the disk has it, and keeps room for the next one if
// there is a ledger. The caller holds recorder.writing.
func (d *disk) save(r record) error {
	d.sparing.Lock()
	defer d.sparing.Unlock()
	r.Disk = d.id
	changed, needsSpare := !reflect.DeepEqual(r, d.saved), r.Ledger != tails.Ledger{}
	if !changed && (d.spared || !needsSpare) {
		return nil
	}
	stored, err := r.checked()
	if err != nil {
		return err
	}
	raw, err := json.MarshalIndent(stored, "", "  ")
	if err != nil {
		return err
	}
	raw = append(raw, '\n')
	if changed {
		if err = d.writeRecord(raw); err == nil {
			d.saved = r
		}
	}
	// The record counts without the spare, which the next call tries again.
	d.spared = needsSpare && (err == nil || isFull(err)) && d.fillSpare(len(raw)) == nil
	return err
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
	merged := record{Format: formats.First, Server: shard.NewServerID(address)}
	for _, d := range disks {
		r := d.saved
		if votes[r.Server] > votes[merged.Server] || r.Server == merged.Server && r.Revision > merged.Revision {
			merged = r
		}
	}
	for _, d := range disks {
		merged.Format = max(merged.Format, d.saved.Format)
		merged.Ledger = merged.Ledger.Merge(d.saved.Ledger)
	}
	if joined != nil {
		merged.Cluster = joined.saved.Cluster
	}
	return merged, nil
}
