package disk

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"hexad/lib/buffer"
	"hexad/lib/shard"
	"hexad/lib/vfs"
	"hexad/lib/volume"
)

// Put implements shard.Writer. The shard becomes a needle, unless a needle of
// another shard has its key.
func (s *Store) Put(ctx context.Context, info shard.Info, blocks []byte) error {
	return s.store(ctx, info, blocks, besideOthers)
}

// Offer implements shard.Writer.
func (s *Store) Offer(ctx context.Context, info shard.Info, blocks []byte) error {
	if shard.Stripes(info.Size) > shard.MaxOfferStripes {
		return fmt.Errorf("%w: an offer has at most %d blocks", shard.ErrInvalid, shard.MaxOfferStripes)
	}
	return s.store(ctx, info, blocks, onlyAlone)
}

// company says whether a new shard may join others of its hash.
type company bool

const (
	besideOthers company = true
	onlyAlone    company = false
)

func (s *Store) store(ctx context.Context, info shard.Info, blocks []byte, with company) error {
	if err := s.enter(ctx); err != nil {
		return err
	}
	defer s.leave()
	if err := s.put(ctx, info, blocks, with); err != nil {
		return fmt.Errorf("storing shard %s: %w", info.ID, err)
	}
	return nil
}

func (s *Store) put(ctx context.Context, info shard.Info, blocks []byte, with company) error {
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
	return s.asWriter(ctx, f, with, func(k key, earlier []held) error {
		for _, c := range earlier {
			// An offer stands in for a locate, and so reads no more than that would.
			if c.footer == f && (with == onlyAlone || s.isSound(ctx, c)) {
				return nil
			}
		}
		asFile := s.config.filesOnly || slices.ContainsFunc(s.shelvesOf(k), isVolume)
		size := volume.Footprint(int(f.storedSize())) + volume.IndexEntrySize
		return s.onSomeDisk(size, func(d *disk) error {
			write := d.volumes.write
			if asFile {
				write = d.writeFile
			}
			return d.spend(size, func() error {
				p, err := write(k, blocks, trailer)
				if err != nil {
					return err
				}
				return s.supersede(p, earlier)
			})
		})
	})
}

// asWriter clears the marks on a shard's hash, and runs write with its key locked
// and the copies that there already are. One that cannot be read is left out, and
// so left alone.
func (s *Store) asWriter(ctx context.Context, f footer, with company, write func(k key, earlier []held) error) error {
	k := keyOf(f.Hash)
	if err := s.keys.lock(ctx, k); err != nil {
		return err
	}
	defer s.keys.unlock(k)
	if len(s.touch(f.Hash)) == 0 {
		return write(k, nil)
	}
	found := s.survey(k)
	earlier := found.of(f.ID)
	if with == onlyAlone && len(earlier) == 0 && slices.ContainsFunc(found.copies, func(c held) bool { return c.Hash == f.Hash }) {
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
func (s *Store) isSound(ctx context.Context, c held) bool {
	interrupted := func() error { return s.interrupted(ctx) }
	err := c.verify(c.ID, interrupted)
	if err != nil {
		err = c.verify(c.ID, interrupted) // one bad read proves nothing
	}
	if err != nil && !errors.Is(err, shard.ErrDamaged) && interrupted() == nil {
		s.judge(c.place, err, &findings{})
	}
	return err == nil
}

// supersede lets a new copy answer, and only then removes the earlier ones. The
// caller holds the key's lock.
func (s *Store) supersede(p place, earlier []held) error {
	if err := s.publish(p); err != nil {
		return err
	}
	for _, c := range earlier {
		s.mu.Lock()
		present := c.place != p && s.index.remove(c.place)
		s.mu.Unlock()
		if present {
			if err := s.erase(c.place); err != nil {
				s.log.Warn("a second copy of a shard could not be removed", "shard", c.ID, "error", err)
			}
		}
	}
	return nil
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

// Commit implements shard.Writer.
func (s *Store) Commit(ctx context.Context, id uuid.UUID, end shard.Position, info shard.Info) error {
	if err := checkInfo(info); err != nil {
		return err
	}
	err := s.withTemp(ctx, id, func(t *temp) error {
		if t.committed {
			return shard.ErrNotFound
		}
		return s.commit(ctx, t, end, info)
	})
	if errors.Is(err, shard.ErrNotFound) {
		err = s.confirm(ctx, info)
	}
	if err != nil {
		return fmt.Errorf("committing temp %s: %w", id, err)
	}
	return nil
}

// confirm is a Commit whose temp is gone.
func (s *Store) confirm(ctx context.Context, info shard.Info) error {
	if err := s.enter(ctx); err != nil {
		return err
	}
	defer s.leave()
	k := keyOf(info.Hash)
	found := s.glance(ctx, k, s.touch(info.Hash))
	for _, c := range found.copies {
		if c.Info == info {
			return nil
		}
	}
	return found.missing(info.ID)
}

func (s *Store) commit(ctx context.Context, t *temp, end shard.Position, info shard.Info) error {
	f, err := t.name(end, info)
	if err != nil {
		return err
	}
	if t.end.stripe <= shard.MaxRunStripes {
		err = s.commitSmall(ctx, t, info)
	} else {
		err = s.asWriter(ctx, f, besideOthers, func(_ key, earlier []held) error { return s.commitLarge(t, f, earlier) })
	}
	if err != nil {
		return err
	}
	t.committed = true
	if err := s.discard(t); err != nil {
		s.log.Warn("a committed temp shard is left for tidying", "root", t.disk.root, "error", err)
	}
	return nil
}

// name checks that the temp can be the given shard.
func (t *temp) name(end shard.Position, info shard.Info) (footer, error) {
	at, err := t.admitSender(end)
	switch {
	case err != nil:
		return footer{}, err
	case at != t.end:
		return footer{}, t.offsetError(end)
	case info.Number != t.number:
		return footer{}, fmt.Errorf("%w: it holds shard %d, not %d", shard.ErrInvalid, t.number, info.Number)
	case !t.hash.IsZero() && t.hash != info.Hash:
		return footer{}, fmt.Errorf("%w: it was opened for content %s, not %s", shard.ErrInvalid, t.hash.Hex(), info.Hash.Hex())
	}
	return newFooter(info, t.end)
}

func (s *Store) commitSmall(ctx context.Context, t *temp, info shard.Info) error {
	buf := buffer.Get(int(t.end.offset))
	defer buf.Release()
	if err := vfs.ReadFull(t.file, buf.B, 0); err != nil {
		return err
	}
	return s.put(ctx, info, buf.B, besideOthers)
}

// commitLarge replaces any earlier copy, which costs less than checking it. The
// trailer may dip into the reserve: a shard that got this far should not be lost for it.
func (s *Store) commitLarge(t *temp, f footer, earlier []held) error {
	if err := t.takeOver(t.epoch, t.end); err != nil {
		return s.writeFailed(t.disk, t.breakOn(err))
	}
	if err := t.seal(f); err != nil {
		return s.writeFailed(t.disk, t.rollBackOn(err))
	}
	p, err := t.disk.files.install(t.path(), keyOf(f.Hash), f.storedSize())
	if err != nil {
		// Not breakOn, which would truncate a file that may now be in objects/.
		t.broken = err
		return s.writeFailed(t.disk, err)
	}
	t.setLength(0)
	t.closeFile()
	return s.supersede(p, earlier)
}
