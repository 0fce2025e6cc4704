package journal

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sync/semaphore"

	"hexad/internal/slot"
	"hexad/internal/tails"
	"hexad/lib/batch"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/shard"
)

const (
	// checkInterval is how often the counter is compared with the disks', and checkLife how long
	// a shared catalog may be used after that.
	checkInterval = 500 * time.Millisecond
	checkLife     = 2 * time.Second
	checkLimit    = 30 * time.Second
)

// guard keeps the counter, and stops a catalog that is behind from being used.
type guard struct {
	catalog  slot.Catalog
	identity catalog.Identity
	members  *cluster.Cluster
	disks    *disks
	log      *slog.Logger
	whole    func() bool // whether the catalog could be rebuilt
	// catchUp is set for a catalog that is not shared. It is run once, before that is used.
	catchUp func(ctx context.Context, clusterID string, counter tails.Epoch) error

	passed  atomic.Pointer[pass]
	behind  atomic.Pointer[verdict] // until the catalog itself says so
	checks  *batch.Batcher[struct{}, *pass]
	raising *semaphore.Weighted
}

// pass is a check that the catalog has passed.
type pass struct {
	clusterID string
	counter   tails.Epoch
	began     time.Time
}

type verdict struct {
	clusterID string
	proved    tails.Epoch // a restore raises it
	cause     error
}

func (g *guard) start() {
	g.raising = semaphore.NewWeighted(1)
	g.checks = batch.New(batch.Config[struct{}, *pass]{
		Lanes: 1, Timeout: checkLimit, Weight: func(struct{}) int { return 0 },
		Send: func(ctx context.Context, callers []struct{}) ([]*pass, error) {
			p, err := g.examine(ctx)
			passes := make([]*pass, len(callers))
			for i := range passes {
				passes[i] = p
			}
			return passes, err
		},
	})
}

// check returns the last pass if that still holds, and otherwise checks now.
func (g *guard) check(ctx context.Context) (*pass, error) {
	if p := g.passed.Load(); p != nil && p.clusterID == g.members.ID() && g.behind.Load() == nil && (g.catchUp != nil || time.Since(p.began) < checkLife) {
		return p, nil
	}
	return g.checkNow(ctx)
}

func (g *guard) checkNow(ctx context.Context) (*pass, error) {
	if err := g.members.Await(ctx); err != nil {
		return nil, err
	}
	p, err := g.checks.Do(ctx, struct{}{})
	if err != nil && ctx.Err() != nil {
		err = fmt.Errorf("%w: %w", catalog.ErrUnavailable, err)
	}
	return p, err
}

// examine reads the disks' counter before the catalog's, which is raised first.
func (g *guard) examine(ctx context.Context) (*pass, error) {
	p := &pass{clusterID: g.members.ID(), began: time.Now()}
	if err := g.enforce(ctx); err != nil {
		return nil, err
	}
	// The check before this one may have taken the catalog out of use, under an id that no disk has a counter for.
	if err := g.members.Await(ctx); err != nil {
		return nil, err
	}
	ledger := g.disks.heard(p.clusterID)
	var err error
	if p.counter, err = g.catalog.Counter(ctx, ledger.Counter); err != nil {
		return nil, g.judge(ctx, p.clusterID, ledger, err)
	}
	// Without a journal to rebuild it from, a damaged catalog is better than none.
	if files, ok := g.catalog.(slot.Damageable); ok && g.whole() {
		if err := files.Damage(ctx); err != nil {
			return nil, g.judge(ctx, p.clusterID, ledger, err)
		}
	}
	if last := g.passed.Load(); g.catchUp != nil && (last == nil || last.clusterID != p.clusterID) {
		// However long that takes, there is no way on without it.
		if err := g.catchUp(context.WithoutCancel(ctx), p.clusterID, p.counter); err != nil {
			return nil, g.judge(ctx, p.clusterID, ledger, err)
		}
	}
	g.passed.Store(p)
	return p, nil
}

// judge returns err, and if that says that the catalog is behind, takes it out of use.
func (g *guard) judge(ctx context.Context, clusterID string, ledger tails.Ledger, err error) error {
	if !errors.Is(err, slot.ErrBehind) {
		return err
	}
	g.behind.Store(&verdict{clusterID, ledger.Proved, err})
	if refusal := g.enforce(ctx); refusal != nil {
		return refusal
	}
	return fmt.Errorf("%w: it was restored meanwhile", catalog.ErrUnavailable)
}

// enforce gives a catalog that was found behind an id that says so, which stops every API server.
func (g *guard) enforce(ctx context.Context) error {
	v := g.behind.Load()
	if v == nil {
		return nil
	}
	g.passed.Store(nil)
	refusal := fmt.Errorf("%w any longer: %s; run `hexad restore`", cluster.ErrWrongCatalog, v.cause.Error())
	if g.members.ReadID(ctx) != nil {
		return refusal
	}
	if g.members.ID() != v.clusterID {
		g.behind.CompareAndSwap(v, nil)
		return refusal
	}
	// The verdict may be on a catalog that a whole restore has replaced since.
	_, _, _ = g.disks.list(ctx, v.clusterID, keepsAll) // only for their ledgers
	if g.disks.heard(v.clusterID).Proved >= v.proved+generation {
		g.behind.CompareAndSwap(v, nil)
		return nil
	}
	g.log.Error("the catalog lacks changes that were acknowledged, and is out of use until it is restored", "cause", v.cause)
	if g.identity.AdoptClusterID(ctx, cluster.BehindPrefix+uuid.NewString()) == nil && g.members.ReadID(ctx) == nil {
		g.behind.CompareAndSwap(v, nil)
	}
	return refusal
}

// raise makes the counter higher than it was, and than above: first in the catalog, then on the disks.
// amend, if set, adds to what the disks are told.
func (g *guard) raise(ctx context.Context, clusterID string, above tails.Epoch, amend func(*tails.Ledger)) (tails.Epoch, error) {
	if err := g.raising.Acquire(ctx, 1); err != nil {
		return 0, err
	}
	defer g.raising.Release(1)
	heard := g.disks.heard(clusterID)
	counter, err := g.catalog.Counter(ctx, heard.Counter)
	if err == nil {
		counter = max(counter, heard.Counter, above) + 1
		err = g.catalog.RaiseCounter(ctx, heard.Counter, counter)
	}
	if err != nil {
		return 0, g.judge(ctx, clusterID, heard, err)
	}
	if p := g.passed.Load(); p != nil && p.clusterID == clusterID && p.counter < counter {
		g.passed.CompareAndSwap(p, &pass{clusterID, counter, p.began})
	}
	_, known := g.disks.servers(clusterID)
	ledger := tails.Ledger{Counter: counter, Servers: max(known, heard.Servers, shard.Count)}
	if amend != nil {
		amend(&ledger)
	}
	return counter, g.disks.record(ctx, clusterID, ledger)
}
