// Package disk keeps one data server's shards on its local disks: small ones as
// needles in volumes, large ones as files. docs/formats.md draws the layout.
//
// A shard enters the index only once it is synced, and says in its own trailer
// what it is. A shard is moved to the garbage only if it is found damaged twice, the
// second time under its key's lock. An I/O error is never taken for damage.
package disk

import (
	"errors"
	"sync"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sync/semaphore"

	"hexad/lib/shard"
)

// ErrClosed is returned by every call after Close.
var ErrClosed = errors.New("the shard store is closed")

// Store implements shard.Store and tails.Store. It connects the parts that do the work and passes
// each call to one of them. No part refers back to it.
//
// Locks are taken in this order: lifetime.running, tidier.tidying, a temp, a key,
// recorder.writing, and last either diskSet.mu or tempTable.mu. No I/O is done
// under those two, nor under the locks of the journal's tables, which come after all.
type Store struct {
	life      *lifetime
	set       *diskSet
	inventory *inventory
	temps     *tempTable

	reader     *reader
	writer     *writer
	tempWriter *tempWriter
	collector  *collector
	recorder   *recorder
	tidier     *tidier

	tailKeeper    *tailKeeper
	segmentKeeper *segmentKeeper

	grace   time.Duration
	closing func() error
}

var (
	_ shard.Store   = (*Store)(nil)
	_ shard.Fetcher = (*Store)(nil)
)

// Open loads the roots. One that cannot be read is reported by Status as failed
// while the others serve. Open fails if all do, or if one is in use by another
// process, in an unknown format, or of a different cluster than the rest.
func Open(config Config) (*Store, error) {
	config, err := config.complete()
	if err != nil {
		return nil, err
	}
	s, loader := assemble(config)
	if err := loader.openDisks(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	if !config.manual {
		s.tidier.start()
	}
	return s, nil
}

// assemble gives each part the others that it needs. It does no I/O.
func assemble(config Config) (*Store, *loader) {
	life, set, keys, log := newLifetime(), &diskSet{}, &keyLocks{}, config.Log
	inventory := newInventory(set, log)
	health := &health{set: set, inventory: inventory, log: log}
	allocator := &allocator{life: life, set: set, health: health}
	copies := &copyKeeper{inventory: inventory, keys: keys, health: health, log: log}
	temps := &tempTable{health: health, maxIdle: config.TempIdle, byID: make(map[uuid.UUID]*temp)}
	recorder := &recorder{life: life, set: set, health: health}
	loader := &loader{config: config, life: life, set: set, inventory: inventory, temps: temps, health: health, recorder: recorder, log: log}
	loader.lastVolumeID.Store(FirstVolumeID - 1)
	writer := &writer{life: life, inventory: inventory, keys: keys, copies: copies, allocator: allocator, log: log, filesOnly: config.filesOnly}
	s := &Store{
		life: life, set: set, inventory: inventory, temps: temps, writer: writer, recorder: recorder, grace: config.Grace,
		reader:     &reader{life: life, inventory: inventory, keys: keys, copies: copies},
		tempWriter: &tempWriter{life: life, temps: temps, allocator: allocator, health: health, writer: writer, log: log},
		collector:  &collector{life: life, set: set, inventory: inventory, keys: keys, copies: copies, grace: config.Grace},
		tidier: &tidier{
			life: life, set: set, temps: temps, health: health, loader: loader, recorder: recorder, log: log,
			compactor: &compactor{inventory: inventory, keys: keys, copies: copies},
			roots:     len(config.Roots), garbageAge: config.GarbageAge, tidying: semaphore.NewWeighted(1),
		},
	}
	s.tailKeeper = &tailKeeper{journalTables: inventory.journal, set: set, inventory: inventory, allocator: allocator, health: health}
	s.segmentKeeper = &segmentKeeper{
		journalTables: inventory.journal, life: life, allocator: allocator, health: health, tailKeeper: s.tailKeeper,
		raises: &raiseQueue{recorder: recorder, turn: semaphore.NewWeighted(1)}, recording: semaphore.NewWeighted(1),
	}
	s.closing = sync.OnceValue(s.shutDown)
	return s, loader
}

// Close waits for calls under way and releases the roots. It may be repeated.
func (s *Store) Close() error { return s.closing() }

func (s *Store) shutDown() error {
	s.life.stop()
	s.tidier.background.Wait()
	s.life.running.Lock()
	defer s.life.running.Unlock()
	for _, t := range s.temps.all() {
		t.closeFile()
	}
	s.inventory.journal.tails.closeFiles(0)
	var errs []error
	for _, d := range s.set.all() {
		errs = append(errs, d.close())
	}
	return errors.Join(errs...)
}
