package fault

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/upkeep/report"
	"hexad/test/harness"
)

// everyWay is what the clients must each have succeeded in, for a run to count.
func everyWay() []string {
	return []string{
		"put", "conditional put", "delete", "remove", "get", "get range", "versions", "resumable upload", "instant upload",
		"s3 put", "s3 multipart", "s3 copy", "s3 delete", "s3 remove", "s3 get",
	}
}

// verdict stops the clients, lets upkeep finish, and examines what is left.
func verdict(r *trial) {
	r.await(func(context.Context) error {
		successes := tally(r.history.since(0), done)
		if i := slices.IndexFunc(everyWay(), func(way string) bool { return successes[way] == 0 }); i >= 0 {
			return fmt.Errorf("no %s has succeeded", everyWay()[i])
		}
		return nil
	})
	close(r.quitting)
	r.workers.Wait()

	// Until now no upload could expire, so one that vanished was a violation.
	for _, server := range r.API {
		r.must(server.Stop(r.ctx))
		server.Env["UPLOAD_EXPIRY"], server.Env["MULTIPART_EXPIRY"] = "2s", "2s"
		r.must(server.Start(r.ctx))
	}
	r.awaitWhole()
	var listed []harness.Version
	r.await(func(ctx context.Context) (err error) {
		if listed, err = r.API[0].Versions(ctx, ""); err != nil {
			return err
		}
		return r.tidy(ctx, listed)
	})
	r.readEverything(listed)
	r.checkHistories()

	result, err := pass(r.ctx, r.API[1], report.Scrub, report.Request{})
	if r.must(err); result.Outcome != report.Done || result.Counts.Damaged > 0 || result.Counts.Verified == 0 {
		r.t.Errorf("the last scrub: %+v", result)
	}
	r.wantSameFromJournal()
	r.must(r.Stop(r.ctx))
	r.summarise(len(listed), result.Counts.Verified)
}

// wantSameFromJournal requires a rebuilt catalog to list exactly what this one does. So the
// journal is tested against every fault that followed the last restore.
func (r *trial) wantSameFromJournal() {
	r.t.Helper()
	listAll := func() (listing string) {
		r.await(func(ctx context.Context) error {
			answer, err := r.API[0].Expect(ctx, http.StatusOK, http.MethodGet, "/versions/?detail=true", nil)
			listing = string(answer.Body)
			return err
		})
		return listing
	}
	before := listAll()
	r.loseIndex()
	r.restore()
	after := listAll()
	if after == before {
		return
	}
	for line := range strings.Lines(before + after) {
		if was, is := strings.Contains(before, line), strings.Contains(after, line); was != is {
			r.t.Fatalf("the journal differs from the catalog; listed before the restore: %t, and after it: %t: %s", was, is, line)
		}
	}
}

// tidy says what upkeep has yet to do: every listed version, segment and backup needs
// exactly six shards on six servers, and nothing else may be on the disks.
func (r *trial) tidy(ctx context.Context, listed []harness.Version) error {
	all, err := r.census(ctx)
	if err != nil {
		return err
	}
	referenced := map[content.Hash]bool{}
	for i, version := range listed {
		if pruned(version.Name) && i > 0 && listed[i-1].Name == version.Name {
			return fmt.Errorf("retention has left version %d of %s", listed[i-1].Version, version.Name)
		}
		if version.Hash == "" {
			continue
		}
		what := r.library.find(version.Hash)
		if what == nil {
			r.t.Fatalf("nobody wrote %+v", version)
		}
		for _, hash := range what.contents {
			if !all.location(hash).Readable() && r.stillborn(version) {
				r.t.Logf("removing %+v, whose commit was held up until its content had been collected", version)
				return errors.Join(errors.New("a version was removed"), succeeded(r.clients[0].remove(version.Name, version.Version)))
			}
			if referenced[hash] = true; !all.whole(hash) || len(all[hash]) != shard.Count {
				return fmt.Errorf("version %d of %s: %s", version.Version, version.Name, all.describe(hash))
			}
		}
	}
	j, err := r.journal(ctx)
	if err = cmp.Or(err, j.atRest(len(r.Data))); err != nil {
		return err
	}
	for _, hash := range slices.AppendSeq(j.backups, maps.Keys(j.contents())) {
		if referenced[hash] = true; !all.whole(hash) || len(all[hash]) != shard.Count {
			return fmt.Errorf("a segment or a backup: %s", all.describe(hash))
		}
	}
	for hash := range all {
		if !referenced[hash] {
			return fmt.Errorf("garbage remains: %s", all.describe(hash))
		}
	}
	temps, err := r.TempFiles()
	if len(temps) > 0 {
		return fmt.Errorf("temp files remain: %q", temps)
	}
	return err
}

// stillborn reports whether a version comes of a write that was never acknowledged,
// and whose commit a fault held up for longer than the store assumes it can be.
func (r *trial) stillborn(version harness.Version) (late bool) {
	for _, o := range r.history.since(0) {
		if o.Name == version.Name && o.Outcome == done && o.Verb == write && o.Number == version.Version {
			return false
		}
		late = late || o.Name == version.Name && o.Hash == version.Hash && o.Late
	}
	return late
}

// readEverything reads each version whole, and ends each name's history with a listing.
func (r *trial) readEverything(listed []harness.Version) {
	r.t.Helper()
	var group errgroup.Group
	group.SetLimit(16)
	owed := r.history.owed()
	for i, version := range listed {
		id := versionID{version.Name, version.Version}
		if owed[id] == version.Hash {
			delete(owed, id)
		}
		if pruned(id.name) {
			id.number = 0
		}
		if version.Hash != "" {
			group.Go(func() error {
				o, _ := r.clients[i%2].get(id.name, id.number)
				return succeeded(o)
			})
		}
	}
	r.must(group.Wait())
	for id := range owed {
		r.t.Errorf("an acknowledged version is lost: /versions/ lacks version %d of %s", id.number, id.name)
	}
	for name := range byName(r.history.since(0)) {
		group.Go(func() error {
			if pruned(name) {
				r.clients[1].get(name, 0)
				return nil
			}
			return succeeded(r.clients[1].list(name))
		})
	}
	r.must(group.Wait())
}

func byName(operations []operation) map[string][]operation {
	names := map[string][]operation{}
	for _, o := range operations {
		names[o.Name] = append(names[o.Name], o)
	}
	return names
}

func (r *trial) checkHistories() {
	r.t.Helper()
	var unordered []string
	defer func() {
		r.t.Logf("no order was sought for these names, which a catalog that was behind may have changed: %q", unordered)
	}()
	for name, operations := range byName(r.history.since(0)) {
		if changedWhileBehind(operations) {
			unordered = append(unordered, name)
		}
		if err := checkName(name, operations, filepath.Join(r.Dir(), url.PathEscape(name)+".html")); err != nil {
			r.t.Error(err)
		}
	}
}

func tally(operations []operation, outcomes ...outcome) map[string]int {
	counts := map[string]int{}
	for _, o := range operations {
		if slices.Contains(outcomes, o.Outcome) {
			counts[o.Way]++
		}
	}
	return counts
}

func (r *trial) summarise(versions int, shards int64) {
	operations := r.history.since(0)
	answered, failed := tally(operations, done, absent, refused), tally(operations, unknown)
	var table strings.Builder
	for _, way := range slices.Sorted(maps.Keys(answered)) {
		fmt.Fprintf(&table, "\n%20s %6d answered %5d failed", way, answered[way], failed[way])
	}
	r.t.Logf("%d operations on %d names left %d versions in %d shards:%s", len(operations), len(byName(operations)), versions, shards, &table)
}
