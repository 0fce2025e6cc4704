package embedded

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"hexad/internal/slot"
	"hexad/lib/catalog"
	"hexad/lib/catalog/internal/history"
)

var (
	_ slot.Catalog        = (*Catalog)(nil)
	_ slot.Damageable     = (*Catalog)(nil)
	_ catalog.Replaceable = (*Catalog)(nil)
)

// journaling is the part of a Catalog that implements slot.Catalog.
type journaling struct {
	catalog *Catalog
	journal slot.Journal

	// epoch is held for reading by a change from when it gets its revision until it is applied.
	epoch    sync.RWMutex
	counter  atomic.Int64
	revision atomic.Int64 // the last that was given out

	damage   atomic.Pointer[error]
	verified atomic.Bool
	replaced atomic.Pointer[func(id string)]
}

// UseJournal is as slot.Catalog says. Like the other methods that it names, it is for Hexad's own packages.
func (j *journaling) UseJournal(journal slot.Journal) { j.journal = journal }

func (j *journaling) loadCounter() error {
	counter, err := get(j.catalog.db, []byte(counterKey), func(text []byte) (int64, error) { return strconv.ParseInt(string(text), 10, 64) })
	if err != nil && !errors.Is(err, catalog.ErrNotFound) {
		return err
	}
	j.counter.Store(counter)
	j.revision.Store(max(j.revision.Load(), int64(slot.First(slot.Epoch(counter)))))
	return nil
}

// commit makes a change durable, through the journal if it has one that takes it, and applies it.
func (j *journaling) commit(ctx context.Context, b *change) error {
	c := j.catalog
	if b.state != nil {
		j.epoch.RLock()
		defer j.epoch.RUnlock()
		if j.journal != nil && j.counter.Load() > 0 && !slot.IsUnjournaled(ctx) {
			b.state.Revision = slot.Revision(j.revision.Add(1))
			if err := j.journal.Append(ctx, *b.state); err != nil {
				return err
			}
			b.replayable = true
		}
	}
	if b.replayable {
		return c.logged(func() error { return b.batch.Commit(pebble.NoSync) })
	}
	c.writing.Add(1)
	defer c.writing.Add(-1)
	return c.logged(func() error { return b.batch.Commit(pebble.Sync) })
}

// Damage is as slot.Damageable says.
func (j *journaling) Damage(ctx context.Context) error {
	c := j.catalog
	if err := c.enter(ctx); err != nil {
		return err
	}
	defer c.life.RUnlock()
	if !j.verified.Swap(true) {
		if err := c.files.verify(context.WithoutCancel(ctx), c.db, c.log); errors.Is(blame(err), slot.ErrBehind) {
			j.damage.Store(&err)
		}
	}
	if damage := j.damage.Load(); damage != nil {
		return damageError{*damage}
	}
	return nil
}

// Counter is as slot.Catalog says.
func (j *journaling) Counter(ctx context.Context, least slot.Epoch) (slot.Epoch, error) {
	if err := j.catalog.enter(ctx); err != nil {
		return 0, err
	}
	defer j.catalog.life.RUnlock()
	return j.atLeast(least)
}

func (j *journaling) atLeast(least slot.Epoch) (slot.Epoch, error) {
	counter := slot.Epoch(j.counter.Load())
	if counter < least {
		return 0, fmt.Errorf("%w: its counter is %d, and the disks' is %d", slot.ErrBehind, counter, least)
	}
	return counter, nil
}

// RaiseCounter also syncs every change of an earlier epoch.
func (j *journaling) RaiseCounter(ctx context.Context, least, to slot.Epoch) error {
	c := j.catalog
	if err := c.enter(ctx); err != nil {
		return err
	}
	defer c.life.RUnlock()
	j.epoch.Lock()
	defer j.epoch.Unlock()
	counter, err := j.atLeast(least)
	if err != nil {
		return err
	}
	to = max(to, counter)
	if err := c.logged(func() error { return c.db.Set([]byte(counterKey), strconv.AppendInt(nil, int64(to), 10), pebble.Sync) }); err != nil {
		return unavailable(err)
	}
	return j.loadCounter()
}

// Replay is as slot.Catalog says.
func (j *journaling) Replay(ctx context.Context, states []slot.State) (clashes []slot.State, err error) {
	c := j.catalog
	for _, given := range states {
		state, err := history.Admit(given)
		if err != nil {
			return nil, err
		}
		err = c.update(ctx, state.Key().Name, func(b *change) error {
			b.replayable = true
			if state.Record != nil {
				return replayRecord(c, b, state.Record, state.Removed)
			}
			return replayVersion(c, b, *state.Version, state.Removed)
		})
		if errors.Is(err, errClash) {
			clashes = append(clashes, given)
		} else if err != nil {
			return nil, err
		}
	}
	return clashes, nil
}

// SetAside is as slot.Catalog says. If the new catalog cannot be made, this one stays closed.
func (j *journaling) SetAside(_ context.Context, keep slot.Keeping) (where string, err error) {
	c := j.catalog
	c.life.Lock()
	defer c.life.Unlock()
	if c.closed {
		return "", unavailable(pebble.ErrClosed)
	}
	c.closed = true
	c.sweeps.Wait()
	if err := c.db.Close(); err != nil {
		c.log.Debug("closing the old catalog", "error", err)
	}
	if keep != slot.Discard {
		where, err = c.files.moveAside()
	} else {
		err = c.files.clear()
	}
	if err == nil {
		err = c.load()
	}
	if err != nil {
		return "", unavailable(fmt.Errorf("setting the catalog aside: %w", err))
	}
	c.closed = false
	if tell := j.replaced.Load(); tell != nil {
		(*tell)(c.clusterID)
	}
	return where, nil
}

// OnReplace implements catalog.Replaceable.
func (j *journaling) OnReplace(tell func(id string)) { j.replaced.Store(&tell) }
