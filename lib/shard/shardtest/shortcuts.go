package shardtest

import (
	"errors"
	"slices"

	"hexad/lib/buffer"
	"hexad/lib/content"
	"hexad/lib/shard"
)

func offersJoinNoOtherShard(f fixture) {
	f.must(f.store.Join(f.Context(), cluster))
	offer := func(s Shard) error { return f.store.Offer(f.Context(), s.Info, s.Blocks) }
	shards := similar(1, shard.MaxOfferStripes*shard.StripeSize)
	first, edition, number, clash := shards[0], shards[1], shards[2], shards[3]
	f.must(offer(first))
	for _, c := range []struct {
		what  string
		shard Shard
		want  error
	}{{"the same shard", first, nil}, {"another edition", edition, shard.ErrOtherShard}, {"another number", number, shard.ErrOtherShard}} {
		marked := f.mark(first)
		f.ripen()
		f.wantError(c.what, offer(c.shard), c.want)
		f.wantPurged(marked, 0)
	}
	f.must(offer(clash))
	f.wantError("too many blocks", offer(New(9, 0, shard.MaxOfferStripes*shard.StripeSize+1)), shard.ErrInvalid)
	spoilt := New(10, 0, small)
	spoilt.Blocks = flipped(spoilt.Blocks, 50)
	f.wantError("a flipped bit", offer(spoilt), shard.ErrDamaged)
	f.holdsExactly(first, clash)
}

// errDeclined stands for a Fetch that did not start.
var errDeclined = errors.New("the fetch was declined")

func (f fixture) fetch(id shard.ID, first, count int64) (blocks []byte, err error) {
	f.Helper()
	store, ok := f.store.(shard.Fetcher)
	if !ok {
		f.Fatalf("%T is no Fetcher", f.store)
	}
	answered := make(chan struct{})
	if !store.Fetch(id, first, count, func(b *buffer.Buffer, failure error) {
		if err = failure; err == nil {
			blocks = slices.Clone(b.B)
		}
		b.Release()
		close(answered)
	}) {
		return nil, errDeclined
	}
	<-answered
	return blocks, err
}

func fetchAgreesWithRead(f fixture) {
	shards := append(similar(1, small), Build(5, 0, 5*shard.StripeSize, func(stripe int64) bool { return stripe == 1 }), New(6, 0, large))
	f.write(shards...)
	f.holdsExactly(shards...)
	for _, s := range shards {
		for first := range min(s.Stripes(), 5) {
			for count := range min(s.Stripes()-first, shard.ShortStripes) + 1 {
				got, err := f.fetch(s.ID, first, count)
				if !errors.Is(err, errDeclined) && (err != nil || !slices.Equal(got, s.Run(first, count))) {
					f.Errorf("%d stripes from %d of %s: %d bytes, error %v", count, first, s.ID, len(got), err)
				}
			}
		}
		for _, r := range [][2]int64{{s.Stripes(), 1}, {-1, 1}, {0, -1}, {0, shard.ShortStripes + 1}} {
			if _, err := f.fetch(s.ID, r[0], r[1]); err == nil || errors.Is(err, shard.ErrNotFound) {
				f.Errorf("%d stripes from %d of %s: error %v", r[1], r[0], s.ID, err)
			}
		}
		if _, err := f.fetch(shard.ID{Hash: s.Hash, Edition: 77, Number: s.Number}, 0, 1); err == nil {
			f.Errorf("another edition than that of %s was fetched", s.ID)
		}
	}
	_, err := f.fetch(shard.ID{Hash: content.Sum(nil)}, 0, 1)
	f.wantError("an unknown hash", err, shard.ErrNotFound)
}
