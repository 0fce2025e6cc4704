package disk

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"

	"hexad/lib/shard"
)

// shelf holds at most one shard under each key. It is a volume, or the files of
// one disk that have the same slot number.
type shelf interface {
	disk() *disk
	// open is errVanished if there is definitely nothing under the key.
	open(k key, purpose purpose) (source, error)
	remove(k key) error
	// setAside moves whatever is under the key to the disk's garbage.
	setAside(k key) error
}

// purpose tells a shelf how much of a shard is about to be read.
type purpose int

const (
	toDescribe purpose = iota // the footer alone
	toServe
	toVerify
)

// source is the bytes of a stored shard.
type source interface {
	io.ReaderAt
	io.Closer
	size() int64
}

// streamer is a source that was opened to serve.
type streamer interface {
	// stream returns a range of the bytes, and takes over closing the source.
	stream(ctx context.Context, from, to int64) io.ReadCloser
}

var errVanished = errors.New("it has vanished from the disk")

// place is where one copy of a shard is. A shard normally has one; a crash
// between writing a copy and removing the one before leaves two.
type place struct {
	key   key
	shelf shelf
}

// open parses what is there. The caller closes the source.
func (p place) open(purpose purpose) (source, parsed, error) {
	src, err := p.shelf.open(p.key, purpose)
	if err != nil {
		return nil, parsed{}, err
	}
	found, err := parse(src, src.size())
	if err == nil && keyOf(found.Hash) != p.key {
		err = damaged("shard %s is in its place", found.ID)
	}
	if err != nil {
		_ = src.Close() // only read
		return nil, parsed{}, err
	}
	return src, found, nil
}

// held is a copy and what it says it is.
type held struct {
	place
	footer
}

func (p place) describe() (held, error) {
	src, found, err := p.open(toDescribe)
	if err != nil {
		return held{}, err
	}
	_ = src.Close() // only read
	return held{p, found.footer}, nil
}

// findings is what there is under one key.
type findings struct {
	copies []held
	loss   error // why something has just left the index, if anything has
	err    error // why there may be more than copies
}

func (f findings) of(id shard.ID) []held {
	return slices.DeleteFunc(slices.Clone(f.copies), func(c held) bool { return c.ID != id })
}

// missing says why there is no copy of a shard to offer.
func (f findings) missing(id shard.ID) error {
	switch {
	case f.err != nil:
		return fmt.Errorf("shard %s: %w", id, f.err)
	case errors.Is(f.loss, shard.ErrDamaged):
		return fmt.Errorf("shard %s: %w", id, f.loss)
	}
	return fmt.Errorf("%w: %s", shard.ErrNotFound, id)
}

// shards returns one copy of each shard, in ID order.
func (f findings) shards() []held {
	slices.SortFunc(f.copies, func(a, b held) int { return a.Compare(b.ID) })
	return slices.CompactFunc(f.copies, func(a, b held) bool { return a.ID == b.ID })
}

func (s *Store) shelvesOf(k key) []shelf {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.index.lookup(k, nil)
}

// glance describes a key's shards without waiting for its writers. Anything odd
// may be a writer's doing, so then it waits and surveys.
func (s *Store) glance(ctx context.Context, k key, shelves []shelf) findings {
	var found findings
	for _, sh := range shelves {
		c, err := place{k, sh}.describe()
		if err != nil {
			if err := s.keys.lock(ctx, k); err != nil {
				return findings{err: err}
			}
			defer s.keys.unlock(k)
			return s.survey(k)
		}
		found.copies = append(found.copies, c)
	}
	return found
}

// survey describes a key's shards, and deals with those that are damaged. The
// caller holds the key's lock.
func (s *Store) survey(k key) findings {
	var found findings
	for _, sh := range s.shelvesOf(k) {
		p := place{k, sh}
		c, err := p.describe()
		if err != nil && !errors.Is(err, errVanished) {
			c, err = p.describe() // one bad read proves nothing
		}
		if err != nil {
			s.judge(p, err, &found)
			continue
		}
		found.copies = append(found.copies, c)
	}
	return found
}

// judge acts on a failure to read a copy, and notes the outcome in found. The
// caller holds the key's lock.
func (s *Store) judge(p place, err error, found *findings) {
	d := p.shelf.disk()
	switch {
	case errors.Is(err, shard.ErrDamaged):
		found.loss = err
		if s.lose(p, err) {
			if err := p.shelf.setAside(p.key); err != nil {
				s.log.Error("a damaged shard could not be moved to garbage", "root", d.root, "key", p.key, "error", err)
				s.suspect(d, err)
			}
		}
	case errors.Is(err, errVanished):
		s.lose(p, err)
	default:
		found.err = errors.Join(found.err, err)
		s.suspect(d, err)
		if errors.Is(err, syscall.EIO) {
			s.countReadError(p, err)
		}
	}
}

// lose takes a copy out of the index, and reports whether it was there.
func (s *Store) lose(p place, why error) bool {
	s.mu.Lock()
	present := s.index.remove(p)
	if present {
		s.losses++
		s.dropOrphanedMarks(p.key)
	}
	s.mu.Unlock()
	if present {
		p.shelf.disk().files.doubt(p.key)
		s.log.Error("a shard is lost", "root", p.shelf.disk().root, "key", p.key, "error", why)
	}
	return present
}

// publish lets a synced copy answer.
func (s *Store) publish(p place) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := p.shelf.disk().problem(); err != nil {
		return err
	}
	s.index.add(p)
	return nil
}

// erase removes from the disk a copy that has left the index, or else puts it
// back. The caller holds the key's lock.
func (s *Store) erase(p place) error {
	err := p.shelf.remove(p.key)
	if err != nil {
		_ = s.publish(p) // a failed disk has no entries
		s.suspect(p.shelf.disk(), err)
	}
	return err
}
