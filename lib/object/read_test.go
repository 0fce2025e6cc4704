package object_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
	"hexad/lib/transfer"
)

type fault int

const (
	missing fault = iota
	rotten
	cut
	stalled
)

// faulty spoils reads from one stripe on, or only that stripe if it is rotten.
type faulty struct {
	shard.Store
	fault  fault
	stripe int64
}

func (f faulty) Read(ctx context.Context, id shard.ID, first, count int64) (io.ReadCloser, error) {
	if f.fault == missing {
		return nil, shard.ErrNotFound
	}
	stream, err := f.Store.Read(ctx, id, first, count)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	blocks, err := io.ReadAll(stream)
	if err != nil {
		return nil, err
	}
	at := 0
	for stripe := first; stripe < f.stripe && at < len(blocks); stripe++ {
		block, _ := shard.NextBlock(blocks[at:])
		at += len(block)
	}
	switch {
	case at == len(blocks) || f.fault == rotten && first > f.stripe:
	case f.fault == rotten:
		block, _ := shard.NextBlock(blocks[at:])
		block[len(block)-1] ^= 1
	case f.fault == cut:
		blocks = blocks[:at+1]
	case f.fault == stalled:
		return io.NopCloser(io.MultiReader(bytes.NewReader(blocks[:at]), stall{ctx})), nil
	}
	return io.NopCloser(bytes.NewReader(blocks)), nil
}

type stall struct{ ctx context.Context }

func (s stall) Read([]byte) (int, error) {
	<-s.ctx.Done()
	return 0, s.ctx.Err()
}

func spoil(server *objecttest.Server, fault fault, stripe int64) {
	server.Intercept(func(store shard.Store) shard.Store { return faulty{store, fault, stripe} })
}

func mend(rig *objecttest.Rig) {
	for _, server := range rig.Servers {
		server.Intercept(nil)
	}
}

func readRange(t *testing.T, rig *objecttest.Rig, version catalog.Version, offset, length int64) ([]byte, error) {
	reader, err := rig.Store.Open(t.Context(), &version, offset, length)
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	var got bytes.Buffer
	_, err = reader.WriteTo(&got)
	return got.Bytes(), err
}

// mixed is data of which some stripes compress and some do not.
func mixed(random *rand.Rand, size int) []byte {
	data := objecttest.Random(random.Uint64(), size)
	for range 3 {
		from := random.IntN(size)
		copy(data[from:], jsonLog(random.IntN(size/3+1)))
	}
	return data
}

func TestAnyRangeWithAnyTwoShardsFailing(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 16 {
		size := 1 + random.IntN([]int{100, 40_000, 400_000, 5_000_000}[i%4])
		data := mixed(random, size)
		version := rig.Put(fmt.Sprint(i), data)
		holders := rig.Holders(content.Sum(data))
		for a := range shard.Count {
			for b := range a {
				for _, number := range []int{a, b} {
					spoil(holders[number], fault(random.IntN(int(stalled))), random.Int64N(shard.Stripes(version.Size)))
				}
				offset := random.IntN(size)
				length := 1 + random.IntN(size-offset)
				got, err := readRange(t, rig, version, int64(offset), int64(length))
				if err != nil || !bytes.Equal(got, data[offset:offset+length]) {
					t.Fatalf("size %d, %d bytes at %d, without shards %d and %d: got %d bytes, error %v", size, length, offset, a, b, len(got), err)
				}
				mend(rig)
			}
		}
	}
}

func TestReadsOvertakeStalledShards(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	data := objecttest.Random(1, large)
	rig.Put("a", data)
	holders := rig.Holders(content.Sum(data))
	spoil(holders[0], stalled, 0)
	spoil(holders[2], stalled, 70)
	wantObject(t, rig, "a", data)
}

func TestThreeFailingShardsGiveAnErrorAndNoWrongByte(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	data := objecttest.Random(1, large)
	version := rig.Put("a", data)
	holders := rig.Holders(content.Sum(data))
	for _, fault := range []fault{missing, rotten, cut} {
		for _, stripe := range []int64{0, 50} {
			for _, number := range []int{0, 3, 5} {
				spoil(holders[number], fault, stripe)
			}
			got, err := readRange(t, rig, version, 0, version.Size)
			wantError(t, err, object.ErrUnreadable)
			if len(got) > int(stripe)*shard.StripeSize || !bytes.HasPrefix(data, got) {
				t.Fatalf("fault %d at stripe %d: the %d bytes before the error are not the object's", fault, stripe, len(got))
			}
		}
	}
}

func TestRotInDifferentStripesOfEveryShardIsSurvivedAndReported(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	data := objecttest.Random(1, large)
	rig.Put("a", data)
	holders := rig.Holders(content.Sum(data))
	for number, server := range holders {
		spoil(server, rotten, int64(10*number))
	}
	wantObject(t, rig, "a", data)
	if suspect := <-rig.Store.Suspects(); suspect.Server == nil || suspect.Server.Address != holders[0].Address || suspect.Number != 0 {
		t.Fatalf("the first suspect is %+v, want shard 0", suspect)
	}
}

func TestReadsFindShardsThatAreNotWhereExpected(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	var versions []catalog.Version
	for i := range 20 {
		versions = append(versions, rig.Put(fmt.Sprint(i), objecttest.Random(uint64(i), 50_000)))
	}
	for range 6 {
		rig.AddServer()
	}
	for i, version := range versions {
		if i%2 == 0 {
			version.Parts[0].Edition++ // as if that edition had been replaced by another
		}
		got, err := readRange(t, rig, version, 0, version.Size)
		if err != nil || !bytes.Equal(got, objecttest.Random(uint64(i), 50_000)) {
			t.Fatalf("object %d: got %d bytes, error %v", i, len(got), err)
		}
	}
}

func TestRangesAcrossParts(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	var whole []byte
	var parts []catalog.Part
	for i, size := range []int{70_000, 1, 0, 32_000, 600_001} {
		data := objecttest.Random(uint64(i), size)
		whole, parts = append(whole, data...), append(parts, rig.Put("part", data).Parts...)
	}
	held, err := rig.Store.Hold(t.Context(), parts)
	must(t, err)
	version, err := rig.Store.Commit(t.Context(), object.Draft{Name: "whole"}, held)
	must(t, err)
	edges := []int64{0, 1, 69_999, 70_000, 70_001, 102_001, 102_002, version.Size - 1, version.Size}
	for i, from := range edges {
		for _, to := range edges[i:] {
			if got, err := readRange(t, rig, version, from, to-from); err != nil || !bytes.Equal(got, whole[from:to]) {
				t.Fatalf("bytes %d to %d: got %d, error %v", from, to, len(got), err)
			}
		}
	}
	if _, err := readRange(t, rig, version, 1, version.Size); !errors.Is(err, object.ErrBadRange) {
		t.Fatalf("a range past the end gave %v", err)
	}
}

func TestTransfersWaitForMemory(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{Memory: 1 << 20})
	version := rig.Put("a", objecttest.Random(1, large))
	first, err := rig.Store.Open(t.Context(), &version, 0, version.Size)
	must(t, err)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = rig.Store.Open(ended, &version, 0, version.Size)
	wantError(t, err, context.Canceled)
	_, err = rig.Store.Open(t.Context(), &version, 0, version.Size)
	wantError(t, err, object.ErrBusy)
	must(t, first.Close())
	_, err = rig.Get("a", 0)
	must(t, err)
}

func TestAStalledReadLooksForShardsThatItDidNotKnow(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	data := objecttest.Random(1, 100_000)
	rig.Put("a", data)
	holders := rig.Holders(content.Sum(data))
	holders[4].Stop()
	holders[5].Stop()
	_, err := rig.Store.Cluster().LocateUntil(t.Context(), content.Sum(data), func(cluster.Location) bool { return false })
	must(t, err)
	holders[4].Start()
	holders[5].Start()
	spoil(holders[0], stalled, 0)
	wantObject(t, rig, "a", data)
}

func TestOnlyDamageProvesContentRuined(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	part := rig.Put("a", objecttest.Random(1, 100_000)).Parts[0]
	holders := rig.Holders(part.Hash)
	location, err := rig.Store.Locate(t.Context(), part.Hash)
	must(t, err)
	spoil(holders[0], rotten, 0)
	spoil(holders[1], missing, 0)
	for third, ruined := range map[fault]bool{rotten: true, cut: false} {
		spoil(holders[2], third, 0)
		reader := transfer.NewReader(t.Context(), transfer.ReadConfig{
			Cluster: rig.Store.Cluster(), Count: 1, From: location.Holdings,
			Content: transfer.Content{Hash: part.Hash, Edition: part.Edition, Size: part.Size},
		})
		_, err := reader.Next()
		reader.Close()
		if !errors.Is(err, transfer.ErrUnreadable) || errors.Is(err, transfer.ErrRuined) != ruined {
			t.Errorf("with fault %d: %v; ruined should be %v", third, err, ruined)
		}
	}
}

// counted counts the locates that reach a server.
type counted struct {
	shard.Store
	locates *atomic.Int64
}

func (c counted) Locate(ctx context.Context, hashes []content.Hash) ([]shard.Info, error) {
	c.locates.Add(1)
	return c.Store.Locate(ctx, hashes)
}

func TestASmallReadReplacesOneMissingShardWithoutABroadcast(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	data := objecttest.Random(1, 4096)
	rig.Put("a", data)
	holders := rig.Holders(content.Sum(data))
	var locates atomic.Int64
	for _, server := range holders {
		server.Intercept(func(store shard.Store) shard.Store { return counted{store, &locates} })
	}
	spoil(holders[1], missing, 0)
	wantObject(t, rig, "a", data)
	if suspect := <-rig.Store.Suspects(); locates.Load() != 0 || suspect.Hash != content.Sum(data) {
		t.Fatalf("%d locates were answered, and repair was asked for %s", locates.Load(), suspect.Hash)
	}
}
