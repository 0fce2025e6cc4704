package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"hexad/internal/direct"
	"hexad/internal/formats"
	"hexad/internal/tails"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/shard"
)

const (
	// copies is how many data servers have each tail. So all but copies-1 have to answer before
	// an answer is whole, and to be told before the ledger binds every writer.
	copies = 3
	// answerLimit is how long a data server may take to tell what it has.
	answerLimit = 5 * time.Second
	// recordTime is what each record of a segment adds to that in a listing that reaches far back.
	recordTime = time.Millisecond
)

// ErrIncomplete reports that the data servers which do not answer may have all copies of an entry.
var ErrIncomplete = fmt.Errorf("%w to read the whole journal", cluster.ErrTooFewServers)

// disks talks to the data servers of a cluster, which need not be the catalog's.
type disks struct {
	members *cluster.Cluster

	mu      sync.Mutex
	heardOf string // the cluster
	ledger  tails.Ledger
}

func journalOf(store shard.Store) (tails.Store, error) {
	if keeper, ok := store.(tails.Store); ok {
		return keeper, nil
	}
	return nil, fmt.Errorf("%w: this data server keeps no journal", shard.ErrInvalid)
}

// servers returns those of the cluster that may answer, and how many may have a part of the journal.
func (d *disks) servers(clusterID string) (present []*cluster.Server, known int) {
	for _, s := range d.members.Servers() {
		status, down := s.Status(), s.State() == cluster.StateDown
		switch {
		case down && status.Draining && status.Shards == 0 && status.Journal.Tails == 0: // switched off after a drain
		case down && (status.ClusterID == clusterID || status.ClusterID == ""):
			known++
		case status.ClusterID == clusterID:
			present, known = append(present, s), known+1
		}
	}
	return present, known
}

// heard returns the ledger as far as this process knows it, with what it is told now. It does no I/O.
func (d *disks) heard(clusterID string, news ...tails.Ledger) tails.Ledger {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.heardOf != clusterID {
		d.heardOf, d.ledger = clusterID, tails.Ledger{}
	}
	for _, s := range d.members.Servers() {
		if status := s.Status(); status.ClusterID == clusterID {
			d.ledger = d.ledger.Merge(status.Journal.Ledger)
		}
	}
	for _, ledger := range news {
		d.ledger = d.ledger.Merge(ledger)
	}
	return d.ledger
}

func ask(ctx context.Context, servers []*cluster.Server, call func(ctx context.Context, i int, store tails.Store) error) []error {
	return askWithin(ctx, direct.CallLimit, servers, call)
}

func askWithin(ctx context.Context, limit time.Duration, servers []*cluster.Server, call func(ctx context.Context, i int, store tails.Store) error) []error {
	return direct.AskEachWithin(ctx, limit, servers, func(ctx context.Context, i int, store shard.Store) error {
		keeper, err := journalOf(store)
		if err != nil {
			return err
		}
		return call(ctx, i, keeper)
	})
}

// askEnough calls the cluster's servers. It leaves out those that have just missed an answer, unless
// too few would be left. absent is how many servers there are beside those that it returns.
func (d *disks) askEnough(ctx context.Context, clusterID string, limit time.Duration, call func(context.Context, *cluster.Server, tails.Store) error) (answered []*cluster.Server, absent int, failure error) {
	servers, known := d.servers(clusterID)
	known = max(known, d.heard(clusterID).Servers)
	prompt := slices.DeleteFunc(slices.Clone(servers), func(s *cluster.Server) bool { return s.State() == cluster.StateSilent })
	if known-len(prompt) < copies-1 {
		servers = prompt
	}
	errs := askWithin(ctx, limit, servers, func(ctx context.Context, i int, store tails.Store) error {
		// A server without a disk in service would answer that it has nothing.
		if servers[i].Status().Capacity == 0 {
			return errors.New("it has no disk in service")
		}
		err := call(ctx, servers[i], store)
		if errors.Is(err, context.DeadlineExceeded) {
			servers[i].Missed()
		}
		return err
	})
	for i, err := range errs {
		if err == nil {
			answered = append(answered, servers[i])
		}
	}
	return answered, max(known, d.heard(clusterID).Servers) - len(answered), cmp.Or(errs...)
}

func tooFew(base error, answered, absent int, failure error) error {
	err := fmt.Errorf("%w: %d answer and %d do not; start the others", base, answered, absent)
	if failure != nil {
		err = fmt.Errorf("%w (%s)", err, failure.Error())
	}
	return err
}

// record merges a ledger into that of the data servers, and gives them records of segments.
func (d *disks) record(ctx context.Context, clusterID string, ledger tails.Ledger, segments ...tails.Segment) error {
	ledger = ledger.Merge(d.heard(clusterID))
	answered, absent, failure := d.askEnough(ctx, clusterID, answerLimit, func(ctx context.Context, server *cluster.Server, store tails.Store) error {
		// Upkeep raises a new disk's level too, but not while the catalog is lost.
		if server.Status().Level < formats.Journaled {
			if err := shard.RaiseLevel(ctx, server.Store, clusterID, formats.Journaled); err != nil {
				return err
			}
		}
		return store.RecordJournal(ctx, clusterID, ledger, segments)
	})
	if len(answered) > 0 {
		d.heard(clusterID, ledger)
	}
	if absent >= copies || len(answered) < copies {
		return tooFew(cluster.ErrTooFewServers, len(answered), absent, failure)
	}
	return nil
}

// listing is what one server has.
type listing struct {
	server *cluster.Server
	tails.Listing
}

// list asks every server. If too few answer, it returns what those have with ErrIncomplete.
func (d *disks) list(ctx context.Context, clusterID string, since tails.Epoch) (listings []listing, absent int, err error) {
	var mu sync.Mutex
	limit := answerLimit
	if since < d.heard(clusterID).Proved {
		for _, server := range d.members.Servers() {
			limit = max(limit, answerLimit+time.Duration(server.Status().Journal.Segments)*recordTime)
		}
	}
	_, absent, failure := d.askEnough(ctx, clusterID, limit, func(ctx context.Context, server *cluster.Server, store tails.Store) error {
		listed, err := store.ListJournal(ctx, since)
		if err == nil {
			d.heard(clusterID, listed.Ledger)
			mu.Lock()
			defer mu.Unlock()
			listings = append(listings, listing{server, listed})
		}
		return err
	})
	slices.SortFunc(listings, func(a, b listing) int { return cmp.Compare(a.server.Address, b.server.Address) })
	if absent >= copies || len(listings) == 0 {
		err = tooFew(ErrIncomplete, len(listings), absent, failure)
	}
	return listings, absent, err
}

// Pinned returns those of the hashes that are segments of the journal. Every data server has the
// records, and refuses to purge their content, so it is enough that some answer.
func Pinned(ctx context.Context, members *cluster.Cluster, hashes []content.Hash) (map[content.Hash]bool, error) {
	pinned := map[content.Hash]bool{}
	servers := slices.DeleteFunc(slices.Clone(members.Servers()), func(s *cluster.Server) bool {
		_, keeps := s.Store.(tails.Store)
		return s.State() != cluster.StateUp || !keeps
	})
	if len(hashes) == 0 || len(servers) == 0 || members.Level() < formats.Journaled {
		return pinned, nil
	}
	ctx, cancel := context.WithTimeout(ctx, answerLimit)
	defer cancel()
	found := make([][]content.Hash, len(servers))
	errs := ask(ctx, servers, func(ctx context.Context, i int, store tails.Store) (err error) {
		if found[i], err = store.Pinned(ctx, hashes); errors.Is(err, context.DeadlineExceeded) {
			servers[i].Missed()
		}
		return err
	})
	if !slices.Contains(errs, nil) {
		return nil, fmt.Errorf("asking for the journal's segments: %w", errs[0])
	}
	for _, hash := range slices.Concat(found...) {
		pinned[hash] = true
	}
	return pinned, nil
}
