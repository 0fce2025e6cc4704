package access

import (
	"context"
	"sync"
	"time"
)

const cacheSize = 4096

// cache remembers successful look-ups for CacheLife. Failures are not kept, so a
// new key works everywhere at once and strangers cannot fill it.
type cache[T any] struct {
	mutex   sync.RWMutex
	entries map[string]cached[T]
	// forgotten counts calls of forget, so that a look-up which overlaps one does
	// not bring back what it read before.
	forgotten uint64
}

type cached[T any] struct {
	value T
	asked time.Time // before the look-up, so that a slow one gains no time
}

func newCache[T any]() *cache[T] { return &cache[T]{entries: map[string]cached[T]{}} }

func (c *cache[T]) get(ctx context.Context, key string, now time.Time, lookUp func(context.Context) (T, error)) (T, error) {
	c.mutex.RLock()
	entry, found := c.entries[key]
	forgotten := c.forgotten
	c.mutex.RUnlock()
	if found && now.Sub(entry.asked).Abs() < CacheLife {
		return entry.value, nil
	}
	value, err := lookUp(ctx)
	if err != nil {
		return value, err
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if len(c.entries) >= cacheSize {
		clear(c.entries)
	}
	if c.forgotten == forgotten {
		c.entries[key] = cached[T]{value: value, asked: now}
	}
	return value, nil
}

func (c *cache[T]) forget(key string) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.forgotten++
	delete(c.entries, key)
}
