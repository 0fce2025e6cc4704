package simulation

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"hexad/internal/tails"
	"hexad/lib/cluster"
	"hexad/lib/shard"
	"hexad/lib/upkeep/report"
	"hexad/lib/vfs/faultfs"
)

// How much fake time the store is given to serve again, and to make good every loss.
const (
	startLimit = 3 * time.Minute
	healLimit  = 10 * time.Minute
)

// restart stops the process if it is alive, harms its disks, and starts it again. It may die while it starts.
func (w *world) restart(random *rand.Rand) {
	w.process.stop()
	for _, d := range w.drives {
		d.away = d.away && random.IntN(2) == 0
	}
	for range random.IntN(3) {
		switch random.IntN(4) {
		case 0:
			w.wipe(w.victim(random))
		case 1:
			if d := w.victim(random); !d.away {
				d.away = true
				w.trace.fault("absent-disk", "%s", d.address)
			}
		default:
			w.rot(random)
		}
	}
	at := starting
	if random.IntN(2) == 0 {
		at = restoring
		w.catalog.damage(w.random())
	}
	if random.IntN(3) > 0 {
		w.calm()
	}
	w.start(w.random(), at)
}

// start starts the process until it serves. With a source of numbers, it crashes some of the starts.
func (w *world) start(random *rand.Rand, at moment) {
	for {
		var planned *crash
		if random != nil && random.IntN(3) == 0 {
			planned = newCrash(random, at)
		}
		w.trace.note("start", "the process")
		p, err := w.launch(planned)
		// It may refuse requests while calls fail, but must then come round by itself.
		for began := time.Now(); err != nil && p.alive(); {
			if p.store == nil || time.Since(began) > startLimit {
				w.trace.fail("the store does not start: %v", err)
			}
			if p.sleep(time.Second); time.Since(began) > 5*time.Second {
				w.calm()
			}
			err = p.store.Await(p.ctx)
		}
		if p.plan(nil); p.alive() {
			w.process = p
			return
		}
		p.stop()
	}
}

// heal does what an operator would, and waits until upkeep has made good every loss. Any two disks may then fail again.
func (w *world) heal() {
	w.trace.note("heal", "begins")
	w.bringBack()
	p, old := w.process, w.process.tails()
	for began := time.Now(); ; p.sleep(2 * time.Second) {
		problem := w.mend(old)
		if problem == "" {
			break
		}
		if time.Since(began) > healLimit {
			w.trace.fail("upkeep does not catch up: %s", problem)
		}
	}
	for _, d := range w.drives {
		d.troubled, d.damaged = false, false
	}
	w.trace.note("heal", "is done")
	if err := w.client("h").put(); err != nil {
		w.trace.fail("a store without faults refuses a write: %v", err)
	}
}

// bringBack restarts the process if a disk is away or has failed, and replaces one that is beyond use.
func (w *world) bringBack() {
	unusable := func(d *drive) bool { return !w.process.uses(d) }
	for _, replace := range []bool{false, true} {
		drives := w.drivesThat(unusable)
		if len(drives) == 0 {
			return
		}
		w.process.stop()
		for _, d := range drives {
			if d.away = false; replace && !d.damaged {
				w.trace.fail("%s was not damaged, and cannot be used", d.address)
			} else if replace {
				w.trace.note("heal", "replaces %s", d.address)
				d.files = faultfs.NewMemory()
			}
		}
		w.start(nil, starting)
	}
}

// mend runs the passes that make good a loss, and says what is left to do.
func (w *world) mend(oldTails []tails.ID) (problem string) {
	p := w.process
	for _, d := range w.drives {
		if !slices.ContainsFunc(p.store.Cluster().Servers(), func(s *cluster.Server) bool { return s.Address == d.address && s.Live() }) {
			return d.address + " is not a live member"
		}
	}
	// Their copies may have rotted, which nothing looks for before they are sealed.
	if left := slices.DeleteFunc(p.tails(), func(id tails.ID) bool { return !slices.Contains(oldTails, id) }); len(left) > 0 {
		return fmt.Sprint("tails are left that were there before: ", left)
	}
	tasks := []report.Task{report.Repair}
	if len(w.drivesThat(func(d *drive) bool { return d.damaged })) > 0 {
		tasks = []report.Task{report.Scrub, report.Repair}
	}
	for _, task := range tasks {
		if pass := p.perform(task, report.Request{Now: task == report.Repair}); pass.Outcome != report.Done {
			return fmt.Sprintf("%s: %s %v %v", task, pass.Outcome, pass.Problems, pass.Losses)
		}
	}
	return p.journalProblem()
}

// loseAnyTwo ends a world with more than content is promised to survive. The catalog and two disks
// are lost, which need not be those that missed writes, so some content may have only three shards
// left. Every name must still be there.
func (w *world) loseAnyTwo(random *rand.Rand) {
	w.trace.note("round", "the last")
	w.heal()
	d := pick(random, w.drives...)
	t := &trouble{kind: lostRequest, struck: sync.OnceFunc(func() { w.trace.fault(lostRequest, "%s", d.address) })}
	t.left.Store(math.MaxInt64)
	d.trouble.Store(t)
	w.work(w.random(), nil)
	w.process.sleep(between(random, 0, 2*w.settings.sealAge))
	w.process.crashNow(newCrash(random, working))
	w.process.stop()
	w.calm()
	for _, i := range random.Perm(len(w.drives))[:mayLose] {
		w.wipe(w.drives[i])
	}
	w.catalog.lose()
	w.start(nil, restoring)
	w.checker().names()
}

func (p *process) uses(d *drive) bool {
	store := p.disks[d.address]
	if store == nil {
		return false
	}
	status, err := store.Status(p.ctx)
	return err == nil && status.Disks[0].State == shard.DiskOK
}
