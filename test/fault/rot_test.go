package fault

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"hexad/lib/upkeep/report"
	"hexad/test/harness"
)

// shardFiles finds the directory of each copy of a shard, and one node that has a copy.
func (r *trial) shardFiles(number int) (dirs []string, node string) {
	r.t.Helper()
	var stats struct {
		Indices map[string]struct {
			UUID   string
			Shards map[string][]struct {
				Routing struct{ Node string }
				Path    struct {
					Data string `json:"data_path"`
				} `json:"shard_path"`
			}
		}
	}
	r.must(r.Index().AwaitShards(r.ctx))
	r.must(r.Index().Ask(r.ctx, "GET", "/"+index+"/_stats/docs?level=shards", "", &stats))
	for _, c := range stats.Indices[index].Shards[strconv.Itoa(number)] {
		dirs, node = append(dirs, filepath.Join(c.Path.Data, "indices", stats.Indices[index].UUID, strconv.Itoa(number))), c.Routing.Node
	}
	return dirs, node
}

// rotCatalog damages the files of a shard, so that Elasticsearch cannot open it. The only way
// that it offers out of that is to remove them, and start the shard again empty.
func rotCatalog(r *trial) {
	r.moveOn()
	proved, number, ix := r.endanger(), r.shardWithoutID(), r.Index()
	dirs, node := r.shardFiles(number)
	proved()

	r.must(ix.Ask(r.ctx, "POST", "/"+index+"/_close?wait_for_active_shards=all", "", nil))
	for _, dir := range dirs {
		commits, err := filepath.Glob(filepath.Join(dir, "index", "segments_*"))
		if r.must(err); len(commits) == 0 {
			r.t.Fatalf("%s has no files of Lucene", dir)
		}
		for _, path := range commits {
			info, err := os.Stat(path)
			r.must(err)
			r.must(harness.Extent{Path: path}.Flip(info.Size() / 2))
		}
	}
	r.must(ix.Ask(r.ctx, "POST", "/"+index+"/_open?wait_for_active_shards=0", "", nil))
	// A purge that was decided on before may still be under way.
	r.lastFor(time.Now(), grace/2)
	rotten := time.Now()
	r.nothingDeleted(func() {
		for _, server := range r.API {
			_, err := server.Expect(r.ctx, http.StatusServiceUnavailable, http.MethodGet, "/versions/", nil)
			r.must(err)
		}
		if result, err := pass(r.ctx, r.API[0], report.Collect, report.Request{Wait: true}); err == nil {
			r.t.Fatalf("the collector did without a shard of the catalog: %+v", result)
		}
		r.lastFor(rotten, grace/2+gcInterval)
	})

	// The API servers have not seen the shard's counter for seconds, so they must read it before they answer.
	unchecked := r.history.now()
	r.setBack(func() {
		for _, dir := range dirs {
			r.must(os.RemoveAll(dir))
		}
		command := fmt.Sprintf(`{"commands":[{"allocate_empty_primary":{"index":%q,"shard":%d,"node":%q,"accept_data_loss":true}}]}`, index, number, node)
		r.await(func(ctx context.Context) error { return ix.Ask(ctx, "POST", "/_cluster/reroute", command, nil) })
		r.must(ix.AwaitShards(r.ctx))
	})
	r.wantNoAnswerSince(unchecked)
	r.restore()
}
