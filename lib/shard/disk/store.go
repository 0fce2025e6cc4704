// Package disk keeps one data server's shards on its local disks: small ones as
// needles in volumes, large ones as files. docs/formats.md draws the layout.
//
// A shard enters the index only once it is synced, and says in its own trailer
// what it is. Nothing is set aside but for damage seen twice, the second time
// with writers of that shard held off; an I/O error is reported as what it is.
package disk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sync/semaphore"

	"hexad/lib/shard"
	"hexad/lib/vfs"
)

// Defaults and limits of Config.
const (
	DefaultVolumeSize = 1 << 30
	MinVolumeSize     = 1 << 20
	MaxVolumeSize     = 32 << 30
	DefaultGrace      = time.Hour
	DefaultTempIdle   = time.Hour
	DefaultGarbageAge = 7 * 24 * time.Hour

	maxRoots = 256
)

// ErrClosed is returned by every call after Close.
var ErrClosed = errors.New("the shard store is closed")

// Config describes a Store. Only Roots is required.
type Config struct {
	Roots      []string      // one directory for each disk; created if missing
	Address    string        // where the server is reached, for shard.NewServerID
	Capacity   int64         // most bytes to use on each disk; 0 for no limit
	VolumeSize int64         // size at which a volume is left for a new one
	Grace      time.Duration // how old a mark must be before Purge honours it
	TempIdle   time.Duration // how long an idle temp that is not resumable is kept
	GarbageAge time.Duration // how long set-aside shards are kept
	FS         vfs.FS        // nil for the operating system's
	Log        *slog.Logger  // nil for silence

	manual    bool // nothing runs in the background, so that tests can count calls
	filesOnly bool // no needles, for the benchmark that compares the two
}

func (c Config) complete() (Config, error) {
	c.VolumeSize = cmp.Or(c.VolumeSize, DefaultVolumeSize)
	c.Grace = cmp.Or(c.Grace, DefaultGrace)
	c.TempIdle = cmp.Or(c.TempIdle, DefaultTempIdle)
	c.GarbageAge = cmp.Or(c.GarbageAge, DefaultGarbageAge)
	if c.FS == nil {
		c.FS = vfs.OS{}
	}
	if c.Log == nil {
		c.Log = slog.New(slog.DiscardHandler)
	}
	switch {
	case len(c.Roots) == 0:
		return c, errors.New("STORAGE_ROOT names no directory")
	case len(c.Roots) > maxRoots:
		return c, fmt.Errorf("STORAGE_ROOT names %d directories, and the limit is %d", len(c.Roots), maxRoots)
	case c.Capacity < 0:
		return c, fmt.Errorf("CAPACITY is %d, and cannot be negative", c.Capacity)
	case c.VolumeSize < MinVolumeSize || c.VolumeSize > MaxVolumeSize:
		return c, fmt.Errorf("VOLUME_SIZE is %d bytes, and must be from 1 MiB to 32 GiB", c.VolumeSize)
	case c.Grace < 0 || c.TempIdle < 0 || c.GarbageAge < 0:
		return c, errors.New("GC_GRACE and the other periods cannot be negative")
	}
	seen := make(map[string]bool)
	for _, root := range c.Roots {
		if root == "" || seen[filepath.Clean(root)] {
			return c, fmt.Errorf("STORAGE_ROOT has an empty or repeated directory: %q", root)
		}
		seen[filepath.Clean(root)] = true
	}
	return c, nil
}

// Store implements shard.Store.
//
// Locks are taken in this order: running, tidying, a temp, a key, recording, mu.
// No I/O is done under mu.
type Store struct {
	config Config
	log    *slog.Logger

	running    sync.RWMutex // read-locked by each call, so that Close can wait for them
	lifetime   context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
	closing    func() error

	tidying   *semaphore.Weighted
	recording sync.Mutex // held while disks' records are written or a disk is replaced
	keys      keyLocks   // held by whoever adds, marks or removes a shard of that key

	lastVolumeID atomic.Uint32

	mu     sync.Mutex
	disks  []*disk
	record record
	index  index
	marks  marks
	temps  map[uuid.UUID]*temp
	losses int64
}

var _ shard.Store = (*Store)(nil)

// Open loads the roots. One that cannot be read is reported by Status as failed
// while the others serve. Open fails if all do, or if one is in use by another
// process, in an unknown format, or of a different cluster than the rest.
func Open(config Config) (*Store, error) {
	config, err := config.complete()
	if err != nil {
		return nil, err
	}
	s := &Store{
		config:  config,
		log:     config.Log,
		tidying: semaphore.NewWeighted(1),
		marks:   newMarks(),
		temps:   make(map[uuid.UUID]*temp),
	}
	s.lifetime, s.stop = context.WithCancel(context.Background())
	s.lastVolumeID.Store(FirstVolumeID - 1)
	s.closing = sync.OnceValue(s.shutDown)
	if err := s.openDisks(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	if !config.manual {
		s.startBackground()
	}
	return s, nil
}

// Close waits for calls under way and releases the roots. It may be repeated.
func (s *Store) Close() error { return s.closing() }

func (s *Store) shutDown() error {
	s.stop()
	s.background.Wait()
	s.running.Lock()
	defer s.running.Unlock()
	for _, t := range s.allTemps() {
		t.closeFile()
	}
	var errs []error
	for _, d := range s.allDisks() {
		errs = append(errs, d.close())
	}
	return errors.Join(errs...)
}

// enter admits a call, which must then leave.
func (s *Store) enter(ctx context.Context) error {
	s.running.RLock()
	if err := s.interrupted(ctx); err != nil {
		s.running.RUnlock()
		return err
	}
	return nil
}

func (s *Store) leave() { s.running.RUnlock() }

// interrupted says why a call should stop, if it should.
func (s *Store) interrupted(ctx context.Context) error {
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case s.lifetime.Err() != nil:
		return ErrClosed
	}
	return nil
}
