package disk

import (
	"context"
	"fmt"
	"slices"

	"hexad/internal/formats"
	"hexad/internal/tails"
	"hexad/lib/content"
	"hexad/lib/shard"
)

var _ tails.Store = (*Store)(nil)

// AppendTail implements tails.Store. It costs one sync, and the first of a tail also one of the directory.
func (s *Store) AppendTail(ctx context.Context, clusterID string, a tails.Append) error {
	return s.withTail(ctx, "appending to", a.ID, func() error { return s.tailKeeper.append(ctx, clusterID, a) })
}

// ReadTail implements tails.Store. From an offset past the end it returns nothing.
func (s *Store) ReadTail(ctx context.Context, id tails.ID, offset int64) (data []byte, err error) {
	err = s.withTail(ctx, "reading", id, func() (err error) {
		data, err = s.tailKeeper.read(ctx, id, offset)
		return err
	})
	return data, err
}

// CloseTail implements tails.Store.
func (s *Store) CloseTail(ctx context.Context, id tails.ID) error {
	return s.withTail(ctx, "closing", id, func() error { return s.tailKeeper.close(ctx, id) })
}

// DropTail implements tails.Store.
func (s *Store) DropTail(ctx context.Context, clusterID string, id tails.ID) error {
	return s.withTail(ctx, "dropping", id, func() error { return s.tailKeeper.drop(ctx, clusterID, id) })
}

func (s *Store) withTail(ctx context.Context, doing string, id tails.ID, call func() error) error {
	if err := checkTailID(id); err != nil {
		return err
	}
	if err := s.life.enter(ctx); err != nil {
		return err
	}
	defer s.life.leave()
	if err := call(); err != nil {
		return fmt.Errorf("%s tail %s: %w", doing, id, err)
	}
	return nil
}

// ListJournal implements tails.Store. It does no I/O.
func (s *Store) ListJournal(ctx context.Context, since tails.Epoch) (tails.Listing, error) {
	if err := s.life.interrupted(ctx); err != nil {
		return tails.Listing{}, err
	}
	if len(s.set.inService()) == 0 {
		return tails.Listing{}, errNoDisk
	}
	listing := s.inventory.journal.tails.list()
	for _, segment := range s.inventory.journal.segments.all() {
		if segment.Newest >= since {
			listing.Segments = append(listing.Segments, segment.Segment)
		}
	}
	return listing, nil
}

// RecordJournal implements tails.Store.
func (s *Store) RecordJournal(ctx context.Context, clusterID string, ledger tails.Ledger, segments []tails.Segment) error {
	return s.segmentKeeper.record(ctx, clusterID, ledger, segments)
}

// Pinned implements tails.Store. It does no I/O.
func (s *Store) Pinned(ctx context.Context, hashes []content.Hash) ([]content.Hash, error) {
	if err := s.life.interrupted(ctx); err != nil {
		return nil, err
	}
	segments := s.inventory.journal.segments
	return slices.DeleteFunc(slices.Clone(hashes), func(hash content.Hash) bool { return !segments.pinned(hash) }), nil
}

// takesJournal says why a cluster may not write to the journal, if it may not.
func (r record) takesJournal(clusterID string) error {
	if err := r.belongsTo(clusterID); err != nil {
		return err
	}
	if r.Format < formats.Journaled {
		return fmt.Errorf("%w: the journal needs format level %d, and the disks are at %d", shard.ErrInvalid, formats.Journaled, r.Format)
	}
	return nil
}

// journalTables is the server's part of the journal, in memory.
type journalTables struct {
	tails    *tailTable
	segments *segmentTable
}

// addDisk takes what was found on a disk that was just loaded.
func (j journalTables) addDisk(found journalContents) {
	j.tails.add(found.tails)
	for _, s := range found.segments {
		if _, err := j.segments.add(s); err == nil {
			j.tails.void(s.ID)
		}
	}
}

// adoptLedger shows the ledger that was read from the disks. It cannot wait for
// appends, so while any is under way it leaves the floor for RecordJournal to show.
func (j journalTables) adoptLedger(ledger tails.Ledger) {
	if len(j.tails.raiseFloor(ledger.Floor)) > 0 {
		ledger.Floor = 0
	}
	j.tails.mergeLedger(ledger)
}

func (j journalTables) forgetDisk(d *disk) {
	j.tails.forgetDisk(d)
	j.segments.forgetDisk(d)
}

func (j journalTables) summary() tails.Summary {
	listing := j.tails.list()
	summary := tails.Summary{Ledger: listing.Ledger, Tails: int64(len(listing.Tails))}
	for _, t := range listing.Tails {
		summary.TailBytes += t.Size
	}
	j.segments.summarize(&summary)
	return summary
}
