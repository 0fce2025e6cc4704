package cluster

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"

	"hexad/lib/bus"
	"hexad/lib/bus/message"
	"hexad/lib/content"
	"hexad/lib/shard"
)

const (
	locateLanes     = 4
	hashesPerLocate = 256
	// busPatience is how long an answer may take over the bus before the server
	// is asked over HTTP as well.
	busPatience   = 250 * time.Millisecond
	locateTimeout = 3 * time.Second

	sightings    = 8192
	sightingLife = time.Minute
)

// lookup is one caller's hash within a broadcast.
type lookup struct {
	hash   content.Hash
	enough func(Location) bool
	finish context.CancelFunc

	mu       sync.Mutex
	location Location
}

// reply is a server's answer, by either route.
type reply struct {
	server *Server
	shards []shard.Info
	failed bool
	onBus  bool
}

type sighting struct {
	location Location
	when     time.Time
}

// Locate asks every data server for a content's shards, which clears their marks,
// and returns when all have answered or been given up on.
func (c *Cluster) Locate(ctx context.Context, hash content.Hash) (Location, error) {
	return c.LocateUntil(ctx, hash, nil)
}

// LocateUntil is Locate, but returns as soon as enough is true.
func (c *Cluster) LocateUntil(ctx context.Context, hash content.Hash, enough func(Location) bool) (Location, error) {
	waiting, finish := context.WithCancel(ctx)
	defer finish()
	l := &lookup{hash: hash, enough: enough, finish: finish}
	if _, err := c.locator.Do(waiting, l); err != nil && ctx.Err() != nil {
		return Location{}, fmt.Errorf("locating %s: %w", hash, err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return Location{Holdings: slices.Clip(l.location.Holdings), Complete: l.location.Complete}, nil
}

// LastSeen is where a reader recently found a content's shards. It is a hint.
func (c *Cluster) LastSeen(hash content.Hash) (Location, bool) {
	seen, ok := c.lastSeen.Get(hash)
	return seen.location, ok && time.Since(seen.when) < sightingLife
}

// deliver passes an answer from the bus to the query that waits for it.
func (c *Cluster) deliver(body []byte) {
	answer, ok := message.ParseAnswer(body)
	if !ok {
		return
	}
	server := c.Server(answer.Server)
	if server == nil {
		return
	}
	server.offBus.Store(false)
	server.silent.Store(false)
	c.queries.Lock()
	replies := c.queries.open[answer.Query]
	c.queries.Unlock()
	select {
	case replies <- reply{server: server, shards: answer.Shards, failed: answer.Failed, onBus: true}:
	default:
	}
}

// query is one broadcast and its answers.
type query struct {
	hashes   []content.Hash
	lookups  map[content.Hash][]*lookup
	awaited  map[*Server]bool // true once asked over HTTP
	answered []*Server
	replies  chan reply
}

// ask sends one broadcast for a batch of lookups and gathers the answers.
func (c *Cluster) ask(ctx context.Context, lookups []*lookup) ([]struct{}, error) {
	servers := c.Servers()
	q := &query{
		lookups: make(map[content.Hash][]*lookup, len(lookups)),
		awaited: make(map[*Server]bool, len(servers)),
		replies: make(chan reply, 2*len(servers)+1),
	}
	for _, l := range lookups {
		if q.lookups[l.hash] = append(q.lookups[l.hash], l); len(q.lookups[l.hash]) == 1 {
			q.hashes = append(q.hashes, l.hash)
		}
	}
	id := uuid.New()
	c.queries.Lock()
	c.queries.open[id] = q.replies
	c.queries.Unlock()
	defer func() {
		c.queries.Lock()
		delete(c.queries.open, id)
		c.queries.Unlock()
	}()

	publishing, cancel := context.WithTimeout(ctx, busPatience)
	busErr := c.config.Bus.Publish(publishing, bus.DataServers, message.Locate{Query: id, Hashes: q.hashes}.Encode())
	cancel()
	for _, server := range servers {
		if server.State() == StateUp {
			q.awaited[server] = false
			if busErr != nil || server.offBus.Load() {
				q.askDirectly(ctx, server)
			}
		}
	}
	q.gather(ctx)

	complete := len(q.answered) > 0 && !slices.ContainsFunc(servers, func(s *Server) bool {
		return !slices.Contains(q.answered, s) && s.State() != StateForeign
	})
	for _, l := range lookups {
		l.mu.Lock()
		l.location.Complete = complete
		if l.enough != nil && len(l.location.Holdings) > 0 {
			c.lastSeen.Add(l.hash, sighting{l.location, time.Now()})
		}
		l.mu.Unlock()
	}
	return make([]struct{}, len(lookups)), nil
}

func (q *query) askDirectly(ctx context.Context, server *Server) {
	q.awaited[server] = true
	go func() {
		shards, err := server.Store.Locate(ctx, q.hashes)
		select {
		case q.replies <- reply{server: server, shards: shards, failed: err != nil}:
		case <-ctx.Done():
		}
	}()
}

func (q *query) gather(ctx context.Context) {
	patience := time.NewTimer(busPatience)
	defer patience.Stop()
	for len(q.awaited) > 0 {
		select {
		case r := <-q.replies:
			q.record(r)
		case <-patience.C:
			for server, asked := range q.awaited {
				if !asked {
					q.askDirectly(ctx, server)
				}
			}
		case <-ctx.Done():
			for server := range q.awaited {
				server.Missed()
			}
			return
		}
	}
}

func (q *query) record(r reply) {
	_, awaited := q.awaited[r.server]
	delete(q.awaited, r.server)
	if slices.Contains(q.answered, r.server) || !r.server.Live() {
		return
	}
	if awaited && !r.onBus {
		r.server.offBus.Store(true)
		if r.failed {
			r.server.Missed()
		}
	}
	if r.failed {
		return
	}
	q.answered = append(q.answered, r.server)
	for _, info := range r.shards {
		for _, l := range q.lookups[info.Hash] {
			l.mu.Lock()
			l.location.Holdings = append(l.location.Holdings, Holding{r.server, info})
			if l.enough != nil && l.enough(l.location) {
				l.finish()
			}
			l.mu.Unlock()
		}
	}
}
