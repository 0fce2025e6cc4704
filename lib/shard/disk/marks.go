package disk

// Marks and the index share one lock, and that is what makes collection safe.
// Locate clears a hash's marks in the same step as it looks the hash up; Purge
// takes a shard out of the index in the same step as it finds the mark intact.
// Writers, Mark and Purge also hold the key's lock throughout, so a purge never
// removes from the disk what a writer has just found or put there.

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/lib/content"
	"hexad/lib/shard"
)

// purgeWorkers is how many removals of one Purge may share a sync.
const purgeWorkers = 64

type mark struct {
	id    shard.ID
	value uint64
	made  time.Time
}

type marks struct {
	byKey map[key][]mark
	last  uint64
}

// newMarks counts from a random point, so that no mark of an earlier run recurs.
func newMarks() marks { return marks{last: rand.Uint64() >> 1} }

func (m *marks) find(id shard.ID) (mark, bool) {
	for _, found := range m.byKey[keyOf(id.Hash)] {
		if found.id == id {
			return found, true
		}
	}
	return mark{}, false
}

func (m *marks) set(id shard.ID) {
	if _, marked := m.find(id); marked {
		return
	}
	if m.byKey == nil {
		m.byKey = make(map[key][]mark)
	}
	m.last++
	k := keyOf(id.Hash)
	m.byKey[k] = append(m.byKey[k], mark{id: id, value: m.last, made: time.Now()})
}

func (m *marks) clear(hash content.Hash) {
	m.drop(keyOf(hash), func(found mark) bool { return found.id.Hash == hash })
}

func (m *marks) drop(k key, which func(mark) bool) {
	if kept := slices.DeleteFunc(m.byKey[k], which); len(kept) > 0 {
		m.byKey[k] = kept
		return
	}
	if delete(m.byKey, k); len(m.byKey) == 0 {
		m.byKey = nil // a map never shrinks by itself
	}
}

// dropOrphanedMarks forgets the marks of a key that has nothing left under it.
// The caller holds mu.
func (s *Store) dropOrphanedMarks(k key) {
	if len(s.index.lookup(k, nil)) == 0 {
		s.marks.drop(k, func(mark) bool { return true })
	}
}

// Mark implements shard.Keeper.
func (s *Store) Mark(ctx context.Context, ids []shard.ID) error {
	if err := s.enter(ctx); err != nil {
		return err
	}
	defer s.leave()
	for _, id := range ids {
		if err := s.interrupted(ctx); err != nil {
			return err
		}
		if err := s.markOne(ctx, id); err != nil {
			return fmt.Errorf("marking shard %s: %w", id, err)
		}
	}
	return nil
}

func (s *Store) markOne(ctx context.Context, id shard.ID) error {
	k := keyOf(id.Hash)
	if err := s.keys.lock(ctx, k); err != nil {
		return err
	}
	defer s.keys.unlock(k)
	found := s.survey(k)
	if len(found.of(id)) == 0 {
		return found.err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.marks.set(id)
	return nil
}

// Purge implements shard.Keeper. With an error it still returns those removed.
func (s *Store) Purge(ctx context.Context, clusterID string, marked []shard.Marked) ([]shard.ID, error) {
	if err := s.enter(ctx); err != nil {
		return nil, err
	}
	defer s.leave()
	if err := s.currentRecord().belongsTo(clusterID); err != nil {
		return nil, err
	}
	done := make([]bool, len(marked))
	var workers errgroup.Group
	workers.SetLimit(purgeWorkers)
	for i, m := range marked {
		workers.Go(func() (err error) {
			if done[i], err = s.purgeOne(ctx, m); err != nil {
				return fmt.Errorf("purging shard %s: %w", m.ID, err)
			}
			return nil
		})
	}
	err := workers.Wait()
	var removed []shard.ID
	for i, m := range marked {
		if done[i] {
			removed = append(removed, m.ID)
		}
	}
	return removed, err
}

func (s *Store) purgeOne(ctx context.Context, m shard.Marked) (bool, error) {
	if err := s.interrupted(ctx); err != nil {
		return false, err
	}
	k := keyOf(m.Hash)
	if err := s.keys.lock(ctx, k); err != nil {
		return false, err
	}
	defer s.keys.unlock(k)
	found := s.survey(k)
	copies := found.of(m.ID)
	if len(copies) == 0 || !s.condemn(m, copies) {
		return false, found.err
	}
	var errs []error
	for _, c := range copies {
		errs = append(errs, s.erase(c.place))
	}
	err := errors.Join(errs...)
	return err == nil, err
}

// condemn is the instant of a purge: if the mark allows, the copies stop answering.
func (s *Store) condemn(m shard.Marked, copies []held) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	current, marked := s.marks.find(m.ID)
	backedUp := slices.ContainsFunc(s.record.Backups, func(b shard.Backup) bool { return b.Hash == m.Hash })
	if !marked || current.value != m.Mark || !m.Surplus && (time.Since(current.made) <= s.config.Grace || backedUp) {
		return false
	}
	s.marks.drop(keyOf(m.Hash), func(found mark) bool { return found.id == m.ID })
	for _, c := range copies {
		s.index.remove(c.place)
	}
	return true
}
