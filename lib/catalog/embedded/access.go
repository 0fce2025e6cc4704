package embedded

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"iter"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"hexad/internal/formats"
	"hexad/internal/slot"
	"hexad/lib/catalog"
)

// unavailable marks a failure, so that it cannot be taken for an answer.
func unavailable(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", catalog.ErrUnavailable, err)
}

// enter keeps the catalog open until c.life.RUnlock, unless it fails.
func (c *Catalog) enter(ctx context.Context) error {
	if ctx.Err() != nil {
		return unavailable(context.Cause(ctx))
	}
	c.life.RLock()
	if c.closed {
		c.life.RUnlock()
		return unavailable(pebble.ErrClosed)
	}
	return nil
}

func (c *Catalog) lock(name string) *sync.RWMutex {
	return &c.locks[maphash.String(c.seed, name)%uint64(len(c.locks))]
}

// view runs read while nothing is being written to name.
func (c *Catalog) view(ctx context.Context, name string, read func() error) error {
	if err := c.enter(ctx); err != nil {
		return err
	}
	defer c.life.RUnlock()
	lock := c.lock(name)
	lock.RLock()
	defer lock.RUnlock()
	return read()
}

// change is a batch that keeps its first error for the end.
type change struct {
	batch *pebble.Batch
	level formats.Level
	err   error
	// state is what it leaves a slot in, if it changes one.
	state *slot.State
	// replayable says that the journal has it, so that it needs no sync.
	replayable bool
}

func (b *change) set(key, value []byte) {
	if b.err == nil {
		b.err = b.batch.Set(key, value, nil)
	}
}

func (b *change) delete(key []byte) {
	if b.err == nil {
		b.err = b.batch.Delete(key, nil)
	}
}

// update runs write with name to itself, and makes the change durable.
func (c *Catalog) update(ctx context.Context, name string, write func(*change) error) error {
	if err := c.enter(ctx); err != nil {
		return err
	}
	defer c.life.RUnlock()
	lock := c.lock(name)
	lock.Lock()
	defer lock.Unlock()
	if ctx.Err() != nil {
		return unavailable(context.Cause(ctx))
	}

	b := change{batch: c.db.NewBatch(), level: c.Level()}
	if err := write(&b); err != nil {
		_ = b.batch.Close() // it only returns the batch to a pool
		return err
	}
	if b.err == nil && !b.batch.Empty() {
		b.err = c.commit(ctx, &b)
	}
	return unavailable(errors.Join(b.err, b.batch.Close()))
}

// logged runs a write to Pebble's log. Pebble panics with its locks held if it
// cannot extend or close the file; an HTTP server would catch that, and then hang.
func (c *Catalog) logged(write func() error) error {
	defer func() {
		if cause := recover(); cause != nil {
			pebbleLog{c.log}.Fatalf("%v", cause)
		}
	}()
	return write()
}

// scan runs read on one durable state of the catalog, with an iterator over its
// keys from lower up to upper.
func (c *Catalog) scan(ctx context.Context, lower, upper []byte, read func(pebble.Reader, *pebble.Iterator) error) (err error) {
	if err := c.enter(ctx); err != nil {
		return err
	}
	defer c.life.RUnlock()
	snapshot := c.db.NewSnapshot()
	defer func() { err = errors.Join(err, unavailable(snapshot.Close())) }()
	if c.writing.Load() > 0 {
		if err := c.logged(func() error { return c.db.LogData(nil, pebble.Sync) }); err != nil {
			return unavailable(err)
		}
	}
	it, err := snapshot.NewIter(&pebble.IterOptions{LowerBound: lower, UpperBound: upper})
	if err != nil {
		return unavailable(err)
	}
	// An iterator that failed looks exhausted; Close reports why.
	defer func() { err = errors.Join(err, unavailable(it.Close())) }()
	return read(snapshot, it)
}

func get[T any](from pebble.Reader, key []byte, decode func([]byte) (T, error)) (T, error) {
	var none T
	data, closer, err := from.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return none, catalog.ErrNotFound
	}
	if err != nil {
		return none, unavailable(err)
	}
	value, err := decode(data)
	return value, unavailable(errors.Join(err, closer.Close()))
}

func asText(data []byte) (string, error) { return string(data), nil }

// A stream is read in pages, so that a slow consumer pins nothing in Pebble.
const (
	pageLength = 512
	pageBytes  = 1 << 20
)

// stream yields pages until one is empty. Each is read given the item before it.
func stream[T any](page func(last *T) ([]T, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var last *T
		for {
			items, err := page(last)
			if err != nil {
				var none T
				yield(none, err)
				return
			}
			if len(items) == 0 {
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			last = &items[len(items)-1]
		}
	}
}
