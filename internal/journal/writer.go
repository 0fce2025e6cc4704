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
	disks  *disks
	limits sealLimits
	// committed says that the catalog has made each change before it is appended.
	committed bool
	log       *slog.Logger
	batches   *batch.Batcher[change, error]
	wrote     atomic.Bool                   // since the counter was last raised
	signal    atomic.Pointer[chan struct{}] // closed at the next append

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

func newWriter(disks *disks, limits sealLimits, committed bool, log *slog.Logger) *writer {
	w := &writer{disks: disks, limits: limits, committed: committed, log: log, chooser: chooser{failed: map[string]time.Time{}}}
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
	own, oldest := aboveFloor(changes, w.disks.heard(clusterID), refusals)
	for failed := map[*cluster.Server]int{}; ; {
		if len(own) == 0 && (!s.unsettled || !slices.Contains(refusals, nil)) {
			return refusals, nil
		}
		entries := append(slices.Clip(s.carried), own...)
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
		own, oldest = aboveFloor(changes, w.disks.heard(clusterID), refusals)
		if s.unsettled && (giveUp || len(s.carried)+len(own) < len(entries)) {
			w.abandon(len(entries))
		}
		if giveUp {
			return nil, fmt.Errorf("the change could not be journaled: %w", err)
		}
		w.log.Debug("beginning another tail of the journal", "error", err)
	}
}

// abandon gives up entries that some disks may have. A reader may have seen them, so no others get
// their numbers.
func (w *writer) abandon(entries int) {
	switch s := &w.stream; {
	case w.committed:
		// They are true, and a comparison may have counted on them, so nothing may make them void.
		*s = stream{id: newStreamID(), next: 1, epoch: s.epoch}
	case s.carried == nil:
		s.next += int64(entries)
	}
}

// aboveFloor refuses the changes that are too old, and returns the entries of the rest with the
// lowest epoch of a change. A basis goes along unless the journal is proved to have it.
func aboveFloor(changes []change, ledger tails.Ledger, refusals []error) (entries []encoded, oldest tails.Epoch) {
	oldest = keepsAll
	for i, c := range changes {
		if len(c.entries) == 0 {
			continue
		}
		if c.entries[0].epoch < ledger.Floor {
			refusals[i] = slot.ErrStale
			continue
		}
		entries, oldest = append(entries, c.entries[0]), min(oldest, c.entries[0].epoch)
		for _, basis := range c.entries[1:] {
			if basis.epoch >= max(ledger.Proved, 1) {
				entries = append(entries, basis)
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
		if errors.Is(err, tails.ErrBelowFloor) {
			w.learnFloor(ctx, clusterID, server, oldest)
		} else if failed[server]++; !errors.Is(err, tails.ErrClosed) {
			w.chooser.blame(server, first)
		}
	}
	t.size += int64(len(f.bytes))
	return first
}

// learnFloor follows a refusal of this epoch, which proves a higher floor before the server's status shows it.
func (w *writer) learnFloor(ctx context.Context, clusterID string, from *cluster.Server, refused tails.Epoch) {
	ctx, cancel := context.WithTimeout(ctx, answerLimit)
	defer cancel()
	if status, err := from.Store.Status(ctx); err == nil && status.ClusterID == clusterID {
		w.disks.heard(clusterID, status.Journal.Ledger)
	}
	w.disks.heard(clusterID, tails.Ledger{Floor: refused + 1})
}
