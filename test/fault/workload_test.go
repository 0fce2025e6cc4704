package fault

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"
)

const (
	// hotBucket is a versioned bucket whose few names all clients fight over.
	hotBucket = "hot"
	hotNames  = 4
	// nameLife is how many operations a set of hot names gets before the next takes
	// its place, which keeps histories short enough to read.
	nameLife = 400
	// keptCollection keeps one version of each name.
	keptCollection = "kept"

	recyclers = 12
	think     = 200 * time.Millisecond
)

// pruned reports whether retention removes a name's older versions.
func pruned(name string) bool { return strings.HasPrefix(name, keptCollection+"/") }

// worker is one client's loop. Each has its own stream of the run's seed.
type worker struct {
	*client
	id     int
	random *rand.Rand
}

// startWorkers keeps each worker to one API server, so that when one is frozen the
// other still has clients.
func (w *world) startWorkers() {
	id := 0
	start := func(api int, step func(*worker)) {
		id++
		k := &worker{client: w.clients[api], id: id, random: w.stream(uint64(id))}
		w.workers.Go(func() {
			for k.think() {
				step(k)
			}
		})
	}
	for api := range w.clients {
		for _, step := range []func(*worker){(*worker).useNative, (*worker).useNative, (*worker).useS3, (*worker).upload, (*worker).overwrite} {
			start(api, step)
		}
		for range recyclers / len(w.clients) {
			start(api, (*worker).recycle)
		}
	}
}

func (k *worker) think() bool {
	if k.stampede.Load() {
		return k.rest(0)
	}
	return k.rest(k.upTo(think))
}

func (k *worker) upTo(d time.Duration) time.Duration { return time.Duration(k.random.Int64N(int64(d))) }

func (k *worker) hotName() string {
	slot := k.random.IntN(hotNames)
	if k.stampede.Load() {
		slot = 0
	}
	return fmt.Sprintf("%s/%d-%d", hotBucket, k.turns.Add(1)/nameLife, slot)
}

// anyItem is new content, or one of the few that everybody writes at about this time.
func (k *worker) anyItem() *item {
	if k.random.IntN(3) > 0 {
		return k.library.add(false, anyPiece(k.random))
	}
	which := uint64(k.turns.Load()/nameLife*4 + k.random.Int64N(4))
	return k.library.add(true, anyPiece(k.stream(1<<32+which)))
}

// anyVersion is an acknowledged version that is not a delete marker, if there is one.
func (k *worker) anyVersion(name string) (entry, bool) {
	standing := k.history.standingOf(name)
	if len(standing) == 0 {
		return entry{}, false
	}
	version := standing[k.random.IntN(len(standing))]
	return version, version.Hash != ""
}

func (k *worker) useNative() {
	name := k.hotName()
	old, readable := k.anyVersion(name)
	switch n := k.random.IntN(100); {
	case n < 28:
		k.put(name, k.anyItem())
	case n < 32:
		k.delete(name)
	case n < 44:
		k.compareAndSet(name)
	case n < 52:
		k.list(name)
	case n < 68 && old.Number > 0:
		k.remove(name, old.Number)
	case n < 74 && readable:
		k.getTail(name, old, k.random.Float64())
	case n < 82:
		k.get(name, old.Number)
	default:
		k.get(name, 0)
	}
}

// compareAndSet names only content that was written once, since equal content has
// different ETags on the two faces.
func (k *worker) compareAndSet(name string) {
	seen, etag := k.get(name, 0)
	next := k.library.add(false, anyPiece(k.random))
	if seen.Outcome == absent {
		k.putIf(name, next, ifAbsent, "If-None-Match", "*")
	} else if what := k.library.find(seen.Hash); what != nil && !what.shared {
		k.putIf(name, next, seen.Hash, "If-Match", etag)
	}
}

func (k *worker) useS3() {
	name := k.hotName()
	old, readable := k.anyVersion(name)
	switch n := k.random.IntN(100); {
	case n < 33:
		k.s3Put(name, k.anyItem())
	case n < 35:
		k.s3Multipart(name, k.library.add(false, piece{k.random.Uint64N(4), partSize}, anyPiece(k.random)))
	case n < 39:
		k.s3Delete(name)
	case n < 55 && old.Number > 0:
		k.s3Remove(name, old.Number)
	case n < 70 && readable && k.library.find(old.Hash).shared:
		k.s3Copy(k.hotName(), name, old)
	case n < 78 && readable:
		k.s3Get(name, old.Number)
	default:
		k.s3Get(name, 0)
	}
}

func (k *worker) upload() {
	what := k.anyItem()
	if !what.shared && what.pieces[0].size < fileSize {
		what = k.library.add(false, piece{k.random.Uint64(), 50_000 + k.random.IntN(100_000)})
	}
	k.resume(k.hotName(), what, k.random)
	k.rest(4 * think)
}

// overwrite keeps retention busy, on a name whose latest version must outlive it.
func (k *worker) overwrite() {
	name := fmt.Sprintf("%s/%d", keptCollection, k.turns.Load()/nameLife)
	k.put(name, k.anyItem())
	k.rest(k.upTo(8 * think))
	k.get(name, 0)
}

// recycle lets content become garbage, and stores it again at about the moment when
// it is collected: a little before, or a little after.
func (k *worker) recycle() {
	name := fmt.Sprintf("recycled/%d-%d", k.id, k.random.Uint32())
	what := k.library.add(true, anyPiece(k.random))
	first := k.put(name, what)
	if first.Outcome != done {
		// Each attempt takes a name, and the verdict lists every name by itself.
		k.rest(grace / 2)
		return
	}
	if k.remove(name, first.Number).Outcome != done || !k.rest(grace+k.upTo(2*gcInterval+proofTime)) {
		return
	}
	if k.random.IntN(2) == 0 {
		k.put(name, what)
	} else {
		k.resume(name, what, k.random)
	}
}
