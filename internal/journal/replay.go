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
	"hexad/lib/cluster"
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
		if errors.Is(err, ErrGap) {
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
	if counter > 0 && err != nil { // the catalog has it, and so reads can go on
		j.writer.wrote.Store(true)
		return nil
	}
	return err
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
	s := stream{id: slices.MaxFunc(v.all, func(a, b Piece) int { return cmp.Compare(a.ID.Epoch, b.ID.Epoch) }).ID.Stream}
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
