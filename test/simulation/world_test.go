package simulation

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing/synctest"
	"time"

	pebblevfs "github.com/cockroachdb/pebble/v2/vfs"

	"hexad/lib/shard"
	"hexad/lib/vfs/faultfs"
)

const (
	// mayLose is how many disks the store promises to survive.
	mayLose = shard.Count - shard.DataShards
	// roundLimit is far more fake time than a round takes.
	roundLimit = time.Hour
)

// settings are those that differ between worlds. The periods are short, so that everything
// which upkeep does happens many times in the few minutes that a world lasts.
type settings struct {
	disks, backups                    int
	sealSize                          int64
	sealAge, history, grace, interval time.Duration
}

// world is one store, from its first start through many rounds of work, faults and recovery.
type world struct {
	seed     uint64
	settings settings
	trace    *trace
	model    *model
	drives   []*drive
	catalog  *catalogDrive
	skew     atomic.Int64 // of the API server's clock
	process  *process

	round   int
	streams uint64
}

func newWorld(seed uint64) *world {
	w := &world{seed: seed, model: newModel()}
	random := w.random()
	time.Sleep(between(random, 0, time.Second)) // the exact runtime draws its own numbers from the time
	w.trace = newTrace()
	w.settings = settings{
		disks: pick(random, 6, 6, 7), backups: pick(random, 1, 2, 3), sealSize: pick[int64](random, 2<<10, 16<<10, 4<<20),
		sealAge: pick(random, 3*time.Second, 8*time.Second, 20*time.Second), history: pick(random, 10*time.Second, time.Minute, 720*time.Hour),
		grace: pick(random, 8*time.Second, 20*time.Second), interval: pick(random, 0, 15*time.Second, time.Minute),
	}
	for i := range w.settings.disks {
		w.drives = append(w.drives, &drive{address: fmt.Sprint("disk:", i+1), files: faultfs.NewMemory()})
	}
	w.catalog = &catalogDrive{files: pebblevfs.NewCrashableMem(), trace: w.trace}
	return w
}

// random returns a new stream of numbers, so that how many one part draws does not change another's.
func (w *world) random() *rand.Rand {
	w.streams++
	return rand.New(rand.NewPCG(w.seed, uint64(w.round)<<32|w.streams))
}

// now is the API server's clock.
func (w *world) now() time.Time {
	now := time.Now().Add(time.Duration(w.skew.Load()))
	w.model.Lock()
	defer w.model.Unlock()
	if now.After(w.model.latest) {
		w.model.latest = now
	}
	return now
}

func (w *world) run(rounds int) {
	w.trace.note("world", "%d %+v", w.seed, w.settings)
	stuck := time.AfterFunc(roundLimit, func() {
		stacks := make([]byte, 1<<20)
		w.trace.fail("the store has hung\n%s", stacks[:runtime.Stack(stacks, true)])
	})
	defer stuck.Stop()
	w.start(nil, starting)
	for w.round = 1; w.round <= rounds; w.round++ {
		w.streams = 0
		stuck.Reset(roundLimit)
		w.trace.round(w.round)
		w.play(w.random())
		w.collectGarbage()
	}
	w.loseAnyTwo(w.random())
	w.process.stop()
}

// collectGarbage runs Go's collector, which is otherwise off, when it cannot change the order of anything.
func (w *world) collectGarbage() {
	if w.round%2 == 0 {
		synctest.Wait()
		runtime.GC()
		time.Sleep(time.Microsecond)
	}
}

// play is one round: clients work among faults, the process may die and its disks be harmed, and it recovers.
func (w *world) play(random *rand.Rand) {
	w.disturb(w.random())
	var planned *crash
	if random.IntN(5) > 0 {
		planned = newCrash(w.random(), pick(random, working, working, working, sealing, backingUp))
	}
	w.process.plan(planned)
	w.work(w.random(), planned)
	if planned != nil {
		w.process.crashNow(planned)
		w.restart(w.random())
	} else if random.IntN(3) == 0 {
		w.restart(w.random())
	}
	w.calm()
	check := w.checker()
	check.contents(check.names())
	if random.IntN(3) == 0 {
		w.catalog.snapshot(w.random())
	}
	if random.IntN(4) == 0 {
		w.heal()
	}
}

func (w *world) checker() checker { return checker{w.process, w.model, w.trace} }

func (w *world) client(name string) *client {
	return &client{process: w.process, model: w.model, trace: w.trace, random: w.random(), id: fmt.Sprint(w.round, name), grace: w.settings.grace}
}

func (w *world) work(random *rand.Rand, planned *crash) {
	var group sync.WaitGroup
	for _, name := range []string{"p", "q", "r"}[random.IntN(3):] {
		c, requests := w.client(name), 2+random.IntN(8)
		group.Go(func() { c.work(requests) })
	}
	operator := w.client("o")
	group.Go(operator.operate)
	group.Wait()
	switch {
	case planned != nil && planned.after == backingUp:
		operator.backUp()
	case planned != nil && planned.after == sealing:
		w.process.sleep(w.settings.sealAge + 3*time.Second)
	case random.IntN(3) == 0:
		w.process.sleep(between(random, 0, 10*time.Second))
	}
}

// victim returns a drive that may be given a fault. No more than two are until upkeep has caught up.
func (w *world) victim(random *rand.Rand) *drive {
	d, troubled := pick(random, w.drives...), w.drivesThat(func(d *drive) bool { return d.troubled })
	if len(troubled) == mayLose {
		d = pick(random, troubled...)
	}
	d.troubled = true
	return d
}

func (w *world) drivesThat(are func(*drive) bool) []*drive {
	return slices.DeleteFunc(slices.Clone(w.drives), func(d *drive) bool { return !are(d) })
}

// disturb starts the faults that strike a running process.
func (w *world) disturb(random *rand.Rand) {
	if random.IntN(8) == 0 {
		w.loseAppends(random)
	}
	for range random.IntN(3) {
		d := w.victim(random)
		d.trouble.Store(newTrouble(random, d.address, w.trace))
	}
	if random.IntN(6) == 0 {
		w.rot(random)
	}
	if random.IntN(8) == 0 {
		skew := between(random, -10*time.Minute, 10*time.Minute)
		w.skew.Store(int64(skew))
		w.trace.fault("clock-skew", "%s", skew)
	}
}

// loseAppends has every server take a few appends and lose the answers, so that changes fail which the
// disks hold. That costs no copy or shard, and so is not held to two disks.
func (w *world) loseAppends(random *rand.Rand) {
	struck, spare := sync.OnceFunc(func() { w.trace.fault("unanswered-appends", "") }), random.Int64N(3)
	for _, d := range w.drives {
		t := &trouble{kind: lostAnswer, where: "AppendTail", struck: struck}
		t.spare.Store(spare)
		t.left.Store(4)
		d.trouble.Store(t)
	}
}

// calm ends the troubles. What they did stays.
func (w *world) calm() {
	for _, d := range w.drives {
		d.trouble.Store(nil)
	}
}

func (w *world) rot(random *rand.Rand) {
	d, part := w.victim(random), pick(random, [2]string{inVolumes, "shard"}, [2]string{inObjects, "shard"},
		[2]string{inTails, "tail"}, [2]string{inTails, "tail"}, [2]string{inSegments, "record"}, [2]string{anywhere, "file"})
	if name := d.rot(w.random(), part[0]); name != "" {
		d.damaged = true
		w.trace.fault("rotten-"+part[1], "%s %s", d.address, name)
	}
}

func (w *world) wipe(d *drive) {
	d.files, d.away, d.damaged = faultfs.NewMemory(), false, true
	w.trace.fault("wiped-disk", "%s", d.address)
}

// freeze leaves the disks as a crash does.
func (w *world) freeze(c *crash) {
	random := rand.New(rand.NewPCG(c.seed, 0))
	for _, d := range w.drives {
		switch c.kind {
		case kill:
			d.files.Kill()
		case powerLoss:
			d.files.PowerLoss()
		case tornPowerLoss:
			d.files.TornPowerLoss(random.Uint64())
		}
	}
	if c.kind == kill {
		w.catalog.files = w.catalog.copyFiles()
	} else {
		w.catalog.losePower(random, c.kind == tornPowerLoss)
	}
}
