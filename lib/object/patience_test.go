package object_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
)

func TestACopyLeavesTheShardOfAnAbsentServerToRepair(t *testing.T) {
	t.Parallel()
	rig := objecttest.New(t, objecttest.Options{Servers: 7})
	data := objecttest.Random(1, offered)
	rig.Put("old", data)
	rig.Holders(content.Sum(data))[0].Stop()
	cost := meter(rig)
	must(t, copyOld(t, rig, data))
	cost.want(t, "the copy", shard.Count-1, 0)
	if suspects := rig.Store.Suspects(); len(suspects) == 0 || (<-suspects).Hash != content.Sum(data) {
		t.Fatal("no repair was asked for")
	}
}

func TestAClientWithTheBytesDoesNotWaitForAnEndlessCheck(t *testing.T) {
	for _, way := range waysIn() {
		if !way.hasBytes || way.size < streamed {
			continue
		}
		t.Run(way.name, func(t *testing.T) {
			t.Parallel()
			rig := objecttest.New(t, objecttest.Options{})
			object.SetCheckPatience(rig.Store, time.Millisecond)
			data, cost := objecttest.Random(1, way.size), new(costs)
			rig.Put("old", data)
			interceptAll(rig, func(store shard.Store) shard.Store { return waiting{metered{store, cost}, nil} })
			must(t, way.store(t, rig, data))
			cost.want(t, way.name, 0, shard.Count)
			wantObject(t, rig, "new", data)
		})
	}
}

// emptied has lost each temp shard by the time it is asked about it, and then says so to asked.
type emptied struct {
	shard.Store
	asked func()
}

func (e emptied) StatTemp(ctx context.Context, temp uuid.UUID) (shard.Temp, error) {
	defer e.asked()
	if err := e.Abort(ctx, temp); err != nil {
		return shard.Temp{}, err
	}
	return e.Store.StatTemp(ctx, temp)
}

func TestLostTempsDoNotPassForAnUncheckedTwin(t *testing.T) {
	t.Parallel()
	rig := objecttest.New(t, objecttest.Options{})
	object.SetCheckPatience(rig.Store, time.Millisecond)
	data, asked := objecttest.Random(1, streamed), make(chan struct{})
	rig.Put("old", data)
	rig.Rot(content.Sum(data), 0, 0, 1, 2)
	tell := sync.OnceFunc(func() { close(asked) })
	interceptAll(rig, func(store shard.Store) shard.Store { return emptied{waiting{store, asked}, tell} })
	wantError(t, putThen(t, rig, data, func() {}), cluster.ErrTooFewServers)
}
