package elastic

import (
	"context"
	"crypto/rand"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"hexad/internal/slot"
	"hexad/lib/catalog"
	"hexad/lib/catalog/internal/history"
)

const (
	// replayWidth is how many names and records are replayed side by side.
	replayWidth = 512
	// maxStepParts ends a step early, so that its head stays small enough to write.
	maxStepParts = 4096
)

// replayer puts slots in the states that a journal kept.
type replayer struct{ c *Catalog }

// replayed is one state of a call of Replay.
type replayed struct {
	slot.State
	clashes bool
}

// Replay implements slot.Catalog. It changes nothing if a state is invalid.
func (r replayer) Replay(ctx context.Context, states []slot.State) (clashes []slot.State, err error) {
	all, owners := make([]replayed, len(states)), make(map[slot.Key][]*replayed)
	for i, state := range states {
		if all[i].State, err = history.Admit(state); err != nil {
			return nil, err
		}
		owner := state.Key()
		owner.Number = 0
		owners[owner] = append(owners[owner], &all[i])
	}
	ix, err := r.c.attached(ctx)
	if err != nil {
		return nil, err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(replayWidth)
	for owner, own := range owners {
		group.Go(func() error {
			if owner.Kind != "" {
				return persist(ctx, func(ctx context.Context) error { return r.record(ctx, ix, own) })
			}
			return ix.turns.take(ctx, owner.Name, func() error { return replayName(ctx, ix, own) })
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for i := range all {
		if all[i].clashes {
			clashes = append(clashes, states[i])
		}
	}
	return clashes, nil
}

// record writes only the last of a record's states.
func (r replayer) record(ctx context.Context, ix *index, states []*replayed) error {
	last := states[len(states)-1]
	at := recordAddress(last.Record.Kind, last.Record.Key)
	got, err := ix.get(ctx, at)
	if err != nil {
		return err
	}
	doc := recordDocument(last.Record)
	if last.Removed {
		doc.stored = stored{Kind: kindTombstone, Name: last.Record.Key}
	}
	doc.Change, doc.Previous, doc.Revision, doc.Created = rand.Text(), got.Source.Change, got.Source.Revision, r.c.now().UnixMilli()
	for _, s := range states {
		doc.Revision = max(doc.Revision, s.Revision)
	}
	_, err = ix.put(ctx, at, got.stamp, doc)
	return err
}

func replayName(ctx context.Context, ix *index, states []*replayed) error {
	for len(states) > 0 {
		length := 0
		for parts := 0; length < min(len(states), maxGroup) && parts < maxStepParts; length++ {
			parts += len(states[length].Version.Parts)
		}
		s := step{ix: ix, id: rand.Text(), states: states[:length]}
		if err := persist(ctx, s.attempt); err != nil {
			return err
		}
		states = states[length:]
	}
	return nil
}

// step is a run of one name's states that commit together, by one write of its head.
type step struct {
	ix     *index
	id     string // the change of each entry that it writes
	states []*replayed
}

func (s *step) attempt(ctx context.Context) error {
	h, err := s.ix.readFinishedHead(ctx, s.states[0].Version.Name)
	if err != nil {
		return err
	}
	held, err := s.lookUp(ctx, &h)
	if err != nil {
		return err
	}
	for _, e := range held {
		if e.change == s.id { // an earlier attempt landed, and its clashes stand
			return s.ix.finish(ctx, &h, stamp{})
		}
	}
	if err := s.propose(ctx, &h, s.apply(held)); err != nil {
		return err
	}
	if err := s.ix.writeHead(ctx, &h); err != nil || h.pending == nil {
		return err
	}
	return s.ix.finish(ctx, &h, stamp{})
}

// lookUp returns what each slot of the step holds.
func (s *step) lookUp(ctx context.Context, h *head) (map[int64]*entry, error) {
	held := make(map[int64]*entry, len(s.states))
	var group errgroup.Group
	for _, state := range s.states {
		number := state.Version.Number
		if held[number] != nil {
			continue
		}
		e := &entry{}
		if held[number] = e; number <= h.issued {
			group.Go(func() (err error) {
				*e, _, err = s.ix.lookUp(ctx, h, number)
				return err
			})
		}
	}
	return held, group.Wait()
}

// apply marks the states that clash, and returns the entries that the others leave.
func (s *step) apply(held map[int64]*entry) map[int64]*entry {
	changed := make(map[int64]*entry, len(held))
	for _, state := range s.states {
		e := held[state.Version.Number]
		if state.clashes = e.live() && e.Op != state.Version.Op; !state.clashes && (state.Removed || e.live() || e.Op != state.Version.Op) {
			*e = entry{Version: *state.Version, removed: state.Removed, change: s.id, revision: max(e.revision, state.Revision)}
			changed[e.Number] = e
		}
	}
	return changed
}

// propose changes a finished head, in memory, so that it commits the changed entries.
func (s *step) propose(ctx context.Context, h *head, changed map[int64]*entry) error {
	latest, err := s.latest(ctx, h, changed)
	if err != nil {
		return err
	}
	if h.live() && changed[h.Number] == nil && latest.Number != h.Number {
		if err := s.ix.mirror(ctx, h, &h.entry, stamp{}); err != nil {
			return err
		}
	}
	// The latest version needs no copy if it is new, or stays the latest with the same content.
	stays := latest.live() && latest.Number == h.Number && latest.Op == h.Op && latest.Hash == h.Hash
	headOnly := stays || latest.Number > h.issued
	h.entry, h.copied = latest, stays && h.copied || latest.live() && !headOnly
	for _, number := range slices.Sorted(maps.Keys(changed)) {
		if number != latest.Number || !headOnly {
			h.pending = append(h.pending, *changed[number])
		}
	}
	for _, state := range s.states {
		h.issued, h.highest = max(h.issued, state.Version.Number), max(h.highest, state.Revision)
	}
	return nil
}

// latest returns the newest version that is live after the changes, or else the entry of an empty head.
func (s *step) latest(ctx context.Context, h *head, changed map[int64]*entry) (entry, error) {
	latest := entry{Version: catalog.Version{Name: h.Name}, removed: true}
	if !h.live() {
		latest.Created = h.Created
	}
	for _, e := range changed {
		switch {
		case e.live() && e.Number > latest.Number:
			latest = *e
		case !latest.live() && e.Created.After(latest.Created):
			latest.Created = e.Created // the head lasts as long as its last tombstone
		}
	}
	for kept := h.entry; kept.live() && kept.Number > latest.Number; {
		if changed[kept.Number] == nil {
			return kept, nil
		}
		var err error
		if kept, err = s.ix.predecessor(ctx, h.Name, kept.Number); err != nil {
			return entry{}, err
		}
	}
	return latest, nil
}
