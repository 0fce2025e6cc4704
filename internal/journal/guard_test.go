package journal_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"hexad/internal/journal"
	"hexad/internal/slot"
	. "hexad/lib/catalog/catalogtest"
	"hexad/lib/cluster"
	"hexad/lib/object/objecttest"
)

// slipping is a catalog that has lost its counter once meanwhile is set, and calls that as it is asked.
type slipping struct {
	journal.Catalog
	meanwhile *atomic.Pointer[func()]
}

func (s slipping) Counter(ctx context.Context, least slot.Epoch) (slot.Epoch, error) {
	meanwhile := s.meanwhile.Load()
	if meanwhile == nil {
		return s.Catalog.Counter(ctx, least)
	}
	if (*meanwhile)(); least > 0 {
		return 0, slot.ErrBehind
	}
	return 0, nil
}

// The disks have no counter for the id that such a catalog is given, so any would pass.
func TestACheckThatWaitsBehindOneThatFailsFailsToo(t *testing.T) {
	var meanwhile atomic.Pointer[func()]
	w := newWorld(t, objecttest.Options{Tune: func(c *journal.Config) { c.Catalog = slipping{c.Catalog, &meanwhile} }})
	j, second := w.Store.Journal(), make(chan error, 1)
	meanwhile.Store(new(sync.OnceFunc(func() {
		go func() { second <- j.Recheck(t.Context()) }()
		time.Sleep(50 * time.Millisecond) // for it to queue; a later one must fail as well
	})))
	WantError(t, j.Recheck(t.Context()), cluster.ErrWrongCatalog)
	WantError(t, <-second, cluster.ErrWrongCatalog)
}
