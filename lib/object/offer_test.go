package object_test

import (
	"context"
	"fmt"
	"io"
	"sync/atomic"
	"syscall"
	"testing"

	"hexad/lib/buffer"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
)

func TestSixServersStoreSmallContentOnceWithNoBroadcast(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	var locates atomic.Int64
	for _, server := range rig.Servers {
		server.Intercept(func(store shard.Store) shard.Store { return counted{store, &locates} })
	}
	sizes := []int{0, 4096, shard.MaxOfferStripes * shard.StripeSize}
	for range 2 {
		for _, size := range sizes {
			rig.Put(fmt.Sprint(size), objecttest.Random(1, size))
			wantObject(t, rig, fmt.Sprint(size), objecttest.Random(1, size))
		}
	}
	if wantHeld(t, rig, len(sizes)*shard.Count, 0); locates.Load() != 0 {
		t.Fatalf("%d locates were answered", locates.Load())
	}
}

func TestSmallContentThatIsNotWhereExpectedIsStoredOnce(t *testing.T) {
	storeMisplacedAgain(t, nil)
}

// tardy answers no offer.
type tardy struct{ shard.Store }

func (tardy) Offer(ctx context.Context, _ shard.Info, _ []byte) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestServersThatAreAllSlowOverAnOfferAreStillAsked(t *testing.T) {
	t.Parallel()
	storeMisplacedAgain(t, func(store shard.Store) shard.Store { return tardy{store} })
}

func storeMisplacedAgain(t *testing.T, wrap func(shard.Store) shard.Store) {
	rig := objecttest.New(t, objecttest.Options{})
	for _, server := range rig.Servers {
		server.Intercept(wrap)
	}
	data := objecttest.Random(1, 4096)
	var state erasure.State
	run, err := rig.Store.Codec().Encode(&state, data)
	must(t, err)
	expected := rig.Store.Cluster().Expected(content.Sum(data))
	expected[0], expected[1] = expected[1], expected[0]
	for number, server := range expected {
		id := shard.ID{Hash: content.Sum(data), Edition: state.Edition, Number: number}
		must(t, server.Store.Put(t.Context(), shard.Info{ID: id, Size: 4096}, run[number].B))
	}
	rig.Put("a", data)
	wantObject(t, rig, "a", data)
	wantHeld(t, rig, shard.Count, 0)
}

// broken stores no small shard.
type broken struct{ shard.Store }

func (broken) Offer(context.Context, shard.Info, []byte) error { return syscall.EIO }
func (broken) Put(context.Context, shard.Info, []byte) error   { return syscall.EIO }

func TestAnOfferNeedsAQuorum(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	breakOne := func(i int) { rig.Servers[i].Intercept(func(store shard.Store) shard.Store { return broken{store} }) }
	breakOne(0)
	version := rig.Put("a", objecttest.Random(1, 4096))
	if suspect := <-rig.Store.Suspects(); suspect.Hash != version.Parts[0].Hash {
		t.Fatalf("repair was asked for %s", suspect.Hash)
	}

	breakOne(1)
	must(t, rig.Store.Cluster().Refresh(t.Context())) // so that all six count as up again
	_, err := rig.Store.Put(t.Context(), object.Draft{Name: "b"}, objecttest.Body(objecttest.Random(2, 4096)))
	wantError(t, err, cluster.ErrTooFewServers)
}

// decayed finds a shard damaged when it is fetched, and so no longer has it.
type decayed struct{ shard.Store }

func (decayed) Fetch(_ shard.ID, _, _ int64, done func(*buffer.Buffer, error)) bool {
	done(nil, shard.ErrDamaged)
	return true
}

func (decayed) Read(context.Context, shard.ID, int64, int64) (io.ReadCloser, error) {
	return nil, shard.ErrNotFound
}

func TestDamageThatAFetchFindsIsNamed(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	data := objecttest.Random(1, 4096)
	rig.Put("a", data)
	rig.Holders(content.Sum(data))[1].Intercept(func(store shard.Store) shard.Store { return decayed{store} })
	wantObject(t, rig, "a", data)
	if suspect := <-rig.Store.Suspects(); suspect.Server == nil || suspect.Number != 1 {
		t.Fatalf("repair was asked for %+v", suspect)
	}
}
