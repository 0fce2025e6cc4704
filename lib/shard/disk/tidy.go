package disk

import (
	"context"
	"errors"
	"io/fs"
	"time"
)

const (
	checkInterval = time.Second
	tidyInterval  = 10 * time.Second
)

// startBackground gives each root a watcher of its own, since a disk can hang.
func (s *Store) startBackground() {
	for i := range s.config.Roots {
		s.every(checkInterval, func() { s.checkDisk(i, true) })
	}
	s.every(checkInterval, s.failHungDisks)
	s.every(tidyInterval, func() {
		if err := s.tidy(s.lifetime, false); err != nil && s.lifetime.Err() == nil {
			s.log.Warn("tidying the disks", "error", err)
		}
	})
}

func (s *Store) every(interval time.Duration, work func()) {
	s.background.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for {
			select {
			case <-s.lifetime.Done():
				return
			case <-ticker.C:
				work()
			}
		}
	})
}

// Tidy implements shard.Keeper. It also checks the roots, and at once puts one
// that was wiped or replaced back to use.
func (s *Store) Tidy(ctx context.Context) error {
	if err := s.enter(ctx); err != nil {
		return err
	}
	defer s.leave()
	for i := range s.config.Roots {
		s.checkDisk(i, false)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.lifetime, cancel)()
	return s.tidy(ctx, true)
}

func (s *Store) tidy(ctx context.Context, asked bool) error {
	if err := s.tidying.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.tidying.Release(1)
	errs := []error{s.tidyTemps()}
	for _, d := range s.inService() {
		err := s.tidyDisk(ctx, d, asked)
		if err != nil && ctx.Err() == nil {
			s.suspect(d, err)
		}
		errs = append(errs, err)
	}
	s.recording.Lock()
	defer s.recording.Unlock()
	return errors.Join(errors.Join(errs...), s.saveAll())
}

func (s *Store) tidyDisk(ctx context.Context, d *disk, asked bool) error {
	if errors.Is(d.volumes.present(true), fs.ErrNotExist) {
		s.failGone(d) // to be loaded afresh
		return nil
	}
	errs := []error{d.garbage.expire(time.Now().Add(-s.config.GarbageAge)), s.reclaim(ctx, d, asked)}
	for first := range d.files.directories {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		errs = append(errs, d.files.measure(byte(first)))
	}
	return errors.Join(errors.Join(errs...), d.measureSpace())
}
