package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"hexad/internal/slot"
	"hexad/internal/tails"
	"hexad/lib/cluster"
)

// catchUp gives a catalog that is not shared the changes that it had not synced, and lets the
// writer go on with its stream.
func (j *Journal) catchUp(ctx context.Context, clusterID string, counter tails.Epoch) error {
	if counter == 0 {
		j.writer.resume(stream{id: firstStream, next: 1})
		return nil
	}
	v, err := j.viewer.view(ctx, clusterID, 0)
	switch {
	case v != nil && v.Ledger.Counter > counter:
		return fmt.Errorf("%w: its counter is %d, and the disks' is %d", slot.ErrBehind, counter, v.Ledger.Counter)
	case v != nil && v.Ledger.Closed == counter && err != nil:
		// The catalog has everything, but where the stream ends cannot be told.
		j.writer.resume(stream{id: newStreamID(), next: 1, epoch: counter})
		return j.reopen(ctx, clusterID, counter)
	case err != nil:
		return fmt.Errorf("%w yet: the last changes before this server stopped may be only in the journal; connect the missing disks, "+
			"or go on without them by `hexad restore --without-backup --force` (%s)", cluster.ErrWrongCatalog, err.Error())
	}
	s, err := v.lastStream(ctx)
	if err != nil {
		return err
	}
	// An append that was given up, and not made void, may lie below the counter. It counts like any other.
	r := replayer{catalog: j.config.Catalog, step: func(int64) error { return nil }}
	if err := r.run(ctx, v.from(min(counter, v.Ledger.Proved))); err != nil {
		return err
	}
	if r.result.Changes > 0 {
		j.config.Log.Info("the catalog has caught up with the journal", "changes", r.result.Changes)
	}
	if r.result.Gap != nil {
		j.config.Log.Error("the catalog may lack the last changes before this server stopped", "error", r.result.Gap)
	}
	if err := j.reopen(ctx, clusterID, v.newest()); err != nil {
		return err
	}
	s.epoch, s.unsettled = max(counter, v.newest())+1, len(s.carried) > 0 || v.absent > 0 && v.Ledger.Closed != counter
	j.writer.resume(s)
	if err := j.writer.settle(ctx); err != nil {
		j.config.Log.Warn("the journal cannot be written", "error", err)
	}
	return nil
}

// reopen raises the counter, so that the new changes are told from the old.
func (j *Journal) reopen(ctx context.Context, clusterID string, above tails.Epoch) error {
	counter, err := j.guard.raise(ctx, clusterID, above, nil)
	if counter == 0 {
		return err
	}
	// The catalog has it, and so reads can go on. If the disks do not, Run tries again.
	j.writer.wrote.Store(err != nil)
	return nil
}

// firstStream is that of a lone server, unless it took over the disks of a cluster.
const firstStream = 1

// from returns the view from a later epoch on.
func (v View) from(since tails.Epoch) *View {
	v.since = since
	v.Pieces = slices.DeleteFunc(slices.Clone(v.Pieces), func(p Piece) bool { return p.Newest < since })
	return &v
}

// newest is the highest epoch that the view shows.
func (v *View) newest() tails.Epoch {
	newest := v.Ledger.Counter
	for _, p := range v.all {
		newest = max(newest, p.Newest)
	}
	return newest
}

// lastStream says how to go on with the stream whose tail was begun last.
func (v *View) lastStream(ctx context.Context) (stream, error) {
	if len(v.all) == 0 {
		return stream{id: firstStream, next: 1}, nil
	}
	s := stream{id: slices.MaxFunc(v.all, func(a, b Piece) int { return cmp.Compare(a.ID.Epoch, b.ID.Epoch) }).ID.Stream, next: 1}
	for _, p := range v.all {
		if p.ID.Stream != s.id || p.Keeps == keepsAll {
			continue
		}
		s.kept = max(p.Keeps, p.Last)
		if s.next = s.kept + 1; !p.newest || p.segment != nil {
			continue
		}
		entries, err := v.Read(ctx, p)
		if err != nil && !errors.Is(err, ErrGap) {
			return stream{}, err
		}
		if i := slices.IndexFunc(entries, func(e Entry) bool { return e.Doubtful }); i >= 0 {
			if s.kept, s.next = p.Keeps, entries[i].Number; i > 0 {
				s.kept = entries[i-1].Number
			}
			for _, e := range entries[i:] {
				s.carried = append(s.carried, e.encode())
			}
		}
	}
	return s, nil
}
