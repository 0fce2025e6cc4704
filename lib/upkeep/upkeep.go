// Package upkeep keeps a cluster healthy unattended: it repairs, scrubs,
// rebalances, applies retention and collects garbage.
//
// One API server at a time runs the schedule, under a lease. The lease only saves
// duplicated work: every pass is safe beside any other, and beside one that was
// paused for any length of time. Shards are added freely, and removed only by
// purging a mark that is still there. A server that does not answer is never
// taken for empty, nor a catalog that does not answer.
package upkeep

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/google/uuid"

	"hexad/internal/formats"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/object"
	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/report"
)

// Config describes an Upkeep. Durations must be positive unless stated.
type Config struct {
	Store *object.Store
	Name  string // what operators call this API server
	Log   *slog.Logger
	// Follower keeps this server from taking the lease. It still mends what its
	// own requests find, and runs passes on demand.
	Follower bool
	// Alone says that no other API server can be using the store.
	Alone bool
	// MaxLevel keeps the format level from rising above it; 0 for the latest.
	MaxLevel formats.Level

	Lease time.Duration
	Retry time.Duration // after a pass that left work undone
	Grace time.Duration // GC_GRACE; a data server's longer one counts for its shards

	RepairDelay       time.Duration // how long a server may be away; may be 0
	RepairInterval    time.Duration
	RebalanceInterval time.Duration
	ScrubInterval     time.Duration
	// When these are 0 they follow the grace, and how long a pass takes.
	CollectInterval, RetentionInterval time.Duration
	UploadExpiry                       time.Duration // since a resumable upload was last written to
	MultipartExpiry                    time.Duration // since a multipart upload was begun

	RepairRate int64 // bytes read a second by repair and rebalancing; 0 for no limit
	ScrubRate  int64 // bytes a second on each data server; 0 for no limit
	// Share is the percentage of the time in which upkeep works while clients do.
	Share int
}

// Upkeep is safe for concurrent use.
type Upkeep struct {
	config  Config
	store   *object.Store
	catalog catalog.Catalog
	cluster *cluster.Cluster
	log     *slog.Logger

	lease    *lease
	roster   *roster
	history  *history
	suspects *suspects
	build    *builder
	runner   *runner
	tasks    []*task
	leveler  *leveler

	mu         sync.Mutex
	suspension suspension
	catalogErr error
}

// New returns an Upkeep. It does nothing by itself until Run is called.
func New(config Config) *Upkeep {
	store, log := config.Store, cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	u := &Upkeep{
		config: config, store: store, catalog: store.Catalog(), cluster: store.Cluster(),
		log:      log,
		runner:   &runner{store: store},
		history:  &history{record: record[map[report.Task]taskHistory]{store.Catalog(), "passes"}, log: log},
		roster:   newRoster(store),
		suspects: newSuspects(),
		lease:    newLease(store, idWithLevel(uuid.NewString(), config.maxLevel()), config),
	}
	u.build = newBuilder(config, log, u.roster, u.lease, u.suspects)
	u.leveler = newLeveler(config, u.log, u.lease, u.roster)
	u.tasks = u.standardTasks()
	return u
}

// Run works until ctx ends, and then gives up the lease.
func (u *Upkeep) Run(ctx context.Context) {
	var group sync.WaitGroup
	defer group.Wait()
	group.Go(func() { u.suspects.receive(ctx, u.store.Suspects()) })
	group.Go(func() { u.suspects.mendDue(ctx, u.log, u.build.suspectMender) })
	group.Go(func() {
		for pace.Sleep(ctx, u.pollInterval()) == nil {
			u.roster.observe()
		}
	})
	group.Go(func() { u.leveler.run(ctx, u.pollInterval()) })
	u.competeForLease(ctx)
}

// pollInterval is how often things that cost nothing to look at are looked at.
func (u *Upkeep) pollInterval() time.Duration { return min(time.Second, u.config.Lease/8) }

// refresh reads upkeep's records, and so learns whether the catalog is up.
func (u *Upkeep) refresh(ctx context.Context) error {
	var group sync.WaitGroup
	var errs [4]error
	var held suspension
	group.Go(func() { errs[0] = u.roster.load(ctx) })
	group.Go(func() { errs[1] = u.history.load(ctx) })
	group.Go(func() { errs[2] = u.lease.load(ctx) })
	held, errs[3] = suspensionRecord(u.catalog).read(ctx)
	group.Wait()

	u.mu.Lock()
	defer u.mu.Unlock()
	if errs[3] == nil {
		u.suspension = held
	}
	u.catalogErr = cmp.Or(errs[:]...)
	return u.catalogErr
}
