package disk

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"

	"hexad/lib/content"
	"hexad/lib/shard"
)

// reader finds, lists, serves and verifies stored shards.
type reader struct {
	life      *lifetime
	inventory *inventory
	keys      *keyLocks
	copies    *copyKeeper
}

func (r *reader) Locate(ctx context.Context, hashes []content.Hash) ([]shard.Info, error) {
	if err := r.life.enter(ctx); err != nil {
		return nil, err
	}
	defer r.life.leave()
	var infos []shard.Info
	var reported map[content.Hash]bool
	for _, hash := range hashes {
		containers := r.inventory.unmarkAndLookup(hash)
		if len(containers) == 0 || reported[hash] {
			continue
		}
		found := r.copies.describe(ctx, keyOf(hash), containers)
		if err := errors.Join(found.err, r.life.interrupted(ctx)); err != nil {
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

// errOccupied means that a place holds another shard than the one wanted.
var errOccupied = errors.New("another shard has that key")

func (r *reader) Read(ctx context.Context, id shard.ID, first, count int64) (io.ReadCloser, error) {
	if err := r.life.enter(ctx); err != nil {
		return nil, err
	}
	defer r.life.leave()
	if first < 0 || count < 0 {
		return nil, fmt.Errorf("%w: %d stripes from stripe %d", shard.ErrInvalid, count, first)
	}
	var stream io.ReadCloser
	err := r.withCopy(ctx, id, func(p place) (err error) {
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
// may be caused by a writer, so it counts only if it recurs under the key's lock.
func (r *reader) withCopy(ctx context.Context, id shard.ID, use func(place) error) error {
	k, failed := keyOf(id.Hash), false
	settled := func(err error) bool {
		return err == nil || errors.Is(err, shard.ErrInvalid) || r.life.interrupted(ctx) != nil
	}
	for _, cont := range r.inventory.lookup(k) {
		err := use(place{k, cont})
		if settled(err) {
			return err
		}
		failed = failed || !errors.Is(err, errOccupied)
	}
	var found keyContents
	if !failed {
		return found.missing(id)
	}
	if err := r.keys.lock(ctx, k); err != nil {
		return err
	}
	defer r.keys.unlock(k)
	for _, cont := range r.inventory.lookup(k) {
		err := use(place{k, cont})
		if settled(err) {
			return err
		}
		if !errors.Is(err, errOccupied) {
			r.copies.handleReadError(place{k, cont}, err, &found)
		}
	}
	return found.missing(id)
}

func (r *reader) Verify(ctx context.Context, id shard.ID) error { return r.examine(ctx, id, true) }

func (r *reader) Inspect(ctx context.Context, id shard.ID) error { return r.examine(ctx, id, false) }

func (r *reader) examine(ctx context.Context, id shard.ID, setAside bool) error {
	if err := r.life.enter(ctx); err != nil {
		return err
	}
	defer r.life.leave()
	check := func(p place) error { return p.verify(id, func() error { return r.life.interrupted(ctx) }) }
	k, sound, failed := keyOf(id.Hash), false, false
	for _, cont := range r.inventory.lookup(k) {
		err := check(place{k, cont})
		sound = sound || err == nil
		failed = failed || err != nil && !errors.Is(err, errOccupied)
	}
	var found keyContents
	if failed {
		if err := r.keys.lock(ctx, k); err != nil {
			return err
		}
		defer r.keys.unlock(k)
		sound = false
		for _, cont := range r.inventory.lookup(k) {
			switch err := check(place{k, cont}); {
			case err == nil:
				sound = true
			case r.life.interrupted(ctx) != nil:
				return r.life.interrupted(ctx)
			case !setAside && errors.Is(err, shard.ErrDamaged):
				found.loss = err
			case !errors.Is(err, errOccupied):
				r.copies.handleReadError(place{k, cont}, err, &found)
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

func (r *reader) List(ctx context.Context, after shard.ID, limit int) ([]shard.Entry, error) {
	if err := r.life.enter(ctx); err != nil {
		return nil, err
	}
	defer r.life.leave()
	if limit < 0 {
		return nil, fmt.Errorf("%w: a listing of %d shards", shard.ErrInvalid, limit)
	}
	var page []shard.Entry
	for from := keyOf(after.Hash); len(page) < limit; {
		k, containers := r.inventory.nextKey(from)
		if len(containers) == 0 {
			break
		}
		found := r.copies.describe(ctx, k, containers)
		if err := errors.Join(found.err, r.life.interrupted(ctx)); err != nil {
			return nil, fmt.Errorf("listing the shards whose hashes start with %s: %w", k, err)
		}
		for _, c := range found.shards() {
			if c.Compare(after) > 0 && len(page) < limit {
				page = append(page, r.inventory.entryFor(c))
			}
		}
		if k|0xff == math.MaxUint64 {
			break
		}
		from = k + 0x100
	}
	return page, nil
}
