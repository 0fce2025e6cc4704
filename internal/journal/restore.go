package journal

import (
	"context"
	"errors"
	"fmt"

	"hexad/internal/slot"
	"hexad/internal/tails"
	"hexad/lib/transfer"
)

// generation is how far a restore raises the counter: further than servers that still use another
// catalog can have raised theirs meanwhile.
const generation = 1 << 16

// Restorer is the journal's part in one restore. The catalog is not the disks' own meanwhile.
type Restorer struct {
	journal   *Journal
	clusterID string
	// Partial goes on though some data servers do not answer, or some entries are lost.
	Partial bool
}

// Restorer returns one for the disks of this cluster.
func (j *Journal) Restorer(clusterID string) *Restorer {
	return &Restorer{journal: j, clusterID: clusterID}
}

func (r *Restorer) view(ctx context.Context) (*View, error) {
	v, err := r.journal.viewer.view(ctx, r.clusterID, 0)
	if v != nil && r.Partial {
		return v, nil
	}
	return v, err
}

// Verify reads the journal through from an epoch on, and changes nothing. It is ErrIncomplete or
// ErrGap if a replay would lack entries.
func (r *Restorer) Verify(ctx context.Context, since tails.Epoch) error {
	v, err := r.journal.viewer.view(ctx, r.clusterID, 0)
	if err != nil {
		return err
	}
	gap := v.gaps(since)
	v = v.from(since)
	for _, p := range v.Pieces {
		if _, err := v.Read(ctx, p); errors.Is(err, ErrGap) {
			gap = err
		} else if outOfReach(err) {
			return fmt.Errorf("%w: %s", ErrIncomplete, err.Error())
		} else if err != nil {
			return err
		}
	}
	return gap
}

// SetAside replaces the catalog by an empty one, as slot.Catalog says.
func (r *Restorer) SetAside(ctx context.Context, keep slot.Keeping) (string, error) {
	return r.journal.config.Catalog.SetAside(ctx, keep)
}

// Fence gives the catalog a counter above all that there have been, and closes the earlier epochs.
// No change that is made in any other catalog can be acknowledged afterwards.
func (r *Restorer) Fence(ctx context.Context) error {
	return r.advance(ctx, generation, func(*tails.Ledger) {})
}

func (r *Restorer) advance(ctx context.Context, by tails.Epoch, amend func(*tails.Ledger)) error {
	j := r.journal
	j.guard.passed.Store(nil)
	v, err := r.view(ctx)
	if err != nil {
		return err
	}
	counter, err := j.config.Catalog.Counter(ctx, 0)
	if err != nil {
		return err
	}
	counter = max(counter, v.newest(), j.disks.heard(r.clusterID).Counter) + by
	if err := j.config.Catalog.RaiseCounter(ctx, 0, counter); err != nil {
		return err
	}
	ledger := tails.Ledger{Counter: counter, Floor: counter, Servers: v.Ledger.Servers}
	if r.Partial { // the operator has given up on the others
		ledger.Servers = len(v.listings)
	}
	amend(&ledger)
	err = j.disks.record(ctx, r.clusterID, ledger)
	if r.Partial && j.disks.heard(r.clusterID).Counter >= counter {
		err = nil
	}
	return err
}

// Replay follows Fence, and applies the entries of an epoch and the later ones. step is called
// before each batch with the changes so far, and its error ends the replay.
func (r *Restorer) Replay(ctx context.Context, since tails.Epoch, step func(changes int64) error) (Replayed, error) {
	v, err := r.view(ctx)
	if err != nil {
		return Replayed{}, err
	}
	replay := replayer{catalog: r.journal.config.Catalog, step: step, partial: r.Partial, result: Replayed{Gap: v.gaps(since)}}
	if err := replay.run(ctx, v.from(since)); err != nil {
		return Replayed{}, err
	}
	if !r.Partial {
		return replay.result, replay.result.Gap
	}
	return replay.result, nil
}

// Finish follows the last change of a restore, and makes all of them durable. Unless the catalog is
// now exactly what the journal says, the journal begins anew from it, and needs a checkpoint.
func (r *Restorer) Finish(ctx context.Context, exact, suspended bool) error {
	return r.advance(ctx, 1, func(l *tails.Ledger) {
		if suspended {
			l.Held = l.Counter
		}
		if l.Proved = l.Counter; !exact {
			l.Origin, l.Closed = l.Counter, l.Counter
		}
	})
}

func outOfReach(err error) bool {
	return errors.Is(err, ErrIncomplete) || errors.Is(err, transfer.ErrUnreadable)
}
