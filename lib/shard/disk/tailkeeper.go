package disk

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"

	"hexad/internal/tails"
	"hexad/lib/shard"
	"hexad/lib/vfs"
)

// tailKeeper writes, reads and removes the files of tails.
type tailKeeper struct {
	journalTables
	set       *diskSet
	inventory *inventory
	allocator *allocator
	health    *health

	// cluster has been allowed to write, which is never undone. It spares appends the
	// lock that shards use.
	cluster atomic.Pointer[string]
}

func (tk *tailKeeper) admit(clusterID string) error {
	if known := tk.cluster.Load(); known != nil && *known == clusterID {
		return nil
	}
	r := tk.set.currentRecord()
	if err := r.takesJournal(clusterID); err != nil {
		return err
	}
	tk.cluster.Store(&r.Cluster)
	return nil
}

func (tk *tailKeeper) append(ctx context.Context, clusterID string, a tails.Append) error {
	if err := tk.admit(clusterID); err != nil {
		return err
	}
	if err := a.Check(); err != nil {
		return fmt.Errorf("%w: %w", shard.ErrInvalid, err)
	}
	t, err := tk.tails.begin(ctx, a)
	if err != nil {
		return err
	}
	if t.disk == nil {
		err = tk.create(t, len(a.Data))
	}
	if err == nil {
		err = tk.health.writeFailed(t.file.disk, t.file.write(a.Data, a.Offset))
	}
	return tk.tails.end(t, a.Offset+int64(len(a.Data)), err)
}

// create gives a new tail its file. Only an empty file is given up for one on another
// disk, so that a restart that finds both can tell which is the tail.
func (tk *tailKeeper) create(t *tail, appending int) error {
	// The tail is in the table already, so a record that this misses finds it there.
	if tk.segments.find(t.id) != nil {
		return fmt.Errorf("%w: its segment is recorded", tails.ErrClosed)
	}
	return tk.allocator.onSomeDisk(0, func(d *disk) error {
		var file tailFile
		err := tk.health.whilePresent(d, func() error {
			return d.withSpare(appending, func() (err error) {
				file, err = createTailFile(d, t.id)
				return err
			})
		})
		if err != nil {
			return err
		}
		return tk.tails.attach(t, file)
	})
}

func (tk *tailKeeper) read(ctx context.Context, id tails.ID, offset int64) ([]byte, error) {
	if offset < 0 {
		return nil, fmt.Errorf("%w: the offset is %d", shard.ErrInvalid, offset)
	}
	t, size := tk.tails.find(id)
	if t == nil {
		return nil, shard.ErrNotFound
	}
	data, err := t.file.read(offset, size)
	switch {
	case err == nil:
		return data, nil
	case !errors.Is(err, fs.ErrNotExist):
		tk.health.testAfterError(t.file.disk, err)
		return nil, err
	}
	tk.health.checkPresence(t.file.disk)
	if _, err := tk.tails.close(ctx, id); err != nil {
		return nil, err
	}
	// One that has a record may be being dropped.
	if tk.tails.remove(t) && tk.segments.find(id) == nil {
		tk.inventory.loseTail(t, err)
	}
	return nil, shard.ErrNotFound
}

func (tk *tailKeeper) close(ctx context.Context, id tails.ID) error {
	t, err := tk.tails.close(ctx, id)
	if err == nil && t == nil {
		return shard.ErrNotFound
	}
	return err
}

func (tk *tailKeeper) drop(ctx context.Context, clusterID string, id tails.ID) error {
	if err := tk.admit(clusterID); err != nil {
		return err
	}
	if s := tk.segments.find(id); s != nil {
		tk.health.checkPresence(s.disk)
	}
	if t, _ := tk.tails.find(id); t == nil {
		return nil
	}
	if tk.segments.find(id) == nil {
		return fmt.Errorf("%w: this server has no record of its segment", shard.ErrInvalid)
	}
	return tk.remove(ctx, id)
}

// remove durably removes a tail, if it is there.
func (tk *tailKeeper) remove(ctx context.Context, id tails.ID) error {
	t, err := tk.tails.close(ctx, id)
	if t == nil {
		return err
	}
	d := t.file.disk
	err = tk.health.whilePresent(d, func() error {
		return errors.Join(vfs.RemoveIfExists(d.fs, t.file.path), d.journal.sync())
	})
	if err = tk.health.writeFailed(d, err); err != nil && d.problem() == nil {
		return err
	}
	tk.tails.remove(t)
	return nil
}
