package disk

import (
	"bytes"
	"errors"
	"slices"
	"syscall"
	"testing"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/shard/shardtest"
	"hexad/lib/vfs/faultfs"
)

// flip damages the byte at an offset in a stored shard.
func (r *rig) flip(s shardtest.Shard, offset int) {
	r.rewrite(r.pathOf(s), func(b []byte) []byte {
		b[bytes.Index(b, s.Blocks)+offset] ^= 1
		return b
	})
}

// wantSetAside checks that a shard is in the garbage for good, and can be mended.
func (r *rig) wantSetAside(s shardtest.Shard) {
	r.t.Helper()
	if r.locates(s) || r.status().Losses != 1 || len(r.names("/a/garbage")) != 1 {
		r.t.Fatalf("located: %v; status %+v; garbage %v", r.locates(s), r.status(), r.names("/a/garbage"))
	}
	r.crash(r.memory.PowerLoss)
	r.wantError("verifying it again", r.Verify(r.t.Context(), s.ID), shard.ErrNotFound)
	r.write(s)
	r.holds(s)
}

func TestRotInABlockIsLeftToVerify(t *testing.T) {
	eachKind(t, func(t *testing.T, s shardtest.Shard) {
		r, neighbour := newRig(t), shardtest.New(9, 0, small)
		r.write(s, neighbour)
		r.flip(s, shard.MaxBlockSize+100)
		r.must(s.Compare(t.Context(), r, 2, 1))
		r.wantError("Inspect", r.Inspect(t.Context(), s.ID), shard.ErrDamaged)
		r.wantError("Verify", r.Verify(t.Context(), s.ID), shard.ErrDamaged)
		r.wantSetAside(s)
		r.holds(neighbour)
	})
}

func TestRotInAFooterIsFoundByEveryReader(t *testing.T) {
	eachKind(t, func(t *testing.T, s shardtest.Shard) {
		for _, look := range []func(*rig){
			func(r *rig) { r.wantError("Read", s.Compare(t.Context(), r, 0, 1), shard.ErrDamaged) },
			func(r *rig) { r.locates(s) },
			func(r *rig) {
				if listed, err := r.List(t.Context(), shard.ID{}, 1); err != nil || len(listed) != 0 {
					t.Fatalf("listed %v, %v", listed, err)
				}
			},
		} {
			r := newRig(t)
			r.write(s)
			r.flip(s, len(s.Blocks)+int(entries(s.Stripes()))*entrySize+35)
			if look(r); r.status().Shards != 0 {
				t.Fatal("it is still in the index")
			}
			r.wantSetAside(s)
		}
	})
}

func TestWritingAgainMends(t *testing.T) {
	eachKind(t, func(t *testing.T, s shardtest.Shard) {
		r := newRig(t)
		r.write(s)
		r.flip(s, 50)
		r.write(s)
		r.crash(r.memory.PowerLoss)
		if r.holds(s); r.status().Shards != 1 {
			t.Errorf("there are %d copies", r.status().Shards)
		}
	})
}

func TestAnOfferMends(t *testing.T) {
	r, s := newRig(t), shardtest.New(1, 0, shard.StripeSize)
	r.write(s)
	r.flip(s, 50)
	r.must(r.Offer(t.Context(), s.Info, s.Blocks))
	r.crash(r.memory.PowerLoss)
	if r.holds(s); r.status().Shards != 1 {
		t.Errorf("there are %d copies", r.status().Shards)
	}
}

func TestTamperedFilesAreSetAside(t *testing.T) {
	s, other := shardtest.New(1, 0, large), shardtest.New(2, 0, large)
	for name, c := range map[string]struct {
		edit     func(own, others []byte) []byte
		readable bool
	}{
		"emptied":          {edit: func(_, _ []byte) []byte { return nil }},
		"cut by a byte":    {edit: func(own, _ []byte) []byte { return own[:len(own)-1] }},
		"cut at a block":   {edit: func(own, _ []byte) []byte { return own[:shard.MaxBlockSize] }},
		"missing a block":  {edit: func(own, _ []byte) []byte { return own[shard.MaxBlockSize:] }},
		"extended":         {edit: func(own, _ []byte) []byte { return append(own, 0) }},
		"swapped":          {edit: func(_, others []byte) []byte { return others }},
		"spliced":          {func(own, others []byte) []byte { copy(own, others[:shard.MaxBlockSize]); return own }, true},
		"spliced late":     {func(own, _ []byte) []byte { copy(own[s.At(0, 65).Offset:], other.Run(65, 1)); return own }, true},
		"rot in the table": {func(own, _ []byte) []byte { own[len(s.Blocks)+20]++; return own }, true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.write(s, other)
			r.rewrite(r.pathOf(s), func(own []byte) []byte { return c.edit(own, r.readFile(r.pathOf(other))) })
			if c.readable {
				r.wantError("Verify", r.Verify(t.Context(), s.ID), shard.ErrDamaged)
			} else {
				r.wantError("Read", s.Compare(t.Context(), r, 0, 1), shard.ErrDamaged)
			}
			r.wantSetAside(s)
			r.holds(other)
		})
	}
}

func TestRemovedFileIsALoss(t *testing.T) {
	r, s := newRig(t), shardtest.New(1, 0, large)
	r.write(s)
	r.must(r.memory.Remove(r.pathOf(s)))
	r.wantError("Read", s.Compare(t.Context(), r, 0, 1), shard.ErrNotFound)
	r.must(r.Tidy(t.Context()))
	if status := r.status(); status.Losses != 1 || status.Shards != 0 || status.Stored != 0 {
		t.Errorf("the status is %+v", status)
	}
}

func TestRuinedVolumeCostsOnlyItsShards(t *testing.T) {
	for name, ruin := range map[string]func(r *rig, path string){
		"emptied": func(r *rig, path string) { r.rewrite(path, func([]byte) []byte { return nil }) },
		"removed": func(r *rig, path string) { r.must(r.memory.Remove(path)) },
	} {
		t.Run(name, func(t *testing.T) {
			r, shards := newRig(t), many(5, 60*shard.StripeSize)
			r.write(shards...)
			path := r.pathOf(shards[0])
			r.Close()
			ruin(r, path)
			if r.open(); r.status().Losses != 1 || r.locates(shards[0]) {
				t.Fatalf("the status is %+v", r.status())
			}
			r.holds(shards[2:]...)
		})
	}
}

func TestCompactionReportsDamage(t *testing.T) {
	r, shards := newRig(t), many(4, small)
	r.write(shards...)
	r.flip(shards[0], 50)
	r.mustPurge(shards[1:3]...)
	r.must(r.Tidy(t.Context()))
	r.wantSetAside(shards[0])
	r.holds(shards[3])
}

func TestGarbageExpires(t *testing.T) {
	r, s := newRig(t), shardtest.New(1, 0, large)
	r.write(s)
	r.flip(s, 50)
	r.wantError("Verify", r.Verify(t.Context(), s.ID), shard.ErrDamaged)
	if r.must(r.Tidy(t.Context())); len(r.names("/a/garbage")) != 1 || r.set.disks[0].space.used.Load() < int64(len(s.Blocks)) {
		t.Fatal("fresh garbage was removed, or is not counted")
	}
	r.must(r.memory.Rename("/a/garbage/"+r.names("/a/garbage")[0], "/a/garbage/20010203T040506Z-old"))
	if r.must(r.Tidy(t.Context())); len(r.names("/a/garbage")) != 0 || r.set.disks[0].space.used.Load() != 0 {
		t.Error("old garbage was kept, or is still counted")
	}
}

func TestErrorsAreNeitherAbsenceNorDamage(t *testing.T) {
	eachKind(t, func(t *testing.T, s shardtest.Shard) {
		r, ctx := newRig(t), t.Context()
		r.write(s)
		marked, err := r.mark(s)
		r.must(err)
		r.faults.Inject(failing(faultfs.OpRead, "", syscall.ENOMEM))
		_, purgeErr := r.Purge(ctx, cluster, marked)
		_, locateErr := r.Locate(ctx, []content.Hash{s.Hash})
		_, listErr := r.List(ctx, shard.ID{}, 1)
		for _, err := range []error{purgeErr, locateErr, listErr, s.Compare(ctx, r, 0, 1), r.Verify(ctx, s.ID), r.Mark(ctx, []shard.ID{s.ID})} {
			if !errors.Is(err, syscall.ENOMEM) || errors.Is(err, shard.ErrNotFound) || errors.Is(err, shard.ErrDamaged) {
				t.Errorf("got error %v", err)
			}
		}
		r.faults.Inject(nil)
		if r.holds(s); r.status().Losses != 0 {
			t.Errorf("the status is %+v", r.status())
		}
	})
}

func TestBadSectorGetsItsShardRepaired(t *testing.T) {
	r, s := newRig(t), shardtest.New(1, 0, large)
	r.write(s)
	path := r.pathOf(s)
	before := r.readFile(path)
	r.faults.Inject(failing(faultfs.OpRead, path, syscall.EIO))
	for range maxReadErrors {
		r.wantError("Verify", r.Verify(t.Context(), s.ID), syscall.EIO)
	}
	if status := r.status(); r.locates(s) || status.Losses != 1 || status.Disks[0].State != shard.DiskOK {
		t.Fatalf("the status is %+v", status)
	}
	r.write(s)
	if r.holds(s); !slices.Equal(r.readFile(path), before) {
		t.Error("the unreadable file was touched")
	}
	// Now there are two copies, which count as one shard and go together.
	r.crash(r.memory.PowerLoss)
	if listed, err := r.List(t.Context(), shard.ID{}, 5); err != nil || len(listed) != 1 {
		t.Fatalf("listed %v, %v", listed, err)
	}
	if r.mustPurge(s); r.status().Shards != 0 || r.status().Stored != 0 {
		t.Errorf("the status is %+v", r.status())
	}
}

func TestARefusedWriteLeavesTheDamagedCopy(t *testing.T) {
	r, s := newRig(t), shardtest.New(1, 0, 3*shard.StripeSize)
	r.write(s)
	r.config.Capacity = 1
	r.crash(r.memory.Kill)
	r.flip(s, 50)
	r.wantError("Put", r.Put(t.Context(), s.Info, s.Blocks), shard.ErrNoSpace)
	r.must(s.Compare(t.Context(), r, 1, 1))
}
