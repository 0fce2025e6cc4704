package disk

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/google/uuid"

	"hexad/lib/shard"
	"hexad/lib/volume"
)

// writer stores whole shards, and replaces earlier copies of them.
type writer struct {
	life      *lifetime
	inventory *inventory
	keys      *keyLocks
	copies    *copyKeeper
	allocator *allocator
	log       *slog.Logger
	filesOnly bool
}

func (w *writer) Put(ctx context.Context, info shard.Info, blocks []byte) error {
	return w.store(ctx, info, blocks, allowOthers)
}

func (w *writer) Offer(ctx context.Context, info shard.Info, blocks []byte) error {
	if shard.Stripes(info.Size) > shard.MaxOfferStripes {
		return fmt.Errorf("%w: an offer has at most %d blocks", shard.ErrInvalid, shard.MaxOfferStripes)
	}
	return w.store(ctx, info, blocks, refuseOthers)
}

// otherShards says whether a new shard may join others of its hash.
type otherShards bool

const (
	allowOthers  otherShards = true
	refuseOthers otherShards = false
)

func (w *writer) store(ctx context.Context, info shard.Info, blocks []byte, others otherShards) error {
	if err := w.life.enter(ctx); err != nil {
		return err
	}
	defer w.life.leave()
	if err := w.put(ctx, info, blocks, others); err != nil {
		return fmt.Errorf("storing shard %s: %w", info.ID, err)
	}
	return nil
}

func (w *writer) put(ctx context.Context, info shard.Info, blocks []byte, others otherShards) error {
	if err := checkInfo(info); err != nil {
		return err
	}
	var end cursor
	table, err := end.stepAll(info.Number, blocks, make([]byte, 0, entrySize+footerSize))
	if err != nil {
		return err
	}
	if end.stripe > shard.MaxRunStripes {
		return fmt.Errorf("%w: %d blocks at once, and the limit is %d", shard.ErrInvalid, end.stripe, shard.MaxRunStripes)
	}
	f, err := newFooter(info, end)
	if err != nil {
		return err
	}
	trailer := f.appendTo(table)
	return w.withKeyLocked(ctx, f, others, func(k key, earlier []storedCopy) error {
		for _, c := range earlier {
			if c.footer == f && w.isSound(ctx, c) {
				return nil
			}
		}
		asFile := w.filesOnly || slices.ContainsFunc(w.inventory.lookup(k), isVolume)
		size := volume.Footprint(int(f.storedSize())) + volume.IndexEntrySize
		return w.allocator.onSomeDisk(size, func(d *disk) error {
			write := d.volumes.write
			if asFile {
				write = d.writeFile
			}
			return d.withSpace(size, func() error {
				p, err := write(k, blocks, trailer)
				if err != nil {
					return err
				}
				return w.supersede(p, earlier)
			})
		})
	})
}

// withKeyLocked clears the marks on a shard's hash, and runs write with its key locked
// and the copies that there already are. One that cannot be read is left out, and
// so left alone.
func (w *writer) withKeyLocked(ctx context.Context, f footer, others otherShards, write func(k key, earlier []storedCopy) error) error {
	k := keyOf(f.Hash)
	if err := w.keys.lock(ctx, k); err != nil {
		return err
	}
	defer w.keys.unlock(k)
	if len(w.inventory.unmarkAndLookup(f.Hash)) == 0 {
		return write(k, nil)
	}
	found := w.copies.describeLocked(k)
	earlier := found.of(f.ID)
	if others == refuseOthers && len(earlier) == 0 && slices.ContainsFunc(found.copies, func(c storedCopy) bool { return c.Hash == f.Hash }) {
		return shard.ErrOtherShard
	}
	for _, c := range earlier {
		if c.Size != f.Size {
			return fmt.Errorf("%w: that content has %d bytes, not %d", shard.ErrInvalid, c.Size, f.Size)
		}
	}
	return write(k, earlier)
}

// isSound checks a whole copy. A damaged one stays until it is superseded: its
// other blocks may be needed, and the new copy may yet be refused. The caller holds
// the key's lock.
func (w *writer) isSound(ctx context.Context, c storedCopy) bool {
	interrupted := func() error { return w.life.interrupted(ctx) }
	err := c.verify(c.ID, interrupted)
	if err != nil {
		err = c.verify(c.ID, interrupted) // damage counts only if it is seen twice
	}
	if err != nil && !errors.Is(err, shard.ErrDamaged) && interrupted() == nil {
		w.copies.handleReadError(c.place, err, &keyContents{})
	}
	return err == nil
}

// supersede publishes a new copy, and only then removes the earlier ones. The
// caller holds the key's lock.
func (w *writer) supersede(p place, earlier []storedCopy) error {
	if err := w.inventory.publish(p); err != nil {
		return err
	}
	for _, c := range earlier {
		if c.place != p && w.inventory.remove(c.place) {
			if err := w.copies.erase(c.place); err != nil {
				w.log.Warn("a second copy of a shard could not be removed", "shard", c.ID, "error", err)
			}
		}
	}
	return nil
}

// confirm answers a repeated Commit, whose temp is gone: it succeeds if the shard is stored.
func (w *writer) confirm(ctx context.Context, info shard.Info) error {
	if err := w.life.enter(ctx); err != nil {
		return err
	}
	defer w.life.leave()
	k := keyOf(info.Hash)
	found := w.copies.describe(ctx, k, w.inventory.unmarkAndLookup(info.Hash))
	for _, c := range found.copies {
		if c.Info == info {
			return nil
		}
	}
	return found.missing(info.ID)
}

// writeFile durably stores a whole shard as a file.
func (d *disk) writeFile(k key, blocks, trailer []byte) (p place, err error) {
	name := d.path(tempDir, uuid.NewString())
	file, err := d.fs.Create(name)
	if err != nil {
		return place{}, err
	}
	if err = file.WritevAt([][]byte{blocks, trailer}, 0); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		p, err = d.files.install(name, k, int64(len(blocks)+len(trailer)))
	}
	if err != nil {
		_ = d.fs.Remove(name) // or else the next start does
	}
	return p, err
}
