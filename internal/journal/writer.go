package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"hexad/internal/slot"
	"hexad/internal/tails"
	"hexad/lib/batch"
	"hexad/lib/cluster"
)

const (
	batchBytes = 1 << 20
	// appendLimit bounds an append with all its attempts, and attemptLimit one of them.
	appendLimit  = 20 * time.Second
	attemptLimit = 8 * time.Second
	// Once one copy is synced, the others get lagLimit plus as long again as that took.
	lagLimit = time.Second
)

var errNotResumed = errors.New("the catalog has not caught up with the journal")

// change is what one call appends.
type change struct {
	entries []encoded // its own first; none if it only asks that the stream be settled
	size    int
}

// writer appends to this process's stream, one batch at a time.
type writer struct {
	disks   *disks
	limits  sealLimits
	log     *slog.Logger
	batches *batch.Batcher[change, error]
	wrote   atomic.Bool                   // since the counter was last raised
	signal  atomic.Pointer[chan struct{}] // closed at the next append

	mu      sync.Mutex // held through a batch
	stream  stream
	tail    *openTail
	index   int64
	chooser chooser
}

// stream is how far one has got. Its zero value takes no entries.
type stream struct {
	id    uint64
	kept  int64       // the last number that was acknowledged
	next  int64       // the next that is free
	epoch tails.Epoch // the highest of any entry that was sent
	// carried are entries that count, but have too few copies. They go first in the next append.
	carried []encoded
	// unsettled says that the disks may have entries beyond kept, which no later tail has made void.
	unsettled bool
}

type openTail struct {
	id        tails.ID
	clusterID string
	servers   [copies]*cluster.Server
	keeps     int64
	size      int64
	begun     time.Time
}

func newWriter(disks *disks, limits sealLimits, log *slog.Logger) *writer {
	w := &writer{disks: disks, limits: limits, log: log, chooser: chooser{failed: map[string]time.Time{}}}
	w.batches = batch.New(batch.Config[change, error]{
		Send: w.send, Lanes: 1, Limit: batchBytes, Timeout: appendLimit, Weight: func(c change) int { return c.size },
	})
	return w
}

// resume makes the writer go on with a stream, in a new tail.
func (w *writer) resume(s stream) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.stream, w.tail = s, nil
}

// append waits for the outcome whatever becomes of ctx, since a catalog that applies a change
// afterwards has to know it.
func (w *writer) append(ctx context.Context, entries ...Entry) error {
	c := change{entries: make([]encoded, len(entries))}
	for i := range entries {
		c.entries[i] = entries[i].encode()
		c.size += len(c.entries[i].text)
	}
	if c.size > tails.MaxAppend-2*batchBytes {
		return fmt.Errorf("a change of %d bytes is too large for the journal", c.size)
	}
	refusal, err := w.batches.Do(context.WithoutCancel(ctx), c)
	return cmp.Or(err, refusal)
}

// settle returns once the journal says of every append so far whether it counts.
func (w *writer) settle(ctx context.Context) error { return w.append(ctx) }

func (w *writer) appended() <-chan struct{} {
	for {
		if signal := w.signal.Load(); signal != nil {
			return *signal
		}
		w.signal.CompareAndSwap(nil, new(make(chan struct{})))
	}
}

// send appends a batch, and returns for each change whether it was refused.
func (w *writer) send(ctx context.Context, changes []change) ([]error, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	s, clusterID := &w.stream, w.disks.members.ID()
	if s.next == 0 {
		return nil, errNotResumed
	}
	refusals := make([]error, len(changes))
	for failed := map[*cluster.Server]int{}; ; {
		floor := w.disks.heard(clusterID).Floor
		entries, oldest := aboveFloor(changes, floor, refusals)
		if len(entries) == 0 && (!s.unsettled || !slices.Contains(refusals, nil)) {
			return refusals, nil
		}
		entries = append(slices.Clip(s.carried), entries...)
		err := w.attempt(ctx, clusterID, entries, oldest, failed)
		if err == nil {
			if len(entries) > 0 {
				s.kept = s.next + int64(len(entries)) - 1
				s.next = s.kept + 1
			}
			s.carried, s.unsettled = nil, false
			w.wrote.Store(true)
			if signal := w.signal.Swap(nil); signal != nil {
				close(*signal)
			}
			return refusals, nil
		}
		w.tail = nil
		giveUp := ctx.Err() != nil || errors.Is(err, cluster.ErrTooFewServers)
		// A reader may have seen these numbers, so only the very same entries get them again.
		if s.unsettled && s.carried == nil && (giveUp || w.disks.heard(clusterID).Floor > floor) {
			s.next += int64(len(entries))
		}
		if giveUp {
			return nil, fmt.Errorf("the change could not be journaled: %w", err)
		}
		w.log.Debug("beginning another tail of the journal", "error", err)
	}
}

// aboveFloor refuses the changes that are too old, and returns the entries of the rest with their
// lowest epoch. A basis that is too old is left out: the comparison sees to that.
func aboveFloor(changes []change, floor tails.Epoch, refusals []error) (entries []encoded, oldest tails.Epoch) {
	oldest = keepsAll
	for i, c := range changes {
		if len(c.entries) > 0 && c.entries[0].epoch < floor {
			refusals[i] = slot.ErrStale
			continue
		}
		for _, e := range c.entries {
			if e.epoch >= floor {
				entries, oldest = append(entries, e), min(oldest, e.epoch)
			}
		}
	}
	return entries, oldest
}

// attempt writes one frame to the open tail, or to a new one. It counts the servers' failures.
func (w *writer) attempt(ctx context.Context, clusterID string, entries []encoded, oldest tails.Epoch, failed map[*cluster.Server]int) error {
	s := &w.stream
	for _, e := range entries {
		s.epoch = max(s.epoch, e.epoch)
	}
	if w.tail == nil || !w.tail.usable(clusterID, w.limits) {
		w.index++
		t := &openTail{id: tails.ID{Stream: s.id, Epoch: s.epoch, Index: w.index}, clusterID: clusterID, keeps: s.kept, begun: time.Now()}
		present, _ := w.disks.servers(clusterID)
		var err error
		if t.servers, err = w.chooser.choose(t.id, present, failed); err != nil {
			return err
		}
		w.tail = t
	}
	t := w.tail
	f := newFrame(t.id, t.keeps, s.next, entries)
	s.unsettled = true
	var first error
	for i, err := range t.write(ctx, tails.Append{ID: t.id, Offset: t.size, Oldest: oldest, Data: f.bytes}) {
		if err == nil {
			continue
		}
		server := t.servers[i]
		first = cmp.Or(first, fmt.Errorf("%s: %w", server.Address, err))
		failed[server]++
		switch {
		case errors.Is(err, tails.ErrBelowFloor):
			asking, cancel := context.WithTimeout(ctx, answerLimit)
			if status, err := server.Store.Status(asking); err == nil && status.ClusterID == clusterID {
				w.disks.heard(clusterID, status.Journal.Ledger)
			}
			cancel()
		case !errors.Is(err, tails.ErrClosed):
			w.chooser.blame(server, first)
		}
	}
	t.size += int64(len(f.bytes))
	return first
}

func (t *openTail) usable(clusterID string, limits sealLimits) bool {
	unfit := func(s *cluster.Server) bool { return s.State() == cluster.StateDown }
	return t.clusterID == clusterID && t.size < limits.size && time.Since(t.begun) < limits.age && !slices.ContainsFunc(t.servers[:], unfit)
}

var errLagged = errors.New("it did not sync the journal in time")

// write sends an append to every copy, and returns their errors in order.
func (t *openTail) write(ctx context.Context, a tails.Append) (errs [copies]error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type answer struct {
		from int
		err  error
	}
	answers := make(chan answer, copies)
	for i, server := range t.servers {
		errs[i] = errLagged
		go func() {
			store, err := journalOf(server.Store)
			if err == nil {
				err = store.AppendTail(ctx, t.clusterID, a)
			}
			answers <- answer{i, err}
		}()
	}
	began, patience := time.Now(), time.NewTimer(attemptLimit)
	defer patience.Stop()
	for synced, left := false, copies; left > 0; left-- {
		select {
		case got := <-answers:
			if errs[got.from] = got.err; got.err == nil && !synced {
				synced = true
				patience.Reset(lagLimit + time.Since(began))
			}
		case <-patience.C:
			return errs
		case <-ctx.Done():
			return errs
		}
	}
	return errs
}
