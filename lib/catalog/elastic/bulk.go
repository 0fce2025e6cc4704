package elastic

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"golang.org/x/sync/errgroup"
)

// stamp is the state of a document that a write may replace. Its zero value
// stands for no document.
type stamp struct {
	SeqNo int64 `json:"_seq_no"`
	Term  int64 `json:"_primary_term"`
}

func (s stamp) exists() bool { return s.Term > 0 }

// before orders the writes of one shard. A new primary may use its predecessor's last numbers again.
func (s stamp) before(other stamp) bool {
	return s.Term < other.Term || s.Term == other.Term && s.SeqNo < other.SeqNo
}

// fetched is one result of a multi-get.
type fetched struct {
	stamp
	Found  *bool    `json:"found"`
	Source stored   `json:"_source"`
	Error  *refusal `json:"error"`
}

// get reads a document as it is now on its primary.
func (ix *index) get(ctx context.Context, at address) (fetched, error) {
	got, err := ix.gets.Do(ctx, at)
	switch {
	case err != nil:
		return fetched{}, failed(err)
	case got.Error != nil:
		return fetched{}, got.Error.failure()
	case got.Found == nil || *got.Found != got.exists():
		return fetched{}, failed(errors.New("a get was answered with neither a document nor its absence"))
	}
	return got, nil
}

// sendGets goes through the barrier, or else sends one multi-get to each node that has a primary concerned.
func (ix *index) sendGets(ctx context.Context, addresses []address) ([]fetched, error) {
	l, err := ix.currentLayout(ctx)
	if err != nil {
		return nil, err
	}
	if ix.barrier.needed.Load() {
		if results, err := ix.barrier.get(ctx, addresses); !errors.Is(err, errWritesBlocked) {
			return results, err
		}
	}
	byNode := make(map[string][]int, 1)
	for i, at := range addresses {
		node := l.primaryOf(at.Routing)
		byNode[node] = append(byNode[node], i)
	}
	if len(byNode) == 1 {
		return ix.getFrom(ctx, l, addresses)
	}
	results := make([]fetched, len(addresses))
	var group errgroup.Group
	for _, places := range byNode {
		group.Go(func() error {
			some := make([]address, len(places))
			for i, place := range places {
				some[i] = addresses[place]
			}
			got, err := ix.getFrom(ctx, l, some)
			for i := range got {
				results[places[i]] = got[i]
			}
			return err
		})
	}
	return results, group.Wait()
}

// getFrom reads documents whose primaries are on one node.
func (ix *index) getFrom(ctx context.Context, l *layout, addresses []address) ([]fetched, error) {
	// Filtering this answer would cost Elasticsearch a parse of every source.
	path := "/" + ix.alias + "/_mget?preference=_only_nodes:" + url.QueryEscape(l.primaryOf(addresses[0].Routing))
	docs, err := ix.client.multiGet(ctx, path, addresses)
	if err != nil || slices.ContainsFunc(docs, func(doc fetched) bool { return doc.Error != nil }) {
		ix.doubt(l)
	}
	return docs, err
}

func (c *client) multiGet(ctx context.Context, path string, addresses []address) ([]fetched, error) {
	body, err := json.Marshal(struct {
		Docs []address `json:"docs"`
	}{addresses})
	if err != nil {
		return nil, failedForGood(err)
	}
	answer := struct{ Docs []fetched }{make([]fetched, 0, len(addresses))}
	if err := c.do(ctx, request{method: http.MethodPost, path: path, body: body}, &answer); err != nil {
		return nil, err
	}
	if len(answer.Docs) != len(addresses) {
		return nil, failed(fmt.Errorf("%d gets had %d results", len(addresses), len(answer.Docs)))
	}
	return answer.Docs, nil
}

// written is one result of a bulk write.
type written struct {
	stamp
	Status int      `json:"status"`
	Error  *refusal `json:"error"`
}

func (w *written) failure() error {
	switch {
	case w.Error != nil:
		return w.Error.failure()
	case w.Status/100 != 2 || !w.exists():
		return failed(fmt.Errorf("a write was answered with status %d", w.Status))
	}
	return nil
}

type action struct {
	address
	IfSeqNo *int64 `json:"if_seq_no,omitempty"`
	IfTerm  int64  `json:"if_primary_term,omitempty"`
}

// put writes doc if the document is still as stamped, and otherwise returns
// errChanged. A nil doc deletes it. There is no unconditional write.
func (ix *index) put(ctx context.Context, at address, over stamp, doc *document) (stamp, error) {
	var line struct {
		Create *action `json:"create,omitempty"`
		Index  *action `json:"index,omitempty"`
		Delete *action `json:"delete,omitempty"`
	}
	conditional := &action{address: at, IfSeqNo: &over.SeqNo, IfTerm: over.Term}
	switch {
	case doc == nil:
		line.Delete = conditional
	case over.exists():
		line.Index = conditional
	default:
		line.Create = &action{address: at}
	}
	lines := bytes.NewBuffer(make([]byte, 0, 1024))
	encoder := json.NewEncoder(lines)
	err := encoder.Encode(&line)
	if err == nil && doc != nil {
		err = encoder.Encode(doc)
	}
	if err != nil {
		return stamp{}, failedForGood(err)
	}

	result, err := ix.writes.Do(ctx, lines.Bytes())
	switch {
	case err != nil:
		return stamp{}, failed(err)
	case result.Status == http.StatusConflict:
		return stamp{}, errChanged
	}
	if err := result.failure(); err != nil {
		return stamp{}, err
	}
	return result.stamp, nil
}

func (ix *index) sendWrites(ctx context.Context, actions [][]byte) ([]written, error) {
	const options = "/_bulk?require_alias=true&timeout=3s&filter_path=error,items.*.status,items.*._seq_no,items.*._primary_term,items.*.error"
	var answer struct {
		Items []struct{ Create, Index, Delete *written }
	}
	r := request{method: http.MethodPost, path: "/" + ix.alias + options, body: bytes.Join(actions, nil)}
	if err := ix.client.do(ctx, r, &answer); err != nil {
		return nil, err
	}
	results := make([]written, len(answer.Items))
	for i, item := range answer.Items {
		for _, result := range [...]*written{item.Create, item.Index, item.Delete} {
			if result != nil {
				results[i] = *result
			}
		}
	}
	return results, nil
}
