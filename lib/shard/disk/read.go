package disk

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"hexad/lib/content"
	"hexad/lib/shard"
)

// Locate implements shard.Reader. A hash that is not in the index costs no I/O.
func (s *Store) Locate(ctx context.Context, hashes []content.Hash) ([]shard.Info, error) {
	if err := s.enter(ctx); err != nil {
		return nil, err
	}
	defer s.leave()
	var infos []shard.Info
	var reported map[content.Hash]bool
	for _, hash := range hashes {
		shelves := s.touch(hash)
		if len(shelves) == 0 || reported[hash] {
			continue
		}
		found := s.glance(ctx, keyOf(hash), shelves)
		if err := errors.Join(found.err, s.interrupted(ctx)); err != nil {
			return nil, fmt.Errorf("locating %s: %w", hash.Hex(), err)
		}
		for _, c := range found.shards() {
			if c.Hash == hash {
				infos = append(infos, c.Info)
			}
		}
		if len(hashes) > 1 {
			if reported == nil {
				reported = make(map[content.Hash]bool)
			}
			reported[hash] = true
		}
	}
	return infos, nil
}

// touch clears a hash's marks and looks it up, in one step.
func (s *Store) touch(hash content.Hash) []shelf {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.marks.clear(hash)
	return s.index.lookup(keyOf(hash), nil)
}

// errOccupied means that a place holds another shard than the one wanted.
var errOccupied = errors.New("another shard has that key")

// Read implements shard.Reader. The stream also has WriteTo, which uses sendfile
// for a file, and Len.
func (s *Store) Read(ctx context.Context, id shard.ID, first, count int64) (io.ReadCloser, error) {
	if err := s.enter(ctx); err != nil {
		return nil, err
	}
	defer s.leave()
	if first < 0 || count < 0 {
		return nil, fmt.Errorf("%w: %d stripes from stripe %d", shard.ErrInvalid, count, first)
	}
	var stream io.ReadCloser
	err := s.withCopy(ctx, id, func(p place) (err error) {
		stream, err = p.read(ctx, id, first, count)
		return err
	})
	return stream, err
}

func (p place) read(ctx context.Context, id shard.ID, first, count int64) (io.ReadCloser, error) {
	src, found, err := p.open(toServe)
	if err != nil {
		return nil, err
	}
	var from, to int64
	switch {
	case found.ID != id:
		err = errOccupied
	case count > found.end.stripe-first:
		err = fmt.Errorf("%w: %d stripes from stripe %d, of a shard that has %d", shard.ErrInvalid, count, first, found.end.stripe)
	default:
		from, to, err = found.extent(first, count)
	}
	if err != nil {
		_ = src.Close() // only read
		return nil, err
	}
	return src.(streamer).stream(ctx, from, to), nil
}

// withCopy tries use on each place of a shard's key until one will do. A failure
// may be a writer's doing, so it counts only if it recurs under the key's lock.
func (s *Store) withCopy(ctx context.Context, id shard.ID, use func(place) error) error {
	k, trouble := keyOf(id.Hash), false
	settled := func(err error) bool {
		return err == nil || errors.Is(err, shard.ErrInvalid) || s.interrupted(ctx) != nil
	}
	for _, sh := range s.shelvesOf(k) {
		err := use(place{k, sh})
		if settled(err) {
			return err
		}
		trouble = trouble || !errors.Is(err, errOccupied)
	}
	var found findings
	if !trouble {
		return found.missing(id)
	}
	if err := s.keys.lock(ctx, k); err != nil {
		return err
	}
	defer s.keys.unlock(k)
	for _, sh := range s.shelvesOf(k) {
		err := use(place{k, sh})
		if settled(err) {
			return err
		}
		if !errors.Is(err, errOccupied) {
			s.judge(place{k, sh}, err, &found)
		}
	}
	return found.missing(id)
}

// Verify implements shard.Keeper. It succeeds if the shard has a sound copy and
// no damaged one is left.
func (s *Store) Verify(ctx context.Context, id shard.ID) error { return s.examine(ctx, id, true) }

// Inspect implements shard.Keeper.
func (s *Store) Inspect(ctx context.Context, id shard.ID) error { return s.examine(ctx, id, false) }

func (s *Store) examine(ctx context.Context, id shard.ID, setAside bool) error {
	if err := s.enter(ctx); err != nil {
		return err
	}
	defer s.leave()
	check := func(p place) error { return p.verify(id, func() error { return s.interrupted(ctx) }) }
	k, sound, trouble := keyOf(id.Hash), false, false
	for _, sh := range s.shelvesOf(k) {
		err := check(place{k, sh})
		sound = sound || err == nil
		trouble = trouble || err != nil && !errors.Is(err, errOccupied)
	}
	var found findings
	if trouble {
		if err := s.keys.lock(ctx, k); err != nil {
			return err
		}
		defer s.keys.unlock(k)
		sound = false
		for _, sh := range s.shelvesOf(k) {
			switch err := check(place{k, sh}); {
			case err == nil:
				sound = true
			case s.interrupted(ctx) != nil:
				return s.interrupted(ctx)
			case !setAside && errors.Is(err, shard.ErrDamaged):
				found.loss = err
			case !errors.Is(err, errOccupied):
				s.judge(place{k, sh}, err, &found)
			}
		}
	}
	if sound {
		return nil
	}
	return found.missing(id)
}

func (p place) verify(id shard.ID, interrupted func() error) error {
	src, found, err := p.open(toVerify)
	if err != nil {
		return err
	}
	defer src.Close()
	if found.ID != id {
		return errOccupied
	}
	return found.verify(interrupted)
}

// List implements shard.Keeper. It reads one footer for each shard listed.
func (s *Store) List(ctx context.Context, after shard.ID, limit int) ([]shard.Entry, error) {
	if err := s.enter(ctx); err != nil {
		return nil, err
	}
	defer s.leave()
	if limit < 0 {
		return nil, fmt.Errorf("%w: a listing of %d shards", shard.ErrInvalid, limit)
	}
	var page []shard.Entry
	for from := keyOf(after.Hash); len(page) < limit; {
		k, shelves := s.nextKey(from)
		if len(shelves) == 0 {
			break
		}
		found := s.glance(ctx, k, shelves)
		if err := errors.Join(found.err, s.interrupted(ctx)); err != nil {
			return nil, fmt.Errorf("listing the shards whose hashes start with %s: %w", k, err)
		}
		for _, c := range found.shards() {
			if c.Compare(after) > 0 && len(page) < limit {
				page = append(page, s.entryFor(c))
			}
		}
		if k|0xff == math.MaxUint64 {
			break
		}
		from = k + 0x100
	}
	return page, nil
}

func (s *Store) nextKey(from key) (key, []shelf) {
	s.mu.Lock()
	defer s.mu.Unlock()
	k, found := s.index.next(from)
	if !found {
		return 0, nil
	}
	return k, s.index.lookup(k, nil)
}

func (s *Store) entryFor(c held) shard.Entry {
	entry := shard.Entry{Info: c.Info, Stored: c.storedSize()}
	s.mu.Lock()
	defer s.mu.Unlock()
	if m, marked := s.marks.find(c.ID); marked {
		entry.Mark, entry.MarkAge = m.value, time.Since(m.made)
	}
	return entry
}
