package shardtest

import (
	"context"
	"io"
	"math"
	"math/rand/v2"
	"slices"

	"golang.org/x/sync/errgroup"

	"hexad/lib/content"
	"hexad/lib/shard"
)

func everySizeRoundTrips(f fixture) {
	const stripe = shard.StripeSize
	var shards []Shard
	for i, size := range []int64{0, 1, 20, small, stripe - 1, stripe, stripe + 1, 32 * stripe, 32*stripe + 1, 64 * stripe, 64*stripe + 1, 96 * stripe, large} {
		shards = append(shards, New(uint64(i), i%shard.Count, size))
	}
	f.holdsExactly()
	f.write(shards...)
	f.holdsExactly(shards...)
	f.wantTemps(0)
}

func anyRangeIsExact(f fixture) {
	random := rand.New(rand.NewPCG(1, 2))
	for i, compressed := range []func(int64) bool{
		func(int64) bool { return false },
		func(int64) bool { return true },
		func(stripe int64) bool { return stripe == 33 },
	} {
		for _, stripes := range []int64{40, 65, 131} {
			s := Build(uint64(i)<<16|uint64(stripes), 2, stripes*shard.StripeSize-9, compressed)
			f.write(s)
			for _, first := range []int64{0, 1, 31, 32, 33, 34, stripes - 1, stripes, random.Int64N(stripes)} {
				rest := stripes - first
				for _, count := range []int64{0, min(1, rest), random.Int64N(rest + 1), rest} {
					f.must(s.Compare(f.Context(), f.store, first, count))
				}
			}
		}
	}
}

func badReadsAreRefused(f fixture) {
	for _, s := range []Shard{New(1, 0, small), New(2, 0, large)} {
		f.write(s)
		for _, r := range [][2]int64{{0, s.Stripes() + 1}, {s.Stripes(), 1}, {s.Stripes() + 1, 0}, {-1, 1}, {0, -1}, {1, math.MaxInt64}} {
			_, err := f.store.Read(f.Context(), s.ID, r[0], r[1])
			f.wantError("reading outside the shard", err, shard.ErrInvalid)
		}
		nearly := s.Hash
		nearly[31]++
		for _, id := range []shard.ID{
			{Hash: content.Sum(nil), Edition: s.Edition},
			{Hash: nearly, Edition: s.Edition},
			{Hash: s.Hash, Edition: s.Edition + 1},
			{Hash: s.Hash, Edition: s.Edition, Number: 1},
		} {
			_, err := f.store.Read(f.Context(), id, 0, 1)
			f.wantError("reading another shard", err, shard.ErrNotFound)
			f.wantError("verifying another shard", f.store.Verify(f.Context(), id), shard.ErrNotFound)
		}
		if found, err := f.store.Locate(f.Context(), []content.Hash{nearly}); err != nil || len(found) != 0 {
			f.Errorf("locating a hash that differs in its last byte: %v, %v", found, err)
		}
	}
}

func cancellingStopsAStream(f fixture) {
	s := New(1, 0, 1500*shard.StripeSize) // more than sockets hold
	f.write(s)
	ctx, cancel := context.WithCancel(f.Context())
	defer cancel()
	stream, err := f.store.Read(ctx, s.ID, 0, s.Stripes())
	f.must(err)
	defer stream.Close()
	_, err = io.ReadFull(stream, make([]byte, 100))
	f.must(err)
	cancel()
	if _, err := io.Copy(io.Discard, stream); err == nil {
		f.Error("the stream ran to its end after it was cancelled")
	}
	_, err = f.store.Read(ctx, s.ID, 0, 1)
	f.wantError("reading with a cancelled context", err, context.Canceled)
}

func flipped(data []byte, at int) []byte {
	data = slices.Clone(data)
	data[at] ^= 0x10
	return data
}

func badPutsStoreNothing(f fixture) {
	s, tooLong := New(1, 3, 3*shard.StripeSize), New(1, 3, large)
	with := func(edit func(*shard.Info)) shard.Info { info := s.Info; edit(&info); return info }
	for _, c := range []struct {
		what   string
		info   shard.Info
		blocks []byte
		want   error
	}{
		{"a flipped bit", s.Info, flipped(s.Blocks, len(s.Blocks)-1), shard.ErrDamaged},
		{"a cut block", s.Info, s.Blocks[:len(s.Blocks)-1], shard.ErrDamaged},
		{"zeros", s.Info, make([]byte, len(s.Blocks)), shard.ErrDamaged},
		{"blocks out of order", s.Info, slices.Concat(s.Run(1, 1), s.Run(0, 1), s.Run(2, 1)), shard.ErrDamaged},
		{"another shard's blocks", with(func(i *shard.Info) { i.Number = 4 }), s.Blocks, shard.ErrDamaged},
		{"too few blocks", s.Info, s.Run(0, 2), shard.ErrInvalid},
		{"too many blocks", with(func(i *shard.Info) { i.Size = 1 }), s.Blocks, shard.ErrInvalid},
		{"a negative size", with(func(i *shard.Info) { i.Size = -1 }), nil, shard.ErrInvalid},
		{"shard number 6", with(func(i *shard.Info) { i.Number, i.Size = shard.Count, 0 }), nil, shard.ErrInvalid},
		{"more than a run", tooLong.Info, tooLong.Blocks, shard.ErrInvalid},
	} {
		f.wantError(c.what, f.store.Put(f.Context(), c.info, c.blocks), c.want)
	}
	f.holdsExactly()
	f.wantTemps(0)
}

func racingWritersLeaveOneCopy(f fixture) {
	shards := []Shard{New(1, 0, small), New(2, 5, large)}
	f.write(shards...)
	stored := f.status().Stored
	var racers errgroup.Group
	for range 4 {
		for _, s := range append(shards, New(3, 1, small)) {
			racers.Go(func() error { return s.Write(f.Context(), f.store) })
		}
		// A shard that is being stored again never seems to be missing.
		racers.Go(func() (err error) {
			for i := 0; i < 40 && err == nil; i++ {
				err = shards[i%2].Compare(f.Context(), f.store, 0, 1)
			}
			return err
		})
	}
	f.must(racers.Wait())
	f.holdsExactly(append(shards, New(3, 1, small))...)
	if grown := f.status().Stored - stored; grown <= 0 || grown > small/2 {
		f.Errorf("one more small shard added %d bytes", grown)
	}
}

// similar returns shards that differ only in edition, number or the end of the hash.
func similar(seed uint64, size int64) []Shard {
	first := New(seed, 1, size)
	edition, number, clash := New(seed+1, 1, size), New(seed, 4, size), New(seed+2, 1, size)
	edition.Hash, edition.Edition = first.Hash, math.MaxUint64
	clash.Hash = first.Hash
	clash.Hash[31]++
	return []Shard{first, edition, number, clash}
}

func similarShardsAreKeptApart(f fixture) {
	shards := append(similar(10, small), similar(20, large)...)
	for range 2 {
		f.write(shards...)
		f.holdsExactly(shards...)
	}
}

func slicesAreNotKept(f fixture) {
	a, b := New(1, 0, small), New(2, 0, small)
	scratch := slices.Clone(a.Blocks)
	f.must(f.store.Put(f.Context(), a.Info, scratch))
	copy(scratch, b.Blocks)
	temp := f.create(b.Spec(false))
	f.must(f.store.Append(f.Context(), temp, b.At(0, 0), scratch, false))
	clear(scratch)
	f.must(f.store.Commit(f.Context(), temp, b.End(0), b.Info))
	f.holdsExactly(a, b)
}
