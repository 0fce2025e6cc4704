package slottest

import (
	"context"
	"slices"
	"sync"

	"hexad/internal/slot"
)

// Appended is one call of Append.
type Appended struct {
	slot.State
	Basis []slot.State
}

// Journal is a slot.Journal that keeps in memory what it accepts. Its zero value is in
// epoch 0, and accepts everything.
type Journal struct {
	mu           sync.Mutex
	epoch, floor slot.Epoch
	epochErr     error
	guard        func(context.Context, slot.State) error
	appended     []Appended
}

// SetEpoch sets what Epoch returns, and the lowest epoch whose changes are not stale.
func (j *Journal) SetEpoch(epoch, floor slot.Epoch) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.epoch, j.floor = epoch, floor
}

// FailEpoch makes Epoch return an error, until it is called with nil.
func (j *Journal) FailEpoch(err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.epochErr = err
}

// Guard sets a function that each Append calls first, under no lock, and whose error it returns.
func (j *Journal) Guard(guard func(context.Context, slot.State) error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.guard = guard
}

// Epoch implements slot.Journal.
func (j *Journal) Epoch(context.Context) (slot.Epoch, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.epoch, j.epochErr
}

// Append implements slot.Journal.
func (j *Journal) Append(ctx context.Context, change slot.State, basis ...slot.State) error {
	j.mu.Lock()
	guard := j.guard
	j.mu.Unlock()
	if guard != nil {
		if err := guard(ctx, change); err != nil {
			return err
		}
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if change.Revision.Epoch() < j.floor {
		return slot.ErrStale
	}
	// A real journal has encoded the state by now, so the catalog may use its memory again.
	if change.Version != nil {
		change.Version = new(*change.Version)
	} else {
		change.Record = new(*change.Record)
	}
	j.appended = append(j.appended, Appended{change, slices.Clone(basis)})
	return nil
}

// Take returns what has been accepted since the last call, in order of arrival.
func (j *Journal) Take() []Appended {
	j.mu.Lock()
	defer j.mu.Unlock()
	taken := j.appended
	j.appended = nil
	return taken
}
