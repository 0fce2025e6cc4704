// Package node puts together what an API server is beneath its HTTP faces: its knowledge of the data
// servers, the journal, the store, upkeep and backups.
package node

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"hexad/internal/journal"
	"hexad/internal/journal/feed"
	"hexad/internal/tails"
	"hexad/lib/backup"
	"hexad/lib/cluster"
	"hexad/lib/object"
	"hexad/lib/upkeep"
)

// firstBackupAfter leaves a new store time to be given something worth saving.
const firstBackupAfter = time.Minute

// Config has each part's own configuration, but for the fields that connect the parts. Those, and
// the catalog, the clock, the grace and the log, are taken from Store.
type Config struct {
	Cluster cluster.Config
	Journal journal.Config
	Store   object.Config
	Upkeep  upkeep.Config

	BackupInterval time.Duration // 0 for none but those that the journal needs
	BackupKeep     int

	// Rebuilt, if set, makes a server that is Upkeep.Alone rebuild a catalog that is lost or behind,
	// and is told when it has.
	Rebuilt func(*backup.Restored)
}

// Node does nothing until Run is called.
type Node struct {
	Store   *object.Store
	Upkeep  *upkeep.Upkeep
	Backups *backup.Keeper
	Changes *feed.Feed

	alone     bool
	rebuilder *rebuilder // nil if it does not rebuild
	log       *slog.Logger
}

// New returns a Node. It has a journal if the catalog can have one.
func New(config Config) (*Node, error) {
	names, log := config.Store.Catalog, config.Store.Log
	config.Cluster.Identity, config.Cluster.Log = names, log
	members, err := cluster.New(config.Cluster)
	if err != nil {
		return nil, err
	}
	config.Store.Cluster = members
	n := &Node{alone: config.Upkeep.Alone, log: log}
	if journaled, ok := names.(journal.Catalog); ok {
		j := config.Journal
		j.Catalog, j.Cluster, j.Now, j.Log = journaled, members, config.Store.Now, log
		j.Interval = cmp.Or(j.Interval, min(journal.DefaultInterval, config.Store.Grace/4))
		j.Readers = func(ctx context.Context) (tails.Epoch, error) { return n.Changes.Cursors().Needed(ctx) }
		if config.Store.Journal, err = journal.New(j); err != nil {
			return nil, err
		}
	}
	if n.Store, err = object.New(config.Store); err != nil {
		return nil, err
	}
	n.Changes = feed.New(feed.ConfigOf(n.Store))
	config.Upkeep.Store, config.Upkeep.Grace, config.Upkeep.Log = n.Store, config.Store.Grace, log
	n.Upkeep = upkeep.New(config.Upkeep)
	n.Backups = backup.New(backup.Config{
		Store: n.Store, Keep: config.BackupKeep, Log: log,
		FirstAfter: min(firstBackupAfter, config.BackupInterval), Notice: 2 * cluster.IdentityInterval,
	})
	if config.BackupInterval > 0 {
		n.Upkeep.Schedule(n.Backups.Job(config.BackupInterval))
	}
	if n.Store.Journal() != nil {
		n.Upkeep.Schedule(n.Backups.CheckpointJob(min(time.Hour, cmp.Or(config.Journal.History, journal.DefaultHistory)/2)))
		if n.alone && config.Rebuilt != nil {
			n.rebuilder = &rebuilder{backups: n.Backups, rebuilt: config.Rebuilt, log: log, turn: semaphore.NewWeighted(1)}
		}
	}
	return n, nil
}

// Run works until ctx ends, which must be after the last request.
func (n *Node) Run(ctx context.Context) {
	// The journal's last words need the data servers.
	members, leave := context.WithCancel(context.WithoutCancel(ctx))
	var membership, jobs sync.WaitGroup
	defer membership.Wait()
	defer leave()
	membership.Go(func() { n.Store.Cluster().Run(members) })

	j := n.Store.Journal()
	jobs.Go(func() { n.Upkeep.Run(ctx) })
	if j != nil {
		jobs.Go(func() { j.Run(ctx) })
	}
	if n.rebuilder != nil {
		jobs.Go(func() { n.rebuilder.run(ctx) })
	}
	if jobs.Wait(); j != nil {
		if err := j.Close(members); err != nil {
			n.log.Debug("closing the journal failed", "error", err)
		}
	}
}

// Start runs beside Run, and returns when the store can be used, or with the reason why not yet. A
// lone server has by then rebuilt its catalog, raised the format level and begun the journal, as needed.
func (n *Node) Start(ctx context.Context) error {
	err := n.Store.Await(ctx)
	if errors.Is(err, object.ErrWrongCatalog) && n.rebuilder != nil {
		n.rebuilder.attempt(ctx)
		err = n.Store.Await(ctx)
	}
	if err != nil || !n.alone {
		return err
	}
	n.Upkeep.RaiseLevel(ctx)
	if j := n.Store.Journal(); j != nil {
		if err := j.Begin(ctx); err != nil {
			n.log.Warn("the journal cannot begin yet", "error", err)
		}
	}
	return nil
}
