package journal_test

import (
	"bytes"
	"context"
	"testing"

	"hexad/internal/tails"
	"hexad/lib/catalog"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/object"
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
	err := w.Store.Journal().Maintain(t.Context(), func(ctx context.Context, data []byte, refer func(context.Context, catalog.Part) error) error {
		held, err := w.Store.Write(ctx, object.Body{Reader: bytes.NewReader(data), Size: int64(len(data))})
		if err != nil {
			return err
		}
		return refer(ctx, held.Parts[0])
	}, false)
	WantError(t, err, shard.ErrInvalid)
	Equal(t, "segments", len(w.listing(w.others(server)[0]).Segments), 2)
}
