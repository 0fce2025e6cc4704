package elastic

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cenkalti/backoff/v5"

	"hexad/internal/formats"
	"hexad/lib/batch"
	"hexad/lib/catalog"
)

// Only what a query needs is indexed, and only what is sorted or summed has doc values.
const properties = `{
	"kind": {"type": "keyword", "doc_values": false},
	"name": {"type": "keyword"},
	"version": {"type": "long", "index": false},
	"size": {"type": "long"},
	"hash": {"type": "keyword", "doc_values": false},
	"etag": {"type": "keyword", "index": false, "doc_values": false},
	"created": {"type": "long", "doc_values": false},
	"expires": {"type": "long", "doc_values": false},
	"contents": {"type": "keyword"},
	"folders": {"type": "keyword"},
	"terms": {"type": "keyword", "doc_values": false},
	"copied": {"type": "boolean", "doc_values": false},
	"unfinished": {"type": "boolean", "doc_values": false},
	"data": {"type": "object", "enabled": false},
	"change": {"type": "object", "enabled": false},
	"previous": {"type": "object", "enabled": false},
	"pending": {"type": "object", "enabled": false}
}`

// revisionProperties are added to an index that lacks them. A release that does not
// know them drops them from each document that it writes.
const revisionProperties = `{
	"revision": {"type": "long"},
	"highest": {"type": "long", "index": false, "doc_values": false}
}`

// index is one life of the index. Every request goes through an alias that is
// its own, so none can reach an index created later under the same name, and
// no write can make Elasticsearch create one.
type index struct {
	client *client
	base   string // the alias that it was created with
	alias  string // the one that this release uses: see level.go
	level  atomic.Int64
	turns  turns

	barrier   barrier
	layout    atomic.Pointer[layout]
	surveys   *batch.Batcher[struct{}, *layout]
	refreshes *batch.Batcher[struct{}, struct{}]
	gets      *batch.Batcher[address, fetched]
	writes    *batch.Batcher[[]byte, written]
}

func newIndex(client *client, base string) *index {
	ix := &index{client: client, base: base, alias: aliasAt(base, formats.Latest)}
	ix.learnLevel(formats.First)
	ix.barrier.ix = ix
	ix.surveys = shared(ix.survey)
	ix.refreshes = shared(ix.sendRefresh)
	ix.gets = batch.New(batch.Config[address, fetched]{Send: ix.sendGets, Lanes: 2, Limit: 128, Timeout: documentTimeout})
	ix.writes = batch.New(batch.Config[[]byte, written]{
		Send: ix.sendWrites, Lanes: 2, Limit: 2 << 20, Timeout: documentTimeout,
		Weight: func(action []byte) int { return len(action) },
	})
	return ix
}

// attached returns the index in use, attaching to one if there has been none.
func (c *Catalog) attached(ctx context.Context) (*index, error) {
	if ix := c.index.Load(); ix != nil {
		return ix, nil
	}
	ix, err := c.attaching.Do(ctx, struct{}{})
	if err != nil {
		return nil, failed(err)
	}
	c.index.CompareAndSwap(nil, ix)
	return c.index.Load(), nil
}

// indexMeta is kept in the mappings.
type indexMeta struct {
	Format formats.Level `json:"format"` // releases that do not know it may not attach
	Alias  string        `json:"alias"`
}

// description is what Elasticsearch says about the index.
type description struct {
	Aliases  map[string]struct{}
	Mappings struct {
		Meta       indexMeta `json:"_meta"`
		Properties struct{ Revision *struct{} }
	}
}

// attach finds the index or creates it, and waits until its shards serve.
func (c *Catalog) attach(ctx context.Context) (*index, error) {
	var found description
	err := persist(ctx, func(ctx context.Context) (err error) {
		if found, err = c.describe(ctx); err == nil {
			if err := c.enter(ctx, found); err != nil {
				return err
			}
			return c.client.mapRevisions(ctx, found)
		} else if !refusedWith(err, indexMissing) {
			return err
		}
		if err := c.create(ctx); err != nil && !refusedWith(err, indexExists) {
			return err
		}
		return errChanged
	})
	if err != nil {
		return nil, err
	}
	ix := newIndex(c.client, found.Mappings.Meta.Alias)
	_, err = backoff.Retry(ctx, func() (*layout, error) {
		l, err := ix.survey(ctx)
		if err != nil && !errors.Is(err, errNoPrimary) {
			return nil, backoff.Permanent(err)
		}
		return l, err
	}, backoff.WithBackOff(backoff.NewConstantBackOff(50*time.Millisecond)), backoff.WithMaxElapsedTime(10*time.Second))
	return ix, failed(err)
}

func (c *Catalog) describe(ctx context.Context) (description, error) {
	return c.client.describe(ctx, c.name)
}

func (c *client) describe(ctx context.Context, name string) (description, error) {
	var answer map[string]description
	err := c.do(ctx, request{method: http.MethodGet, path: "/" + name}, &answer)
	return answer[name], err
}

// mapRevisions goes through the alias, so it changes no other index than the one found.
func (c *client) mapRevisions(ctx context.Context, found description) error {
	if found.Mappings.Properties.Revision != nil {
		return nil
	}
	path := "/" + aliasAt(found.Mappings.Meta.Alias, formats.Latest) + "/_mapping"
	err := c.order(ctx, request{method: http.MethodPut, path: path, body: []byte(`{"properties":` + revisionProperties + `}`)})
	if refusedWith(err, indexMissing) {
		return errChanged
	}
	return err
}

// create makes an index at the first level, since older servers may be waiting for it too.
func (c *Catalog) create(ctx context.Context) error {
	shards := max(c.config.Shards, 1)
	settings := object{
		"number_of_shards":         shards,
		"number_of_routing_shards": shards, // see shardOf
		"sort.field":               []string{"name", "version"},
		"translog.durability":      "request",
		// Searches refresh for themselves. Setting any interval also stops
		// Elasticsearch from making searches of an idle shard wait.
		"refresh_interval": "30s",
	}
	if c.config.Replicas != nil {
		settings["number_of_replicas"] = *c.config.Replicas
	} else {
		settings["number_of_replicas"], settings["auto_expand_replicas"] = 0, "0-1"
	}
	meta := indexMeta{Format: formats.First, Alias: c.name + "-" + strings.ToLower(rand.Text()[:12])}
	var fields object
	for _, some := range []string{properties, revisionProperties} {
		if err := json.Unmarshal([]byte(some), &fields); err != nil {
			return failedForGood(err)
		}
	}
	body, err := json.Marshal(object{
		"settings": object{"index": settings},
		"aliases":  object{meta.Alias: object{}, aliasAt(meta.Alias, formats.Latest): object{}},
		"mappings": object{"dynamic": "strict", "_meta": meta, "properties": fields},
	})
	if err != nil {
		return failedForGood(err)
	}
	if err := c.client.do(ctx, request{method: http.MethodPut, path: "/" + c.name, body: body}, &struct{}{}); err != nil {
		return err
	}
	c.config.Log.Info("created an empty catalog", "index", c.name)
	return nil
}

// ClusterID implements catalog.Identity.
func (c *Catalog) ClusterID(ctx context.Context) (string, error) { return c.identify(ctx, "") }

// AdoptClusterID implements catalog.Identity.
func (c *Catalog) AdoptClusterID(ctx context.Context, id string) error {
	if id == "" {
		return fmt.Errorf("%w: an empty cluster id", catalog.ErrInvalid)
	}
	_, err := c.identify(ctx, id)
	return err
}

// OnReplace implements catalog.Replaceable.
func (c *Catalog) OnReplace(tell func(id string)) { c.replaced.Store(&tell) }

// identify reads the cluster id, or sets it. It alone moves on from an index that
// has gone, so the caller learns the new id before anything is found missing.
func (c *Catalog) identify(ctx context.Context, adopt string) (string, error) {
	old, err := c.attached(ctx)
	if err != nil {
		return "", err
	}
	id, err := old.identify(ctx, adopt)
	if !refusedWith(err, indexMissing) {
		return id, err
	}
	ix, err := c.attaching.Do(ctx, struct{}{})
	if err != nil {
		return "", failed(err)
	}
	if id, err = ix.identify(ctx, adopt); err != nil {
		return "", err
	}
	if tell := c.replaced.Load(); tell != nil && c.index.Load() == old {
		(*tell)(id)
	}
	if c.index.CompareAndSwap(old, ix) && ix.alias != old.alias {
		c.config.Log.Error("the catalog's index was deleted, and another has taken its place", "index", c.name, "cluster", id)
	}
	return id, nil
}

func (ix *index) identify(ctx context.Context, adopt string) (id string, err error) {
	at := addressOf(kindCluster, kindCluster)
	err = persist(ctx, func(ctx context.Context) error {
		got, err := ix.get(ctx, at)
		if err != nil {
			return err
		}
		level, err := got.Source.level()
		if err != nil {
			return err
		}
		ix.learnLevel(level)
		if id = adopt; id == "" && got.exists() {
			id = got.Source.Name
			return nil
		}
		if id == "" {
			if id, err = ix.newClusterID(ctx); err != nil {
				return err
			}
		}
		_, err = ix.put(ctx, at, got.stamp, &document{stored: stored{Kind: kindCluster, Name: id, Data: got.Source.Data}})
		return err
	})
	if err != nil {
		return "", err
	}
	return id, nil
}
