package upkeep

import (
	"context"
	"log/slog"
	"time"

	"golang.org/x/sync/semaphore"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/object"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/mend"
	"hexad/lib/upkeep/internal/pace"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/internal/survey"
	"hexad/lib/upkeep/report"
)

// builder makes each task anew for one pass, from just the parts that it uses. It
// holds what the passes of this process share, and no task can reach it.
type builder struct {
	config   Config
	store    *object.Store
	catalog  catalog.Catalog
	cluster  *cluster.Cluster
	log      *slog.Logger
	roster   *roster
	suspects *suspects
	earliest func() time.Time // by the slowest clock of any API server

	pacer       *pace.Pacer
	memory      *semaphore.Weighted
	futureDates *futureDates // of uploads
	tidier      *tidier
	totals      progress.Totals
}

func newBuilder(config Config, log *slog.Logger, roster *roster, lease *lease, suspects *suspects) *builder {
	store := config.Store
	limits := pace.Limits{Share: config.Share, RepairRate: config.RepairRate, ScrubRate: config.ScrubRate}
	return &builder{
		config: config, store: store, catalog: store.Catalog(), cluster: store.Cluster(), log: log,
		roster: roster, suspects: suspects, earliest: lease.earliest,
		pacer: pace.New(limits, store.Traffic, lease.othersBusy), memory: semaphore.NewWeighted(mend.MaxMemory),
		futureDates: &futureDates{}, tidier: &tidier{catalog: store.Catalog(), prove: store.Journal().Prove, now: store.Now, earliest: lease.earliest},
	}
}

// taskRunner is a task that has been built for one pass.
type taskRunner interface{ run(context.Context) error }

// buildAndRun is the work of a task that build makes anew for each pass.
func buildAndRun[T taskRunner](build func(*pass) T) passFunc {
	return func(ctx context.Context, p *pass) error { return build(p).run(ctx) }
}

func (b *builder) newPass(task report.Task, request report.Request) *pass {
	tracker := progress.New(report.Pass{Task: task, By: b.config.Name, DryRun: request.DryRun, Started: b.store.Now().UTC()}, &b.totals)
	delay := b.config.RepairDelay
	if request.Now {
		delay = 0
	}
	return &pass{request: request, progress: tracker, servers: dataservers.NewSet(b.roster, delay, tracker)}
}

func (b *builder) survey(p *pass) *survey.Survey {
	return &survey.Survey{Servers: p.servers, Pacer: b.pacer, Progress: p.progress}
}

func (b *builder) references() survey.References {
	return survey.References{Catalog: b.catalog, Cluster: b.cluster}
}

func (b *builder) mender(p *pass) *mend.Mender {
	return &mend.Mender{Cluster: b.cluster, Codec: b.store.Codec(), Pacer: b.pacer, Memory: b.memory, Progress: p.progress, Log: b.log}
}

func (b *builder) lossReporter(p *pass) *lossReporter {
	return &lossReporter{progress: p.progress, servers: p.servers, catalog: b.catalog, now: b.store.Now}
}

func (b *builder) repairer(p *pass) *repairer {
	return &repairer{
		progress: p.progress, servers: p.servers, survey: b.survey(p), references: b.references(),
		mender: b.mender(p), losses: b.lossReporter(p), repaired: b.roster.setRepaired,
	}
}

func (b *builder) suspectMender() *suspectMender {
	p := b.newPass(onRequest, report.Request{})
	return &suspectMender{suspects: b.suspects, servers: p.servers, references: b.references(), mender: b.mender(p), pacer: b.pacer}
}

func (b *builder) rebalancer(p *pass) *rebalancer {
	mender := b.mender(p)
	return &rebalancer{
		progress: p.progress, servers: p.servers, cluster: b.cluster, survey: b.survey(p), references: b.references(), mender: mender,
		surplus: &surplusRemover{progress: p.progress, servers: p.servers, mender: mender, pacer: b.pacer, clusterID: b.cluster.ID},
	}
}

// sealTails is a pass of the journal's upkeep, for an operator who waits for its effect.
func (b *builder) sealTails(ctx context.Context) error {
	if b.store.Journal() == nil {
		return nil
	}
	return maintainJournal(ctx, b.store, b.earliest, true)
}

func (b *builder) drainer(p *pass) *drainer {
	return &drainer{
		request: p.request, progress: p.progress, servers: p.servers, cluster: b.cluster,
		move: b.rebalancer(p).move, forget: b.roster.forget, seal: b.sealTails,
	}
}

func (b *builder) scrubber(p *pass) *scrubber {
	return &scrubber{
		progress: p.progress, servers: p.servers, survey: b.survey(p), references: b.references(),
		mender: b.mender(p), losses: b.lossReporter(p), pacer: b.pacer, catalog: b.catalog, now: b.store.Now,
	}
}

func (b *builder) collector(p *pass) *collector {
	store := b.store
	return &collector{
		progress: p.progress, servers: p.servers, survey: b.survey(p), references: b.references(),
		uploads: b.uploadExpirer(p), tidier: b.tidier, catalog: b.catalog,
		readFence: func(ctx context.Context) (fence, error) { return readFence(ctx, store) },
		prove:     store.Journal().Prove, now: store.Now, leastGrace: b.config.Grace, wait: p.request.Wait,
	}
}

func (b *builder) uploadExpirer(p *pass) *uploadExpirer {
	return &uploadExpirer{
		progress: p.progress, servers: p.servers, store: b.store, futureDates: b.futureDates, earliest: b.earliest,
		uploadExpiry: b.config.UploadExpiry, multipartExpiry: b.config.MultipartExpiry,
	}
}

func (b *builder) pruner(p *pass) *pruner {
	return &pruner{
		progress: p.progress, store: b.store, catalog: b.catalog, pacer: b.pacer, earliest: b.earliest,
		proofAge: min(time.Minute, b.config.Grace/proofsPerGrace), keep: p.request.Keep, prefix: p.request.Prefix,
	}
}
