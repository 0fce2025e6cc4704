package upkeep

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"hexad/lib/catalog"
	"hexad/lib/object"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/report"
)

var errCatalogChanged = errors.New("the catalog was replaced, or collection suspended, during the pass; nothing more was removed")

// suspension is the record that stops collection.
type suspension struct {
	Held *report.Suspension `json:"held,omitempty"`
	// Turn is new with each suspension and outlasts it, so that a collector that
	// slept through one can tell.
	Turn string `json:"turn"`
}

func suspensionRecord(records catalog.Records) record[suspension] {
	return record[suspension]{records, "suspension"}
}

// Suspend stops every API server from collecting and pruning until Release. A
// restore calls it before it adopts the disks' cluster id, and restores no record of
// catalog.KindUpkeep.
func Suspend(ctx context.Context, records catalog.Records, reason string) error {
	_, err := suspensionRecord(records).update(ctx, func(s *suspension) bool {
		*s = suspension{Held: &report.Suspension{Reason: reason, Since: time.Now().UTC()}, Turn: uuid.NewString()}
		return true
	})
	if err != nil {
		return fmt.Errorf("suspending collection: %w", err)
	}
	return nil
}

// Release ends a suspension, if there is one.
func Release(ctx context.Context, records catalog.Records) error {
	_, err := suspensionRecord(records).update(ctx, func(s *suspension) bool {
		held := s.Held != nil
		s.Held = nil
		return held
	})
	if err != nil {
		return fmt.Errorf("releasing collection: %w", err)
	}
	return nil
}

// Suspended reports whether collection is suspended.
func Suspended(ctx context.Context, records catalog.Records) (bool, error) {
	s, err := suspensionRecord(records).read(ctx)
	return s.Held != nil, err
}

// fence identifies the catalog whose "nothing refers to it" is believed. It is
// read before such an answer, and again between the answer and acting on it.
type fence struct {
	store     *object.Store
	clusterID string
	turn      string
	suspended bool
}

func readFence(ctx context.Context, store *object.Store) (fence, error) {
	// The id first: a restore has suspended collection by the time it adopts one.
	if err := store.Cluster().ReadID(ctx); err != nil {
		return fence{}, err
	}
	id := store.Cluster().ID()
	held, err := suspensionRecord(store.Catalog()).read(ctx)
	if err != nil {
		return fence{}, err
	}
	if err := store.Await(ctx); err != nil {
		return fence{}, err
	}
	return fence{store: store, clusterID: id, turn: held.Turn, suspended: held.Held != nil}, store.Journal().Recheck(ctx)
}

func noteSuspension(progress *progress.Tracker) {
	progress.Problem("collection and retention are suspended; when the catalog is known to be whole, run `hexad gc --release`")
}

// check fails if the catalog has been replaced or rolled back, or collection suspended, since f was read.
func (f fence) check(ctx context.Context) error {
	now, err := readFence(ctx, f.store)
	if err == nil && now != f {
		return errCatalogChanged
	}
	return err
}
