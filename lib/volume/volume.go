// Package volume keeps many small blobs, called needles, in one append-only file.
// It knows nothing of what they hold.
//
// It promises that an append or deletion is durable when it returns, and not
// visible before; that a read is one read of the disk, and checked; that damage
// costs only the needles it touches; and that the index file is only a cache. A
// write that returned an error is not visible, but may be after a restart.
package volume

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"sync"

	"hexad/lib/vfs"
)

// Errors, which may be wrapped. Any other comes from the file system.
var (
	ErrNotFound = errors.New("no such needle")
	// ErrDeleted is an ErrNotFound. Compaction forgets the difference.
	ErrDeleted  = fmt.Errorf("%w: it was deleted", ErrNotFound)
	ErrDamaged  = errors.New("the needle fails its checksum")
	ErrTooLarge = errors.New("the needle is too large")
	ErrRange    = errors.New("the range is outside the needle")
	// ErrFull means that the volume is sealed, or that the append would pass its limit.
	ErrFull = errors.New("the volume is full")
	// ErrFailed means that a sync has failed. The volume still serves reads, but
	// takes no appends or deletions until it is compacted or opened again.
	ErrFailed     = errors.New("the volume is sealed after a disk error")
	ErrCompacting = errors.New("the volume is being compacted")
	ErrClosed     = errors.New("the volume is closed")
	ErrNotVolume  = errors.New("not a volume file")
	ErrVersion    = errors.New("unknown volume format")
)

// Volume is an open volume. It is safe for concurrent use.
type Volume struct {
	fs    vfs.FS
	id    uint32
	limit int64

	// turn is held, by sending to it, to write to the file or to replace it.
	turn    chan struct{}
	queueMu sync.Mutex
	queue   []*request

	// mu is never held during I/O. The first block changes only with the turn
	// held too, so either is enough to read it.
	mu       sync.RWMutex
	segment  *segment
	paths    Paths
	sealed   bool
	closed   bool
	failure  error
	indexErr error

	compaction *compaction

	counters counters
}

func newVolume(config Config, s *segment) *Volume {
	limit := config.Limit
	if limit <= 0 || limit > MaxSize {
		limit = MaxSize
	}
	return &Volume{
		fs: config.FS, id: config.ID, limit: limit, paths: config.Paths,
		turn: make(chan struct{}, 1), segment: s, indexErr: s.index.err,
	}
}

// ID is the id that the volume was opened with.
func (v *Volume) ID() uint32 { return v.id }

// Lookup returns the size of a needle's data, from memory. Its errors are
// ErrNotFound, ErrDeleted and ErrClosed, and cost no allocation.
func (v *Volume) Lookup(key uint64) (size int, err error) {
	v.mu.RLock()
	e, err := v.lookup(key)
	v.mu.RUnlock()
	return int(e.size), err
}

func (v *Volume) lookup(key uint64) (entry, error) {
	if v.closed {
		return entry{}, ErrClosed
	}
	e, found := v.segment.table.get(key)
	switch {
	case !found:
		return entry{}, ErrNotFound
	case e.deleted():
		return entry{}, ErrDeleted
	}
	return e, nil
}

// Keys yields each live key and its data's size, in ascending order, starting at
// from. It yields every key that is live throughout, even if the volume is
// compacted or closed meanwhile. The loop's body may use the volume.
func (v *Volume) Keys(from uint64) iter.Seq2[uint64, int] {
	return func(yield func(uint64, int) bool) {
		page := make([]entry, 0, 64)
		for next := from; ; {
			v.mu.RLock()
			page = v.segment.table.appendLive(page[:0], next)
			v.mu.RUnlock()
			for _, e := range page {
				if !yield(e.key, int(e.size)) || e.key == math.MaxUint64 {
					return
				}
				next = e.key + 1
			}
			if len(page) < cap(page) {
				return
			}
		}
	}
}

// Seal makes appends ErrFull from now until the volume is opened again, and
// gives back the space prepared for them. Deletions and compaction go on.
func (v *Volume) Seal() {
	v.turn <- struct{}{}
	defer func() { <-v.turn }()
	if !v.closed {
		v.settle()
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.sealed, v.indexErr = true, v.segment.index.err
}

// settle leaves the files as the next Open likes them. It can do without.
func (v *Volume) settle() {
	v.segment.index.flush()
	if v.failure == nil {
		_ = v.segment.trim()
	}
}

// Close stops any compaction, waits for the reads and the write under way, and
// closes the files. Closing again does nothing.
func (v *Volume) Close() error {
	v.turn <- struct{}{}
	v.mu.Lock()
	again, running := v.closed, v.compaction
	v.closed = true
	v.mu.Unlock()
	if !again {
		v.settle()
	}
	<-v.turn
	if again {
		return nil
	}
	if running != nil {
		running.cancel(ErrClosed)
		<-running.done
	}
	return v.segment.close()
}
