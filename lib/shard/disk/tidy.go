package disk

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	checkInterval = time.Second
	tidyInterval  = 10 * time.Second
)

// tidier runs the periodic work: it checks the roots, removes abandoned temps and
// old garbage, compacts volumes, and brings the disks' records up to date.
type tidier struct {
	life       *lifetime
	set        *diskSet
	temps      *tempTable
	health     *health
	loader     *loader
	compactor  *compactor
	recorder   *recorder
	log        *slog.Logger
	roots      int
	garbageAge time.Duration

	tidying    *semaphore.Weighted // held for one round of tidying
	background sync.WaitGroup
}

// start gives each root a watcher of its own, since a disk can hang.
func (td *tidier) start() {
	for i := range td.roots {
		td.every(checkInterval, func() { td.loader.checkDisk(i, true) })
	}
	td.every(checkInterval, td.health.failHungDisks)
	td.every(tidyInterval, func() {
		if err := td.tidy(td.life.ctx, false); err != nil && td.life.ctx.Err() == nil {
			td.log.Warn("tidying the disks", "error", err)
		}
	})
}

func (td *tidier) every(interval time.Duration, work func()) {
	td.background.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for {
			select {
			case <-td.life.ctx.Done():
				return
			case <-ticker.C:
				work()
			}
		}
	})
}

func (td *tidier) Tidy(ctx context.Context) error {
	if err := td.life.enter(ctx); err != nil {
		return err
	}
	defer td.life.leave()
	for i := range td.roots {
		td.loader.checkDisk(i, false)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(td.life.ctx, cancel)()
	return td.tidy(ctx, true)
}

func (td *tidier) tidy(ctx context.Context, requested bool) error {
	if err := td.tidying.Acquire(ctx, 1); err != nil {
		return err
	}
	defer td.tidying.Release(1)
	errs := []error{td.temps.tidy()}
	for _, d := range td.set.inService() {
		err := td.tidyDisk(ctx, d, requested)
		if err != nil && ctx.Err() == nil {
			td.health.testAfterError(d, err)
		}
		errs = append(errs, err)
	}
	td.recorder.writing.Lock()
	defer td.recorder.writing.Unlock()
	return errors.Join(errors.Join(errs...), td.recorder.saveAll())
}

func (td *tidier) tidyDisk(ctx context.Context, d *disk, requested bool) error {
	if errors.Is(d.volumes.present(true), fs.ErrNotExist) {
		td.health.failGone(d) // to be loaded afresh
		return nil
	}
	errs := []error{d.garbage.expire(time.Now().Add(-td.garbageAge)), td.compactor.reclaim(ctx, d, requested)}
	for first := range d.files.directories {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		errs = append(errs, d.files.measure(byte(first)))
	}
	return errors.Join(errors.Join(errs...), d.measureSpace())
}
