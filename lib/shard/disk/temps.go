package disk

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"slices"
	"time"

	"github.com/google/uuid"

	"hexad/lib/shard"
)

// maxTemps is how many temp shards a server holds at once.
const maxTemps = 100_000

// tempWriter creates temp shards, appends to them, and commits them as shards.
type tempWriter struct {
	life      *lifetime
	temps     *tempTable
	allocator *allocator
	health    *health
	writer    *writer
	log       *slog.Logger
}

// withTemp runs use with a temp locked.
func (tw *tempWriter) withTemp(ctx context.Context, id uuid.UUID, use func(*temp) error) error {
	if err := tw.life.enter(ctx); err != nil {
		return err
	}
	defer tw.life.leave()
	t := tw.temps.get(id)
	if t != nil {
		t.mu.Lock()
		defer t.mu.Unlock()
	}
	if t == nil || t.gone || t.disk.problem() != nil {
		return fmt.Errorf("%w: temp %s", shard.ErrNotFound, id)
	}
	return use(t)
}

func (tw *tempWriter) Create(ctx context.Context, spec shard.TempSpec) (uuid.UUID, error) {
	if err := tw.life.enter(ctx); err != nil {
		return uuid.Nil, err
	}
	defer tw.life.leave()
	if err := tw.checkSpec(spec); err != nil {
		return uuid.Nil, err
	}
	stripes := shard.Stripes(max(spec.Size, 0))
	most := max(spec.Size, 0)/shard.DataShards + stripes*int64(shard.BlockSize(1)) + entries(stripes)*entrySize + footerSize
	var t *temp
	err := tw.allocator.onSomeDisk(most, func(d *disk) error {
		if d.room() < most && (d.measureSpace() != nil || d.room() < most) {
			return fmt.Errorf("%w: %s has %d bytes left, and the shard may need %d", shard.ErrNoSpace, d.root, d.room(), most)
		}
		t = &temp{id: uuid.New(), disk: d, resumable: spec.Resumable, loaded: true, touched: time.Now(), hash: spec.Hash, number: spec.Number}
		if err := t.create(); err != nil {
			return errors.Join(err, t.removeFiles())
		}
		return nil
	})
	if err != nil {
		return uuid.Nil, fmt.Errorf("creating a temp shard: %w", err)
	}
	tw.temps.add(t)
	return t.id, nil
}

func (tw *tempWriter) checkSpec(spec shard.TempSpec) error {
	open := tw.temps.count()
	switch {
	case spec.Size < -1:
		return fmt.Errorf("%w: content of %d bytes", shard.ErrInvalid, spec.Size)
	case spec.Size > maxContentSize:
		return fmt.Errorf("%w: content of %d bytes, and the limit is %d", shard.ErrNoSpace, spec.Size, int64(maxContentSize))
	case open >= maxTemps:
		return fmt.Errorf("%w: it already has %d temp shards", shard.ErrNoSpace, open)
	}
	return checkNumber(spec.Number)
}

func (tw *tempWriter) Append(ctx context.Context, id uuid.UUID, at shard.Position, blocks []byte, sync bool) error {
	return tw.withTemp(ctx, id, func(t *temp) error {
		from, err := t.checkSender(at)
		if err != nil {
			return err
		}
		end := from
		table, err := end.stepAll(t.number, blocks, nil)
		if err != nil {
			return err
		}
		t.touched = time.Now()
		return tw.health.writeFailed(t.disk, t.disk.withSpace(int64(len(blocks)), func() error {
			if err := t.takeOver(at.Epoch, from); err != nil {
				return err
			}
			err := t.write(blocks, end, table)
			if err == nil && sync && t.synced < t.end.offset {
				err = t.sync()
			}
			return t.rollBackOn(err)
		}))
	})
}

// checkSender returns the boundary at which a sender may write.
func (t *temp) checkSender(at shard.Position) (cursor, error) {
	if err := t.prepare(); err != nil {
		return cursor{}, err
	}
	switch {
	case at.Epoch < t.epoch:
		return cursor{}, fmt.Errorf("%w: epoch %d has passed, and it is now %d", shard.ErrStaleEpoch, at.Epoch, t.epoch)
	case at.Epoch == t.epoch && at != t.position():
		return cursor{}, t.offsetError(at)
	}
	return t.find(at)
}

// takeOver makes the temp end at from, for the sender of the given epoch. The cut
// comes first: a crash between the two must not give that sender another's blocks.
func (t *temp) takeOver(epoch int64, from cursor) error {
	if t.length != from.offset || t.hasTail {
		if err := t.cut(from); err != nil {
			return t.breakOn(err)
		}
	}
	if epoch == t.epoch {
		return nil
	}
	// A failure here touches only the spare state, which the next attempt writes anew.
	return t.setEpoch(epoch)
}

func (tw *tempWriter) Abort(ctx context.Context, id uuid.UUID) error {
	if err := tw.withTemp(ctx, id, tw.temps.discard); !errors.Is(err, shard.ErrNotFound) {
		return err
	}
	return nil
}

func (tw *tempWriter) StatTemp(ctx context.Context, id uuid.UUID) (described shard.Temp, err error) {
	err = tw.withTemp(ctx, id, func(t *temp) error {
		if err := t.prepare(); err != nil {
			return err
		}
		described = t.describe()
		return nil
	})
	return described, err
}

func (t *temp) describe() shard.Temp {
	return shard.Temp{ID: t.id, Number: t.number, Resumable: t.resumable, End: t.position(), Idle: time.Since(t.touched)}
}

func (tw *tempWriter) ReadTemp(ctx context.Context, id uuid.UUID) (stream io.ReadCloser, err error) {
	err = tw.withTemp(ctx, id, func(t *temp) error {
		if err := t.prepare(); err != nil {
			return err
		}
		file, err := t.disk.fs.Open(t.path())
		if err == nil {
			stream = &fileStream{ctx: ctx, file: file, end: t.end.offset}
		}
		return err
	})
	return stream, err
}

func (tw *tempWriter) Temps(ctx context.Context) ([]shard.Temp, error) {
	if err := tw.life.interrupted(ctx); err != nil {
		return nil, err
	}
	var temps []shard.Temp
	for _, t := range tw.temps.all() {
		err := tw.withTemp(ctx, t.id, func(t *temp) error {
			if !t.loaded {
				if err := t.prepare(); err != nil && !errors.Is(err, fs.ErrNotExist) {
					tw.log.Warn("a temp shard cannot be read", "root", t.disk.root, "temp", t.id, "error", err)
				}
				t.closeFile()
			}
			temps = append(temps, t.describe())
			return nil
		})
		if err != nil && !errors.Is(err, shard.ErrNotFound) {
			return nil, err
		}
	}
	slices.SortFunc(temps, func(a, b shard.Temp) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	return temps, nil
}
