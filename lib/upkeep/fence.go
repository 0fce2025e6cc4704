package upkeep

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"hexad/lib/catalog"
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
	clusterID string
	turn      string
	suspended bool
}

func (p *pass) readFence(ctx context.Context) (fence, error) {
	// The id first: a restore has suspended collection by the time it adopts one.
	if err := p.cluster.ReadID(ctx); err != nil {
		return fence{}, err
	}
	id := p.cluster.ID()
	held, err := suspensionRecord(p.catalog).read(ctx)
	if err != nil {
		return fence{}, err
	}
	return fence{clusterID: id, turn: held.Turn, suspended: held.Held != nil}, p.store.Await(ctx)
}

func (p *pass) noteSuspension() {
	p.problem("collection and retention are suspended; when the catalog is known to be whole, run `hexad gc --release`")
}

func (p *pass) checkFence(ctx context.Context, before fence) error {
	now, err := p.readFence(ctx)
	if err == nil && now != before {
		return errCatalogChanged
	}
	return err
}
