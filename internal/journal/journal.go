// Package journal keeps every change to a name, a collection or a key on the data disks, so
// that no acknowledged one is lost with the catalog and any two of them. It also notices a catalog
// that is behind, and rebuilds one. docs/journal.md has the design, and defines the words.
package journal

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"hexad/internal/formats"
	"hexad/internal/slot"
	"hexad/internal/tails"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/erasure"
)

// Defaults of Config.
const (
	DefaultHistory  = 30 * 24 * time.Hour
	DefaultInterval = 10 * time.Second
	DefaultSealSize = 4 << 20
	DefaultSealAge  = 15 * time.Minute
)

const (
	// raiseInterval is the least time since the counter last rose before a process that has written raises it.
	raiseInterval = time.Second
	closeLimit    = 5 * time.Second
)

// ErrOff refuses to read a journal that has not begun.
var ErrOff = fmt.Errorf("%w: the store has no journal yet; `hexad status` says what it waits for", catalog.ErrUnavailable)

// Catalog is one that can be journaled.
type Catalog interface {
	catalog.Catalog
	slot.Catalog
}

// Config describes a Journal. Only Catalog and Cluster are required.
type Config struct {
	Catalog Catalog
	Cluster *cluster.Cluster
	// History is how long entries are kept for readers.
	History time.Duration
	// Interval is how often the journal is compared with the catalog.
	Interval time.Duration
	// A tail is sealed once it has SealSize bytes, or is SealAge old.
	SealSize int64
	SealAge  time.Duration
	// Readers returns the lowest epoch that saved cursors still need, or 0 if there are none.
	Readers func(context.Context) (tails.Epoch, error)
	Now     func() time.Time
	Log     *slog.Logger
}

// Journal is safe for concurrent use. Check, Recheck and Prove also work on a nil one, which
// stands for a store that keeps none.
type Journal struct {
	config   Config
	shared   slot.Shared // nil if only this process uses the catalog
	disks    *disks
	guard    *guard
	writer   *writer
	viewer   *viewer
	comparer *comparer
	sealer   *sealer

	cannotBegin atomic.Pointer[error]
}

// New returns the catalog's journal, and has the catalog use it.
func New(config Config) (*Journal, error) {
	codec, err := erasure.New()
	if err != nil {
		return nil, err
	}
	config.History, config.Interval = cmp.Or(config.History, DefaultHistory), cmp.Or(config.Interval, DefaultInterval)
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	if config.Now == nil {
		config.Now = time.Now
	}
	limits := sealLimits{size: cmp.Or(config.SealSize, DefaultSealSize), age: cmp.Or(config.SealAge, DefaultSealAge)}
	j := &Journal{config: config, disks: &disks{members: config.Cluster}}
	j.shared, _ = config.Catalog.(slot.Shared)
	j.writer = newWriter(j.disks, limits, j.shared != nil, config.Log)
	j.viewer = &viewer{disks: j.disks, tails: newTailReader(), codec: codec}
	j.guard = &guard{catalog: config.Catalog, identity: config.Catalog, members: config.Cluster, disks: j.disks, log: config.Log}
	j.guard.whole = func() bool { return j.Status().Whole }
	if j.guard.start(); j.shared == nil {
		j.guard.catchUp = j.catchUp
	} else {
		j.writer.resume(stream{id: newStreamID(), next: 1})
	}
	j.comparer = newComparer(j)
	j.sealer = &sealer{disks: j.disks, viewer: j.viewer, limits: limits, config: &j.config}
	config.Catalog.UseJournal(hook{j})
	return j, nil
}

func newStreamID() uint64 {
	var id [8]byte
	_, _ = rand.Read(id[:]) // it never fails
	return binary.BigEndian.Uint64(id[:])
}

// Run begins the journal when the format level allows, and keeps the counter, until ctx ends.
func (j *Journal) Run(ctx context.Context) {
	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	var counter tails.Epoch
	for raised := (time.Time{}); ; {
		p, err := j.guard.checkNow(ctx)
		if err == nil {
			if p.counter != counter { // another server's raise counts too, so that many do not raise more often
				counter, raised = p.counter, time.Now()
			}
			err = j.Begin(ctx)
			j.cannotBegin.Store(new(err))
		}
		if err == nil && time.Since(raised) >= raiseInterval && j.writer.wrote.Swap(false) {
			raised = time.Now()
			if counter, err = j.guard.raise(ctx, p.clusterID, 0, nil); err != nil {
				j.writer.wrote.Store(true)
			}
		}
		if err != nil && ctx.Err() == nil {
			j.config.Log.Debug("keeping the catalog's counter failed", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// Close follows the last change. It leaves the counter above all of them, so that any rollback
// shows, and lets a lone server start again without reading the journal.
func (j *Journal) Close(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, closeLimit)
	defer cancel()
	p := j.guard.passed.Load()
	if p == nil || p.clusterID != j.config.Cluster.ID() || j.disks.heard(p.clusterID).Origin == 0 {
		return nil
	}
	if j.shared != nil {
		if !j.writer.wrote.Load() {
			return nil
		}
		_, err := j.guard.raise(ctx, p.clusterID, 0, nil)
		return err
	}
	if err := j.writer.settle(ctx); err != nil {
		return err
	}
	j.writer.resume(stream{})
	_, err := j.guard.raise(ctx, p.clusterID, 0, func(l *tails.Ledger) { l.Floor, l.Proved, l.Closed = l.Counter, l.Counter, l.Counter })
	return err
}

// Begin starts the journal if it has not begun and the format level allows it. What the catalog
// holds by then is safe once there is a checkpoint; an empty one needs none.
func (j *Journal) Begin(ctx context.Context) error {
	p, err := j.guard.check(ctx)
	if err != nil || j.config.Cluster.Level() < formats.Journaled || j.disks.heard(p.clusterID).Origin > 0 {
		return err
	}
	if _, _, err := j.disks.list(ctx, p.clusterID, keepsAll); err != nil {
		return err
	}
	// Any number of servers may do this at once, so the origin is not what the counter is raised to.
	const first = 1
	if _, err := j.guard.raise(ctx, p.clusterID, 0, nil); err != nil {
		return err
	}
	ledger := tails.Ledger{Floor: first, Proved: first, Origin: first}
	occupied, err := Occupied(ctx, j.config.Catalog)
	if err != nil {
		return err
	}
	if !occupied {
		ledger.Blank = first
	}
	if err := j.recordIfSame(ctx, p.clusterID, ledger); err != nil {
		return err
	}
	j.config.Log.Info("the journal has begun", "needs_checkpoint", occupied)
	return nil
}

// recordIfSame tells the disks what was found in the catalog, if that is still theirs and not behind.
func (j *Journal) recordIfSame(ctx context.Context, clusterID string, ledger tails.Ledger) error {
	if err := j.config.Cluster.ReadID(ctx); err != nil {
		return err
	}
	if p, err := j.guard.checkNow(ctx); err != nil {
		return err
	} else if p.clusterID != clusterID {
		return fmt.Errorf("%w: it was replaced meanwhile", catalog.ErrUnavailable)
	}
	return j.disks.record(ctx, clusterID, ledger)
}

// Occupied reports whether a catalog has any version, or any record of a journaled kind.
func Occupied(ctx context.Context, names catalog.Catalog) (bool, error) {
	for _, err := range names.Versions(ctx, catalog.VersionQuery{PageSize: 1}) {
		return true, err
	}
	for _, kind := range catalog.Kinds(catalog.Kind.Journaled) {
		for _, err := range names.ScanRecords(ctx, kind, "", "") {
			return true, err
		}
	}
	return false, nil
}

// Check fails unless the catalog has lately shown a counter as high as the disks'. It is cheap.
// A catalog that is behind is cluster.ErrWrongCatalog.
func (j *Journal) Check(ctx context.Context) error {
	if j == nil {
		return nil
	}
	_, err := j.guard.check(ctx)
	return err
}

// Recheck is Check with the catalog's counter as it is now.
func (j *Journal) Recheck(ctx context.Context) error {
	if j == nil {
		return nil
	}
	_, err := j.guard.checkNow(ctx)
	return err
}

// Prove returns nil only if the catalog has every change that was acknowledged more than age ago,
// and the journal has every change that was made by then. Nothing may be destroyed without it.
func (j *Journal) Prove(ctx context.Context, age time.Duration) error {
	if j == nil {
		return nil
	}
	if err := j.comparer.prove(ctx, time.Now().Add(-age), true); err != nil {
		return fmt.Errorf("the catalog could not be proved whole: %w", err)
	}
	return nil
}

// NoteSuspension keeps on the disks whether collection is suspended, so that a rebuild can know.
func (j *Journal) NoteSuspension(ctx context.Context, suspended bool) error {
	p, err := j.guard.check(ctx)
	if err != nil {
		return err
	}
	if ledger := j.disks.heard(p.clusterID); ledger.Origin == 0 || ledger.Suspended() == suspended {
		return nil
	}
	_, err = j.guard.raise(ctx, p.clusterID, 0, func(l *tails.Ledger) {
		if suspended {
			l.Held = l.Counter
		} else {
			l.Released = l.Counter
		}
	})
	return err
}

// View returns the journal from an epoch on.
func (j *Journal) View(ctx context.Context, since tails.Epoch) (*View, error) {
	p, err := j.guard.check(ctx)
	if err != nil {
		return nil, err
	}
	if p.counter == 0 && j.disks.heard(p.clusterID).Counter == 0 {
		return nil, ErrOff
	}
	v, err := j.viewer.view(ctx, p.clusterID, since)
	if err != nil {
		return nil, err
	}
	return v, nil
}

// Interval is how often Maintain should run.
func (j *Journal) Interval() time.Duration { return j.config.Interval }

// Appended is closed at this process's next append.
func (j *Journal) Appended() <-chan struct{} { return j.writer.appended() }
