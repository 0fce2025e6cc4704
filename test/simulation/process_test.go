package simulation

import (
	"context"
	"maps"
	"slices"
	"sync"
	"testing/synctest"
	"time"

	"hexad/dataServer/presence"
	"hexad/internal/journal"
	"hexad/internal/node"
	"hexad/internal/node/lone"
	"hexad/internal/tails"
	"hexad/lib/access"
	"hexad/lib/backup"
	"hexad/lib/bus/local"
	"hexad/lib/cluster"
	"hexad/lib/object"
	"hexad/lib/shard"
	"hexad/lib/shard/disk"
	"hexad/lib/upkeep"
	"hexad/lib/upkeep/report"
)

// process is one run of `hexad serve`, without its listeners.
type process struct {
	*life
	store  *object.Store
	upkeep *upkeep.Upkeep
	keeper *backup.Keeper
	guard  *access.Guard
	disks  map[string]*disk.Store

	// The data servers stay on the bus until the jobs have ended.
	jobs, voices, late sync.WaitGroup
	leave              context.CancelFunc
	closers            []func() error
}

// launch starts a process and waits until it serves. Whatever the error, the caller stops it.
func (w *world) launch(planned *crash) (*process, error) {
	p := &process{life: &life{trace: w.trace, freeze: w.freeze}, disks: map[string]*disk.Store{}}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	present, leave := context.WithCancel(context.Background())
	p.leave = leave
	p.plan(planned)
	log, hub, links := w.trace.logger(p.alive), local.NewHub(), map[string]shard.Store{}
	var stores []shard.Store
	catalogFiles := w.catalog.mount(p.life)
	for _, d := range w.drivesThat(func(d *drive) bool { return !d.away }) {
		store, err := disk.Open(disk.Config{
			Roots: []string{root}, Address: d.address, VolumeSize: disk.MinVolumeSize, Grace: w.settings.grace,
			FS: d.mount(p.life), Log: log.With("server", d.address),
		})
		if err != nil {
			log.Error("carrying on without a disk", "server", d.address, "error", err)
			continue
		}
		l := link{Store: store, drive: d, life: p.life, late: &p.late}
		p.disks[d.address], links[d.address], p.closers = store, l, append(p.closers, store.Close)
		stores = append(stores, store)
		voice := presence.Config{Bus: connection{hub.Connect(), l}, Store: store, Address: d.address, Log: log}
		p.voices.Go(func() { presence.Run(present, voice) })
	}
	if !p.alive() {
		return p, errKilled
	}

	names, _, err := lone.OpenCatalog(p.ctx, catalogFiles, catalogDir, stores, log)
	if err != nil {
		return p, err
	}
	p.closers = append(p.closers, names.Close)
	s := &w.settings
	parts, err := node.New(node.Config{
		Cluster: cluster.Config{Bus: hub.Connect(), Dial: func(address string) shard.Store { return links[address] }, Expect: len(links), Quorum: 5},
		Store:   object.Config{Catalog: names, Grace: s.grace, Now: w.now, Log: log},
		Journal: journal.Config{History: s.history, SealSize: s.sealSize, SealAge: s.sealAge},
		Upkeep: upkeep.Config{
			Name: "simulation", Alone: true, Lease: 30 * time.Second, Retry: 5 * time.Second, Share: 100,
			RepairDelay: 10 * time.Second, RepairInterval: time.Minute, RebalanceInterval: time.Minute, ScrubInterval: 2 * time.Minute,
			UploadExpiry: time.Hour, MultipartExpiry: time.Hour,
		},
		BackupInterval: s.interval, BackupKeep: s.backups,
		Rebuilt: func(restored *backup.Restored) { w.trace.note("rebuilt", "%+v", *restored.Journal) },
	})
	w.trace.must("assembling the store", err)
	p.store, p.upkeep, p.keeper = parts.Store, parts.Upkeep, parts.Backups
	p.guard, err = access.New(access.Config{Store: p.store, AdminKey: "admin:simulation"})
	w.trace.must("making the guard", err)
	p.jobs.Go(func() { parts.Run(p.ctx) })
	return p, parts.Start(p.ctx)
}

// stop ends the process in good order if it is alive, and waits for all that it started.
func (p *process) stop() {
	p.cancel()
	p.jobs.Wait()
	p.leave()
	p.voices.Wait()
	synctest.Wait() // for calls whose callers have given up on them
	p.late.Wait()
	for _, close := range p.closers {
		_ = close() // a disk may have failed
	}
	p.closers = nil
}

func (p *process) perform(task report.Task, request report.Request) report.Pass {
	pass, err := p.upkeep.Perform(p.ctx, task, request, func(report.Event) {})
	if err != nil {
		pass.Problems = append(pass.Problems, err.Error())
	}
	p.trace.note("operator", "%s: %s %v", task, pass.Outcome, pass.Problems)
	return pass
}

// journals returns what each disk has of the journal.
func (p *process) journals() []tails.Listing {
	var listings []tails.Listing
	for _, address := range slices.Sorted(maps.Keys(p.disks)) {
		listing, err := p.disks[address].ListJournal(p.ctx, 0)
		p.trace.must("listing the journal of "+address, err)
		listings = append(listings, listing)
	}
	return listings
}

func (p *process) tails() (ids []tails.ID) {
	for _, listing := range p.journals() {
		for _, tail := range listing.Tails {
			ids = append(ids, tail.ID)
		}
	}
	return ids
}

// journalProblem says what keeps the journal from having its full protection, its tails apart.
func (p *process) journalProblem() string {
	listings := p.journals()
	for _, listing := range listings {
		if !slices.EqualFunc(listing.Segments, listings[0].Segments, func(a, b tails.Segment) bool { return a.ID == b.ID }) {
			return "the disks have different records of segments"
		}
	}
	if !p.store.Journal().Status().Whole {
		return "the journal needs a checkpoint"
	}
	return ""
}
