package elastic

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// barrier keeps reads away from copies of a shard that have been left behind. A node that
// was frozen or cut off answers gets and searches from what it has, and says that it is
// still the primary, until the master tells it otherwise. But it cannot finish a bulk
// request: every in-sync copy must accept the sender's primary term first, or the master must
// agree to drop that copy, and this is so even if the request changes nothing.
//
//   - A get is sent as an update that changes nothing and returns the document. It writes
//     and syncs nothing.
//   - A refresh is a write of one marker document to each shard. Searches then go only to
//     nodes that show the marker, and so also every write that was acknowledged before it.
//
// A cluster of one node needs neither.
type barrier struct {
	ix *index
	// needed is set for good once there may be another node.
	needed atomic.Bool
	// passed is the layout whose nodes showed the markers of the latest refresh.
	passed atomic.Pointer[layout]
}

const kindBarrier = "barrier"

// errWritesBlocked says that the index takes no writes, as when a disk is nearly full. Then
// none is being acknowledged that a plain read could miss.
var errWritesBlocked = errors.New("the index is closed to writes")

// countNodes finds out whether the barrier is needed. A node that is cut off goes on counting
// its peers, since only a master with a majority can remove them.
func (b *barrier) countNodes(ctx context.Context) error {
	if b.needed.Load() {
		return nil
	}
	var health struct {
		Nodes     int `json:"number_of_nodes"`
		Primaries int `json:"active_primary_shards"` // none, if the node has not yet joined its peers
	}
	const path = "/_cluster/health?local=true&filter_path=error,number_of_nodes,active_primary_shards"
	err := b.ix.client.do(ctx, request{method: http.MethodGet, path: path}, &health)
	r, refused := errors.AsType[*refusal](err)
	switch {
	case refused && r.status/100 == 4 && r.status != http.StatusTooManyRequests: // the user may not ask
	case err != nil:
		return err
	case health.Nodes == 1 && health.Primaries == 0:
		return failed(errNoPrimary)
	case health.Nodes == 1:
		return nil
	}
	if !b.needed.Swap(true) {
		b.ix.client.log.Info("Elasticsearch may have several nodes, so each read is confirmed by the replicas", "nodes", health.Nodes)
	}
	return nil
}

// bulkItem is the result of one of the barrier's actions.
type bulkItem struct {
	written
	Result string  `json:"result"`
	Get    fetched `json:"get"`
}

// send makes a bulk request of one action on each document, all with the same body.
func (b *barrier) send(ctx context.Context, options, verb string, addresses []address, body string) ([]bulkItem, error) {
	var lines bytes.Buffer
	encoder := json.NewEncoder(&lines)
	for _, at := range addresses {
		if err := encoder.Encode(map[string]address{verb: at}); err != nil {
			return nil, failedForGood(err)
		}
		lines.WriteString(body + "\n")
	}
	var answer struct{ Items []map[string]bulkItem }
	path := "/" + b.ix.alias + "/_bulk?require_alias=true&timeout=3s" + options
	err := b.ix.client.do(ctx, request{method: http.MethodPost, path: path, body: lines.Bytes()}, &answer)
	if r, ok := errors.AsType[*refusal](err); ok && blocksWrites(r, r.status) {
		return nil, errWritesBlocked
	}
	if err == nil && len(answer.Items) != len(addresses) {
		err = failed(fmt.Errorf("%d actions had %d results", len(addresses), len(answer.Items)))
	}
	if err != nil {
		return nil, err
	}
	items := make([]bulkItem, len(addresses))
	for i := range items {
		if items[i] = answer.Items[i][verb]; blocksWrites(items[i].Error, items[i].Status) {
			return nil, errWritesBlocked
		}
	}
	return items, nil
}

// blocksWrites is false for the block of a node that has no master, which has status 503.
func blocksWrites(r *refusal, status int) bool {
	return r != nil && r.Type == "cluster_block_exception" && (status == http.StatusForbidden || status == http.StatusTooManyRequests)
}

// get reads documents on primaries whose replicas still follow them afterwards.
func (b *barrier) get(ctx context.Context, addresses []address) ([]fetched, error) {
	items, err := b.send(ctx, "", "update", addresses, `{"doc":{},"detect_noop":true,"_source":true}`)
	if err != nil {
		return nil, err
	}
	results := make([]fetched, len(items))
	for i := range items {
		switch item := &items[i]; {
		case item.Error != nil && item.Error.Type == "document_missing_exception":
			results[i].Found = new(false)
		case item.Error != nil:
			results[i].Error = item.Error
		case item.Result == "noop":
			results[i] = item.Get
		}
	}
	return results, nil
}

// refresh writes the markers, and requires them of every copy that a search with l may reach.
func (b *barrier) refresh(ctx context.Context, l *layout) error {
	markers := make([]address, len(l.primaries))
	for shard, routing := range routings(len(markers)) {
		markers[shard] = address{ID: kindBarrier + ":" + strconv.Itoa(shard), Routing: routing}
	}
	const marker = `{"kind":"` + kindBarrier + `","name":"` + kindBarrier + `","version":0}`
	items, err := b.send(ctx, "&refresh=true", "index", markers, marker)
	if err != nil {
		return err
	}
	for i := range items {
		if err := items[i].failure(); err != nil {
			return err
		}
	}
	var nodes errgroup.Group
	for _, node := range l.searched() {
		nodes.Go(func() error { return b.require(ctx, node, l.copies[node], markers, items) })
	}
	if err := nodes.Wait(); err != nil {
		return err
	}
	b.pass(l)
	return nil
}

// require checks that searches of some shards on a node see the markers as written, or later ones.
func (b *barrier) require(ctx context.Context, node string, shards []int, markers []address, written []bulkItem) error {
	wanted := make([]address, len(shards))
	for i, shard := range shards {
		wanted[i] = markers[shard]
	}
	shown, err := b.ix.client.multiGet(ctx, "/"+b.ix.alias+"/_mget?realtime=false&preference=_only_nodes:"+url.QueryEscape(node), wanted)
	if err != nil {
		return err
	}
	for i, shard := range shards {
		if shown[i].Error != nil {
			return shown[i].Error.failure()
		}
		if shown[i].before(written[shard].stamp) {
			return failed(fmt.Errorf("the copy of shard %d on Elasticsearch's node %s lacks the latest writes", shard, node))
		}
	}
	return nil
}

// pass lets searches use a layout, however old it becomes: what its nodes have shown, they keep.
func (b *barrier) pass(l *layout) {
	passed := *l
	passed.passed = true
	b.passed.Store(&passed)
}
