package shardtest

import (
	"bytes"
	"io"

	"github.com/google/uuid"

	"hexad/lib/shard"
)

// tempHolds checks that a temp is a shard's blocks up to a position.
func (f fixture) tempHolds(temp uuid.UUID, s Shard, end shard.Position) {
	f.Helper()
	stat, err := f.store.StatTemp(f.Context(), temp)
	if f.must(err); stat.ID != temp || stat.End != end || stat.Number != s.Number {
		f.Fatalf("the temp is %+v, want shard %d ending at %+v", stat, s.Number, end)
	}
	stream, err := f.store.ReadTemp(f.Context(), temp)
	f.must(err)
	defer stream.Close()
	got, err := io.ReadAll(stream)
	if f.must(err); !bytes.Equal(got, s.Run(0, end.Stripe)) {
		f.Fatalf("the temp holds %d wrong bytes, want %d", len(got), end.Offset)
	}
}

func tempIsNamedAtCommit(f fixture) {
	var stored []Shard
	for i, size := range []int64{0, 0, small, small, large, large} {
		s, resumable := New(uint64(i), 4, size), i%2 == 0
		temp := f.create(shard.TempSpec{Number: s.Number, Size: -1, Resumable: resumable})
		f.tempHolds(temp, s, s.At(0, 0))
		f.must(s.Send(f.Context(), f.store, temp, 0, 0, s.Stripes(), false))
		f.must(f.store.Append(f.Context(), temp, s.End(0), nil, true))
		f.must(f.store.Tidy(f.Context()))
		f.tempHolds(temp, s, s.End(0))
		temps, err := f.store.Temps(f.Context())
		if f.must(err); len(temps) != 1 || temps[0].ID != temp || temps[0].Resumable != resumable || temps[0].End != s.End(0) {
			f.Errorf("the temps are %+v", temps)
		}
		f.holdsExactly(stored...)
		for range 2 {
			f.must(f.store.Commit(f.Context(), temp, s.End(0), s.Info))
		}
		stored = append(stored, s)
		f.wantTemps(0)
	}
	f.holdsExactly(stored...)
}

func badAppendsChangeNothing(f fixture) {
	s := New(1, 2, large)
	temp := f.create(s.Spec(true))
	f.must(s.Send(f.Context(), f.store, temp, 3, 0, 2, true))
	for _, c := range []struct {
		what   string
		at     shard.Position
		blocks []byte
		want   error
	}{
		{"a flipped bit in a later block", s.At(3, 2), flipped(s.Run(2, 2), shard.MaxBlockSize+9), shard.ErrDamaged},
		{"a cut block", s.At(3, 2), s.Run(2, 1)[:100], shard.ErrDamaged},
		{"a block out of place", s.At(3, 2), s.Run(3, 1), shard.ErrDamaged},
		{"more than a run", s.At(3, 2), s.Run(2, shard.MaxRunStripes+1), shard.ErrInvalid},
		{"a repeat", s.At(3, 1), s.Run(1, 1), shard.ErrOffset},
		{"a gap", s.At(3, 3), s.Run(3, 1), shard.ErrOffset},
		{"a gap in a new epoch", s.At(4, 3), s.Run(3, 1), shard.ErrOffset},
		{"the middle of a block", shard.Position{Epoch: 4, Stripe: 1, Offset: 100}, nil, shard.ErrOffset},
		{"the wrong stripe", shard.Position{Epoch: 4, Stripe: 1, Offset: s.At(0, 2).Offset}, nil, shard.ErrOffset},
		{"an old epoch", s.At(2, 2), s.Run(2, 1), shard.ErrStaleEpoch},
	} {
		f.wantError(c.what, f.store.Append(f.Context(), temp, c.at, c.blocks, false), c.want)
		f.tempHolds(temp, s, s.At(3, 2))
	}
	f.must(s.Send(f.Context(), f.store, temp, 3, 2, s.Stripes(), false))
	f.must(f.store.Commit(f.Context(), temp, s.End(3), s.Info))
	f.holdsExactly(s)
}

func newEpochTakesOver(f fixture) {
	odd := func(stripe int64) bool { return stripe%2 == 1 }
	s, rival := Build(1, 5, 100*shard.StripeSize, odd), New(2, 5, 100*shard.StripeSize)
	temp := f.create(s.Spec(true))
	f.must(rival.Send(f.Context(), f.store, temp, 0, 0, 80, true))
	epoch := int64(0)
	for _, from := range []int64{0, 70, 64, 65, 32, 1, 90} {
		epoch++
		f.must(f.store.Append(f.Context(), temp, s.At(epoch, from), nil, false))
		f.tempHolds(temp, s, s.At(epoch, from))
		f.wantError("the old sender appends", f.store.Append(f.Context(), temp, s.At(epoch-1, from), s.Run(from, 1), false), shard.ErrStaleEpoch)
		f.must(s.Send(f.Context(), f.store, temp, epoch, from, s.Stripes(), true))
		f.wantError("the old sender commits", f.store.Commit(f.Context(), temp, s.End(epoch-1), s.Info), shard.ErrStaleEpoch)
	}
	f.must(f.store.Commit(f.Context(), temp, s.End(epoch), s.Info))
	f.holdsExactly(s)
	f.must(s.Compare(f.Context(), f.store, 67, 3))
}

func badCommitsPublishNothing(f fixture) {
	var stored []Shard
	for _, s := range []Shard{New(1, 0, 3*shard.StripeSize), New(2, 0, large)} {
		temp := f.create(s.Spec(false))
		f.must(s.Send(f.Context(), f.store, temp, 0, 0, s.Stripes()-1, false))
		commit := func(end shard.Position, edit func(*shard.Info)) error {
			info := s.Info
			edit(&info)
			return f.store.Commit(f.Context(), temp, end, info)
		}
		f.wantError("an end not reached", commit(s.End(0), func(*shard.Info) {}), shard.ErrOffset)
		f.wantError("too few blocks", commit(s.At(0, s.Stripes()-1), func(*shard.Info) {}), shard.ErrInvalid)
		f.must(s.Send(f.Context(), f.store, temp, 0, s.Stripes()-1, s.Stripes(), false))
		f.wantError("an end already passed", commit(s.At(0, 1), func(i *shard.Info) { i.Size = 1 }), shard.ErrOffset)
		f.wantError("another number", commit(s.End(0), func(i *shard.Info) { i.Number++ }), shard.ErrInvalid)
		f.wantError("another hash", commit(s.End(0), func(i *shard.Info) { i.Hash[0]++ }), shard.ErrInvalid)
		f.wantError("an unknown temp", f.store.Commit(f.Context(), uuid.New(), s.End(0), s.Info), shard.ErrNotFound)
		f.holdsExactly(stored...)
		f.must(commit(s.End(0), func(*shard.Info) {}))
		stored = append(stored, s)
	}
	f.holdsExactly(stored...)
}

func abortEndsATemp(f fixture) {
	s := New(1, 0, small)
	for _, resumable := range []bool{false, true} {
		temp := f.create(s.Spec(resumable))
		f.must(s.Send(f.Context(), f.store, temp, 0, 0, 1, true))
		for range 2 {
			f.must(f.store.Abort(f.Context(), temp))
		}
		_, err := f.store.StatTemp(f.Context(), temp)
		f.wantError("StatTemp", err, shard.ErrNotFound)
		_, err = f.store.ReadTemp(f.Context(), temp)
		f.wantError("ReadTemp", err, shard.ErrNotFound)
		f.wantError("Append", f.store.Append(f.Context(), temp, s.End(0), nil, false), shard.ErrNotFound)
		f.wantError("Commit", f.store.Commit(f.Context(), temp, s.End(0), s.Info), shard.ErrNotFound)
	}
	f.wantTemps(0)
	f.holdsExactly()
}

func badTempsAreRefused(f fixture) {
	_, err := f.store.Create(f.Context(), shard.TempSpec{Size: 1 << 50})
	f.wantError("a petabyte", err, shard.ErrNoSpace)
	_, err = f.store.Create(f.Context(), shard.TempSpec{Size: 15 << 40})
	f.wantError("15 TiB", err, shard.ErrNoSpace)
	_, err = f.store.Create(f.Context(), shard.TempSpec{Number: shard.Count})
	f.wantError("shard number 6", err, shard.ErrInvalid)
	f.wantTemps(0)
}
