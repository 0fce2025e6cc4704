// Package cluster is an API server's knowledge of the data servers: which there
// are, which should get a content's shards, and which have them. None of it is
// state that matters; all of it is learnt again from the bus.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	lru "github.com/hashicorp/golang-lru/v2"

	"hexad/internal/formats"
	"hexad/lib/batch"
	"hexad/lib/bus"
	"hexad/lib/bus/message"
	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/shard"
)

// Reasons why a write cannot be made durable.
var (
	ErrTooFewServers = errors.New("too few data servers are up")
	ErrNoSpace       = errors.New("too few data servers have room")
	ErrWrongCatalog  = errors.New("the catalog does not belong to these data servers")
)

// RestoringPrefix starts the id of a catalog that a restore has not finished
// filling. No disk ever has such an id, and nothing is served from that catalog.
const RestoringPrefix = "restoring:"

// BehindPrefix starts the id of a catalog that was found to lack acknowledged changes. Like one
// that is being restored, it is no disk's.
const BehindPrefix = "behind:"

// Domain is a level of failure domain.
type Domain string

// The failure domains, smallest first.
const (
	DomainServer Domain = "server"
	DomainRack   Domain = "rack"
	DomainZone   Domain = "zone"
)

// Config describes a cluster.
type Config struct {
	Bus bus.Bus
	// Dial returns the store at an address, or nil if this process cannot reach
	// such an address at all.
	Dial     func(address string) shard.Store
	Identity catalog.Identity
	Quorum   int    // shards that make a write durable
	Survive  Domain // the loss that every write must be able to survive
	// Expect, if set, is how many data servers there are: start-up ends as soon as
	// they have all been heard.
	Expect int
	Log    *slog.Logger
}

// Cluster is safe for concurrent use.
type Cluster struct {
	config Config

	id      atomic.Pointer[string] // nil until the catalog has answered
	servers atomic.Pointer[[]*Server]
	changes sync.Mutex    // serialises changes to servers
	wake    chan struct{} // asks the watcher to look now

	connected  atomic.Pointer[time.Time] // when the bus first worked
	settled    chan struct{}
	settleOnce sync.Once

	locator *batch.Batcher[*lookup, struct{}]
	queries struct {
		sync.Mutex
		open map[uuid.UUID]chan<- reply
	}
	lastSeen *lru.Cache[content.Hash, sighting]
}

// New returns a Cluster, which knows nothing until Run is called.
func New(config Config) (*Cluster, error) {
	lastSeen, err := lru.New[content.Hash, sighting](sightings)
	if err != nil {
		return nil, fmt.Errorf("preparing the location cache: %w", err)
	}
	c := &Cluster{config: config, wake: make(chan struct{}, 1), settled: make(chan struct{}), lastSeen: lastSeen}
	c.servers.Store(new([]*Server))
	c.queries.open = map[uuid.UUID]chan<- reply{}
	c.locator = batch.New(batch.Config[*lookup, struct{}]{
		Send: c.ask, Lanes: locateLanes, Limit: hashesPerLocate, Timeout: locateTimeout,
	})
	if names, ok := config.Identity.(catalog.Replaceable); ok {
		names.OnReplace(c.catalogReplaced)
	}
	return c, nil
}

// Run keeps the membership current until ctx ends.
func (c *Cluster) Run(ctx context.Context) {
	var group sync.WaitGroup
	defer group.Wait()
	group.Go(func() { c.watchIdentity(ctx) })
	group.Go(func() { c.watchServers(ctx) })
	c.config.Bus.Listen(ctx, bus.APIServers, bus.Handlers{
		Message: func(m bus.Message) {
			if heartbeat, ok := message.ParseHeartbeat(m.Body); ok {
				c.hear(heartbeat, true)
			}
		},
		Reply: c.deliver,
		Connected: func() {
			now := time.Now()
			c.connected.CompareAndSwap(nil, &now)
			ctx, cancel := context.WithTimeout(ctx, probeTimeout)
			defer cancel()
			if err := c.config.Bus.Publish(ctx, bus.DataServers, message.RollCall()); err != nil {
				c.config.Log.Debug("calling the roll failed", "error", err)
			}
		},
	})
}

// ID is the cluster id as last read from the catalog, or empty.
func (c *Cluster) ID() string {
	if id := c.id.Load(); id != nil {
		return *id
	}
	return ""
}

func (c *Cluster) restoring() bool { return strings.HasPrefix(c.ID(), RestoringPrefix) }

// Quorum is the number of shards that make a write durable.
func (c *Cluster) Quorum() int { return c.config.Quorum }

// Survive is the loss that every write must be able to survive.
func (c *Cluster) Survive() Domain { return c.config.Survive }

// BusErr is nil while the bus works, and otherwise says why it does not.
func (c *Cluster) BusErr() error { return c.config.Bus.Err() }

// Await waits out the first moments of a process, in which it has not yet heard
// from everyone. It fails if the catalog is not the one that the disks belong to,
// since that catalog's "not found" would mean nothing.
func (c *Cluster) Await(ctx context.Context) error {
	select {
	case <-c.settled:
	default:
		select {
		case <-c.settled:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	if c.ID() == "" {
		// A catalog that has only just come up must not be believed unchecked.
		if err := c.ReadID(ctx); err != nil {
			return err
		}
	}
	if c.restoring() {
		return fmt.Errorf("%w yet: a restore is under way; if it was interrupted, run `hexad restore` again", ErrWrongCatalog)
	}
	if strings.HasPrefix(c.ID(), BehindPrefix) {
		return fmt.Errorf("%w any longer: it was rolled back, or lost a part, and lacks changes that were acknowledged; run `hexad restore`", ErrWrongCatalog)
	}
	var foreign *Server
	vouched := false
	for _, server := range c.Servers() {
		switch server.State() {
		case StateUp, StateSilent:
			return nil
		case StateForeign:
			foreign = server
		case StateIncompatible:
			if level := server.Status().Level; level > formats.Latest {
				return fmt.Errorf("%w: the disks of %s are at format level %d, and this release knows none above %d; upgrade this server",
					ErrWrongCatalog, server.Address, level, formats.Latest)
			}
		}
		vouched = vouched || server.Status().ClusterID == c.ID()
	}
	if foreign == nil && vouched {
		return nil
	}
	if foreign == nil {
		return fmt.Errorf("%w: none has been heard that belongs to this catalog; start them, and check that they have the same RABBITMQ_SERVER, NAMESPACE and CLUSTER_SECRET", ErrTooFewServers)
	}
	return fmt.Errorf("%w: it has cluster id %s, and the disks of %s have %s; point ES_SERVER and NAMESPACE at the right catalog, or run `hexad restore`",
		ErrWrongCatalog, c.ID(), foreign.Address, foreign.Status().ClusterID)
}

// Ready says why a write would be refused now, if it would.
func (c *Cluster) Ready(ctx context.Context) error {
	err := c.Await(ctx)
	if err == nil {
		_, err = c.Place(content.Hash{}, 1, Layout{}, nil)
	}
	if busErr := c.BusErr(); err != nil && busErr != nil {
		return fmt.Errorf("%w (%w)", err, busErr)
	}
	return err
}

// Grace is the shortest time for which any data server keeps marked shards.
func (c *Cluster) Grace(atMost time.Duration) time.Duration {
	for _, server := range c.Servers() {
		if grace := server.Status().Grace; grace > 0 {
			atMost = min(atMost, grace)
		}
	}
	return atMost
}
