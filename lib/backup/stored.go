package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"hexad/internal/direct"
	"hexad/internal/formats"
	"hexad/internal/tails"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/shard"
)

// Stored is a backup that data servers list. Its Taken is the last time at which
// the catalog was found to be as it says.
type Stored struct {
	shard.Backup
	ClusterID string `json:"clusterId"`
	Shards    int    `json:"shards"` // within reach; four are enough
}

// disks is the data servers that answer and belong to one cluster, whatever the
// catalog's id is.
type disks struct {
	clusterID string
	servers   []*cluster.Server
	backups   []shard.Backup // that any of them lists, newest first
	level     formats.Level  // the highest that any of them has
	ledger    tails.Ledger
	absent    bool // some known server, of whatever cluster, did not answer
}

// survey asks the data servers whose they are, since a heartbeat may be older than
// the latest backup. There is at least one result, and the largest is first.
func (k *Keeper) survey(ctx context.Context) ([]disks, error) {
	if err := k.cluster.Await(ctx); err != nil && !errors.Is(err, object.ErrWrongCatalog) {
		return nil, err
	}
	known := k.cluster.Servers()
	servers := slices.DeleteFunc(slices.Clone(known), func(s *cluster.Server) bool { return s.State() == cluster.StateDown })
	statuses := make([]shard.Status, len(servers))
	errs := direct.AskEach(ctx, servers, func(ctx context.Context, i int, store shard.Store) (err error) {
		statuses[i], err = store.Status(ctx)
		return err
	})
	absent := len(servers) < len(known) || errors.Join(errs...) != nil
	var all []disks
	for i, status := range statuses {
		if errs[i] != nil || status.ClusterID == "" {
			continue
		}
		at := slices.IndexFunc(all, func(d disks) bool { return d.clusterID == status.ClusterID })
		if at < 0 {
			at, all = len(all), append(all, disks{clusterID: status.ClusterID, absent: absent})
		}
		all[at].servers = append(all[at].servers, servers[i])
		all[at].level = max(all[at].level, status.Level)
		all[at].ledger = all[at].ledger.Merge(status.Journal.Ledger)
		all[at].backups = merge(all[at].backups, status.Backups)
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("%w: none that belongs to a cluster answers", object.ErrTooFewServers)
	}
	slices.SortStableFunc(all, func(a, b disks) int { return cmp.Compare(len(b.servers), len(a.servers)) })
	return all, nil
}

// merge joins lists of backups: newest first, and each once.
func merge(lists ...[]shard.Backup) []shard.Backup {
	all := slices.Concat(lists...)
	slices.SortFunc(all, func(a, b shard.Backup) int { return cmp.Or(b.Taken.Compare(a.Taken), a.Hash.Compare(b.Hash)) })
	seen := make(map[content.Hash]bool, len(all))
	return slices.DeleteFunc(all, func(b shard.Backup) bool {
		repeated := seen[b.Hash]
		seen[b.Hash] = true
		return repeated
	})
}

func (d *disks) hashes() []content.Hash {
	hashes := make([]content.Hash, len(d.backups))
	for i, backup := range d.backups {
		hashes[i] = backup.Hash
	}
	return hashes
}

func (d *disks) locate(ctx context.Context, hashes []content.Hash) map[content.Hash]cluster.Location {
	return direct.Locate(ctx, d.servers, d.absent, hashes)
}

// List returns the stored backups, newest first. It needs no right catalog.
func (k *Keeper) List(ctx context.Context) ([]Stored, error) {
	all, err := k.survey(ctx)
	var list []Stored
	for _, d := range all {
		locations := d.locate(ctx, d.hashes())
		for _, backup := range d.backups {
			_, shards := direct.Fullest(locations[backup.Hash])
			list = append(list, Stored{Backup: backup, ClusterID: d.clusterID, Shards: shards})
		}
	}
	return list, err
}

// Open reads a stored backup. It needs no right catalog.
func (k *Keeper) Open(ctx context.Context, hash content.Hash) (io.ReadCloser, error) {
	all, err := k.survey(ctx)
	if err != nil {
		return nil, err
	}
	d, err := listing(all, hash)
	if err != nil {
		return nil, err
	}
	return k.open(ctx, d, hash)
}

func listing(all []disks, hash content.Hash) (*disks, error) {
	for i := range all {
		if slices.Contains(all[i].hashes(), hash) {
			return &all[i], nil
		}
	}
	return nil, fmt.Errorf("%w: no data server lists the backup %s; see `hexad backup --list`", object.ErrNotFound, hash.Hex())
}

func (k *Keeper) open(ctx context.Context, d *disks, hash content.Hash) (io.ReadCloser, error) {
	return k.read(ctx, hash, d.locate(ctx, []content.Hash{hash})[hash], object.MaxSize)
}

func (k *Keeper) read(ctx context.Context, hash content.Hash, location cluster.Location, limit int64) (io.ReadCloser, error) {
	return direct.Open(ctx, k.cluster, k.store.Codec(), hash, location, limit)
}
