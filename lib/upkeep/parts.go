package upkeep

// Each task is a type that is built here for one pass, from just the parts that it
// uses. None can reach the Upkeep.

import (
	"context"

	"hexad/lib/upkeep/internal/mend"
	"hexad/lib/upkeep/internal/survey"
)

// taskRunner is a task that has been built for one pass.
type taskRunner interface{ run(context.Context) error }

// buildAndRun is the work of a task that build makes anew for each pass.
func buildAndRun[T taskRunner](build func(*pass) T) passFunc {
	return func(ctx context.Context, p *pass) error { return build(p).run(ctx) }
}

func (u *Upkeep) survey(p *pass) *survey.Survey {
	return &survey.Survey{Servers: p.servers, Pacer: u.pacer, Progress: p.progress}
}

func (u *Upkeep) references() survey.References {
	return survey.References{Catalog: u.catalog, Cluster: u.cluster}
}

func (u *Upkeep) mender(p *pass) *mend.Mender {
	return &mend.Mender{Cluster: u.cluster, Codec: u.store.Codec(), Pacer: u.pacer, Memory: u.memory, Progress: p.progress, Log: u.log}
}

func (u *Upkeep) lossReporter(p *pass) *lossReporter {
	return &lossReporter{progress: p.progress, servers: p.servers, catalog: u.catalog, now: u.store.Now}
}

func (u *Upkeep) repairer(p *pass) *repairer {
	return &repairer{
		progress: p.progress, servers: p.servers, survey: u.survey(p), references: u.references(),
		mender: u.mender(p), losses: u.lossReporter(p), repaired: u.roster.setRepaired,
	}
}

func (u *Upkeep) suspectMender(p *pass) *suspectMender {
	return &suspectMender{suspects: u.suspects, servers: p.servers, references: u.references(), mender: u.mender(p), pacer: u.pacer}
}

func (u *Upkeep) rebalancer(p *pass) *rebalancer {
	mender := u.mender(p)
	return &rebalancer{
		progress: p.progress, servers: p.servers, cluster: u.cluster, survey: u.survey(p), references: u.references(), mender: mender,
		surplus: &surplusRemover{progress: p.progress, servers: p.servers, mender: mender, pacer: u.pacer, clusterID: u.cluster.ID},
	}
}

func (u *Upkeep) drainer(p *pass) *drainer {
	return &drainer{
		request: p.request, progress: p.progress, servers: p.servers, cluster: u.cluster,
		move: u.rebalancer(p).move, forget: u.roster.forget,
	}
}

func (u *Upkeep) scrubber(p *pass) *scrubber {
	return &scrubber{
		progress: p.progress, servers: p.servers, survey: u.survey(p), references: u.references(),
		mender: u.mender(p), losses: u.lossReporter(p), pacer: u.pacer, catalog: u.catalog, now: u.store.Now,
	}
}

func (u *Upkeep) collector(p *pass) *collector {
	store := u.store
	return &collector{
		progress: p.progress, servers: p.servers, survey: u.survey(p), references: u.references(),
		uploads: u.uploadExpirer(p), tidier: u.tidier, catalog: u.catalog,
		readFence: func(ctx context.Context) (fence, error) { return readFence(ctx, store) },
		now:       store.Now, leastGrace: u.config.Grace, wait: p.request.Wait,
	}
}

func (u *Upkeep) uploadExpirer(p *pass) *uploadExpirer {
	return &uploadExpirer{
		progress: p.progress, servers: p.servers, store: u.store, futureDates: u.futureDates, earliest: u.lease.earliest,
		uploadExpiry: u.config.UploadExpiry, multipartExpiry: u.config.MultipartExpiry,
	}
}

func (u *Upkeep) pruner(p *pass) *pruner {
	return &pruner{
		progress: p.progress, store: u.store, catalog: u.catalog, pacer: u.pacer, earliest: u.lease.earliest,
		keep: p.request.Keep, prefix: p.request.Prefix,
	}
}
