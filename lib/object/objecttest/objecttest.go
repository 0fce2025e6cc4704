// Package objecttest runs a whole store inside a test: real disk stores, the
// embedded catalog and the in-process bus, with data servers that can be stopped,
// wiped and made to misbehave.
package objecttest

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"log/slog"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"hexad/internal/formats"
	"hexad/internal/journal"
	"hexad/lib/bus/local"
	"hexad/lib/catalog"
	"hexad/lib/catalog/embedded"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/shard"
)

// Options describe a Rig. The zero value is six servers and the usual settings.
type Options struct {
	Servers  int
	Quorum   int
	Survive  cluster.Domain
	Grace    time.Duration
	Capacity int64 // of each server
	Memory   int64
	Now      func() time.Time
	// Domains gives server i its zone and rack.
	Domains func(i int) (zone, rack string)
	// Catalog replaces the embedded one.
	Catalog catalog.Catalog
	// Journal gives each store one, which begins at once. The test runs its upkeep.
	Journal bool
	// Tune, if set, adjusts each journal's configuration.
	Tune func(*journal.Config)
	Log  *slog.Logger
}

// Rig is a running store. Everything in it stops when the test ends.
type Rig struct {
	Store   *object.Store
	Catalog catalog.Catalog
	// Servers must not be read while AddServer runs.
	Servers []*Server

	t       testing.TB
	options Options
	hub     *local.Hub

	mu       sync.Mutex
	byName   map[string]*Server
	clusters []*cluster.Cluster
}

// New starts a Rig and waits until it takes writes.
func New(t testing.TB, options Options) *Rig {
	t.Helper()
	options.Servers = cmp.Or(options.Servers, shard.Count)
	options.Quorum = cmp.Or(options.Quorum, 5)
	options.Grace = cmp.Or(options.Grace, time.Hour)
	options.Log = cmp.Or(options.Log, slog.New(slog.DiscardHandler))
	r := &Rig{t: t, options: options, hub: local.NewHub(), Catalog: options.Catalog, byName: map[string]*Server{}}
	if r.Catalog == nil {
		r.Catalog = NewCatalog(t)
	}
	for range options.Servers {
		r.AddServer()
	}
	r.Store = r.NewStore(r.Catalog)
	return r
}

// NewCatalog opens an empty embedded catalog for the length of the test.
func NewCatalog(t testing.TB) catalog.Catalog {
	t.Helper()
	names, err := embedded.Open(t.TempDir(), slog.New(slog.DiscardHandler))
	check(t, err)
	t.Cleanup(func() { check(t, names.Close()) })
	return names
}

// NewStore starts another API server's worth of state on the same data servers,
// with the rig's catalog, a wrapper of it, or another.
func (r *Rig) NewStore(names catalog.Catalog) *object.Store {
	r.t.Helper()
	members, err := cluster.New(cluster.Config{
		Bus: r.hub.Connect(), Identity: names, Expect: len(r.Servers),
		Quorum: r.options.Quorum, Survive: r.options.Survive, Log: r.options.Log,
		Dial: func(address string) shard.Store {
			r.mu.Lock()
			defer r.mu.Unlock()
			if server, ok := r.byName[address]; ok {
				return link{server}
			}
			return nil
		},
	})
	check(r.t, err)
	var changes *journal.Journal
	if journaled, ok := names.(journal.Catalog); ok && r.options.Journal {
		config := journal.Config{Catalog: journaled, Cluster: members, Now: r.options.Now, Log: r.options.Log}
		if r.options.Tune != nil {
			r.options.Tune(&config)
		}
		changes, err = journal.New(config)
		check(r.t, err)
	}
	store, err := object.New(object.Config{
		Journal: changes, Catalog: names, Cluster: members, Grace: r.options.Grace, Memory: r.options.Memory, Now: r.options.Now, Log: r.options.Log,
	})
	check(r.t, err)
	r.t.Cleanup(background(members.Run))
	r.mu.Lock()
	r.clusters = append(r.clusters, members)
	r.mu.Unlock()
	for _, server := range r.Servers {
		server.awaitSeen()
	}
	// A wrong catalog is for the test to find.
	if err := store.Await(r.t.Context()); err == nil && changes != nil {
		r.beginJournal(store)
	}
	return store
}

func (r *Rig) beginJournal(store *object.Store) {
	r.t.Helper()
	ctx, members := r.t.Context(), store.Cluster()
	for _, server := range members.Servers() {
		if server.Live() {
			check(r.t, shard.RaiseLevel(ctx, server.Store, members.ID(), formats.Journaled))
		}
	}
	check(r.t, catalog.RaiseLevel(ctx, store.Catalog(), formats.Journaled))
	check(r.t, members.Refresh(ctx))
	check(r.t, store.Journal().Begin(ctx))
}

// Holders returns the servers that have a content's shards, by number.
func (r *Rig) Holders(hash content.Hash) [shard.Count]*Server {
	r.t.Helper()
	location, err := r.Store.Locate(r.t.Context(), hash)
	check(r.t, err)
	var holders [shard.Count]*Server
	r.mu.Lock()
	defer r.mu.Unlock()
	for number, server := range location.Best().Layout {
		if server != nil {
			holders[number] = r.byName[server.Address]
		}
	}
	return holders
}

// Put stores data under a name, or ends the test.
func (r *Rig) Put(name string, data []byte) catalog.Version {
	r.t.Helper()
	version, err := r.Store.Put(r.t.Context(), object.Draft{Name: name}, Body(data))
	check(r.t, err)
	return version
}

// Get reads a version whole; number 0 is the latest.
func (r *Rig) Get(name string, number int64) ([]byte, error) {
	version, err := r.Store.Stat(r.t.Context(), name, number)
	if err != nil {
		return nil, err
	}
	reader, err := r.Store.Open(r.t.Context(), &version, 0, version.Size)
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	return io.ReadAll(reader)
}

// Body is data with its size and digest stated.
func Body(data []byte) object.Body {
	return object.Body{Reader: bytes.NewReader(data), Size: int64(len(data)), Digest: content.Sum(data)}
}

// Random returns incompressible bytes that depend only on the seed.
func Random(seed uint64, size int) []byte {
	var key [32]byte
	for i := range 8 {
		key[i] = byte(seed >> (8 * i))
	}
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(key).Read(data) // never fails
	return data
}

// Eventually waits up to two minutes for a condition, or ends the test.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !condition(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// background starts run, and returns how to stop it and wait for it.
func background(run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var group sync.WaitGroup
	group.Go(func() { run(ctx) })
	return func() {
		cancel()
		group.Wait()
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
