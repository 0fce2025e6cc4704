package fault

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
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
	saved, err := r.Index().Freeze(r.ctx)
	r.must(err)
	r.must(r.Index().Delete(r.ctx))

	for _, server := range r.API {
		r.awaitWrongCatalog(server)
	}
	r.refusesPromptly(name, "cluster id", r.API...)
	r.nothingDeleted(func() { r.lastFor(time.Now(), grace+3*gcInterval) })

	r.must(r.Index().PutBack(r.ctx, saved))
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
	disguise := httptest.NewServer(harness.Index{Client: r.Index().Client, Name: other + ".metadata"}.ShownAs(index))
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
