// Package object is the one write path and the one read path. Every HTTP face
// parses a request, calls a Store, and formats the answer.
//
// A write is acknowledged only after its shards are durable on a quorum of
// servers and its version is committed, in that order. A read returns checked
// bytes or an error.
package object

import (
	"context"
	"log/slog"
	"time"

	"golang.org/x/sync/semaphore"

	"hexad/internal/collections"
	"hexad/internal/gate"
	"hexad/internal/journal"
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
)

// Config describes a Store.
type Config struct {
	Catalog catalog.Catalog
	Cluster *cluster.Cluster
	// Journal is the catalog's. Only Hexad's own programs have one.
	Journal *journal.Journal
	// Grace is GC_GRACE. A shorter one that a data server reports takes its place.
	Grace time.Duration
	// Memory bounds the buffers of all transfers together; beyond it they wait
	// briefly and then fail with ErrBusy.
	Memory int64
	// Now is the clock for creation times and expiry; nil means time.Now.
	Now func() time.Time
	Log *slog.Logger
}

// Store is safe for concurrent use. Its methods are those of five parts, each of which
// holds only what its own job needs.
type Store struct {
	*contents
	*names
	*resumables
	*multiparts
	*collectionSet

	config Config
}

// New returns a Store.
func New(config Config) (*Store, error) {
	codec, err := erasure.New()
	if err != nil {
		return nil, err
	}
	if config.Memory == 0 {
		config.Memory = DefaultMemory
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	checked := Checked{names: config.Catalog, cluster: config.Cluster, journal: config.Journal}
	rules := collections.New(checked)
	checked.gate = gate.New(config.Catalog, rules, checked.do, config.Cluster, config.Now)

	s := &Store{config: config}
	s.contents = &contents{
		cluster: config.Cluster, codec: codec, gcGrace: config.Grace, patience: checkPatience, log: config.Log,
		budget: config.Memory, memory: semaphore.NewWeighted(config.Memory), suspects: make(chan transfer.Suspect, suspectBacklog),
	}
	s.names = &names{catalog: checked, gate: checked.gate, contents: s.contents, now: config.Now}
	s.resumables = &resumables{records: checked, contents: s.contents, names: s.names, now: config.Now, log: config.Log}
	s.multiparts = &multiparts{records: checked, rules: rules, contents: s.contents, names: s.names, now: config.Now, log: config.Log}
	s.collectionSet = &collectionSet{table: rules, names: s.names, uploads: s.multiparts, now: config.Now}
	return s, nil
}

// Checked is the store's catalog for whatever answers a client. Whoever makes it
// refer to content does so through Refer.
func (s *Store) Checked() Checked { return s.catalog }

// Catalog is the bare catalog, which may not be this cluster's. It is for upkeep
// and restores, which compare cluster ids themselves. Names are changed through the Store.
func (s *Store) Catalog() catalog.Catalog { return s.config.Catalog }

// Gate is what every change to a name passes. It is for Hexad's own packages.
func (s *Store) Gate() *gate.Gate { return s.gate }

// Rules is the collections' rules and their cache. It is for Hexad's own packages.
func (s *Store) Rules() *collections.Table { return s.table }

// Cluster is the store's data servers.
func (s *Store) Cluster() *cluster.Cluster { return s.config.Cluster }

// Codec is the store's erasure codec.
func (s *Store) Codec() *erasure.Codec { return s.codec }

// Now is the store's clock.
func (s *Store) Now() time.Time { return s.config.Now() }

// Journal is the catalog's, or nil. It is for Hexad's own packages.
func (s *Store) Journal() *journal.Journal { return s.config.Journal }

// Await waits for start-up, and fails if the catalog is not this cluster's, or is behind.
func (s *Store) Await(ctx context.Context) error { return s.catalog.await(ctx) }

// Ready says why the store could not take a write now, if it could not.
func (s *Store) Ready(ctx context.Context) error {
	if err := s.cluster.ReadID(ctx); err != nil {
		return err
	}
	if err := s.cluster.Ready(ctx); err != nil {
		return err
	}
	return s.config.Journal.Check(ctx)
}

// detached is a context for work that should not be left half done.
func detached(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), catalogLimit)
}
