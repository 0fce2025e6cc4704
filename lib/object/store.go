// Package object is the one write path and the one read path. Every HTTP face
// parses a request, calls a Store, and formats the answer.
//
// A write is acknowledged only after its shards are durable on a quorum of
// servers and its version is committed, in that order. A read returns checked
// bytes or an error.
package object

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/erasure"
	"hexad/lib/transfer"
)

const (
	// MaxSize is the largest content: 5 TiB.
	MaxSize = 5 << 40
	// DefaultMemory is the default for Config.Memory.
	DefaultMemory = 512 << 20

	// catalogLimit bounds a change to the catalog, which a client that goes away
	// does not interrupt.
	catalogLimit = 30 * time.Second
	// memoryPatience is how long a transfer waits for buffers.
	memoryPatience = 5 * time.Second
	suspectBacklog = 1024
)

// Config describes a Store.
type Config struct {
	Catalog catalog.Catalog
	Cluster *cluster.Cluster
	// Grace is GC_GRACE. A shorter one that a data server reports takes its place.
	Grace time.Duration
	// Memory bounds the buffers of all transfers together; beyond it they wait
	// briefly and then fail with ErrBusy.
	Memory int64
	// Now is the clock for creation times and expiry; nil means time.Now.
	Now func() time.Time
	Log *slog.Logger
}

// Store is safe for concurrent use.
type Store struct {
	config   Config
	catalog  Checked
	cluster  *cluster.Cluster
	codec    *erasure.Codec
	memory   *semaphore.Weighted
	suspects chan transfer.Suspect
	leases   *lru.Cache[string, lease]
	traffic  atomic.Uint64
}

// New returns a Store.
func New(config Config) (*Store, error) {
	codec, err := erasure.New()
	if err != nil {
		return nil, err
	}
	leases, err := lru.New[string, lease](leasedRules)
	if err != nil {
		return nil, err
	}
	if config.Memory == 0 {
		config.Memory = DefaultMemory
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	return &Store{
		config: config, cluster: config.Cluster, codec: codec, leases: leases,
		catalog: Checked{names: config.Catalog, cluster: config.Cluster},
		memory:  semaphore.NewWeighted(config.Memory), suspects: make(chan transfer.Suspect, suspectBacklog),
	}, nil
}

// Checked is the store's catalog for whatever answers a client. Whoever makes it
// refer to content does so through Refer.
func (s *Store) Checked() Checked { return s.catalog }

// Catalog is the bare catalog, which may not be this cluster's. It is for upkeep
// and restores, which compare cluster ids themselves.
func (s *Store) Catalog() catalog.Catalog { return s.config.Catalog }

// Cluster is the store's data servers.
func (s *Store) Cluster() *cluster.Cluster { return s.cluster }

// Codec is the store's erasure codec.
func (s *Store) Codec() *erasure.Codec { return s.codec }

// Now is the store's clock.
func (s *Store) Now() time.Time { return s.config.Now() }

// Await waits for start-up, and fails if the catalog is not this cluster's.
func (s *Store) Await(ctx context.Context) error { return s.cluster.Await(ctx) }

// Ready says why the store could not take a write now, if it could not.
func (s *Store) Ready(ctx context.Context) error {
	if err := s.cluster.ReadID(ctx); err != nil {
		return err
	}
	return s.cluster.Ready(ctx)
}

// Suspects yields content that reads and writes found short of shards. When
// nobody takes them the newest are dropped; upkeep's survey finds those.
func (s *Store) Suspects() <-chan transfer.Suspect { return s.suspects }

// Traffic rises whenever a client's bytes are read or written, so that upkeep can
// tell when to stand back.
func (s *Store) Traffic() uint64 { return s.traffic.Load() }

func (s *Store) report(suspect transfer.Suspect) {
	select {
	case s.suspects <- suspect:
	default:
	}
}

// reserve takes buffer space from the budget, and returns how to give it back.
func (s *Store) reserve(ctx context.Context, size int64) (release func(), err error) {
	size = min(size, s.config.Memory)
	if !s.memory.TryAcquire(size) {
		waiting, cancel := context.WithTimeoutCause(ctx, memoryPatience,
			fmt.Errorf("%w: other transfers are using all of BUFFER_MEMORY; try again shortly", ErrBusy))
		defer cancel()
		if s.memory.Acquire(waiting, size) != nil {
			return nil, context.Cause(waiting)
		}
	}
	return func() { s.memory.Release(size) }, nil
}

// steadfast is a context for work that should not be left half done.
func steadfast(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), catalogLimit)
}
