package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"hexad/internal/slot"
	"hexad/internal/tails"
	"hexad/lib/catalog"
)

// replayBatch is how many states go to the catalog at once.
const replayBatch = 1024

// Replayed is what a replay did.
type Replayed struct {
	Changes int64
	// Renumbered are the versions that got another number, because theirs was given out twice.
	Renumbered []Renumbered
	// Gap is set if some entries are lost.
	Gap error
}

// Renumbered is a version under a new number.
type Renumbered struct {
	Name     string
	From, To int64
}

// identity tells apart two versions with one number.
type identity struct {
	name   string
	number int64
	op     string
}

func identityOf(v *catalog.Version) identity { return identity{v.Name, v.Number, v.Op} }

// replayer applies a view's entries in order of revision.
type replayer struct {
	catalog Catalog
	// step is called before each batch, with the changes so far. Its error ends the replay.
	step    func(changes int64) error
	partial bool // go on without pieces that are out of reach
	clashed map[identity]slot.State
	result  Replayed
}

// run holds the entries of those epochs that the pieces read so far have not completed.
func (r *replayer) run(ctx context.Context, v *View) error {
	r.clashed = map[identity]slot.State{}
	pieces := slices.SortedStableFunc(slices.Values(v.Pieces), func(a, b Piece) int { return cmp.Compare(a.Oldest, b.Oldest) })
	var waiting []Entry
	for i, p := range pieces {
		entries, err := v.Read(ctx, p)
		if errors.Is(err, ErrGap) || r.partial && outOfReach(err) {
			r.result.Gap = err
		} else if err != nil {
			return err
		}
		waiting = append(waiting, slices.DeleteFunc(entries, func(e Entry) bool { return e.Revision.Epoch() < v.since })...)
		slices.SortStableFunc(waiting, func(a, b Entry) int { return cmp.Or(cmp.Compare(a.Revision, b.Revision), a.Time.Compare(b.Time)) })
		complete := len(waiting)
		if i+1 < len(pieces) {
			complete, _ = slices.BinarySearchFunc(waiting, slot.First(pieces[i+1].Oldest), func(e Entry, r slot.Revision) int { return cmp.Compare(e.Revision, r) })
		}
		untangle(waiting[:complete])
		for batch := range slices.Chunk(waiting[:complete], replayBatch) {
			if err := r.apply(ctx, batch); err != nil {
				return err
			}
		}
		waiting = slices.Delete(waiting, 0, complete)
	}
	return r.placeClashed(ctx)
}

// untangle takes whole epochs in order of revision. A catalog that was rolled back within one gives a
// name's or record's revisions out again, and then only their times can order that epoch's entries.
func untangle(entries []Entry) {
	type owner struct {
		kind  catalog.Kind
		name  string
		epoch tails.Epoch
	}
	ownerOf := func(e *Entry) owner { return owner{e.Key().Kind, e.Key().Name, e.Revision.Epoch()} }
	last, forked := map[owner]*Entry{}, map[owner][]int{}
	for i := range entries {
		e := &entries[i]
		if other := last[ownerOf(e)]; other != nil && other.Revision == e.Revision && !reflect.DeepEqual(other.State, e.State) {
			forked[ownerOf(e)] = nil
		}
		last[ownerOf(e)] = e
	}
	for i := range entries {
		if places, ok := forked[ownerOf(&entries[i])]; ok && !entries[i].Hidden {
			forked[ownerOf(&entries[i])] = append(places, i)
		}
	}
	for _, places := range forked {
		own := make([]Entry, len(places))
		for i, place := range places {
			own[i] = entries[place]
		}
		slices.SortStableFunc(own, func(a, b Entry) int { return a.Time.Compare(b.Time) })
		for i, place := range places {
			own[i].Revision = entries[place].Revision
			entries[place] = own[i]
		}
	}
}

func (r *replayer) apply(ctx context.Context, entries []Entry) error {
	if err := r.step(r.result.Changes); err != nil {
		return err
	}
	states := make([]slot.State, len(entries))
	for i := range entries {
		if states[i] = entries[i].State; !entries[i].Hidden {
			r.result.Changes++
		}
	}
	clashes, err := r.catalog.Replay(ctx, states)
	if err != nil {
		return fmt.Errorf("replaying the journal: %w", err)
	}
	if len(clashes) == 0 && len(r.clashed) == 0 {
		return nil
	}
	// A version waits for a number only if its latest state is one that clashed.
	latest := map[identity]slot.Revision{}
	for _, state := range states {
		if state.Version != nil {
			latest[identityOf(state.Version)] = state.Revision
			delete(r.clashed, identityOf(state.Version))
		}
	}
	for _, state := range clashes {
		if id := identityOf(state.Version); !state.Removed && state.Revision == latest[id] {
			r.clashed[id] = state
		}
	}
	return nil
}

// placeClashed gives each version that is left over its own number if that has become free, and
// otherwise a new one.
func (r *replayer) placeClashed(ctx context.Context) error {
	states := slices.SortedFunc(maps.Values(r.clashed), func(a, b slot.State) int {
		return cmp.Or(cmp.Compare(a.Version.Name, b.Version.Name), cmp.Compare(a.Revision, b.Revision))
	})
	if len(states) == 0 {
		return nil
	}
	left, err := r.catalog.Replay(ctx, states)
	byName := map[string][]catalog.Version{}
	for _, state := range left {
		byName[state.Version.Name] = append(byName[state.Version.Name], *state.Version)
	}
	top := slices.MaxFunc(states, func(a, b slot.State) int { return cmp.Compare(a.Revision, b.Revision) }).Revision
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		if err == nil {
			err = r.renumber(ctx, byName[name], slot.First(top.Epoch()+generation/2))
		}
	}
	return err
}

// renumber puts versions of one name above all its numbers. Those that were written after them move
// too, so that the latest write stays the latest. Only clocks can tell which those are.
func (r *replayer) renumber(ctx context.Context, moved []catalog.Version, revision slot.Revision) error {
	byTime := func(a, b catalog.Version) int {
		return cmp.Or(a.Created.Compare(b.Created), cmp.Compare(a.Number, b.Number))
	}
	first := slices.MinFunc(moved, byTime)
	var states []slot.State
	var issued int64
	for v, err := range r.catalog.Versions(ctx, catalog.VersionQuery{Name: first.Name}) {
		if err != nil {
			return err
		}
		if issued = max(issued, v.Issued, v.Number); v.Number >= first.Number && byTime(v, first) > 0 {
			moved = append(moved, v.Plain())
			gone := catalog.Version{Name: v.Name, Number: v.Number, Op: v.Op, Created: v.Created}
			states = append(states, slot.State{Revision: revision, Version: &gone, Removed: true})
		}
	}
	slices.SortStableFunc(moved, byTime)
	for _, v := range moved {
		issued++
		r.result.Renumbered = append(r.result.Renumbered, Renumbered{Name: v.Name, From: v.Number, To: issued})
		v.Number = issued
		states = append(states, slot.State{Revision: revision, Version: &v})
	}
	_, err := r.catalog.Replay(ctx, states)
	return err
}
