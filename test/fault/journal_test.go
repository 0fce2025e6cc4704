package fault

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"hexad/internal/tails"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/vfs/faultfs"
	"hexad/test/harness"
)

// journal is what the data servers that run, and have a disk in service, have of it, and of its checkpoints.
type journal struct {
	ledger   tails.Ledger
	copies   map[tails.ID][]tailCopy
	segments map[tails.ID]tails.Segment
	// records counts the servers that have a record of each segment.
	records map[tails.ID]int
	backups []content.Hash
}

type tailCopy struct {
	tails.Copy
	server *harness.Server
}

func (w *world) journal(ctx context.Context) (journal, error) {
	j := journal{copies: map[tails.ID][]tailCopy{}, segments: map[tails.ID]tails.Segment{}, records: map[tails.ID]int{}}
	for _, server := range w.Data {
		if !server.Running() {
			continue
		}
		status, err := w.keeper(server).Status(ctx)
		if err != nil {
			return j, fmt.Errorf("asking %s for its status: %w", server.Name, err)
		}
		if !slices.ContainsFunc(status.Disks, func(d shard.Disk) bool { return d.State != shard.DiskFailed }) {
			continue
		}
		listing, err := w.keeper(server).(tails.Store).ListJournal(ctx, 0)
		if err != nil {
			return j, fmt.Errorf("listing the journal on %s: %w", server.Name, err)
		}
		j.ledger = j.ledger.Merge(listing.Ledger)
		for _, c := range listing.Tails {
			j.copies[c.ID] = append(j.copies[c.ID], tailCopy{c, server})
		}
		for _, segment := range listing.Segments {
			j.records[segment.ID]++
			if known, ok := j.segments[segment.ID]; !ok || segment.Supersedes(&known) {
				j.segments[segment.ID] = segment
			}
		}
		for _, backup := range status.Backups {
			j.backups = append(j.backups, backup.Hash)
		}
	}
	maps.DeleteFunc(j.segments, func(_ tails.ID, s tails.Segment) bool { return s.Newest < j.ledger.Trimmed })
	return j, nil
}

func (r *trial) readJournal() (j journal) {
	r.t.Helper()
	r.await(func(ctx context.Context) (err error) {
		j, err = r.journal(ctx)
		return err
	})
	return j
}

// contents are those of the segments.
func (j journal) contents() map[content.Hash]tails.ID {
	hashes := map[content.Hash]tails.ID{}
	for id, segment := range j.segments {
		if !segment.Hash.IsZero() {
			hashes[segment.Hash] = id
		}
	}
	return hashes
}

// atRest says what sealing has yet to do, once nothing changes any more.
func (j journal) atRest(servers int) error {
	for id, copies := range j.copies {
		return fmt.Errorf("the tail %s remains on %s", id, copies[0].server.Name)
	}
	for id := range j.segments {
		if j.records[id] != servers {
			return fmt.Errorf("only %d data servers have a record of the segment %s", j.records[id], id)
		}
	}
	return nil
}

// proveSoFar returns a wait for the comparison that covers every change committed until now.
// After it the journal has them all, even those whose API server died.
func (r *trial) proveSoFar() (wait func()) {
	r.t.Helper()
	// The catalog's counter may be one step ahead of the disks'.
	latest := r.readJournal().ledger.Counter + 1
	return func() {
		r.t.Helper()
		r.await(func(ctx context.Context) error {
			j, err := r.journal(ctx)
			if err != nil || j.ledger.Proved > latest {
				return err
			}
			// The counter rises only while something changes, and the clients may have stopped.
			_, err = r.API[0].Expect(ctx, http.StatusOK, http.MethodPut, fmt.Sprint("/collections/unused?keep=", 1+r.random.IntN(1000)), nil)
			return errors.Join(fmt.Errorf("the epoch %d is not proved by %+v", latest, j.ledger), err)
		})
	}
}

// tryToPurgeSegments asks the data servers what a collector would that knew nothing of the journal.
func (r *trial) tryToPurgeSegments() {
	r.t.Helper()
	j, all := r.readJournal(), r.takeCensus()
	for hash, id := range j.contents() {
		for _, p := range all[hash] {
			if p.Mark == 0 || j.records[id] < len(r.Data) {
				continue
			}
			status, err := r.keeper(p.server).Status(r.ctx)
			r.must(err)
			purged, err := r.keeper(p.server).Purge(r.ctx, status.ClusterID, []shard.Marked{{ID: p.ID, Mark: p.Mark}})
			if len(purged) > 0 {
				r.violate("a segment of the journal is lost: %s has purged its shard of %s", p.server.Name, id)
			}
			r.must(err)
		}
	}
}

// killBeforeAppend kills an API server whose commit has been seen, and which has not heard that
// it was made. The journal must gain it, and every later restore owes it like an acknowledged one.
func killBeforeAppend(r *trial) {
	r.holdUp()
	api := r.anyAPI()
	name, what := r.commitUnanswered(api, r.API[api].Kill)
	r.must(r.API[api].Start(r.ctx))
	r.awaitOnly(name, what)
	r.proveSoFar()()
	r.await(func(ctx context.Context) error {
		answer, err := r.API[api].Expect(ctx, http.StatusOK, http.MethodGet, "/changes?prefix="+name, nil)
		if err != nil {
			return err
		}
		changes, err := harness.Lines[harness.Version](answer.Body)
		if err == nil && (len(changes) == 0 || changes[0].Hash != what.hash) {
			r.violate("a version that was seen never reached the journal, which has %+v of %s", changes, name)
		}
		return err
	})
	r.history.owe(name, entry{1, what.hash})
}

// killWhileSealing kills the API servers and a data server with a copy of a tail, first when the
// tail is closed and has no segment, and then when it has a segment and its copies are still there.
func killWhileSealing(r *trial) {
	r.holdUp()
	for _, recorded := range []bool{false, true} {
		for _, server := range r.Data {
			r.ail(server, faultfs.Rule{Ops: []faultfs.Op{faultfs.OpSync, faultfs.OpSyncDir}, Delay: 50 * time.Millisecond})
		}
		id, holder := r.catchSealing(recorded)
		holder.Kill()
		for _, server := range r.Data {
			r.ail(server)
		}
		r.must(r.Start(r.ctx))
		r.await(func(ctx context.Context) error {
			j, err := r.journal(ctx)
			if err == nil && len(j.copies[id]) > 0 {
				err = fmt.Errorf("nobody finishes sealing the tail %s", id)
			}
			return err
		})
	}
	r.awaitWhole()
}

// catchSealing kills the API servers at a moment when a closed tail has a record of its segment, or has none.
func (r *trial) catchSealing(recorded bool) (id tails.ID, holder *harness.Server) {
	r.t.Helper()
	caught := func(ctx context.Context) bool {
		j, err := r.journal(ctx)
		for id = range j.copies {
			if i := slices.IndexFunc(j.copies[id], func(c tailCopy) bool { return c.Closed }); i >= 0 && j.records[id] > 0 == recorded {
				holder = j.copies[id][i].server
				return err == nil
			}
		}
		return false
	}
	r.await(func(ctx context.Context) error {
		// The state lasts for less than the pauses of await.
		for !caught(ctx) && r.rest(10*time.Millisecond) && ctx.Err() == nil {
		}
		defer r.freezeAPI()()
		if !caught(ctx) {
			return errors.New("no tail is being sealed")
		}
		for _, server := range r.API {
			server.Kill()
		}
		return nil
	})
	return id, holder
}
