package fault

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"hexad/lib/backup"
	"hexad/lib/upkeep/report"
	"hexad/test/harness"
)

// indexShards is how many shards the catalog has.
const indexShards = 3

func (r *trial) freezeAPI() (thaw func()) {
	first, second := r.freeze(r.API[0]), r.freeze(r.API[1])
	return func() { first(); second() }
}

// endanger begins a fault that destroys the catalog, and returns what to wait for before
// it does. Only unanswered changes from here on may then be lost with it.
func (r *trial) endanger() (wait func()) {
	r.t.Helper()
	r.holdUp()
	r.t.Cleanup(r.history.begin(&r.history.losses))
	return r.proveSoFar()
}

// awaitRefusal requires both API servers to notice by themselves that the catalog needs a restore.
func (r *trial) awaitRefusal(ctx context.Context) {
	r.t.Helper()
	for _, server := range r.API {
		r.must(server.AwaitRefusal(ctx))
	}
}

// loseIndex deletes the catalog under the clients' feet.
func (r *trial) loseIndex() {
	r.t.Helper()
	r.endanger()()
	r.must(r.Index().Delete(r.ctx))
	r.moveOn()
	r.awaitRefusal(r.ctx)
}

// setBack lets harm make the catalog older, while the API servers are frozen so that it
// is one step for them. They may serve from it until they notice, and never afterwards.
func (r *trial) setBack(harm func()) {
	r.t.Helper()
	noticed, thaw := r.history.begin(&r.history.windows), r.freezeAPI()
	harm()
	thaw()
	ctx, cancel := context.WithTimeout(r.ctx, prompt)
	defer cancel()
	began := r.history.now()
	r.awaitRefusal(ctx)
	noticed()
	r.moveOn()
	refusing := r.history.now()
	r.t.Logf("both API servers had noticed after %.1f s", (refusing - began).Seconds())
	r.refusesPromptly(hotBucket+"/0-0", "hexad restore", r.API...)
	r.wantNoAnswerSince(refusing)
}

func (r *trial) wantNoAnswerSince(from time.Duration) {
	r.t.Helper()
	for _, o := range r.history.since(from) {
		if o.Outcome != unknown {
			r.violate("a catalog that is behind was served: %s of %s", o, o.Name)
		}
	}
	r.must(nil)
}

// restore rebuilds the catalog as an operator would, and requires it to have every acknowledged
// change. The backup that it then takes lets the journal be trimmed, now that it has been used.
func (r *trial) restore() {
	r.t.Helper()
	r.await(func(ctx context.Context) error {
		answer, err := r.API[r.anyAPI()].Expect(ctx, http.StatusOK, http.MethodPost, "/restore?from=latest", nil)
		if err != nil {
			return err
		}
		lines, err := harness.Lines[backup.Line](answer.Body)
		if err == nil && (len(lines) == 0 || lines[len(lines)-1].Findings == nil) {
			err = fmt.Errorf("the restore did not finish: %s", answer.Body[max(0, len(answer.Body)-1000):])
		}
		return err
	})
	r.wantEveryChange()
	r.await(func(ctx context.Context) error {
		_, err := pass(ctx, r.API[0], report.Collect, report.Request{Release: true})
		return err
	})
	r.await(func(ctx context.Context) error {
		_, err := r.API[0].Expect(ctx, http.StatusOK, http.MethodPost, "/backups/", nil)
		return err
	})
}

// wantEveryChange compares one listing with what was acknowledged before it.
func (r *trial) wantEveryChange() {
	r.t.Helper()
	owed, removed := r.history.owed(), r.history.removed()
	var listed []harness.Version
	r.await(func(ctx context.Context) (err error) {
		listed, err = r.API[0].Versions(ctx, "")
		return err
	})
	for _, version := range listed {
		id := versionID{version.Name, version.Version}
		if removed[id] {
			r.violate("a removed version is back: %+v", version)
		}
		if owed[id] == version.Hash {
			delete(owed, id)
		}
	}
	for id := range owed {
		if !r.history.isDoomed(id.name, id.number) {
			r.violate("an acknowledged version is lost: the restored catalog lacks version %d of %s", id.number, id.name)
		}
	}
	r.must(nil)
}

// loseCatalog cuts the power of every data server, after which the index and two of them are gone.
func loseCatalog(r *trial) {
	proved := r.endanger()
	var victims []*harness.Server
	r.await(func(context.Context) (err error) {
		r.awaitWhole()
		proved()
		r.store(r.fresh(100))
		defer r.freezeAPI()()
		if victims, err = r.twoToSpare(r.takeCensus()); err != nil {
			return err
		}
		for _, server := range r.Data {
			server.Kill()
		}
		r.must(r.Index().Delete(r.ctx))
		return nil
	})
	r.moveOn()
	for _, server := range r.Data {
		if slices.Contains(victims, server) {
			r.wipe(server)
		} else {
			r.must(server.Launch())
		}
	}
	r.awaitRefusal(r.ctx)
	r.restore()
	r.must(r.Start(r.ctx))
	r.awaitWhole()
}

// twoToSpare picks data servers that all content can do without. A write needs only five shards, and
// garbage is not repaired, so any two will not do.
func (r *trial) twoToSpare(all census) (victims []*harness.Server, err error) {
	order := r.random.Perm(len(r.Data))
	for i, first := range order {
		for _, second := range order[:i] {
			victims = []*harness.Server{r.Data[first], r.Data[second]}
			if err = all.outlasts(victims); err == nil {
				return victims, nil
			}
		}
	}
	return nil, err
}

func rollBackCatalog(r *trial) {
	// These names begin shortly before the snapshot, since their histories will have no order.
	r.moveOn()
	r.goesOn()
	removed := r.store(r.fresh(100))
	proved := r.endanger()
	older, err := r.Index().Save(r.ctx)
	r.must(err)
	r.await(func(context.Context) error { return answered(r.clients[1].remove(removed, 1)) })
	r.store(r.fresh(100))
	proved()
	r.setBack(func() { r.must(r.Index().PutBack(r.ctx, older)) })
	r.restore()
}

// emptyShard empties one that does not have the cluster id, so that the catalog still looks like the disks' own.
func emptyShard(r *trial) {
	r.moveOn()
	proved, number := r.endanger(), r.shardWithoutID()
	proved()
	r.setBack(func() { r.must(r.Index().Erase(r.ctx, harness.Shard(number))) })
	r.restore()
}

func (r *trial) shardWithoutID() int {
	r.t.Helper()
	for _, number := range r.random.Perm(indexShards) {
		search := harness.Shard(number)
		search.Set("q", "kind:cluster")
		found, err := r.Index().Search(r.ctx, search)
		if r.must(err); len(found) == 0 {
			return number
		}
	}
	r.t.Fatal("every shard has the cluster id")
	return 0
}

// killWhileRestoring kills the API server that runs a restore at each of the steps that it
// reports, and gives the next attempt to the other.
func killWhileRestoring(r *trial) {
	r.loseIndex()
	api, kills := r.anyAPI(), 0
	// The checks that come first change nothing.
	for seen := map[string]bool{"checking": true}; r.killAtNewStep(api, seen); api = 1 - api {
		kills++
		r.must(r.API[api].Launch())
		r.must(r.API[1-api].AwaitOK(r.ctx, "/healthz"))
	}
	if r.t.Logf("the restore was killed %d times", kills); kills == 0 {
		r.t.Fatal("it reports no step")
	}
	r.restore()
}

// killAtNewStep starts a restore, and reports whether it came to a step that was not seen before.
func (r *trial) killAtNewStep(api int, seen map[string]bool) (killed bool) {
	r.t.Helper()
	server := r.API[api]
	r.await(func(ctx context.Context) error {
		request, err := server.Request(ctx, http.MethodPost, "/restore?from=latest", nil)
		r.must(err)
		response, err := server.HTTP.Do(request)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		for lines := bufio.NewScanner(response.Body); lines.Scan() && response.StatusCode == http.StatusOK; {
			var line backup.Line
			r.must(json.Unmarshal(lines.Bytes(), &line))
			var verb string
			if _, _ = fmt.Sscan(line.Step, &verb); line.Restored != nil {
				return nil
			} else if verb != "" && !seen[verb] {
				r.rest(time.Duration(r.random.Int64N(int64(50 * time.Millisecond))))
				server.Kill()
				seen[verb], killed = true, true
				return nil
			}
		}
		return errors.New("the restore failed: " + response.Status)
	})
	return killed
}
