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
	if err == nil {
		err = cmp.Or(j.checkMissing(v), j.checkAllBlank(ctx, v))
	}
	switch {
	case v != nil && v.Ledger.Counter > counter:
		return fmt.Errorf("%w: its counter is %d, and the disks' is %d", slot.ErrBehind, counter, v.Ledger.Counter)
	case v != nil && v.Ledger.Closed == counter && err != nil:
		// The catalog has everything, but where the stream ends cannot be told.
		j.writer.resume(stream{id: newStreamID(), next: 1, epoch: counter})
		if j.missing(v) >= copies && slices.ContainsFunc(j.config.Cluster.Servers(), isBlank) {
			// Once blank disks have the ledger, nothing else shows that a tail may be hidden.
			j.config.Log.Error("too many disks are blank or missing, so the journal needs a new checkpoint", "error", err)
			j.disks.heard(clusterID, tails.Ledger{Origin: counter})
		}
		return j.reopen(ctx, clusterID, counter)
	case err != nil:
		return fmt.Errorf("%w yet: the last changes before this server stopped may be only in the journal; connect the missing disks, "+
			"or go on without them by `hexad restore --without-backup --force` (%s)", cluster.ErrWrongCatalog, err.Error())
	}
	blind := j.missing(v) > 0 && v.Ledger.Closed != counter
	s, err := v.lastStream(ctx, blind)
	if err != nil {
		return err
	}
	// An append that was given up, and not made void, may lie below the counter. It counts like any other.
	r := replayer{catalog: j.config.Catalog, step: func(int64) error { return nil }}
	since := min(counter, v.Ledger.Proved)
	for _, e := range s.carried { // a rebuild may have gone past one that it could not see
		since = min(since, e.epoch)
	}
	if err := r.run(ctx, v.from(since)); err != nil {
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
	s.epoch, s.unsettled = max(counter, v.newest())+1, len(s.carried) > 0 || blind
	j.writer.resume(s)
	if err := j.writer.settle(ctx); err != nil {
		j.config.Log.Warn("the journal cannot be written", "error", err)
	}
	return nil
}

// missing counts the servers that are absent from a view, or have a blank disk in the place of theirs, as an
// empty mount point is. One that has no ledger cannot vouch that it was never given a tail.
func (j *Journal) missing(v *View) int {
	if v.Ledger.Origin == 0 {
		return v.absent // the first ledger may not have reached them all
	}
	servers, witnesses := v.Ledger.Servers, 0
	for _, l := range v.listings {
		if l.Ledger.Counter > 0 {
			witnesses++
		}
		if j.shared == nil { // a disk that is back was left out of the latest count
			servers = max(servers, l.Ledger.Servers)
		}
	}
	return max(v.absent, servers-witnesses)
}

func (j *Journal) checkMissing(v *View) error {
	if missing := j.missing(v); missing >= copies {
		return fmt.Errorf("%w: %d are missing or blank", ErrIncomplete, missing)
	}
	return nil
}

// CheckDisks is ErrIncomplete if the disks that are missing or blank may have had all copies of an entry.
// It has to come before Fence, which gives blank ones the ledger.
func (r *Restorer) CheckDisks(ctx context.Context) error {
	listings, absent, err := r.journal.disks.list(ctx, r.clusterID, keepsAll)
	if err != nil {
		return err
	}
	v := &View{listings: listings, absent: absent}
	v.gather()
	return r.journal.checkMissing(v)
}

func isBlank(s *cluster.Server) bool { return s.Status().Journal.Ledger.Counter == 0 }

// checkAllBlank tells disks that are all blank from those on which the journal was about to begin.
func (j *Journal) checkAllBlank(ctx context.Context, v *View) error {
	if v.Ledger.Counter > 0 || slices.ContainsFunc(v.servers(), func(s *cluster.Server) bool { return s.Status().Shards > 0 }) {
		return nil
	}
	occupied, err := Occupied(ctx, j.config.Catalog)
	if occupied && err == nil {
		return fmt.Errorf("%w: all are blank", ErrIncomplete)
	}
	return err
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

// firstStream is that of a lone server, until it takes over a cluster's disks or cannot tell where the stream ends.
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

// lastStream says how to go on with the stream whose tail was begun last. If blind, a disk that is away may
// have a later tail, which makes the last append in sight void. That is about to be seen, so it is made again.
func (v *View) lastStream(ctx context.Context, blind bool) (stream, error) {
	// If the journal has begun anew since the last tail in sight, a later one may be hidden. Going on would make it void.
	if origin := v.Ledger.Origin; origin > 1 && !slices.ContainsFunc(v.all, func(p Piece) bool { return p.Newest >= origin }) {
		return stream{id: newStreamID(), next: 1}, nil
	}
	if len(v.all) == 0 {
		return stream{id: firstStream, next: 1}, nil
	}
	s := stream{id: slices.MaxFunc(v.all, func(a, b Piece) int { return cmp.Compare(a.ID.Epoch, b.ID.Epoch) }).ID.Stream, next: 1}
	for _, p := range v.all {
		if p.ID.Stream != s.id || p.Keeps == keepsAll {
			continue
		}
		s.kept = max(p.Keeps, p.Last)
		p.suspect = blind && p.Newest >= v.Ledger.Proved
		if s.next = s.kept + 1; !p.newest || p.segment != nil && !p.suspect {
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
