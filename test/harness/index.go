package harness

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// Index reads and changes a cluster's catalog in Elasticsearch, as an accident or an operator would.
type Index struct {
	*Client // of Elasticsearch
	Name    string
}

// Index is the one that a cluster was prepared with.
func (s *Store) Index() Index {
	address := strings.TrimSuffix(s.options.Elasticsearch, "/")
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	client := &Client{URL: address, HTTP: &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}}
	return Index{client, s.options.Namespace + ".metadata"}
}

// Ask sends JSON to a path of Elasticsearch, and decodes the answer unless result is nil.
func (ix Index) Ask(ctx context.Context, method, path, body string, result any) error {
	answer, err := ix.Expect(ctx, http.StatusOK, method, path, []byte(body), "Content-Type", "application/json")
	if err != nil || result == nil {
		return err
	}
	return json.Unmarshal(answer.Body, result)
}

// Delete deletes the index.
func (ix Index) Delete(ctx context.Context) error {
	return ix.Ask(ctx, "DELETE", "/"+ix.Name, "", nil)
}

// AwaitShards waits until every shard has a primary.
func (ix Index) AwaitShards(ctx context.Context) error {
	var health struct{ Status string }
	return Await(ctx, func(ctx context.Context) error {
		err := ix.Ask(ctx, "GET", "/_cluster/health/"+ix.Name, "", &health)
		// A new index is yellow while its primaries start, and a search of it is partial.
		if err == nil && health.Status != "green" {
			err = fmt.Errorf("%s is %s", ix.Name, health.Status)
		}
		return err
	})
}

// Snapshot is a copy of an index, with what is needed to put it back.
type Snapshot struct {
	Index
	aliases json.RawMessage
}

// Freeze makes the index refuse writes, and copies it.
func (ix Index) Freeze(ctx context.Context) (Snapshot, error) {
	var indices map[string]struct{ Aliases json.RawMessage }
	if err := ix.Ask(ctx, "GET", "/"+ix.Name+"/_alias", "", &indices); err != nil {
		return Snapshot{}, err
	}
	saved := Snapshot{Index{ix.Client, ix.Name + "-snapshot"}, indices[ix.Name].Aliases}
	if err := ix.Ask(ctx, "PUT", "/"+ix.Name+"/_block/write", "", nil); err != nil {
		return Snapshot{}, err
	}
	if err := ix.Ask(ctx, "POST", "/"+ix.Name+"/_clone/"+saved.Name, "", nil); err != nil {
		return Snapshot{}, err
	}
	return saved, saved.AwaitShards(ctx)
}

// Save is Freeze, after which the index takes writes again.
func (ix Index) Save(ctx context.Context) (Snapshot, error) {
	saved, err := ix.Freeze(ctx)
	return saved, errors.Join(err, ix.Ask(ctx, "PUT", "/"+ix.Name+"/_settings", `{"index.blocks.write":null}`, nil))
}

// PutBack replaces the index by a snapshot, which is used up. API servers that run
// meanwhile may see the index missing.
func (ix Index) PutBack(ctx context.Context, saved Snapshot) error {
	err := Await(ctx, func(ctx context.Context) error {
		// They may also make an empty one between the two.
		_ = ix.Delete(ctx)
		return ix.Ask(ctx, "POST", "/"+saved.Name+"/_clone/"+ix.Name, fmt.Sprintf(`{"aliases":%s,"settings":{"index.blocks.write":null}}`, saved.aliases), nil)
	})
	if err != nil {
		return err
	}
	return errors.Join(ix.AwaitShards(ctx), saved.Delete(ctx))
}

// Document is one of an index.
type Document struct {
	ID      string          `json:"_id"`
	Routing string          `json:"_routing"`
	Source  json.RawMessage `json:"_source"`
}

// Search returns up to 10,000 documents. Its parameters are those of _search, such as q and preference.
func (ix Index) Search(ctx context.Context, parameters url.Values) ([]Document, error) {
	if err := ix.Ask(ctx, "POST", "/"+ix.Name+"/_refresh", "", nil); err != nil {
		return nil, err
	}
	var found struct{ Hits struct{ Hits []Document } }
	err := ix.Ask(ctx, "GET", "/"+ix.Name+"/_search?size=10000&allow_partial_search_results=false&"+parameters.Encode(), "", &found)
	return found.Hits.Hits, err
}

// Shard is the parameters that search one shard.
func Shard(number int) url.Values { return url.Values{"preference": {fmt.Sprint("_shards:", number)}} }

// Erase deletes every document that a search finds.
func (ix Index) Erase(ctx context.Context, search url.Values) error {
	for {
		found, err := ix.Search(ctx, search)
		if err != nil || len(found) == 0 {
			return err
		}
		if err := ix.bulk(ctx, "delete", found); err != nil {
			return err
		}
	}
}

// Write stores documents as they are.
func (ix Index) Write(ctx context.Context, documents []Document) error {
	return ix.bulk(ctx, "index", documents)
}

func (ix Index) bulk(ctx context.Context, action string, documents []Document) error {
	var body strings.Builder
	for _, d := range documents {
		line, err := json.Marshal(map[string]map[string]string{action: {"_id": d.ID, "routing": d.Routing}})
		if err != nil {
			return err
		}
		fmt.Fprintf(&body, "%s\n", line)
		if action == "index" {
			fmt.Fprintf(&body, "%s\n", bytes.TrimSpace(d.Source))
		}
	}
	var result struct {
		Errors bool
		Items  json.RawMessage
	}
	err := ix.Ask(ctx, "POST", "/"+ix.Name+"/_bulk", body.String(), &result)
	if result.Errors {
		err = fmt.Errorf("some documents were refused: %.1000s", result.Items)
	}
	return err
}

// ShownAs is a proxy of Elasticsearch in which the index has another name. An API server
// that uses it has this catalog, on another cluster's exchanges.
func (ix Index) ShownAs(name string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		answer, err := ix.Do(r.Context(), r.Method, strings.ReplaceAll(r.RequestURI, name, ix.Name),
			bytes.ReplaceAll(body, []byte(name), []byte(ix.Name)), "Content-Type", r.Header.Get("Content-Type"))
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		w.Header()["Content-Type"] = slices.Clone(answer.Header["Content-Type"])
		w.WriteHeader(answer.Status)
		_, _ = w.Write(bytes.ReplaceAll(answer.Body, []byte(ix.Name), []byte(name)))
	})
}
