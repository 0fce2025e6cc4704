package object_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/google/uuid"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
	"hexad/lib/transfer"
)

func TestShardsThatCrowdAZoneDoNotBlockAWrite(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{
		Servers: 7, Survive: cluster.DomainZone, Domains: func(i int) (string, string) { return fmt.Sprint(i % 3), "" },
	})
	members := rig.Store.Cluster()
	servers := members.Servers()
	crowded := cluster.Layout{servers[0], servers[3], servers[6]}
	writer, err := transfer.Create(t.Context(), members, content.Hash{1}, shard.TempSpec{Size: 1}, crowded)
	must(t, err)
	must(t, members.Durable(writer.Layout()))
}

// refusing counts the temps that it is asked for, and opens none.
type refusing struct {
	shard.Store
	asked *atomic.Int32
}

func (r refusing) Create(context.Context, shard.TempSpec) (uuid.UUID, error) {
	r.asked.Add(1)
	return uuid.Nil, shard.ErrNoSpace
}

func TestAServerIsAskedForOneTempOnly(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	var asked atomic.Int32
	rig.Servers[0].Intercept(func(s shard.Store) shard.Store { return refusing{s, &asked} })
	members := rig.Store.Cluster()
	_, err := transfer.Create(t.Context(), members, content.Hash{1}, shard.TempSpec{Size: 1}, cluster.Layout{members.Servers()[0]})
	if must(t, err); asked.Load() != 1 {
		t.Fatalf("it was asked %d times", asked.Load())
	}
}
