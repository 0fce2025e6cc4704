package elastic

import (
	"context"
	"errors"
	"math/bits"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// layoutLife is how long a survey is trusted. A primary that fails leaves its
// node, which fails the next read; to return as a replica takes it longer than this.
const layoutLife = time.Second

// layout says which node has each shard's primary. Gets go there, because a
// replica can lack a write that another reader has already seen.
type layout struct {
	primaries []string
	taken     time.Time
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
	l := &layout{primaries: make([]string, len(answer.Shards)), taken: taken}
	for _, shard := range slices.Concat(answer.Shards...) {
		serves := shard.State == "STARTED" || shard.State == "RELOCATING"
		if shard.Primary && serves && shard.Shard >= 0 && shard.Shard < len(l.primaries) {
			l.primaries[shard.Shard] = shard.Node
		}
	}
	if len(l.primaries) == 0 || slices.Contains(l.primaries, "") {
		return nil, failed(errNoPrimary)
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

// doubt makes the next request survey again, since one that relied on l failed.
func (ix *index) doubt(l *layout) { ix.layout.CompareAndSwap(l, nil) }

func (l *layout) primaryOf(routing string) string {
	return l.primaries[shardOf(routing, len(l.primaries))]
}

// scope is the part of the index that a search covers.
type scope struct {
	preference string
	shards     int
}

// whole covers every shard: on its primary if one node has them all.
func (l *layout) whole() scope {
	if scopes := l.byNode(); len(scopes) == 1 {
		return scopes[0]
	}
	return scope{shards: len(l.primaries)}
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

// shardOf routes as Elasticsearch does when an index has as many routing shards as
// shards: by the 32-bit MurmurHash3 of the text in UTF-16. A routing value here is
// always an even number of ASCII characters, so the hash has no tail.
func shardOf(routing string, shards int) int {
	var h uint32
	for i := 0; i+1 < len(routing); i += 2 {
		k := uint32(routing[i]) | uint32(routing[i+1])<<16
		h ^= bits.RotateLeft32(k*0xcc9e2d51, 15) * 0x1b873593
		h = bits.RotateLeft32(h, 13)*5 + 0xe6546b64
	}
	h ^= uint32(2 * len(routing))
	h = (h ^ h>>16) * 0x85ebca6b
	h = (h ^ h>>13) * 0xc2b2ae35
	h ^= h >> 16
	return (int(int32(h))%shards + shards) % shards
}
