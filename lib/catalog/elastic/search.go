package elastic

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/url"

	"hexad/internal/slot"
	"hexad/lib/catalog"
)

const (
	pageLength = 1024     // hits
	pageBytes  = 16 << 20 // a longer answer is asked for again with fewer hits
	// fewestHits leaves room for a version's two documents and one after them.
	fewestHits = 3
)

type shardCounts struct{ Successful, Failed int }

// refresh makes every write that has been acknowledged visible to searches.
func (ix *index) refresh(ctx context.Context) error {
	_, err := ix.refreshes.Do(ctx, struct{}{})
	return failed(err)
}

func (ix *index) sendRefresh(ctx context.Context) (struct{}, error) {
	// Elasticsearch would wait a minute for a shard that has no primary.
	l, err := ix.currentLayout(ctx)
	if err != nil {
		return struct{}{}, err
	}
	needed := ix.barrier.needed.Load()
	if needed {
		if err = ix.barrier.refresh(ctx, l); !errors.Is(err, errWritesBlocked) {
			if err != nil {
				ix.doubt(l)
			}
			return struct{}{}, err
		}
	}
	var answer struct {
		Shards shardCounts `json:"_shards"`
	}
	err = ix.client.do(ctx, request{method: http.MethodPost, path: "/" + ix.alias + "/_refresh"}, &answer)
	if err == nil && (answer.Shards.Failed > 0 || answer.Shards.Successful < len(l.primaries)) {
		err = errors.New("not every shard was refreshed")
	}
	if err == nil && needed {
		ix.barrier.pass(l)
	}
	return struct{}{}, err
}

// refreshed returns the index in use, ready for searches. A stream keeps to it, so
// that it cannot end early in an empty successor.
func (c *Catalog) refreshed(ctx context.Context) (*index, error) {
	ix, err := c.attached(ctx)
	if err != nil {
		return nil, err
	}
	return ix, persist(ctx, ix.refresh)
}

// position is a place in the index's order.
type position struct {
	name    string
	version int64
}

// before returns the position ahead of every name in the span, if any name can be in it.
func before(span catalog.Span) (position, bool) {
	name, ok := ceiling(span.From)
	return position{name, -1}, ok && name < span.To
}

func (p *position) UnmarshalJSON(data []byte) error {
	return json.Unmarshal(data, &[...]any{&p.name, &p.version})
}

type hit struct {
	stamp
	ID     string   `json:"_id"`
	Source stored   `json:"_source"`
	At     position `json:"sort"`
	Fields struct{ Revision []slot.Revision }
}

// results is the answer to a search.
type results struct {
	TimedOut     bool        `json:"timed_out"`
	Shards       shardCounts `json:"_shards"`
	Hits         struct{ Hits []hit }
	Aggregations json.RawMessage
}

// ask runs a search, and accepts only a complete answer.
func (ix *index) ask(ctx context.Context, l *layout, in scope, body object) (*results, error) {
	if ix.barrier.needed.Load() && !l.passed {
		return nil, failed(errors.New("a search was about to reach nodes that have not shown the latest writes"))
	}
	body["track_total_hits"] = false
	encoded, err := json.Marshal(body)
	if err != nil {
		return nil, failedForGood(err)
	}
	path := "/" + ix.alias + "/_search?allow_partial_search_results=false&request_cache=false"
	if in.preference != "" {
		path += "&preference=" + url.QueryEscape(in.preference)
	}
	r := request{method: http.MethodPost, path: path, body: encoded}
	if size, _ := body["size"].(int); size > fewestHits {
		r.limit = pageBytes
	}
	ctx, cancel := context.WithTimeout(ctx, searchTimeout)
	defer cancel()
	var answer results
	err = ix.client.do(ctx, r, &answer)
	if err == nil && (answer.TimedOut || answer.Shards.Failed > 0 || answer.Shards.Successful != in.shards) {
		err = failed(fmt.Errorf("a search was answered only in part, by %d of %d shards", answer.Shards.Successful, in.shards))
	}
	if err != nil {
		ix.doubt(l)
		return nil, err
	}
	return &answer, nil
}

// aggregate runs aggregations over a query, and decodes them into result.
func (ix *index) aggregate(ctx context.Context, l *layout, in scope, q query, aggregations object, result any) error {
	answer, err := ix.ask(ctx, l, in, object{"size": 0, "query": q.clause(), "aggs": aggregations})
	if err != nil {
		return err
	}
	return failed(json.Unmarshal(answer.Aggregations, result))
}

// search asks for documents by name and then version. The index is sorted that
// way, so Elasticsearch stops as soon as it has enough.
type search struct {
	query      query
	name       string // if set, only this name, on its primary
	descending bool   // versions; only with name, since nothing stops early
	after      position
	size       int
	namesOnly  bool // hits have only their position
	revised    bool // hits have their revision among their fields, even with namesOnly
	stamped    bool // hits have their stamp
}

// compare orders positions as the search does.
func (s *search) compare(a, b position) int {
	if s.descending {
		a.version, b.version = b.version, a.version
	}
	return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(a.version, b.version))
}

// page returns one page of hits, and whether more may follow.
func (ix *index) page(ctx context.Context, s search) (hits []hit, full bool, err error) {
	l, err := ix.searchLayout(ctx)
	if err != nil {
		return nil, false, err
	}
	in, order := l.whole(), "asc"
	if s.name != "" {
		in, s.query = l.primary(routingOf(s.name)), s.query.and(term("name", s.name))
	}
	if s.descending {
		order = "desc"
	}
	body := object{
		"query":        s.query.clause(),
		"sort":         []object{{"name": "asc"}, {"version": order}},
		"search_after": []any{s.after.name, s.after.version},
	}
	if s.namesOnly {
		body["stored_fields"] = "_none_"
	}
	if s.revised {
		body["docvalue_fields"] = []string{"revision"}
	}
	if s.stamped {
		body["seq_no_primary_term"] = true
	}
	for ; ; s.size = max(s.size/8, fewestHits) {
		body["size"] = s.size
		answer, err := ix.ask(ctx, l, in, body)
		if err == nil {
			return answer.Hits.Hits, len(answer.Hits.Hits) == s.size, nil
		}
		if !errors.Is(err, errTooLong) {
			return nil, false, err
		}
	}
}

// nextPage is page for callers that have no attempts of their own.
func (ix *index) nextPage(ctx context.Context, s search) (hits []hit, full bool, err error) {
	err = persist(ctx, func(ctx context.Context) error {
		hits, full, err = ix.page(ctx, s)
		return err
	})
	return hits, full, err
}

// hits refreshes, and streams what a search finds in a span of names.
func (c *Catalog) hits(ctx context.Context, s search, span catalog.Span) iter.Seq2[*hit, error] {
	return func(yield func(*hit, error) bool) {
		ix, err := c.refreshed(ctx)
		s, more := s, false
		s.after, more = before(span)
		for s.size = pageLength; more && err == nil; {
			var hits []hit
			hits, more, err = ix.nextPage(ctx, s)
			for i := range hits {
				if s.after = hits[i].At; s.after.name >= span.To || !yield(&hits[i], nil) {
					return
				}
			}
			s.size = min(pageLength, 2*len(hits))
		}
		if err != nil {
			yield(nil, err)
		}
	}
}
