package upkeep

import (
	"bytes"
	"context"
	"errors"
	"time"

	"hexad/internal/formats"
	"hexad/internal/journal"
	"hexad/lib/catalog"
	"hexad/lib/object"
	"hexad/lib/shard"
	"hexad/lib/upkeep/report"
)

// journalTask seals, compares and trims the journal. A lost disk or server makes it due at once.
func (u *Upkeep) journalTask() *task {
	return &task{
		name: "journal",
		work: func(ctx context.Context, _ *pass) error {
			return maintainJournal(ctx, u.store, u.lease.earliest, false)
		},
		interval: func(*report.Pass) time.Duration { return u.store.Journal().Interval() },
		cause:    func() string { return u.roster.events(0) },
	}
}

func maintainJournal(ctx context.Context, store *object.Store, earliest func() time.Time, thorough bool) error {
	contents := func(ctx context.Context, data []byte, refer func(context.Context, catalog.Part) error) error {
		held, err := store.Write(ctx, object.Body{Reader: bytes.NewReader(data), Size: int64(len(data))})
		if err != nil {
			return err
		}
		// A record cannot be taken back. One whose content has gone is sealed again, since its tail stays.
		return store.Refer(ctx, held, func(ctx context.Context) error { return refer(ctx, held.Parts[0]) }, func(context.Context) error { return nil })
	}
	return errors.Join(keepSuspension(ctx, store), store.Journal().Maintain(ctx, journal.Maintenance{Contents: contents, Thorough: thorough, Earliest: earliest}))
}

// keepSuspension tells the disks whether collection is suspended, which would otherwise be lost with the catalog.
func keepSuspension(ctx context.Context, store *object.Store) error {
	if store.Journal() == nil {
		return nil
	}
	f, err := readFence(ctx, store)
	if err != nil {
		return err
	}
	return store.Journal().NoteSuspension(ctx, f.suspended)
}

func (d *describer) describeJournal() report.Journal {
	j := d.store.Journal()
	if j == nil {
		return report.Journal{State: report.JournalOff, Problem: "this program keeps none"}
	}
	status := j.Status()
	described := report.Journal{
		State: report.JournalOn, Epoch: int64(status.Ledger.Counter),
		Tails: status.Tails, TailBytes: status.TailBytes, Segments: status.Segments, SegmentBytes: status.SegmentBytes,
		Stored: status.TailBytes + status.SegmentBytes*shard.Count/shard.DataShards,
	}
	switch {
	case d.cluster.Level() < formats.Journaled:
		described.State, described.Problem = report.JournalOff, "it begins when the format level rises"
	case status.CannotBegin != nil:
		described.State, described.Problem = report.JournalOff, "it cannot begin: "+status.CannotBegin.Error()
	case !status.Whole:
		described.State, described.Problem = report.JournalStarting, "it has no checkpoint yet, which upkeep or `hexad backup --save` takes"
	}
	return described
}
