package disk

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"hexad/lib/shard"
)

const (
	// maxTemps is how many temp shards a server holds at once.
	maxTemps = 100_000
	// tempOpenTime is how long an idle temp keeps its file open.
	tempOpenTime = time.Minute
)

// loadTemps keeps the resumable temps, unread, and clears away everything else
// that an earlier run left in temp/.
func (d *disk) loadTemps() ([]*temp, error) {
	names, err := d.fs.List(d.path(tempDir))
	if err != nil {
		return nil, err
	}
	has := func(name string) bool { _, found := slices.BinarySearch(names, name); return found }
	var temps []*temp
	for _, name := range names {
		base, _, _ := strings.Cut(name, ".")
		id, err := uuid.Parse(base)
		switch {
		case err != nil && base != "probe": // not ours
		case !has(base) || !has(base+resumeSuffix):
			if err := d.fs.Remove(d.path(tempDir, name)); err != nil {
				return nil, err
			}
		case name == id.String():
			info, err := d.fs.Stat(d.path(tempDir, name))
			if err != nil {
				return nil, err
			}
			t := &temp{id: id, disk: d, resumable: true, hasSide: true, touched: time.Now()}
			t.setLength(info.Size())
			temps = append(temps, t)
		}
	}
	return temps, nil
}

func (s *Store) allTemps() []*temp {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.temps))
}

// withTemp runs use with a temp locked.
func (s *Store) withTemp(ctx context.Context, id uuid.UUID, use func(*temp) error) error {
	if err := s.enter(ctx); err != nil {
		return err
	}
	defer s.leave()
	s.mu.Lock()
	t := s.temps[id]
	s.mu.Unlock()
	if t != nil {
		t.mu.Lock()
		defer t.mu.Unlock()
	}
	if t == nil || t.gone || t.disk.problem() != nil {
		return fmt.Errorf("%w: temp %s", shard.ErrNotFound, id)
	}
	return use(t)
}

// forget ends a locked temp, whatever becomes of its files.
func (s *Store) forget(t *temp) {
	t.closeFile()
	t.gone = true
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.temps[t.id] == t {
		delete(s.temps, t.id)
	}
}

// discard removes a locked temp. If that fails, it stays, to be removed later.
func (s *Store) discard(t *temp) error {
	if err := t.removeFiles(); err != nil {
		t.broken = err
		s.suspect(t.disk, err)
		return fmt.Errorf("removing temp shard %s: %w", t.id, err)
	}
	s.forget(t)
	return nil
}

// dropTemps forgets the temps of a failed disk.
func (s *Store) dropTemps(d *disk) {
	for _, t := range s.allTemps() {
		if t.disk == d {
			t.mu.Lock()
			s.forget(t)
			t.mu.Unlock()
		}
	}
}

// Create implements shard.Writer.
func (s *Store) Create(ctx context.Context, spec shard.TempSpec) (uuid.UUID, error) {
	if err := s.enter(ctx); err != nil {
		return uuid.Nil, err
	}
	defer s.leave()
	if err := s.checkSpec(spec); err != nil {
		return uuid.Nil, err
	}
	stripes := shard.Stripes(max(spec.Size, 0))
	most := max(spec.Size, 0)/shard.DataShards + stripes*int64(shard.BlockSize(1)) + entries(stripes)*entrySize + footerSize
	var t *temp
	err := s.onSomeDisk(most, func(d *disk) error {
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
	s.mu.Lock()
	defer s.mu.Unlock()
	s.temps[t.id] = t
	return t.id, nil
}

func (s *Store) checkSpec(spec shard.TempSpec) error {
	s.mu.Lock()
	open := len(s.temps)
	s.mu.Unlock()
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

// Append implements shard.Writer. A call that is refused changes nothing.
func (s *Store) Append(ctx context.Context, id uuid.UUID, at shard.Position, blocks []byte, sync bool) error {
	return s.withTemp(ctx, id, func(t *temp) error {
		from, err := t.admitSender(at)
		if err != nil {
			return err
		}
		end := from
		table, err := end.stepAll(t.number, blocks, nil)
		if err != nil {
			return err
		}
		t.touched = time.Now()
		return s.writeFailed(t.disk, t.disk.spend(int64(len(blocks)), func() error {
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

// admitSender returns the boundary at which a sender may write.
func (t *temp) admitSender(at shard.Position) (cursor, error) {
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
	if t.length != from.offset || t.ragged {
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

// Abort implements shard.Writer.
func (s *Store) Abort(ctx context.Context, id uuid.UUID) error {
	if err := s.withTemp(ctx, id, s.discard); !errors.Is(err, shard.ErrNotFound) {
		return err
	}
	return nil
}

// StatTemp implements shard.Writer.
func (s *Store) StatTemp(ctx context.Context, id uuid.UUID) (described shard.Temp, err error) {
	err = s.withTemp(ctx, id, func(t *temp) error {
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

// ReadTemp implements shard.Writer.
func (s *Store) ReadTemp(ctx context.Context, id uuid.UUID) (stream io.ReadCloser, err error) {
	err = s.withTemp(ctx, id, func(t *temp) error {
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

// Temps implements shard.Keeper. One that cannot be read is listed as empty, so
// that it can still be aborted.
func (s *Store) Temps(ctx context.Context) ([]shard.Temp, error) {
	if err := s.interrupted(ctx); err != nil {
		return nil, err
	}
	var temps []shard.Temp
	for _, t := range s.allTemps() {
		err := s.withTemp(ctx, t.id, func(t *temp) error {
			if !t.loaded {
				if err := t.prepare(); err != nil && !errors.Is(err, fs.ErrNotExist) {
					s.log.Warn("a temp shard cannot be read", "root", t.disk.root, "temp", t.id, "error", err)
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

func (s *Store) tidyTemps() error {
	var errs []error
	for _, t := range s.allTemps() {
		if !t.mu.TryLock() {
			continue // so not idle
		}
		switch idle := time.Since(t.touched); {
		case t.gone || t.disk.problem() != nil:
		case t.committed || !t.resumable && (idle >= s.config.TempIdle || t.broken != nil):
			errs = append(errs, s.discard(t))
		case idle >= tempOpenTime && t.resumable && t.file != nil && t.loaded && t.broken == nil:
			// A write error that nobody has asked about is forgotten with the descriptor.
			errs = append(errs, t.rollBackOn(t.sync()))
			t.closeFile()
		}
		t.mu.Unlock()
	}
	return errors.Join(errs...)
}
