package volume

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"

	"hexad/lib/vfs"
	"hexad/lib/vfs/faultfs"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// tester is what testing.T and rapid.T have in common.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

func check(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func wantError(t tester, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

// rig is a volume on a disk in memory, with its index in another directory.
type rig struct {
	*Volume
	t      tester
	memory *faultfs.Memory
	faults *faultfs.FS
	config Config
}

func emptyRig(t tester) *rig {
	r := &rig{t: t, memory: faultfs.NewMemory()}
	r.faults = faultfs.Wrap(r.memory)
	r.config = Config{FS: r.faults, ID: 7, Paths: PathsIn("/data", "/index", 7)}
	check(t, errors.Join(vfs.MkdirAll(r.memory, "/data"), vfs.MkdirAll(r.memory, "/index")))
	return r
}

func newRig(t tester) *rig {
	r := emptyRig(t)
	var err error
	r.Volume, err = Create(r.config)
	check(t, err)
	return r
}

// openRig opens the given files; a nil index is a missing one.
func openRig(t tester, data, index []byte) *rig {
	t.Helper()
	r := emptyRig(t)
	r.store(r.config.Paths.Data, data)
	if index != nil {
		r.store(r.config.Paths.Index, index)
	}
	r.open()
	return r
}

func (r *rig) open() {
	r.t.Helper()
	var err error
	r.Volume, err = Open(context.Background(), r.config)
	check(r.t, err)
}

func (r *rig) losePower() {
	r.t.Helper()
	r.memory.PowerLoss()
	r.open()
}

func (r *rig) load(name string) []byte {
	data, err := vfs.ReadFile(r.memory, name)
	check(r.t, err)
	return data
}

func (r *rig) store(name string, data []byte) { check(r.t, vfs.WriteFile(r.memory, name, data)) }

// files closes the volume and returns what it leaves.
func (r *rig) files() (data, index []byte) {
	check(r.t, r.Close())
	return r.load(r.config.Paths.Data), r.load(r.config.Paths.Index)
}

func cookieOf(key uint64) uint32 { return uint32(key)*2654435761 + 1 }

func needle(key uint64, data string) Needle {
	half := len(data) / 2
	return Needle{Key: key, Cookie: cookieOf(key), Data: [][]byte{[]byte(data[:half]), []byte(data[half:])}}
}

func (r *rig) put(key uint64, data string) {
	r.t.Helper()
	check(r.t, r.Append(context.Background(), needle(key, data)))
}

func (r *rig) del(keys ...uint64) {
	r.t.Helper()
	check(r.t, r.Delete(context.Background(), keys...))
}

// contents is what a volume holds, by key.
type contents map[uint64]string

const damaged = "(damaged)"

func (r *rig) contents() contents {
	r.t.Helper()
	got := contents{}
	for key, size := range r.Keys(0) {
		found, err := r.Read(key)
		if errors.Is(err, ErrDamaged) {
			got[key] = damaged
			continue
		}
		check(r.t, err)
		if found.Cookie != cookieOf(key) || len(found.Data) != size {
			r.t.Fatalf("key %d has cookie %d and %d bytes, want %d and %d", key, found.Cookie, len(found.Data), cookieOf(key), size)
		}
		got[key] = string(found.Data)
		found.Release()
	}
	if n := r.Stats().Needles; n != int64(len(got)) {
		r.t.Fatalf("Stats counts %d needles, Keys %d", n, len(got))
	}
	return got
}

func (r *rig) want(when string, want contents) {
	r.t.Helper()
	if got := r.contents(); fmt.Sprintf("%x", got) != fmt.Sprintf("%x", want) {
		r.t.Fatalf("%s: the volume holds\n%.60v, want\n%.60v", when, got, want)
	}
}

// noise returns n bytes, none of them zero, that depend on seed.
func noise(seed uint64, n int) string {
	random, b := rand.New(rand.NewPCG(seed, 1)), make([]byte, n)
	for i := range b {
		b[i] = 'a' + byte(random.Uint32N(26))
	}
	return string(b)
}

// holdUp stops the next call of a kind until the returned function is called.
func (r *rig) holdUp(op faultfs.Op) (release func()) {
	gate := make(chan struct{})
	r.faults.Inject(func(called faultfs.Op, _ string) error {
		if called == op {
			r.faults.Inject(nil)
			<-gate
		}
		return nil
	})
	return func() { close(gate) }
}

func TestNeedlesOnARealDisk(t *testing.T) {
	config := Config{FS: vfs.OS{}, Paths: PathsIn(t.TempDir(), t.TempDir(), 1)}
	v, err := Create(config)
	check(t, err)
	r := &rig{Volume: v, t: t, config: config}
	want := contents{0: "", 1: "a", 2: noise(2, 3<<20), math.MaxUint64: "last"}
	for key, data := range want {
		r.put(key, "replaced")
		r.put(key, data)
	}
	r.put(9, "deleted")
	r.del(9, 10)
	r.want("at first", want)
	_, err = r.Lookup(9)
	wantError(t, err, ErrDeleted)

	_, err = Create(config)
	wantError(t, err, fs.ErrExist)
	check(t, r.Compact(t.Context()))
	_, err = Open(t.Context(), config)
	wantError(t, err, vfs.ErrLocked)

	check(t, r.Close())
	_, err = r.Read(1)
	wantError(t, err, ErrClosed)
	wantError(t, r.Append(t.Context(), needle(1, "x")), ErrClosed)
	r.open()
	r.want("reopened", want)
	check(t, r.Close())
}

func TestKeysComeInOrderFromAnyKey(t *testing.T) {
	r, random := newRig(t), rand.New(rand.NewPCG(1, 2))
	var keys []uint64
	var needles []Needle
	for range 5000 {
		keys = append(keys, random.Uint64())
		needles = append(needles, needle(keys[len(keys)-1], "x"))
	}
	check(t, r.Append(t.Context(), needles...))
	r.del(keys[3000:]...)
	keys = slices.Sorted(slices.Values(keys[:3000]))
	for _, from := range []uint64{0, keys[0], keys[1234], keys[1234] + 1, math.MaxUint64} {
		var got []uint64
		for key := range r.Keys(from) {
			got = append(got, key)
		}
		if i, _ := slices.BinarySearch(keys, from); !slices.Equal(got, keys[i:]) {
			t.Fatalf("from %d: got %d keys, want the last %d in order", from, len(got), len(keys)-i)
		}
	}
}

func TestAReadIsOneCall(t *testing.T) {
	r := newRig(t)
	r.put(1, "0123456789")
	before := r.faults.Count()
	r.want("read", contents{1: "0123456789"})
	for offset, want := range map[int]string{0: "012", 7: "789", -3: "789", -10: "012", 8: "", -2: "", -11: ""} {
		p := make([]byte, 3)
		size, err := r.ReadAt(1, p, offset)
		if want == "" {
			wantError(t, err, ErrRange)
		} else if err != nil || size != 10 || string(p) != want {
			t.Errorf("at %d: got %q of %d (%v), want %q of 10", offset, p, size, err, want)
		}
	}
	if calls := r.faults.Count() - before; calls != 5 {
		t.Errorf("5 reads took %d calls", calls)
	}
}

func TestWritersShareASyncAndAreInvisibleUntilIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, want := newRig(t), contents{}
		release, before := r.holdUp(faultfs.OpSync), r.faults.Count(faultfs.OpSync)
		var writers sync.WaitGroup
		for key := range uint64(32) {
			want[key] = noise(key, 100)
			writers.Go(func() { r.put(key, noise(key, 100)) })
		}
		synctest.Wait()
		r.want("before the sync", contents{})

		ctx, cancel := context.WithCancel(t.Context())
		writers.Go(func() { wantError(t, r.Append(ctx, needle(99, "withdrawn")), context.Canceled) })
		synctest.Wait()
		cancel()
		synctest.Wait()

		release()
		writers.Wait()
		if syncs := r.faults.Count(faultfs.OpSync) - before; syncs > 2 {
			t.Errorf("32 writers took %d syncs", syncs)
		}
		r.losePower()
		r.want("after the sync", want)
	})
}

func TestLimits(t *testing.T) {
	r := newRig(t)
	wantError(t, r.Append(t.Context(), Needle{Data: [][]byte{make([]byte, MaxNeedleSize), {1}}}), ErrTooLarge)
	check(t, r.Close())
	r.config.Limit = EmptySize + 3*Footprint(8)
	r.open()
	wantError(t, r.Append(t.Context(), needle(1, noise(1, 200))), ErrTooLarge)
	r.put(1, "12345678")
	r.put(2, "12345678")
	wantError(t, r.Append(t.Context(), needle(3, "fits"), needle(4, "does not")), ErrFull)
	r.put(5, "12345678")
	if size := int64(len(r.load(r.config.Paths.Data))); size != r.config.Limit {
		t.Errorf("the file has %d bytes, want %d", size, r.config.Limit)
	}
	r.del(1, 2)
	if s := r.Stats(); s.LiveBytes != Footprint(8) || s.DeadBytes != 2*Footprint(8)+2*Footprint(0) || s.Deletes.Bytes != 16 {
		t.Errorf("stats are %+v", s)
	}
	check(t, r.Compact(t.Context()))
	r.put(6, "room")
	r.Seal()
	wantError(t, r.Append(t.Context(), needle(7, "")), ErrFull)
	r.del(5)
	r.want("sealed", contents{6: "room"})
}

func TestTheLargestVolumeKeepsRoomForDeletions(t *testing.T) {
	r := newRig(t)
	p := plan{end: MaxSize - Footprint(0)*11, live: 9}
	one := &request{needles: []Needle{{}}, footprint: Footprint(0)}
	check(t, r.admit(&p, one))
	wantError(t, r.admit(&p, one), ErrFull)
}

func TestAFailedSyncSealsUntilCompaction(t *testing.T) {
	r := newRig(t)
	r.put(1, "kept")
	r.faults.Inject(faultfs.FailOps(faultfs.OpSync))
	wantError(t, r.Append(t.Context(), needle(2, "lost")), ErrFailed)
	r.faults.Inject(nil)

	before := r.faults.Count(faultfs.OpSync, faultfs.OpWrite)
	wantError(t, r.Append(t.Context(), needle(3, "refused")), ErrFailed)
	wantError(t, r.Delete(t.Context(), 1), ErrFailed)
	if r.faults.Count(faultfs.OpSync, faultfs.OpWrite) != before || !r.Stats().Sealed {
		t.Error("the volume was tried again")
	}
	if bytes.Contains(r.load(r.config.Paths.Data), []byte("lost")) {
		t.Error("the cache still shows what was never synced")
	}
	check(t, r.Compact(t.Context()))
	r.put(4, "again")
	r.losePower()
	r.want("compacted", contents{1: "kept", 4: "again"})
}

func TestAFullDiskLeavesNothingBehind(t *testing.T) {
	r := newRig(t)
	r.memory.SetCapacity(EmptySize + 3*Footprint(8))
	err := r.Append(t.Context(), needle(1, "refused"), needle(2, "refused"), needle(3, noise(3, 1000)))
	wantError(t, err, syscall.ENOSPC)
	r.put(2, "accepted")
	wantError(t, r.Compact(t.Context()), syscall.ENOSPC)
	if names, _ := r.memory.List("/data"); len(names) != 1 {
		t.Errorf("a failed compaction left %q", names)
	}
	r.losePower()
	r.want("restarted", contents{2: "accepted"})
}
