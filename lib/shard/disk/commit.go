package disk

import (
	"context"
	"errors"
	"fmt"

	"github.com/google/uuid"

	"hexad/lib/buffer"
	"hexad/lib/shard"
	"hexad/lib/vfs"
)

func (tw *tempWriter) Commit(ctx context.Context, id uuid.UUID, end shard.Position, info shard.Info) error {
	if err := checkInfo(info); err != nil {
		return err
	}
	err := tw.withTemp(ctx, id, func(t *temp) error {
		if t.committed {
			return shard.ErrNotFound
		}
		return tw.commit(ctx, t, end, info)
	})
	if errors.Is(err, shard.ErrNotFound) {
		err = tw.writer.confirm(ctx, info)
	}
	if err != nil {
		return fmt.Errorf("committing temp %s: %w", id, err)
	}
	return nil
}

func (tw *tempWriter) commit(ctx context.Context, t *temp, end shard.Position, info shard.Info) error {
	f, err := t.footerFor(end, info)
	if err != nil {
		return err
	}
	if t.end.stripe <= shard.MaxRunStripes {
		err = tw.commitSmall(ctx, t, info)
	} else {
		err = tw.writer.withKeyLocked(ctx, f, allowOthers, func(_ key, earlier []storedCopy) error { return tw.commitLarge(t, f, earlier) })
	}
	if err != nil {
		return err
	}
	t.committed = true
	if err := tw.temps.discard(t); err != nil {
		tw.log.Warn("a committed temp shard is left for tidying", "root", t.disk.root, "error", err)
	}
	return nil
}

func (tw *tempWriter) commitSmall(ctx context.Context, t *temp, info shard.Info) error {
	buf := buffer.Get(int(t.end.offset))
	defer buf.Release()
	if err := vfs.ReadFull(t.file, buf.B, 0); err != nil {
		return err
	}
	return tw.writer.put(ctx, info, buf.B, allowOthers)
}

// commitLarge replaces any earlier copy, which costs less than checking it. The
// trailer may use the disk's headroom, so that a complete shard is not refused for a few bytes.
func (tw *tempWriter) commitLarge(t *temp, f footer, earlier []storedCopy) error {
	if err := t.takeOver(t.epoch, t.end); err != nil {
		return tw.health.writeFailed(t.disk, t.breakOn(err))
	}
	if err := t.seal(f); err != nil {
		return tw.health.writeFailed(t.disk, t.rollBackOn(err))
	}
	p, err := t.disk.files.install(t.path(), keyOf(f.Hash), f.storedSize())
	if err != nil {
		// Not breakOn, which would truncate a file that may now be in objects/.
		t.broken = err
		return tw.health.writeFailed(t.disk, err)
	}
	t.setLength(0)
	t.closeFile()
	return tw.writer.supersede(p, earlier)
}

// footerFor checks that the temp can be the given shard, and returns that shard's footer.
func (t *temp) footerFor(end shard.Position, info shard.Info) (footer, error) {
	at, err := t.checkSender(end)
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
