package volume

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"hexad/lib/vfs/faultfs"
)

func TestWritesAtEveryStepOfACompactionSurviveIt(t *testing.T) {
	for step, reached := 1, true; reached; step++ {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t)
			for key := range uint64(6) {
				r.put(key, "old")
			}
			r.del(0, 1)
			old := r.contents()

			var work sync.WaitGroup
			gate, nth := make(chan struct{}), faultfs.FailNth(step)
			r.faults.Inject(func(op faultfs.Op, name string) error {
				if nth(op, name) != nil {
					<-gate
				}
				return nil
			})
			work.Go(func() { check(t, r.Compact(t.Context())) })
			synctest.Wait()
			r.faults.Inject(nil)
			if reached = r.Stats().Compacting; reached {
				wantError(t, r.Compact(t.Context()), ErrCompacting)
			}
			r.want("during", old)
			work.Go(func() {
				r.put(1, "back")
				r.put(2, "new")
				r.del(3)
				r.put(6, "brief")
				r.del(6, 4)
				r.put(4, "again")
			})
			synctest.Wait()
			close(gate)
			work.Wait()

			when, want := fmt.Sprint("at step ", step), contents{1: "back", 2: "new", 4: "again", 5: "old"}
			r.want(when, want)
			r.losePower()
			r.want(when+", after a power loss", want)
			data, _ := r.files()
			openRig(t, data, nil).want(when+", with no index", want)
		})
	}
}

func TestCompactionUnderLoad(t *testing.T) {
	r := newRig(t)
	const writers = 4
	var work sync.WaitGroup
	models := make([]contents, writers)
	for w := range uint64(writers) {
		models[w] = contents{}
		work.Go(func() {
			random := rand.New(rand.NewPCG(w, 3))
			for range 400 {
				key := random.Uint64N(40)*writers + w
				if random.IntN(3) == 0 {
					r.del(key)
					delete(models[w], key)
				} else {
					models[w][key] = noise(random.Uint64(), random.IntN(20000))
					r.put(key, models[w][key])
				}
				want, live := models[w][key]
				if found, err := r.Read(key); string(found.Data) != want || (live && err != nil) || (!live && !errors.Is(err, ErrNotFound)) {
					t.Errorf("key %d reads as %.20q (%v), want %.20q", key, found.Data, err, want)
				}
			}
		})
	}
	done := make(chan struct{})
	go func() { work.Wait(); close(done) }()
	for running := true; running; {
		select {
		case <-done:
			running = false
		default:
		}
		check(t, r.Compact(t.Context()))
	}
	want := contents{}
	for _, m := range models {
		maps.Copy(want, m)
	}
	if s := r.Stats(); s.DeadBytes != 0 || r.memory.Used() != s.Size+s.Needles*IndexEntrySize {
		t.Errorf("the disk holds %d bytes for %+v", r.memory.Used(), s)
	}
	r.losePower()
	r.want("afterwards", want)
}

func TestCloseStopsACompaction(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.put(1, "one")
		release := r.holdUp(faultfs.OpRead)
		var work sync.WaitGroup
		work.Go(func() { wantError(t, r.Compact(t.Context()), ErrClosed) })
		synctest.Wait()
		work.Go(func() { check(t, r.Close()) })
		synctest.Wait()
		release()
		work.Wait()
		if names, _ := r.memory.List("/data"); strings.Join(names, " ") != "7.dat" {
			t.Errorf("left %q", names)
		}
		r.open()
		r.want("reopened", contents{1: "one"})
	})
}

func TestAMoveInDoubtTakesNoMoreWrites(t *testing.T) {
	r := newRig(t)
	r.put(1, "one")
	to := PathsIn("/index", "/data", 7)
	wantError(t, r.CompactTo(t.Context(), to, func() error { return faultfs.ErrInjected }), ErrFailed)
	wantError(t, r.Append(t.Context(), needle(2, "two")), ErrFailed)
	for _, paths := range []Paths{r.config.Paths, to} {
		r.config.Paths = paths
		r.losePower()
		r.want(paths.Data, contents{1: "one"})
	}
}
