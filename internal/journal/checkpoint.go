package journal

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"hexad/internal/direct"
	"hexad/internal/tails"
	"hexad/lib/shard"
)

// Continues reports whether the journal has all that follows a checkpoint of this epoch.
func Continues(ledger tails.Ledger, checkpoint tails.Epoch) bool {
	return ledger.Origin > 0 && checkpoint >= max(ledger.Origin, ledger.Trimmed)
}

// newestCheckpoint is the highest epoch of one, or 0.
func newestCheckpoint(ledger tails.Ledger, backups []shard.Backup) tails.Epoch {
	newest := ledger.Blank
	for _, backup := range backups {
		newest = max(newest, backup.Epoch)
	}
	return newest
}

// oldestCheckpoint is the lowest epoch that a rebuild may have to start from.
func (d *disks) oldestCheckpoint(ctx context.Context, clusterID string, v *View, backups []shard.Backup) tails.Epoch {
	ledger := v.Ledger
	oldest := newestCheckpoint(ledger, backups)
	if oldest == ledger.Blank {
		return oldest
	}
	backups = slices.DeleteFunc(slices.Clone(backups), func(b shard.Backup) bool { return b.Epoch < max(ledger.Blank, ledger.Trimmed) })
	// Until a stored one has six shards, only the empty one survives the loss of two servers.
	whole := func(b shard.Backup) bool { return v.locate(ctx, b.Hash).Best().Layout.Count() == shard.Count }
	if _, known := d.servers(clusterID); known >= shard.Count && Continues(ledger, ledger.Blank) && !slices.ContainsFunc(backups, whole) {
		return ledger.Blank
	}
	for _, backup := range backups {
		oldest = min(oldest, backup.Epoch)
	}
	return oldest
}

// RecordBlank notes that a backup with this epoch found nothing to save.
func (j *Journal) RecordBlank(ctx context.Context, clusterID string, epoch tails.Epoch) error {
	return j.recordIfSame(ctx, clusterID, tails.Ledger{Blank: epoch})
}

// checkpoints asks the servers for their backups, since a heartbeat may be older than the latest.
func (d *disks) checkpoints(ctx context.Context, v *View) ([]shard.Backup, error) {
	lists := make([][]shard.Backup, len(v.listings))
	errs := direct.AskEach(ctx, v.servers(), func(ctx context.Context, i int, store shard.Store) error {
		status, err := store.Status(ctx)
		lists[i] = status.Backups
		return err
	})
	return slices.DeleteFunc(slices.Concat(lists...), func(b shard.Backup) bool { return b.Epoch == 0 }), errors.Join(errs...)
}

// NeedsCheckpoint reports whether the journal has none that it continues, or holds segments beyond
// the history only for want of a newer one.
func (j *Journal) NeedsCheckpoint(ctx context.Context) (bool, error) {
	v, err := j.View(ctx, 0)
	if errors.Is(err, ErrOff) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	backups, err := j.disks.checkpoints(ctx, v)
	if err != nil || v.Ledger.Origin == 0 {
		return false, err
	}
	newest, cutoff := newestCheckpoint(v.Ledger, backups), j.config.Now().Add(-j.config.History)
	return !Continues(v.Ledger, newest) || slices.ContainsFunc(v.Pieces, func(p Piece) bool {
		return p.Last > 0 && p.segment != nil && p.Newest >= newest && p.Newest < v.Ledger.Proved && p.Until.Before(cutoff)
	}), nil
}

// trim drops the segments that no kept backup, saved cursor or reader of the history needs. The view
// is of the whole journal.
func (s *sealer) trim(ctx context.Context, clusterID string, v *View, now time.Time) error {
	cutoff := now.Add(-s.config.History)
	if !slices.ContainsFunc(v.Pieces, func(p Piece) bool { return p.Last > 0 && p.Until.Before(cutoff) }) {
		return nil
	}
	backups, err := s.disks.checkpoints(ctx, v)
	if err != nil || !Continues(v.Ledger, newestCheckpoint(v.Ledger, backups)) {
		return err
	}
	needed := min(s.disks.oldestCheckpoint(ctx, clusterID, v, backups), oldestSince(v.Pieces, cutoff, now))
	if s.config.Readers != nil {
		cursor, err := s.config.Readers(ctx)
		if err != nil {
			return fmt.Errorf("reading the saved cursors: %w", err)
		}
		if cursor > 0 {
			needed = min(needed, max(cursor, oldestSince(v.Pieces, cutoff.Add(-s.config.History), now)))
		}
	}
	var trimmed tails.Epoch
	for _, p := range v.Pieces {
		if p.Newest < needed {
			trimmed = max(trimmed, p.Newest+1)
		}
	}
	if trimmed <= v.Ledger.Trimmed {
		return nil
	}
	return s.disks.record(ctx, clusterID, tails.Ledger{Trimmed: trimmed})
}

// oldestSince is the lowest epoch in the pieces that are not sealed or reach beyond a time. A date
// in the future does not count once a later epoch is that old. Until then it may be now that is wrong.
func oldestSince(pieces []Piece, cutoff, now time.Time) tails.Epoch {
	var past tails.Epoch
	for _, p := range pieces {
		if p.Last > 0 && p.Until.Before(cutoff) {
			past = max(past, p.Newest)
		}
	}
	oldest := tails.Epoch(keepsAll)
	for _, p := range pieces {
		misdated := p.Until.After(now) && p.Newest < past
		if p.segment == nil || !p.Until.Before(cutoff) && !misdated {
			oldest = min(oldest, p.Oldest)
		}
	}
	return oldest
}

// Status is the journal as the data servers last described it.
type Status struct {
	tails.Summary // with the tails of all servers, and the segments of the one that has most
	// Whole says that a checkpoint and the journal together have every acknowledged change.
	Whole bool
	// CannotBegin says why the journal has not begun, if it has been tried.
	CannotBegin error
}

// Status does no I/O.
func (j *Journal) Status() Status {
	clusterID := j.config.Cluster.ID()
	status := Status{Summary: tails.Summary{Ledger: j.disks.heard(clusterID)}}
	servers, _ := j.disks.servers(clusterID)
	var backups []shard.Backup
	for _, server := range servers {
		has := &server.Status().Journal
		status.Tails, status.TailBytes = status.Tails+has.Tails, status.TailBytes+has.TailBytes
		status.Segments, status.SegmentBytes = max(status.Segments, has.Segments), max(status.SegmentBytes, has.SegmentBytes)
		backups = append(backups, server.Status().Backups...)
	}
	status.Whole = Continues(status.Ledger, newestCheckpoint(status.Ledger, backups))
	if err := j.cannotBegin.Load(); err != nil && status.Ledger.Origin == 0 {
		status.CannotBegin = *err
	}
	return status
}
