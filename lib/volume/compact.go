package volume

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"hexad/lib/buffer"
	"hexad/lib/vfs"
)

const (
	// copyBytes and copyNeedles bound what compaction moves at a time.
	copyBytes   = 1 << 20
	copyNeedles = 256
	// catchUpRounds is how often compaction chases new writes before it holds
	// them up, if what is left does not get below copyBytes sooner.
	catchUpRounds = 8
)

// compaction is a running one.
type compaction struct {
	cancel context.CancelCauseFunc
	done   chan struct{}
	// backlog is what the new file still lacks, guarded by the Volume's mutex.
	backlog []entry
}

// Compact copies the live needles to a new file, which then replaces the old one
// atomically. Reads go on throughout, and writes wait only for the last step. It
// needs free space for Stats.LiveBytes, and gives it back if it fails. A damaged
// needle is carried over, and still reads as damaged. Success ends ErrFailed.
func (v *Volume) Compact(ctx context.Context) error {
	return v.CompactTo(ctx, v.Stats().Paths, func() error { return nil })
}

// CompactTo is Compact into other files, which it replaces if they exist. Once
// they are durable, and while writes wait, it calls commit, which must durably
// record that the volume has moved. The old files are then the caller's to
// remove. After ErrFailed both sets hold the same needles, and both must be kept.
func (v *Volume) CompactTo(ctx context.Context, to Paths, commit func() error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	c := &compaction{cancel: cancel, done: make(chan struct{})}
	old, err := v.beginCompaction(c)
	if err == nil {
		err = v.compact(ctx, c, old, to, commit)
		v.mu.Lock()
		v.compaction = nil
		v.mu.Unlock()
		close(c.done)
	}
	if err != nil {
		return fmt.Errorf("compact volume %d: %w", v.id, err)
	}
	v.counters.compactions.Add(1)
	return nil
}

// Damaged returns the keys of the damaged needles that the last compaction met.
func (v *Volume) Damaged() []uint64 {
	v.mu.RLock()
	defer v.mu.RUnlock()
	return slices.Clone(v.segment.damaged)
}

func (v *Volume) beginCompaction(c *compaction) (*segment, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	switch {
	case v.closed:
		return nil, ErrClosed
	case v.compaction != nil:
		return nil, ErrCompacting
	}
	table := &v.segment.table
	c.backlog = table.appendLive(make([]entry, 0, table.live), 0)
	v.compaction = c
	return v.segment, nil
}

func (v *Volume) compact(ctx context.Context, c *compaction, old *segment, to Paths, commit func() error) error {
	fresh, err := createSegment(v.fs, to)
	if err != nil {
		return err
	}
	for range catchUpRounds {
		before := fresh.end
		if err = v.catchUp(ctx, c, old, fresh); err != nil || fresh.end-before < copyBytes {
			break
		}
	}
	if err == nil {
		select {
		case v.turn <- struct{}{}:
			if err = v.catchUp(ctx, c, old, fresh); err == nil {
				err = v.switchTo(fresh, to, commit)
			}
			<-v.turn
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
	}
	if err != nil {
		fresh.discard(v.fs, to)
		return err
	}
	_ = old.close() // nothing in it is needed any more
	return nil
}

// switchTo needs the turn.
func (v *Volume) switchTo(fresh *segment, to Paths, commit func() error) error {
	if v.closed {
		return ErrClosed
	}
	fresh.index.flush()
	if err := install(v.fs, to); err != nil {
		return err
	}
	err := v.fs.SyncDir(filepath.Dir(to.Data))
	if err == nil {
		err = commit()
	}
	if err != nil {
		// A restart may find either file, so neither may take another write.
		return v.fail(err)
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.segment, v.paths, v.failure, v.indexErr = fresh, to, nil, fresh.index.err
	return nil
}

// catchUp applies the backlog to fresh, in the order of the old file, and syncs.
func (v *Volume) catchUp(ctx context.Context, c *compaction, old, fresh *segment) error {
	v.mu.Lock()
	backlog := c.backlog
	c.backlog = nil
	v.mu.Unlock()
	slices.SortFunc(backlog, func(a, b entry) int { return cmp.Compare(a.place, b.place) })

	for len(backlog) > 0 {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		n, bytes := 0, int64(0)
		for ; n < min(len(backlog), copyNeedles) && bytes < copyBytes; n++ {
			bytes += backlog[n].footprint()
		}
		if err := fresh.copyFrom(old, backlog[:n], bytes); err != nil {
			return err
		}
		backlog = backlog[n:]
	}
	return fresh.file.Sync()
}

// copyFrom appends needles of old, which take so many bytes. It reads no dead
// ones, so a bad sector under those does not stop it.
func (s *segment) copyFrom(old *segment, entries []entry, bytes int64) error {
	raw := buffer.Get(int(bytes))
	defer raw.Release()
	for rest, b := entries, raw.B; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n].offset() == rest[n-1].end() {
			n++
		}
		length := rest[n-1].end() - rest[0].offset()
		if err := vfs.ReadFull(old.file, b[:length], rest[0].offset()); err != nil {
			return err
		}
		rest, b = rest[n:], b[length:]
	}

	records, data, b := make([]record, len(entries)), make([][]byte, len(entries)), raw.B
	for i, e := range entries {
		// The file gets its name only when it is whole, so every needle can
		// vouch for those before it.
		r := record{Needle: Needle{Key: e.key}, flags: flagFirst | flagVouches}
		if e.deleted() {
			r.flags |= flagDeleted
		} else {
			var sound bool
			if r.Cookie, data[i], sound = e.unpack(b[:e.footprint()], old.salt); !sound {
				r.flags |= flagDamaged
				s.damaged = append(s.damaged, e.key)
			}
			r.Data = data[i : i+1]
		}
		records[i], b = r, b[e.footprint():]
	}
	written, err := s.write(records)
	if err != nil {
		return err
	}
	s.file.StartWriteback(s.end, bytes)
	s.publish(written...)
	s.index.add(written...)
	return nil
}
