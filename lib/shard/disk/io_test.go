package disk

import (
	"bytes"
	"errors"
	"io"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"hexad/lib/shard"
	"hexad/lib/shard/shardtest"
	"hexad/lib/vfs/faultfs"
	"hexad/lib/volume"
)

func TestSmallShardsAreCheap(t *testing.T) {
	r, ctx, shards := newRig(t), t.Context(), many(300, small)
	r.write(shards...)
	viaTemp, largest := shardtest.New(1, 0, small), shardtest.New(2, 0, shard.MaxRunStripes*shard.StripeSize)
	temp := r.create(viaTemp.Spec(true))
	r.must(errors.Join(viaTemp.Send(ctx, r, temp, 0, 0, 1, true), r.Commit(ctx, temp, viaTemp.End(0), viaTemp.Info)))
	if r.write(largest); len(r.names("/a/objects")) != 0 {
		t.Fatal("a small shard became a file")
	}
	if overhead := volume.Footprint(len(viaTemp.Blocks)+footerSize) + volume.IndexEntrySize - int64(len(viaTemp.Blocks)); overhead >= 160 {
		t.Errorf("a small shard has %d bytes of overhead", overhead)
	}
	for what, c := range map[string]struct {
		calls int
		work  func()
	}{
		"locating an unknown hash": {0, func() { r.locates(shardtest.New(3, 0, 1)) }},
		"the status":               {0, func() { r.status() }},
		"locating a needle":        {1, func() { r.locates(shards[7]) }},
		"serving a needle":         {1, func() { r.must(viaTemp.Compare(ctx, r, 0, 1)) }},
		"serving part of a needle": {1, func() { r.must(largest.Compare(ctx, r, 40, 2)) }},
		"a page of ten": {10 + 1, func() {
			_, err := r.List(ctx, slices.MinFunc(shards, func(a, b shardtest.Shard) int { return a.ID.Compare(b.ID) }).ID, 10)
			r.must(err)
		}},
	} {
		before := r.faults.Count()
		if c.work(); r.faults.Count()-before != c.calls {
			t.Errorf("%s made %d calls, want %d", what, r.faults.Count()-before, c.calls)
		}
	}
}

func TestOneReadFillsALargeBuffer(t *testing.T) {
	r, s := newRig(t), shardtest.New(1, 0, large)
	r.write(s)
	stream, err := r.Read(t.Context(), s.ID, 0, s.Stripes())
	r.must(err)
	defer stream.Close()
	before := r.faults.Count(faultfs.OpRead)
	if n, err := stream.Read(make([]byte, 1<<20)); err != nil || n != len(s.Blocks) || r.faults.Count(faultfs.OpRead) != before+1 {
		t.Errorf("read %d of %d bytes: %v", n, len(s.Blocks), err)
	}
}

// socket notes whether it is offered what package net would send with sendfile.
type socket struct {
	bytes.Buffer
	sendable bool
}

func (s *socket) ReadFrom(r io.Reader) (int64, error) {
	if limited, is := r.(*io.LimitedReader); is {
		_, s.sendable = limited.R.(*os.File)
	}
	return s.Buffer.ReadFrom(r)
}

func TestStreamsWriteThemselves(t *testing.T) {
	eachKind(t, func(t *testing.T, s shardtest.Shard) {
		r := newRig(t, func(c *Config) { c.FS, c.Roots = nil, []string{t.TempDir()} })
		r.write(s)
		want := s.Run(1, s.Stripes()-1)
		stream, err := r.Read(t.Context(), s.ID, 1, s.Stripes()-1)
		r.must(err)
		defer stream.Close()
		_, err = io.ReadFull(stream, make([]byte, 10))
		if left := stream.(interface{ Len() int }).Len(); err != nil || left != len(want)-10 {
			t.Fatalf("%d of %d bytes are left: %v", left, len(want), err)
		}
		var to socket
		if n, err := io.Copy(&to, stream); err != nil || n != int64(to.Len()) || !bytes.Equal(to.Bytes(), want[10:]) || to.sendable != (s.Size == large) {
			t.Errorf("copied %d bytes, by sendfile: %v, error %v", n, to.sendable, err)
		}
	})
}

func TestFileCutUnderAStreamIsAnError(t *testing.T) {
	r, s := newRig(t, func(c *Config) { c.FS, c.Roots = nil, []string{t.TempDir()} }), shardtest.New(1, 0, large)
	for _, to := range []io.Writer{&socket{}, struct{ io.Writer }{io.Discard}} {
		r.write(s)
		stream, err := r.Read(t.Context(), s.ID, 0, s.Stripes())
		r.must(err)
		r.must(os.Truncate(r.pathOf(s), 1000))
		_, err = io.Copy(to, stream)
		r.wantError("copying", errors.Join(err, stream.Close()), io.ErrUnexpectedEOF)
	}
}

func TestIndexIsASortedSet(t *testing.T) {
	containers := []container{slot{number: 0}, slot{number: 1}, slot{number: 2}}
	const bucket = 1 << (64 - bucketBits)
	keys := []key{0, 0x100, bucket - 0x100, bucket, bucket + 0x100, 1 << 63, 1<<64 - 0x100}
	rapid.Check(t, func(t *rapid.T) {
		var x index
		model := make(map[place]bool)
		for range 50 {
			p := place{rapid.SampledFrom(keys).Draw(t, "key"), rapid.SampledFrom(containers).Draw(t, "shelf")}
			switch action := rapid.IntRange(0, 9).Draw(t, "action"); {
			case action < 5:
				x.add(p)
				model[p] = true
			case action < 9:
				if x.remove(p) != model[p] {
					t.Fatalf("removing %v", p)
				}
				delete(model, p)
				x.release(p.container) // only if that emptied it
			default:
				x.removeContainers(func(cont container) bool { return cont == p.container })
				for _, k := range keys {
					delete(model, place{k, p.container})
				}
				x.addAll(map[container][]key{p.container: {p.key}})
				model[p] = true
			}
		}
		found := 0
		for _, k := range keys {
			held := x.lookup(k, nil)
			next, _ := x.next(k)
			if found += len(held); len(held) > 0 && next != k || slices.ContainsFunc(held, func(cont container) bool { return !model[place{k, cont}] }) {
				t.Fatalf("key %s has %v, and the next is %s", k, held, next)
			}
		}
		if found != len(model) || x.count != int64(found) {
			t.Fatalf("found %d and counted %d of %d", found, x.count, len(model))
		}
	})
}
