package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"hexad/dataServer/presence"
	"hexad/lib/bus"
	"hexad/lib/bus/local"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/shard"
)

// holder is a data server that has one shard of everything.
type holder struct {
	shard.Store
	number         int
	frozen, offBus atomic.Bool
}

func (h *holder) answer(ctx context.Context) error {
	if h.frozen.Load() {
		<-ctx.Done()
	}
	return ctx.Err()
}

func (h *holder) Status(ctx context.Context) (shard.Status, error) {
	return shard.Status{ID: fmt.Sprint(h.number), ClusterID: "test", Capacity: 1 << 30, Free: 1 << 30}, h.answer(ctx)
}

func (h *holder) Locate(ctx context.Context, hashes []content.Hash) ([]shard.Info, error) {
	if err := h.answer(ctx); err != nil {
		return nil, err
	}
	var shards []shard.Info
	for _, hash := range hashes {
		shards = append(shards, shard.Info{ID: shard.ID{Hash: hash, Number: h.number % shard.Count}})
	}
	return shards, nil
}

// cable is a holder's connection to the bus.
type cable struct {
	bus.Bus
	holder *holder
}

func (c cable) Publish(ctx context.Context, exchange bus.Exchange, body []byte) error {
	if c.holder.offBus.Load() || c.holder.frozen.Load() {
		return bus.ErrDown
	}
	return c.Bus.Publish(ctx, exchange, body)
}

func (c cable) Reply(ctx context.Context, replyTo string, body []byte) error {
	if c.holder.offBus.Load() || c.holder.frozen.Load() {
		return bus.ErrDown
	}
	return c.Bus.Reply(ctx, replyTo, body)
}

type identity struct{ catalog.Identity }

func (identity) ClusterID(context.Context) (string, error) { return "test", nil }

func start(t testing.TB, servers int, connect func() bus.Bus) (*cluster.Cluster, []*holder) {
	log := slog.New(slog.DiscardHandler)
	var group sync.WaitGroup
	t.Cleanup(group.Wait)
	var holders []*holder
	byAddress := map[string]shard.Store{}
	for number := range servers {
		h := &holder{number: number}
		holders, byAddress[fmt.Sprint(number)] = append(holders, h), h
		config := presence.Config{Bus: cable{connect(), h}, Store: h, Address: fmt.Sprint(number), Log: log}
		group.Go(func() { presence.Run(t.Context(), config) })
	}
	c, err := cluster.New(cluster.Config{
		Bus: connect(), Identity: identity{}, Quorum: 5, Log: log,
		Dial: func(address string) shard.Store { return byAddress[address] },
	})
	if err != nil {
		t.Fatal(err)
	}
	group.Go(func() { c.Run(t.Context()) })
	if err := c.Await(t.Context()); err != nil {
		t.Fatal(err)
	}
	return c, holders
}

// wantLocate checks a locate's outcome, and whether the bubble's clock had to move.
func wantLocate(t *testing.T, c *cluster.Cluster, enough func(cluster.Location) bool, shards int, complete, waits bool) {
	t.Helper()
	begun := time.Now()
	location, err := c.LocateUntil(t.Context(), content.Hash{1}, enough)
	if err != nil || len(location.Holdings) < shards || enough == nil && len(location.Holdings) > shards ||
		location.Complete != complete || (time.Since(begun) > 0) != waits {
		t.Fatalf("found %d shards, complete %v, after %s, error %v", len(location.Holdings), location.Complete, time.Since(begun), err)
	}
}

func TestFrozenServerIsWaitedForOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, holders := start(t, 6, local.NewHub().Connect)
		wantLocate(t, c, nil, 6, true, false)
		holders[0].frozen.Store(true)
		wantLocate(t, c, cluster.Location.Readable, 4, false, false)
		wantLocate(t, c, nil, 5, false, true)
		wantLocate(t, c, nil, 5, false, false)

		holders[1].frozen.Store(true)
		time.Sleep(11 * time.Second)
		if err := c.Ready(t.Context()); !errors.Is(err, cluster.ErrTooFewServers) || c.Server("1").State() != cluster.StateDown {
			t.Fatalf("with two servers expired: %v", err)
		}
		holders[0].frozen.Store(false)
		holders[1].frozen.Store(false)
		time.Sleep(6 * time.Second)
		wantLocate(t, c, nil, 6, true, false)
	})
}

func TestServersOffTheBusAreAskedDirectly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, holders := start(t, 6, local.NewHub().Connect)
		for _, h := range holders {
			h.offBus.Store(true)
		}
		wantLocate(t, c, nil, 6, true, true)
		for range 60 {
			time.Sleep(time.Second)
			wantLocate(t, c, nil, 6, true, false)
		}
	})
}
