package disk

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"syscall"

	"hexad/lib/shard"
)

// copyKeeper finds out from the disks which copies a key has, and removes those
// that are damaged or no longer wanted.
type copyKeeper struct {
	inventory *inventory
	keys      *keyLocks
	health    *health
	log       *slog.Logger
}

// describe reads the footers of a key's copies without taking the key's lock. A
// concurrent writer can make a read fail, so after a failure it reads again under the lock.
func (ck *copyKeeper) describe(ctx context.Context, k key, containers []container) keyContents {
	var found keyContents
	for _, cont := range containers {
		c, err := place{k, cont}.describe()
		if err != nil {
			if err := ck.keys.lock(ctx, k); err != nil {
				return keyContents{err: err}
			}
			defer ck.keys.unlock(k)
			return ck.describeLocked(k)
		}
		found.copies = append(found.copies, c)
	}
	return found
}

// describeLocked reads the footers of a key's copies, and handles those that fail. The
// caller holds the key's lock.
func (ck *copyKeeper) describeLocked(k key) keyContents {
	var found keyContents
	for _, cont := range ck.inventory.lookup(k) {
		p := place{k, cont}
		c, err := p.describe()
		if err != nil && !errors.Is(err, errVanished) {
			c, err = p.describe() // damage counts only if it is seen twice
		}
		if err != nil {
			ck.handleReadError(p, err, &found)
			continue
		}
		found.copies = append(found.copies, c)
	}
	return found
}

// handleReadError acts on a failure to read a copy, and notes the outcome in found. The
// caller holds the key's lock.
func (ck *copyKeeper) handleReadError(p place, err error, found *keyContents) {
	d := p.container.disk()
	switch {
	case errors.Is(err, shard.ErrDamaged):
		found.loss = err
		if ck.inventory.lose(p, err) {
			if err := p.container.setAside(p.key); err != nil {
				ck.log.Error("a damaged shard could not be moved to garbage", "root", d.root, "key", p.key, "error", err)
				ck.health.testAfterError(d, err)
			}
		}
	case errors.Is(err, errVanished):
		ck.inventory.lose(p, err)
	default:
		found.err = errors.Join(found.err, err)
		ck.health.testAfterError(d, err)
		if errors.Is(err, syscall.EIO) {
			ck.health.countReadError(p, err)
		}
	}
}

// erase removes from the disk a copy that has left the index, or else puts it
// back. The caller holds the key's lock.
func (ck *copyKeeper) erase(p place) error {
	err := p.container.remove(p.key)
	if err != nil {
		_ = ck.inventory.publish(p) // a failed disk has no entries
		ck.health.testAfterError(p.container.disk(), err)
	}
	return err
}

// keyContents is the result of reading the copies under one key.
type keyContents struct {
	copies []storedCopy
	loss   error // why something has just left the index, if anything has
	err    error // why there may be more than copies
}

func (f keyContents) of(id shard.ID) []storedCopy {
	return slices.DeleteFunc(slices.Clone(f.copies), func(c storedCopy) bool { return c.ID != id })
}

// missing says why there is no copy of a shard to offer.
func (f keyContents) missing(id shard.ID) error {
	switch {
	case f.err != nil:
		return fmt.Errorf("shard %s: %w", id, f.err)
	case errors.Is(f.loss, shard.ErrDamaged):
		return fmt.Errorf("shard %s: %w", id, f.loss)
	}
	return fmt.Errorf("%w: %s", shard.ErrNotFound, id)
}

// shards returns one copy of each shard, in ID order.
func (f keyContents) shards() []storedCopy {
	slices.SortFunc(f.copies, func(a, b storedCopy) int { return a.Compare(b.ID) })
	return slices.CompactFunc(f.copies, func(a, b storedCopy) bool { return a.ID == b.ID })
}
