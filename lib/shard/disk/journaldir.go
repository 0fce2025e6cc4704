package disk

import (
	"context"
	"errors"
	"io/fs"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/internal/tails"
	"hexad/lib/vfs"
)

const (
	tailSuffix    = ".tail"
	segmentSuffix = ".segment"
	scratchSuffix = ".tmp"

	// segmentWorkers is how many records are read or written at once. The file
	// system commits the syncs that wait together in one step.
	segmentWorkers = 16
	// segmentBatch is how many records share a sync of the directory.
	segmentBatch = 1024
)

// journalDir is a disk's journal/, which is made when it is first needed.
type journalDir struct {
	owner  *disk
	making sync.Mutex
	made   atomic.Bool
}

// journalContents is what was found in a journalDir.
type journalContents struct {
	tails    []*tail
	segments []*storedSegment
}

func (j *journalDir) tailPath(id tails.ID) string {
	return j.owner.path(journalDirName, id.String()+tailSuffix)
}

func (j *journalDir) segmentPath(id tails.ID) string {
	return j.owner.path(journalDirName, id.String()+segmentSuffix)
}

func (j *journalDir) sync() error { return j.owner.fs.SyncDir(j.owner.path(journalDirName)) }

func (j *journalDir) make() error {
	j.making.Lock()
	defer j.making.Unlock()
	if j.made.Load() {
		return nil
	}
	if err := j.owner.fs.Mkdir(j.owner.path(journalDirName)); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	err := j.owner.fs.SyncDir(j.owner.root)
	j.made.Store(err == nil)
	return err
}

// present returns fs.ErrNotExist if the directory has been removed.
func (j *journalDir) present() (err error) {
	if j.made.Load() {
		_, err = j.owner.fs.Stat(j.owner.path(journalDirName))
	}
	return err
}

// writeSegments durably stores records, each in one step, with one sync of the directory.
func (j *journalDir) writeSegments(ctx context.Context, segments []tails.Segment) error {
	if err := j.make(); err != nil {
		return err
	}
	workers, ctx := errgroup.WithContext(ctx)
	workers.SetLimit(segmentWorkers)
	for i := range segments {
		workers.Go(func() error {
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			return j.writeSegment(&segments[i])
		})
	}
	if err := workers.Wait(); err != nil {
		return err
	}
	return j.sync()
}

func (j *journalDir) writeSegment(s *tails.Segment) error {
	defer j.owner.writes.begin().end()
	raw, err := encodeSegment(s)
	if err != nil {
		return err
	}
	return vfs.ReplaceFile(j.owner.fs, j.segmentPath(s.ID), raw)
}

// load finds the tails and the records, and finishes a trim that was cut short. It
// passes over files that are not named as its own.
func (j *journalDir) load(ctx context.Context, trimmed tails.Epoch, found *diskContents) error {
	d := j.owner
	names, err := d.fs.List(d.path(journalDirName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	j.made.Store(true)
	segments := make([]*storedSegment, len(names))
	var losses atomic.Int64
	var reading errgroup.Group
	reading.SetLimit(segmentWorkers)
	for i, name := range names {
		if id, ok := idIn(name, segmentSuffix); ok && ctx.Err() == nil {
			reading.Go(func() (err error) {
				if segments[i], err = j.loadSegment(id, trimmed); errors.Is(err, errDamagedSegment) {
					losses.Add(1)
					// Its size is counted when the garbage is measured, next.
					err = d.garbage.take(name, 0, func(path string) error { return d.fs.Rename(j.segmentPath(id), path) })
				}
				return err
			})
		}
	}
	if err := errors.Join(reading.Wait(), context.Cause(ctx)); err != nil {
		return err
	}
	found.losses += losses.Load()
	for i, name := range names {
		if segments[i] != nil {
			found.journal.segments = append(found.journal.segments, segments[i])
		} else if err := j.loadOther(name, &found.journal); err != nil {
			return err
		}
	}
	return j.sync() // whoever made the files may have died before syncing
}

func idIn(name, suffix string) (tails.ID, bool) {
	text, ok := strings.CutSuffix(name, suffix)
	if !ok {
		return tails.ID{}, false
	}
	id, err := tails.ParseID(text)
	return id, err == nil
}

// loadSegment returns nil for a record that has been trimmed.
func (j *journalDir) loadSegment(id tails.ID, trimmed tails.Epoch) (*storedSegment, error) {
	raw, err := vfs.ReadFile(j.owner.fs, j.segmentPath(id))
	if err != nil {
		return nil, err
	}
	s, err := parseSegment(raw)
	switch {
	case err != nil:
		return nil, err
	case s.ID != id:
		return nil, errDamagedSegment
	case s.Newest >= trimmed:
		return &storedSegment{Segment: s, disk: j.owner}, nil
	}
	if err := vfs.RemoveIfExists(j.owner.fs, j.tailPath(id)); err != nil {
		return nil, err
	}
	return nil, j.owner.fs.Remove(j.segmentPath(id))
}

// loadOther loads a tail, or removes a record that was never finished.
func (j *journalDir) loadOther(name string, found *journalContents) error {
	d := j.owner
	if _, ok := idIn(name, segmentSuffix+scratchSuffix); ok {
		return d.fs.Remove(d.path(journalDirName, name))
	}
	id, ok := idIn(name, tailSuffix)
	if !ok {
		return nil
	}
	file, err := loadTailFile(d, j.tailPath(id))
	if errors.Is(err, fs.ErrNotExist) {
		return nil // trimmed just now
	} else if err != nil {
		return err
	}
	d.space.used.Add(file.length)
	size := min(file.length, tails.MaxSize)
	found.tails = append(found.tails, &tail{id: id, created: time.Now(), disk: d, size: size, closed: true, file: file})
	return nil
}
