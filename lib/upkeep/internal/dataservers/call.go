package dataservers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"hexad/lib/cluster"
	"hexad/lib/shard"
	"hexad/lib/upkeep/internal/pace"
)

const (
	// CallLimit bounds a call that moves little, and WorkLimit one that writes or
	// removes. Any call ends sooner if its server's heartbeat does.
	CallLimit = 20 * time.Second
	WorkLimit = 2 * time.Minute
	// WholeShardLimit bounds a call that reads a shard of any size.
	WholeShardLimit = 24 * time.Hour
	// ListPage is the most shards that one call lists.
	ListPage = 512
)

var errServerLeft = errors.New("the data server went away")

// Call runs a call to one server, giving up at the limit or when the server is down.
func Call(ctx context.Context, server *cluster.Server, limit time.Duration, do func(context.Context) error) error {
	ctx, abandon := context.WithCancelCause(ctx)
	defer abandon(nil)
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	// Most calls are over before this starts a goroutine.
	watch := time.AfterFunc(time.Second, func() {
		for server.Live() && pace.Sleep(ctx, time.Second) == nil {
		}
		abandon(errServerLeft)
	})
	defer watch.Stop()
	return do(ctx)
}

// Entries lists particular shards of one server, clearing no mark. Those that
// it does not have are left out.
func Entries(ctx context.Context, server *cluster.Server, ids []shard.ID) (map[shard.ID]shard.Entry, error) {
	ids = slices.SortedFunc(slices.Values(ids), shard.ID.Compare)
	entries := make(map[shard.ID]shard.Entry, len(ids))
	for len(ids) > 0 {
		before := ids[0]
		before.Number--
		limit := min(4*len(ids)-3, ListPage)
		page, err := server.Store.List(ctx, before, limit)
		if err != nil {
			return nil, fmt.Errorf("listing its shards: %w", err)
		}
		for _, entry := range page {
			for len(ids) > 0 && ids[0].Compare(entry.ID) <= 0 {
				if ids[0] == entry.ID {
					entries[entry.ID] = entry
				}
				ids = ids[1:]
			}
		}
		if len(page) < limit {
			break
		}
	}
	return entries, nil
}

// Batch collects items for one call to each server.
type Batch[T any] map[*cluster.Server][]T

// Add adds an item for a server.
func (b Batch[T]) Add(server *cluster.Server, item T) { b[server] = append(b[server], item) }

// Servers returns the servers that have items.
func (b Batch[T]) Servers() []*cluster.Server {
	servers := make([]*cluster.Server, 0, len(b))
	for server := range b {
		servers = append(servers, server)
	}
	return servers
}
