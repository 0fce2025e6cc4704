package elastic

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/murmur3"
)

// layoutLife is how long a layout is used before it is fetched again. A primary that
// fails is removed from its node, so the next read there fails and drops the layout.
// The shard needs longer than layoutLife to return to that node as a replica.
const layoutLife = time.Second

// layout says which node has each shard's primary. Gets go there, because a
// replica can lack a write that another reader has already seen.
type layout struct {
	primaries []string
	copies    map[string][]int // the shards that each node serves, as primary or replica
	taken     time.Time
	passed    bool // see barrier.pass
}

var errNoPrimary = errors.New("a shard of its index has no primary yet")

func (ix *index) survey(ctx context.Context) (*layout, error) {
	var answer struct {
		Shards [][]struct {
			State, Node string
			Primary     bool
			Shard       int
		}
	}
	taken := time.Now()
	path := "/" + ix.alias + "/_search_shards?local=true&ignore_unavailable=false&filter_path=error,shards"
	if err := ix.client.do(ctx, request{method: http.MethodGet, path: path}, &answer); err != nil {
		return nil, err
	}
	l := &layout{primaries: make([]string, len(answer.Shards)), copies: make(map[string][]int), taken: taken}
	for _, shard := range slices.Concat(answer.Shards...) {
		serves := shard.State == "STARTED" || shard.State == "RELOCATING"
		if !serves || shard.Shard < 0 || shard.Shard >= len(l.primaries) {
			continue
		}
		if l.copies[shard.Node] = append(l.copies[shard.Node], shard.Shard); shard.Primary {
			l.primaries[shard.Shard] = shard.Node
		}
	}
	if len(l.primaries) == 0 || slices.Contains(l.primaries, "") {
		return nil, failed(errNoPrimary)
	}
	if err := ix.barrier.countNodes(ctx); err != nil {
		return nil, err
	}
	ix.layout.Store(l)
	return l, nil
}

func (ix *index) currentLayout(ctx context.Context) (*layout, error) {
	if l := ix.layout.Load(); l != nil && time.Since(l.taken) < layoutLife {
		return l, nil
	}
	return ix.freshLayout(ctx)
}

func (ix *index) freshLayout(ctx context.Context) (*layout, error) {
	l, err := ix.surveys.Do(ctx, struct{}{})
	return l, failed(err)
}

// searchLayout is the layout for a search that follows a refresh.
func (ix *index) searchLayout(ctx context.Context) (*layout, error) {
	for ix.barrier.needed.Load() {
		if l := ix.barrier.passed.Load(); l != nil {
			return l, nil
		}
		if err := ix.refresh(ctx); err != nil {
			return nil, err
		}
	}
	return ix.currentLayout(ctx)
}

// doubt makes the next request fetch the layout again, because one that relied on l failed.
func (ix *index) doubt(l *layout) {
	if ix.barrier.passed.CompareAndSwap(l, nil) {
		ix.layout.Store(nil)
	}
	ix.layout.CompareAndSwap(l, nil)
}

func (l *layout) primaryOf(routing string) string {
	return l.primaries[shardOf(routing, len(l.primaries))]
}

// scope is the part of the index that a search covers.
type scope struct {
	preference string
	shards     int
}

// searched returns the nodes that searches go to, which are those that have a primary.
func (l *layout) searched() []string {
	return slices.Compact(slices.Sorted(slices.Values(l.primaries)))
}

// whole covers every shard: on its primary if one node has them all.
func (l *layout) whole() scope {
	return scope{preference: "_only_nodes:" + strings.Join(l.searched(), ","), shards: len(l.primaries)}
}

// primary covers the primary that holds a routing value.
func (l *layout) primary(routing string) scope {
	shard := shardOf(routing, len(l.primaries))
	return onNode(l.primaries[shard], []string{strconv.Itoa(shard)})
}

// byNode covers every primary, with one scope for each node.
func (l *layout) byNode() []scope {
	shards := make(map[string][]string)
	for shard, node := range l.primaries {
		shards[node] = append(shards[node], strconv.Itoa(shard))
	}
	scopes := make([]scope, 0, len(shards))
	for node, numbers := range shards {
		scopes = append(scopes, onNode(node, numbers))
	}
	return scopes
}

func onNode(node string, shards []string) scope {
	return scope{preference: "_shards:" + strings.Join(shards, ",") + "|_only_nodes:" + node, shards: len(shards)}
}

// routings returns, for each shard, the first of 0, 1, 2 and so on that leads there.
func routings(shards int) []string {
	all := make([]string, shards)
	for n, left := 0, shards; left > 0; n++ {
		routing := strconv.Itoa(n)
		if shard := shardOf(routing, shards); all[shard] == "" {
			all[shard] = routing
			left--
		}
	}
	return all
}

// shardOf routes as Elasticsearch does when an index has as many routing shards as
// shards: by the signed 32-bit MurmurHash3 of the text in little-endian UTF-16.
// A routing value here is always ASCII.
func shardOf(routing string, shards int) int {
	encoded := make([]byte, 0, 16)
	for i := range len(routing) {
		encoded = append(encoded, routing[i], 0)
	}
	return (int(int32(murmur3.Sum32(encoded)))%shards + shards) % shards
}
