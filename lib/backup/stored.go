package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"hexad/internal/formats"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/object"
	"hexad/lib/shard"
	"hexad/lib/transfer"
)

// callLimit bounds one call to a data server.
const callLimit = 10 * time.Second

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
	absent    bool           // some known server, of whatever cluster, did not answer
}

// askEach calls the servers side by side, and returns their errors in order.
func askEach(ctx context.Context, servers []*cluster.Server, call func(context.Context, int, shard.Store) error) []error {
	ctx, cancel := context.WithTimeout(ctx, callLimit)
	defer cancel()
	errs := make([]error, len(servers))
	var group sync.WaitGroup
	for i, server := range servers {
		group.Go(func() {
			if err := call(ctx, i, server.Store); err != nil {
				errs[i] = fmt.Errorf("%s: %w", server.Address, err)
			}
		})
	}
	group.Wait()
	return errs
}

// survey asks the data servers whose they are, since a heartbeat may be older than
// the latest backup. There is at least one result, and the largest is first.
func (k *Keeper) survey(ctx context.Context) ([]disks, error) {
	if err := k.store.Await(ctx); err != nil && !errors.Is(err, object.ErrWrongCatalog) {
		return nil, err
	}
	known := k.cluster.Servers()
	servers := slices.DeleteFunc(slices.Clone(known), func(s *cluster.Server) bool { return s.State() == cluster.StateDown })
	statuses := make([]shard.Status, len(servers))
	errs := askEach(ctx, servers, func(ctx context.Context, i int, store shard.Store) (err error) {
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

// locate finds the backups' shards. A server that fails only makes them fewer, and
// their locations incomplete.
func (d *disks) locate(ctx context.Context, hashes []content.Hash) map[content.Hash]cluster.Location {
	found := make([][]shard.Info, len(d.servers))
	errs := askEach(ctx, d.servers, func(ctx context.Context, i int, store shard.Store) (err error) {
		found[i], err = store.Locate(ctx, hashes)
		return err
	})
	locations := map[content.Hash]cluster.Location{}
	for _, hash := range hashes {
		locations[hash] = cluster.Location{Complete: !d.absent && errors.Join(errs...) == nil}
	}
	for i, infos := range found {
		for _, info := range infos {
			location := locations[info.Hash]
			location.Holdings = append(location.Holdings, cluster.Holding{Server: d.servers[i], Info: info})
			locations[info.Hash] = location
		}
	}
	return locations
}

// fullest is the edition with the most different shards, wherever they are.
func fullest(location cluster.Location) (edition content.Edition, shards int) {
	for _, candidate := range location.Editions() {
		if n := location.Numbers(candidate); n > shards {
			edition, shards = candidate, n
		}
	}
	return edition, shards
}

// List returns the stored backups, newest first. It needs no right catalog.
func (k *Keeper) List(ctx context.Context) ([]Stored, error) {
	all, err := k.survey(ctx)
	var list []Stored
	for _, d := range all {
		locations := d.locate(ctx, d.hashes())
		for _, backup := range d.backups {
			_, shards := fullest(locations[backup.Hash])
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

// read returns at least the first limit bytes of content. Unlike Store.Open it
// works on servers that the catalog takes for another cluster's.
func (k *Keeper) read(ctx context.Context, hash content.Hash, location cluster.Location, limit int64) (io.ReadCloser, error) {
	edition, shards := fullest(location)
	if shards < shard.DataShards {
		verdict := object.ErrUnreadable
		if location.Complete {
			verdict = transfer.ErrRuined
		}
		return nil, fmt.Errorf("%w: %s has %d within reach", verdict, hash.Hex(), shards)
	}
	size := location.Holdings[0].Size
	return &reader{
		codec: k.store.Codec(), complete: location.Complete, left: size, space: make([]byte, shard.StripeSize+erasure.DecodeSlack),
		stripes: transfer.NewReader(ctx, transfer.ReadConfig{
			Cluster: k.cluster, From: location.Holdings, Count: shard.Stripes(min(size, limit)),
			Content: transfer.Content{Hash: hash, Edition: edition, Size: size},
		}),
	}, nil
}

type reader struct {
	codec        *erasure.Codec
	stripes      *transfer.Reader
	complete     bool // no server that was left out may have other shards
	left         int64
	space, ready []byte
}

func (r *reader) Read(p []byte) (int, error) {
	if len(r.ready) == 0 {
		if r.left == 0 {
			return 0, io.EOF
		}
		stripe, err := r.stripes.Next()
		if errors.Is(err, transfer.ErrRuined) && !r.complete {
			return 0, fmt.Errorf("%w while a data server does not answer", object.ErrUnreadable)
		} else if err != nil {
			return 0, err
		}
		plain := r.space[:min(r.left, shard.StripeSize)]
		if err := r.codec.Decode(plain, &stripe); err != nil {
			return 0, fmt.Errorf("%w: %w", transfer.ErrRuined, err)
		}
		r.ready, r.left = plain, r.left-int64(len(plain))
	}
	n := copy(p, r.ready)
	r.ready = r.ready[n:]
	return n, nil
}

func (r *reader) Close() error {
	r.stripes.Close()
	return nil
}
