package journal_test

import (
	"context"
	"testing"

	"hexad/internal/journal"
	"hexad/internal/tails"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/shard"
	"hexad/lib/shard/disk"
)

// full is a data server that has no room for records of segments.
type full struct{ *disk.Store }

func (f full) RecordJournal(ctx context.Context, clusterID string, ledger tails.Ledger, segments []tails.Segment) error {
	if len(segments) > 0 {
		return shard.ErrNoSpace
	}
	return f.Store.RecordJournal(ctx, clusterID, ledger, nil)
}

func TestATailThatCannotBeFinishedHoldsUpNoOther(t *testing.T) {
	w := newWorld(t, sealingAll())
	w.put("stuck")
	server := w.holders()[0]
	server.Intercept(func(shard.Store) shard.Store { return full{server.Disk()} })
	w.put("later")
	err := w.Store.Journal().Maintain(t.Context(), journal.Maintenance{Contents: w.storeSegment})
	WantError(t, err, shard.ErrInvalid)
	Equal(t, "segments", len(w.listing(w.others(server)[0]).Segments), 2)
}
