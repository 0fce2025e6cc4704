package volume

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// Needle is a blob to append. It replaces any other with its key.
type Needle struct {
	Key    uint64
	Cookie uint32
	// Data is the blob in pieces, which are neither copied nor kept.
	Data [][]byte
}

func (n Needle) size() (size int) {
	for _, part := range n.Data {
		size += len(part)
	}
	return size
}

// request is one call's share of a group: needles, or keys to delete.
type request struct {
	needles   []Needle
	footprint int64 // of the needles
	keys      []uint64

	count, bytes int64 // for the statistics
	err          error
	done         chan struct{}
}

// Append durably stores needles, in order. All become visible, or none. Calls
// that overlap share a sync; a lone one waits for nobody.
//
// A needle that not even an empty volume could take is ErrTooLarge. ErrFull does
// not seal the volume: less may still fit. Nor does a failed write, such as
// syscall.ENOSPC. ctx ends the wait for the disk, but not a write under way.
func (v *Volume) Append(ctx context.Context, needles ...Needle) error {
	r := &request{needles: needles, count: int64(len(needles))}
	for _, n := range needles {
		size := n.size()
		if size > MaxNeedleSize || EmptySize+Footprint(size) > v.limit {
			return fmt.Errorf("%w: %d bytes, where a needle holds at most %d and volume %d at most %d",
				ErrTooLarge, size, MaxNeedleSize, v.id, v.limit)
		}
		r.bytes += int64(size)
		r.footprint += Footprint(size)
	}
	return v.submit(ctx, r, &v.counters.writes)
}

// Delete durably deletes the needles that have these keys, with one sync, and
// passes over keys that have none. It works on a full or sealed volume.
func (v *Volume) Delete(ctx context.Context, keys ...uint64) error {
	return v.submit(ctx, &request{keys: keys}, &v.counters.deletes)
}

// submit queues r. Whichever caller gets the turn commits the whole queue. That
// is not lib/batch, whose callers may leave while their data is still in use.
func (v *Volume) submit(ctx context.Context, r *request, counter *activityCounter) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	began := time.Now()
	r.done = make(chan struct{})
	v.queueMu.Lock()
	v.queue = append(v.queue, r)
	v.queueMu.Unlock()

	select {
	case v.turn <- struct{}{}:
		v.commit(v.takeQueue(r))
		<-v.turn
	case <-r.done:
	case <-ctx.Done():
		if v.withdraw(r) {
			return context.Cause(ctx)
		}
		<-r.done
	}
	if r.err != nil {
		return fmt.Errorf("write to volume %d: %w", v.id, r.err)
	}
	counter.add(r.count, r.bytes, began)
	return nil
}

// takeQueue takes nothing if r has been served, and leaves the rest to their own.
func (v *Volume) takeQueue(r *request) (group []*request) {
	v.queueMu.Lock()
	defer v.queueMu.Unlock()
	if slices.Contains(v.queue, r) {
		group, v.queue = v.queue, nil
	}
	return group
}

func (v *Volume) withdraw(r *request) bool {
	v.queueMu.Lock()
	defer v.queueMu.Unlock()
	i := slices.Index(v.queue, r)
	if i >= 0 {
		v.queue = slices.Delete(v.queue, i, i+1)
	}
	return i >= 0
}

// commit writes a group with one system call and one sync, and answers it.
func (v *Volume) commit(group []*request) {
	p := plan{records: make([]record, 0, len(group)), end: v.segment.end, live: v.segment.table.live}
	for _, r := range group {
		r.err = v.admit(&p, r)
	}
	var err error
	if len(p.records) > 0 {
		err = v.persist(p.records)
	}
	for _, r := range group {
		if r.err == nil {
			r.err = err
		}
		close(r.done)
	}
}

// plan is a group's records, and the volume as it will be after them.
type plan struct {
	records []record
	end     int64
	live    int64 // at most
}

func (v *Volume) admit(p *plan, r *request) error {
	switch {
	case v.closed:
		return ErrClosed
	case v.failure != nil:
		return v.failure
	}
	if len(r.needles) > 0 {
		end, live := p.end+r.footprint, p.live+int64(len(r.needles))
		// There must always be room left to delete every needle.
		if v.sealed || end > v.limit || end+live*Footprint(0) > MaxSize {
			return ErrFull
		}
		for _, n := range r.needles {
			p.records = append(p.records, record{Needle: n})
		}
		p.end, p.live = end, live
	}
	before := len(p.records)
	for _, key := range r.keys {
		if e, err := v.lookup(key); err == nil {
			p.records = append(p.records, record{Needle: Needle{Key: key}, flags: flagDeleted})
			r.count++
			r.bytes += int64(e.size)
		}
	}
	end := p.end + int64(len(p.records)-before)*Footprint(0)
	if end > MaxSize {
		p.records = p.records[:before]
		return ErrFull
	}
	p.end = end
	return nil
}

func (v *Volume) persist(records []record) error {
	s := v.segment
	entries, err := s.write(records)
	if err != nil {
		// Whole needles of this group, left behind a shorter one, would overrule
		// it at the next start.
		undo := s.trim()
		if undo == nil {
			undo = s.file.Sync()
		}
		if undo != nil {
			return v.fail(errors.Join(err, undo))
		}
		return err
	}
	if !v.sealed {
		s.zeroAhead(entries[len(entries)-1].end(), v.limit)
	}
	v.counters.syncs.Add(1)
	if err := s.file.Sync(); err != nil {
		// The cache may go on showing bytes that the disk never got, and the next
		// start would believe them.
		_ = s.trim()
		return v.fail(err)
	}
	s.vouches = true
	s.index.add(entries...)

	v.mu.Lock()
	defer v.mu.Unlock()
	s.publish(entries...)
	v.indexErr = s.index.err
	if v.compaction != nil {
		v.compaction.backlog = append(v.compaction.backlog, entries...)
	}
	return nil
}

func (v *Volume) fail(cause error) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.failure = fmt.Errorf("%w: %w", ErrFailed, cause)
	return v.failure
}
