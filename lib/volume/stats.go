package volume

import (
	"sync/atomic"
	"time"
)

// Stats describes a volume at one instant.
type Stats struct {
	Paths Paths
	Limit int64
	// Size is the volume file's, without up to 256 KiB prepared for appends.
	Size    int64
	Needles int64 // live ones
	// LiveBytes is the sum of the live needles' footprints, and so about the
	// room that compaction needs. DeadBytes is what compaction would free.
	LiveBytes int64
	DeadBytes int64

	Sealed     bool // by Seal or by Failure
	Compacting bool
	Failure    error // an ErrFailed, or nil
	IndexError error // why the index file is no longer kept up, or nil

	// Since the volume was opened:
	Writes, Reads, Deletes Activity
	Syncs, Compactions     int64
}

// Activity sums up the successful operations of one kind.
type Activity struct {
	Needles int64
	Bytes   int64         // of data
	Delay   time.Duration // that callers waited
}

type counters struct {
	writes, reads, deletes activityCounter
	syncs, compactions     atomic.Int64
}

type activityCounter struct{ needles, bytes, delay atomic.Int64 }

func (c *activityCounter) add(needles, bytes int64, began time.Time) {
	c.needles.Add(needles)
	c.bytes.Add(bytes)
	c.delay.Add(int64(time.Since(began)))
}

func (c *activityCounter) load() Activity {
	return Activity{Needles: c.needles.Load(), Bytes: c.bytes.Load(), Delay: time.Duration(c.delay.Load())}
}

// Stats does no I/O and waits for none.
func (v *Volume) Stats() Stats {
	v.mu.RLock()
	defer v.mu.RUnlock()
	s := v.segment
	return Stats{
		Paths: v.paths, Limit: v.limit, Size: s.end, Needles: s.table.live,
		LiveBytes: s.table.liveBytes, DeadBytes: max(s.end-EmptySize-s.table.liveBytes, 0),
		Sealed: v.sealed || v.failure != nil, Compacting: v.compaction != nil,
		Failure: v.failure, IndexError: v.indexErr,
		Writes: v.counters.writes.load(), Reads: v.counters.reads.load(), Deletes: v.counters.deletes.load(),
		Syncs: v.counters.syncs.Load(), Compactions: v.counters.compactions.Load(),
	}
}
