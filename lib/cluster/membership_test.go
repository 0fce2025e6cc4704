package cluster_test

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"hexad/dataServer/presence"
	"hexad/lib/bus/local"
	"hexad/lib/cluster"
	"hexad/lib/shard"
)

// readOnly is a blank data server that cannot record a cluster id.
type readOnly struct {
	shard.Store
	joins atomic.Int32
}

func (*readOnly) Status(context.Context) (shard.Status, error) { return shard.Status{ID: "a"}, nil }

func (r *readOnly) Join(ctx context.Context, _ string) error {
	if r.joins.Add(1) > 1000 {
		<-ctx.Done() // or the bubble's clock would never move
	}
	return errors.New("read-only file system")
}

func TestAServerThatCannotJoinIsNotAskedWithoutPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, hub, store := slog.New(slog.DiscardHandler), local.NewHub(), &readOnly{}
		c, err := cluster.New(cluster.Config{
			Bus: hub.Connect(), Identity: identity{}, Quorum: 5, Log: log, Dial: func(string) shard.Store { return store },
		})
		if err != nil {
			t.Fatal(err)
		}
		var group sync.WaitGroup
		t.Cleanup(group.Wait)
		group.Go(func() { c.Run(t.Context()) })
		group.Go(func() {
			presence.Run(t.Context(), presence.Config{Bus: hub.Connect(), Store: store, Address: "a", Log: log})
		})
		time.Sleep(time.Minute)
		if joins := store.joins.Load(); joins < 10 || joins > 300 {
			t.Fatalf("it was asked %d times in a minute", joins)
		}
	})
}

func TestStartUpWaitsForAServerThatWasOnlyIntroduced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, hub, store := slog.New(slog.DiscardHandler), local.NewHub(), &holder{}

		c, err := cluster.New(cluster.Config{
			Bus: hub.Connect(), Identity: identity{}, Quorum: 5, Expect: 1, Log: log, Dial: func(string) shard.Store { return &unanswering{} },
		})
		if err != nil {
			t.Fatal(err)
		}
		c.Introduce("remembered", "a", "", "")
		var group sync.WaitGroup
		t.Cleanup(group.Wait)
		group.Go(func() { c.Run(t.Context()) })
		group.Go(func() {
			time.Sleep(100 * time.Millisecond)
			presence.Run(t.Context(), presence.Config{Bus: hub.Connect(), Store: store, Address: "a", Log: log})
		})
		if err := c.Await(t.Context()); err != nil {
			t.Fatal(err)
		}
	})
}

type unanswering struct{ shard.Store }

func (*unanswering) Status(context.Context) (shard.Status, error) {
	return shard.Status{}, errors.New("not yet")
}
