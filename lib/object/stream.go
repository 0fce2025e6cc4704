package object

import (
	"context"
	"crypto/rand"
	"sync"
	"time"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/transfer"
)

// inspectionPatience is how long a body waits to hear that its twin is sound, which spares it
// being encoded and sent at all.
const inspectionPatience = 2 * time.Second

// streamWrite stores a body that is too large to hold in memory.
//
// A body cannot be read twice, so it goes into temp shards for as long as they may be needed.
// If its digest is stated, the twin is inspected meanwhile. Once that is found good enough the
// temp shards are dropped, and the rest is only hashed: a client that refers to stored content
// this way must still have the bytes.
type streamWrite struct {
	contents *contents
	in       *intake

	twin      twin
	inspected chan twin // nil unless an inspection is under way
	pipe      *pipeline // nil while the body is only hashed
	opened    int       // how many temp shards were opened
}

// run stores the body, of which the first window may have been read.
func (w *streamWrite) run(ctx context.Context, window []byte) (_ Held, err error) {
	var inspection sync.WaitGroup
	defer inspection.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer w.dropTemps(ctx)

	if w.twin = w.contents.twinOf(w.in.Digest); !w.in.Digest.IsZero() {
		if w.twin, err = w.twin.locate(ctx); err != nil {
			return Held{}, err
		}
		located, inspected := w.twin, make(chan twin, 1)
		w.inspected = inspected
		inspection.Go(func() {
			// An inspection fails only with ctx, and then finds nothing sound.
			found, _ := located.inspect(ctx)
			inspected <- found
		})
	}
	if w.twin.looksProtected() {
		if window == nil {
			if window, err = w.in.next(windowSize); err != nil {
				return Held{}, err
			}
		}
		w.awaitInspection(time.After(inspectionPatience))
	}
	if !w.twin.protected() {
		if err := w.orTwin(ctx, w.openTemps(ctx)); err != nil {
			return Held{}, err
		}
	}
	for {
		if err := w.take(ctx, window); err != nil {
			return Held{}, err
		}
		if w.in.ended {
			return w.finish(ctx)
		}
		if window, err = w.in.next(windowSize); err != nil {
			return Held{}, err
		}
	}
}

// awaitInspection waits for the inspection, if there is one, or for limit, which may be nil.
func (w *streamWrite) awaitInspection(limit <-chan time.Time) {
	if w.inspected == nil {
		return
	}
	select {
	case w.twin = <-w.inspected:
		w.inspected = nil
	case <-limit:
	}
}

func (w *streamWrite) openTemps(ctx context.Context) error {
	key := w.in.Digest
	if key.IsZero() {
		rand.Read(key[:])
	}
	spec := shard.TempSpec{Hash: w.in.Digest, Size: w.in.Size}
	writer, err := transfer.Create(ctx, w.contents.cluster, key, spec, w.twin.located.Best().Layout)
	if err == nil {
		w.pipe, w.opened = &pipeline{codec: w.contents.codec, in: w.in, writer: writer}, writer.Layout().Count()
	}
	return err
}

func (w *streamWrite) dropTemps(ctx context.Context) {
	if w.pipe != nil {
		_ = w.pipe.wait() // only so that no append follows the abort
		w.pipe.writer.Abort(ctx)
		w.pipe = nil
	}
}

// orTwin forgives a failure of the temp shards if the twin is durable: a duplicate needs no room.
func (w *streamWrite) orTwin(ctx context.Context, err error) error {
	if err == nil || !w.contents.cluster.IsDurable(w.twin.located.Best().Layout) {
		return err
	}
	w.dropTemps(ctx)
	if w.awaitInspection(nil); w.twin.durable() {
		return nil
	}
	return err
}

// take hashes a window, and sends it unless the twin will do.
func (w *streamWrite) take(ctx context.Context, window []byte) (err error) {
	if len(w.inspected) > 0 {
		w.awaitInspection(nil)
	}
	// Nothing may refer to the twin yet, so its marks must be kept clear.
	if w.twinWillDo() && time.Since(w.twin.since) > w.contents.grace()/4 {
		if w.twin, err = w.twin.examine(ctx); err != nil {
			return err
		}
	}
	switch {
	case w.twinWillDo():
		w.dropTemps(ctx)
		return w.in.absorb(window, nil)
	case w.pipe == nil:
		return notHeld(w.twin.hash, w.twin.located)
	case len(window) == 0:
		return nil
	}
	return w.orTwin(ctx, w.pipe.send(ctx, window, false))
}

func (w *streamWrite) twinWillDo() bool {
	if w.pipe == nil {
		return w.twin.durable()
	}
	return w.twin.equals(w.opened)
}

// lastCheck examines the twin of a body that has ended: shards may have come or gone meanwhile,
// or have been there all along. If that takes long and the temp shards will do, it only locates.
func (w *streamWrite) lastCheck(ctx context.Context, hash content.Hash) (twin, error) {
	w.twin.hash = hash
	if w.pipe != nil {
		brief, cancel := context.WithTimeout(ctx, w.contents.patience)
		defer cancel()
		if stored, err := w.examine(brief); err == nil || brief.Err() == nil {
			return stored, err
		}
		if w.pipe.writer.Recount(ctx) {
			return w.twin.locate(ctx)
		}
	}
	return w.examine(ctx)
}

// examine waits for the inspection, if there is one, and examines what that has not read.
func (w *streamWrite) examine(ctx context.Context) (twin, error) {
	if w.inspected != nil {
		select {
		case w.twin = <-w.inspected:
			w.inspected = nil
		case <-ctx.Done():
			return w.twin, context.Cause(ctx)
		}
	}
	return w.twin.examine(ctx)
}

// finish checks a body that has ended, and chooses between its temp shards and the twin.
func (w *streamWrite) finish(ctx context.Context) (Held, error) {
	hash, err := w.in.verify()
	if err == nil && w.pipe != nil {
		err = w.orTwin(ctx, w.pipe.wait())
	}
	if err != nil {
		return Held{}, err
	}
	stored, err := w.lastCheck(ctx, hash)
	switch {
	case err != nil:
		return Held{}, err
	case w.pipe == nil && stored.durable():
		return stored.keep(ctx), nil
	case w.pipe == nil:
		return Held{}, notHeld(hash, stored.located)
	}
	held, named, err := stored.commit(ctx, w.pipe.writer, transfer.Content{Hash: hash, Edition: w.pipe.state.Edition, Size: w.in.read})
	if named {
		w.pipe.writer.AbortDropouts(ctx)
		w.pipe = nil
	}
	return held, err
}
