package disk

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"hexad/internal/tails"
	"hexad/lib/shard"
	"hexad/lib/vfs"
)

// segmentKeeper raises the ledger, and stores and trims the records of segments.
type segmentKeeper struct {
	journalTables
	life       *lifetime
	raises     *raiseQueue
	allocator  *allocator
	health     *health
	tailKeeper *tailKeeper

	recording *semaphore.Weighted // held while records are written or removed
	trimmed   atomic.Int64        // the epoch below which no record is left
}

func (sk *segmentKeeper) record(ctx context.Context, clusterID string, ledger tails.Ledger, segments []tails.Segment) error {
	if err := sk.life.enter(ctx); err != nil {
		return err
	}
	defer sk.life.leave()
	if err := sk.tailKeeper.admit(clusterID); err != nil {
		return err
	}
	for i := range segments {
		if err := checkSegment(&segments[i]); err != nil {
			return err
		}
	}
	if err := sk.raise(ctx, ledger); err != nil {
		return fmt.Errorf("recording the journal's ledger: %w", err)
	}
	if len(segments) == 0 && sk.tails.currentLedger().Trimmed <= tails.Epoch(sk.trimmed.Load()) {
		return nil
	}
	if err := sk.recording.Acquire(ctx, 1); err != nil {
		return context.Cause(ctx)
	}
	defer sk.recording.Release(1)
	trimmed := sk.tails.currentLedger().Trimmed
	if err := errors.Join(sk.trim(ctx, trimmed), sk.store(ctx, trimmed, segments)); err != nil {
		return fmt.Errorf("recording the journal's segments: %w", err)
	}
	return nil
}

// raise also finds the roots that are gone, and so forgets their records.
func (sk *segmentKeeper) raise(ctx context.Context, ledger tails.Ledger) error {
	for _, busy := range sk.tails.raiseFloor(ledger.Floor) {
		if err := await(ctx, busy); err != nil {
			return err
		}
	}
	err := sk.raises.write(ctx, ledger)
	if err == nil {
		sk.tails.mergeLedger(ledger)
	} else if isFull(err) {
		err = fmt.Errorf("%w: %w", shard.ErrNoSpace, err)
	}
	return err
}

// trim removes the records below an epoch, each after its tail. A record that a
// power loss brings back is removed again at the start.
func (sk *segmentKeeper) trim(ctx context.Context, below tails.Epoch) error {
	if below <= tails.Epoch(sk.trimmed.Load()) {
		return nil
	}
	for _, s := range sk.segments.all() {
		if s.Newest >= below {
			continue
		}
		if err := sk.life.interrupted(ctx); err != nil {
			return err
		}
		if err := sk.tailKeeper.remove(ctx, s.ID); err != nil {
			return err
		}
		if err := sk.erase(s); err != nil {
			return err
		}
		sk.segments.remove(s)
	}
	sk.trimmed.Store(int64(below))
	return nil
}

func (sk *segmentKeeper) erase(s *storedSegment) error {
	d := s.disk
	if d.failure.Load() != nil {
		return nil // nothing on a failed disk is changed
	}
	return sk.health.writeFailed(d, unlessHung(d, func() error { return vfs.RemoveIfExists(d.fs, d.journal.segmentPath(s.ID)) }))
}

// store writes those of the records that are news, all to one disk.
func (sk *segmentKeeper) store(ctx context.Context, trimmed tails.Epoch, segments []tails.Segment) error {
	news := make(map[tails.ID]tails.Segment)
	for _, s := range segments {
		if s.Newest < trimmed {
			if err := sk.tailKeeper.remove(ctx, s.ID); err != nil {
				return err
			}
			continue
		}
		stored := sk.segments.find(s.ID)
		if rival, repeated := news[s.ID]; (stored == nil || s.Supersedes(&stored.Segment)) && (!repeated || s.Supersedes(&rival)) {
			s.Until = s.Until.UTC() // as it is read back
			news[s.ID] = s
		}
	}
	defer sk.tails.closeFiles(maxOpenTails)
	// In batches, so that a call that is cut short keeps most of its work.
	for batch := range slices.Chunk(slices.Collect(maps.Values(news)), segmentBatch) {
		if err := sk.life.interrupted(ctx); err != nil {
			return err
		}
		if err := sk.allocator.onSomeDisk(0, func(d *disk) error { return sk.storeOn(d, batch) }); err != nil {
			return err
		}
	}
	return nil
}

func (sk *segmentKeeper) storeOn(d *disk, batch []tails.Segment) error {
	if err := sk.health.whilePresent(d, func() error { return d.journal.writeSegments(sk.life.ctx, batch) }); err != nil {
		return err
	}
	for _, s := range batch {
		replaced, err := sk.segments.add(&storedSegment{Segment: s, disk: d})
		if err != nil {
			return err
		}
		sk.tails.void(s.ID)
		if replaced != nil && replaced.disk != d {
			_ = sk.erase(replaced) // a restart that finds both keeps the new one
		}
	}
	return nil
}
