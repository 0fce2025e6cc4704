package fault

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/catalog/catalogtest"
	"hexad/lib/catalog/elastic"
	"hexad/lib/upkeep/report"
	"hexad/test/harness"
)

const (
	// heartbeatLife is how long an API server believes a heartbeat.
	heartbeatLife = 10 * time.Second
	// prompt is far more than a refusal takes, and less than any timeout of a request
	// to Elasticsearch.
	prompt = 12 * time.Second
	index  = namespace + ".metadata"
)

func (r *trial) service(words ...string) {
	r.t.Helper()
	r.must(r.services.Run(r.ctx, words...))
}

// killRabbitMQ also restarts an API server meanwhile, which has to find the data
// servers without it.
func killRabbitMQ(r *trial) {
	start := time.Now()
	r.service("kill", "rabbitmq")
	r.goesOn()
	r.awaitWarning(0, report.BrokerDown)
	r.must(r.API[1].Stop(r.ctx))
	r.must(r.API[1].Start(r.ctx))
	r.lastFor(start, heartbeatLife)
	r.goesOn()
	r.service("start", "rabbitmq")
}

func freezeRabbitMQ(r *trial) {
	r.service("pause", "rabbitmq")
	r.goesOn()
	r.service("resume", "rabbitmq")
}

func raiseMemoryAlarm(r *trial) {
	r.service("alarm", "on")
	r.goesOn()
	r.service("alarm", "off")
}

// refusesPromptly requires every API server to answer 503 and say why, for an
// object that exists, for one that does not, for a write and for a listing.
func (r *trial) refusesPromptly(name, cause string, apis ...*harness.Server) {
	r.t.Helper()
	data := []byte("never stored")
	for _, server := range apis {
		for _, request := range [][2]string{
			{"GET", harness.ObjectPath(name)}, {"GET", "/objects/absent"}, {"PUT", "/objects/refused"}, {"GET", "/versions/"}, {"GET", "/readyz"},
		} {
			ctx, cancel := context.WithTimeout(r.ctx, prompt)
			answer, err := server.Expect(ctx, http.StatusServiceUnavailable, request[0], request[1], data, "Digest", harness.Digest(data))
			cancel()
			if r.must(err); answer.Header.Get("Retry-After") == "" || !bytes.Contains(answer.Body, []byte(cause)) {
				r.t.Fatalf("%s %s lacks Retry-After, or the word %q: %s", request[0], request[1], cause, answer)
			}
		}
	}
}

func killElasticsearch(r *trial) {
	r.holdUp()
	name := r.store(r.fresh(100))
	r.service("kill", "elasticsearch")
	r.refusesPromptly(name, "catalog", r.API...)
	// A purge that was decided on before may still be under way.
	r.lastFor(time.Now(), grace/2)
	r.nothingDeleted(func() { r.lastFor(time.Now(), grace+gcInterval) })
	r.service("start", "elasticsearch")
	r.readBack(name)
}

func freezeElasticsearch(r *trial) {
	r.holdUp()
	name := r.store(r.fresh(100))
	r.service("pause", "elasticsearch")
	r.refusesPromptly(name, "catalog", r.API[r.anyAPI()])
	r.service("resume", "elasticsearch")
}

// emptyElasticsearch deletes the index under the running servers, and later puts a
// copy of it back.
func emptyElasticsearch(r *trial) {
	r.holdUp()
	name := r.store(r.fresh(100))
	search, err := harness.NewClient(r.services.Search, nil)
	r.must(err)
	defer search.HTTP.CloseIdleConnections()
	ask := func(method, path, body string) ([]byte, error) {
		answer, err := search.Expect(r.ctx, http.StatusOK, method, path, []byte(body), "Content-Type", "application/json")
		return answer.Body, err
	}
	do := func(method, path, body string) []byte {
		answer, err := ask(method, path, body)
		r.must(err)
		return answer
	}
	var indices map[string]json.RawMessage
	r.must(json.Unmarshal(do("GET", "/"+index+"/_alias", ""), &indices))
	var restored map[string]json.RawMessage
	r.must(json.Unmarshal(indices[index], &restored))
	do("PUT", "/"+index+"/_block/write", "")
	do("POST", "/"+index+"/_clone/saved", "")
	do("GET", "/_cluster/health/saved?wait_for_active_shards=1&timeout=2m", "")
	do("DELETE", "/"+index, "")

	for _, server := range r.API {
		r.awaitWrongCatalog(server)
	}
	r.refusesPromptly(name, "cluster id", r.API...)
	r.nothingDeleted(func() { r.lastFor(time.Now(), grace+3*gcInterval) })

	r.await(func(context.Context) error {
		// The servers may make another empty one between the two.
		_, _ = ask("DELETE", "/"+index, "")
		_, err := ask("POST", "/saved/_clone/"+index, fmt.Sprintf(`{"aliases":%s,"settings":{"index.blocks.write":null}}`, restored["aliases"]))
		return err
	})
	do("GET", "/_cluster/health/"+index+"?wait_for_active_shards=1&timeout=2m", "")
	do("DELETE", "/saved", "")
	r.readBack(name)
}

func (r *trial) awaitWrongCatalog(server *harness.Server) {
	r.t.Helper()
	r.await(func(ctx context.Context) error {
		answer, err := server.Do(ctx, http.MethodGet, "/readyz", nil)
		if !bytes.Contains(answer.Body, []byte("cluster id")) {
			return errors.Join(fmt.Errorf("%s does not say that its catalog is wrong: %s", server.Name, answer), err)
		}
		return nil
	})
}

// wrongElasticsearch points one API server at another cluster's catalog, in which all
// of this one's content is unreferenced, and asks it to collect.
func wrongElasticsearch(r *trial) {
	const other = "other"
	foreign, err := elastic.New(elastic.Config{Servers: []string{r.services.Search}, Namespace: other, Log: slog.New(slog.DiscardHandler)})
	r.must(err)
	defer foreign.Close()
	_, err = foreign.Commit(r.ctx, catalogtest.Marker("absent"), catalog.CommitOptions{})
	r.must(err)
	disguise := httptest.NewServer(renaming(r.services.Search, index, other+".metadata"))
	defer disguise.Close()

	name, api := r.store(r.fresh(100)), r.anyAPI()
	server := r.API[api]
	right := maps.Clone(server.Env)
	r.must(server.Stop(r.ctx))
	server.Env["ES_SERVER"] = disguise.URL
	r.must(server.Launch())
	r.awaitWrongCatalog(server)
	start := time.Now()
	r.refusesPromptly(name, "cluster id", server)
	if result, err := pass(r.ctx, server, report.Collect, report.Request{Wait: true}); err == nil {
		r.t.Fatalf("a server with the wrong catalog collected: %+v", result)
	}
	r.goesOn(1 - api)
	r.lastFor(start, grace+2*gcInterval)
	r.must(server.Stop(r.ctx))
	server.Env = right
	r.must(server.Start(r.ctx))
	r.awaitWhole()
}

// renaming shows one index of an Elasticsearch under the name of another.
func renaming(search, seen, actual string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		client, _ := harness.NewClient(search, nil)
		defer client.HTTP.CloseIdleConnections()
		answer, err := client.Do(r.Context(), r.Method, strings.ReplaceAll(r.RequestURI, seen, actual),
			bytes.ReplaceAll(body, []byte(seen), []byte(actual)), "Content-Type", r.Header.Get("Content-Type"))
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		w.Header()["Content-Type"] = slices.Clone(answer.Header["Content-Type"])
		w.WriteHeader(answer.Status)
		_, _ = w.Write(bytes.ReplaceAll(answer.Body, []byte(actual), []byte(seen)))
	})
}
