package object

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/transfer"
)

const (
	// memoryPatience is how long a transfer waits for buffers.
	memoryPatience = 5 * time.Second
	// checkPatience is how long a client that has the bytes is kept waiting for the check of their
	// twin. Clients give up after a minute of silence.
	checkPatience  = 15 * time.Second
	suspectBacklog = 1024
)

// contents moves bytes to and from the data servers. It knows no names, and cannot reach
// the catalog.
type contents struct {
	cluster  *cluster.Cluster
	codec    *erasure.Codec
	gcGrace  time.Duration
	patience time.Duration // checkPatience, but in tests
	budget   int64
	memory   *semaphore.Weighted
	suspects chan transfer.Suspect
	traffic  atomic.Uint64
	log      *slog.Logger

	// Checks of stored content by requests that bring no body, which a client may tire of.
	holds sharedChecks[Held]
	twins sharedChecks[twin]
}

// Suspects yields content that reads and writes found short of shards. When
// nobody takes them the newest are dropped; upkeep's survey finds those.
func (c *contents) Suspects() <-chan transfer.Suspect { return c.suspects }

// Traffic rises whenever a client's bytes are read or written, so that upkeep can
// tell when to stand back.
func (c *contents) Traffic() uint64 { return c.traffic.Load() }

func (c *contents) report(suspect transfer.Suspect) {
	select {
	case c.suspects <- suspect:
	default:
	}
}

// reserve takes buffer space from the budget, and returns how to give it back.
func (c *contents) reserve(ctx context.Context, size int64) (release func(), err error) {
	size = min(size, c.budget)
	if !c.memory.TryAcquire(size) {
		waiting, cancel := context.WithTimeoutCause(ctx, memoryPatience,
			fmt.Errorf("%w: other transfers are using all of BUFFER_MEMORY; try again shortly", ErrBusy))
		defer cancel()
		if c.memory.Acquire(waiting, size) != nil {
			return nil, context.Cause(waiting)
		}
	}
	return func() { c.memory.Release(size) }, nil
}

// Locate finds a content's shards.
func (c *contents) Locate(ctx context.Context, hash content.Hash) (cluster.Location, error) {
	if err := c.cluster.Await(ctx); err != nil {
		return cluster.Location{}, err
	}
	return c.cluster.Locate(ctx, hash)
}
