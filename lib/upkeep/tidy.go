package upkeep

import (
	"context"
	"sync"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/progress"
)

// tidyInterval is how often a scheduled pass has the catalog drop old tombstones.
const tidyInterval = time.Hour

// tidier has the data servers and the catalog give space back.
type tidier struct {
	catalog catalog.Catalog
	prove   func(ctx context.Context, age time.Duration) error
	// now is this server's clock, and earliest the slowest of any API server.
	now, earliest func() time.Time

	mu     sync.Mutex
	tidied time.Time // when the catalog last was
}

// tidy gives space back. Data servers do so unasked within seconds, so they are
// asked only when an operator is waiting to see it.
func (t *tidier) tidy(ctx context.Context, progress *progress.Tracker, servers *dataservers.Set) error {
	progress.Enter("tidying")
	onDemand := progress.HasListener()
	if onDemand {
		err := servers.AskEach(ctx, servers.View().Present, dataservers.WholeShardLimit, func(ctx context.Context, _ int, server *cluster.Server) error {
			return server.Store.Tidy(ctx)
		})
		if err != nil {
			return err
		}
	}
	names, ok := t.catalog.(interface{ Tidy(context.Context) error })
	t.mu.Lock()
	due := ok && (onDemand || time.Since(t.tidied) > tidyInterval)
	if due {
		t.tidied = time.Now()
	}
	t.mu.Unlock()
	// The catalog ages tombstones by this server's clock.
	if !due || t.now().Sub(t.earliest()) > tidyInterval {
		return nil
	}
	// A tombstone may be all that shows a removal which its writer did not journal.
	err := t.prove(ctx, tidyInterval)
	if err == nil {
		err = names.Tidy(ctx)
	}
	if err != nil {
		progress.Problem("tidying the catalog: %v", err)
	}
	return context.Cause(ctx)
}
