package disk

import (
	"errors"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"hexad/lib/shard"
	"hexad/lib/shard/shardtest"
	"hexad/lib/vfs/faultfs"
)

// fill writes shards until there is no room.
func (r *rig) fill(firstSeed uint64, size int64) (shards []shardtest.Shard) {
	r.t.Helper()
	for seed := firstSeed; ; seed++ {
		s := shardtest.New(seed, 0, size)
		if err := s.Write(r.t.Context(), r); errors.Is(err, shard.ErrNoSpace) {
			return shards
		} else if r.must(err); seed > firstSeed+10_000 {
			r.t.Fatal("the disk never fills")
		}
		shards = append(shards, s)
	}
}

func TestFullDiskRecoversItsSpace(t *testing.T) {
	const limit = 20 << 20
	for name, bound := range map[string]func(*rig){
		"CAPACITY":    func(r *rig) { r.config.Capacity = limit },
		"file system": func(r *rig) { r.memory.SetCapacity(limit) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, func(c *Config) { c.VolumeSize = 0 })
			r.crash(func() { r.memory.Kill(); bound(r) })
			shards := r.fill(0, 10*shard.StripeSize)
			r.crash(r.memory.PowerLoss)
			if got, used := r.status(), r.memory.Used(); got.Disks[0].State != shard.DiskFull || got.Free != 0 || got.Capacity != limit ||
				got.Losses != 0 || used > limit || got.Stored < limit*8/10 {
				t.Fatalf("%d bytes are used, and the status is %+v", used, got)
			}
			_, err := r.Create(t.Context(), shard.TempSpec{Size: large})
			r.wantError("Create", err, shard.ErrNoSpace)
			r.write(shards[0]) // what is there needs no room

			var kept, purged []shardtest.Shard
			for i, s := range shards {
				if i%4 == 0 {
					purged = append(purged, s)
				} else {
					kept = append(kept, s)
				}
			}
			before, volumes := r.memory.Used(), len(r.Volumes())
			r.mustPurge(purged...)
			r.must(r.Tidy(t.Context()))
			if freed := before - r.memory.Used(); freed < before/5 || r.status().Disks[0].State != shard.DiskOK {
				t.Fatalf("%d of %d bytes came back, and the status is %+v", freed, before, r.status())
			}
			more := r.fill(1<<20, 10*shard.StripeSize)
			if len(more) < len(purged)*8/10 || len(r.Volumes()) > volumes+1 {
				t.Errorf("%d shards took the place of %d, and %d volumes became %d", len(more), len(purged), volumes, len(r.Volumes()))
			}
			r.holds(append(kept, more...)...)
		})
	}
}

func TestSpaceReturnsUnasked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, func(c *Config) { c.manual = false })
		r.collector.grace, r.config.Grace = -1, -1 // the clock stands still here
		empty := r.memory.Used()
		shards := append(many(30, 10*shard.StripeSize), shardtest.New(1, 0, large))
		r.write(shards...)
		r.mustPurge(append(shards[:29:29], shards[30])...)
		time.Sleep(tidyInterval + 1)
		if used := r.memory.Used() - empty; len(r.Volumes()) != 1 || used > int64(len(shards[29].Blocks))+16<<10 {
			t.Fatalf("one shard takes %d bytes in %d volumes", used, len(r.Volumes()))
		}
		r.holds(shards[29])
		r.mustPurge(shards[29])
		time.Sleep(tidyInterval)
		if used := r.memory.Used() - empty; used != 0 || r.set.disks[0].space.used.Load() != 0 || r.status().Stored != 0 || r.status().Losses != 0 {
			t.Fatalf("no shard takes %d bytes, and the status is %+v", used, r.status())
		}
		r.write(shards...)
		r.holds(shards...)
	})
}

func TestFullDiskYieldsToTheOthers(t *testing.T) {
	r, shards := newRig(t, twoDisks), append(many(40, small), shardtest.New(1, 0, large))
	r.faults.Inject(failing(faultfs.OpWrite, "/a/", syscall.ENOSPC))
	r.write(shards[:40]...)
	r.faults.Inject(failing(faultfs.OpCreate, "/a/", syscall.ENOSPC))
	r.write(shards[40])
	r.faults.Inject(failing(faultfs.OpWrite, "", syscall.ENOSPC))
	r.wantError("with all full", shardtest.New(2, 0, small).Write(t.Context(), r), shard.ErrNoSpace)
	if r.holds(shards...); r.status().Losses != 0 {
		t.Errorf("the status is %+v", r.status())
	}
}

func TestDisksAreChosenByRoom(t *testing.T) {
	disks := []*disk{{}, {}, {}}
	for i, free := range []int64{100, 1000, 9000} {
		disks[i].space.system.Free = free
	}
	var chosen [3]int
	for range 10_000 {
		chosen[chooseDisk(disks, 200)]++
	}
	if chosen[0] != 0 || chosen[1] < 700 || chosen[1] > 1300 {
		t.Errorf("the disks were chosen %v times", chosen)
	}
}

func TestAResumableTempGoesOnOnceThereIsRoomAgain(t *testing.T) {
	for _, size := range []int64{3 * shard.StripeSize, large} {
		r, ctx := newRig(t), t.Context()
		s := shardtest.New(1, 0, size)
		temp := r.create(s.Spec(true))
		r.must(s.Send(ctx, r, temp, 1, 0, 2, true))
		for _, step := range []func() error{
			func() error { return r.Append(ctx, temp, s.At(2, 1), nil, false) },
			func() error { return s.Send(ctx, r, temp, 2, 1, s.Stripes(), true) },
			func() error { return r.Commit(ctx, temp, s.End(2), s.Info) },
		} {
			r.faults.Inject(failing(faultfs.OpWrite, "", syscall.ENOSPC))
			r.wantError("on a full disk", step(), shard.ErrNoSpace)
			r.faults.Inject(nil)
			r.must(r.Tidy(ctx))
			r.must(step())
		}
		r.must(s.Compare(ctx, r, 0, s.Stripes()))
	}
}
