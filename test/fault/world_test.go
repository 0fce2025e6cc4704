package fault

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"hexad/lib/shard/remote"
	"hexad/test/harness"
	"hexad/test/services"
)

const (
	grace      = 4 * time.Second
	gcInterval = time.Second
	lease      = 5 * time.Second
	// proofTime is about how long the collector waits for its proof before a purge.
	proofTime = 2 * time.Second
	// dataServers is one more than a content needs, so that repair has somewhere to go.
	dataServers = 7
	namespace   = "fault"
)

func settings() harness.Env {
	return harness.Env{
		"GC_GRACE": grace.String(), "GC_INTERVAL": gcInterval.String(), "RETENTION_INTERVAL": "2s", "UPKEEP_LEASE": upkeepLease().String(),
		"UPKEEP_RETRY": "1s", "UPKEEP_SHARE": "100", "REPAIR_DELAY": "3s", "REPAIR_INTERVAL": "10s", "REBALANCE_INTERVAL": "5s",
		"SCRUB_INTERVAL": "1m", "SCRUB_RATE": "0", "REPAIR_RATE": "0", "VOLUME_SIZE": "1MiB", "BACKUP_INTERVAL": "0", "TEMP_EXPIRY": "15s",
		"ES_SHARDS": strconv.Itoa(indexShards), "BACKUP_KEEP": "2", "HISTORY": "2m", "HEXAD_JOURNAL_SEAL_SIZE": "131072", "HEXAD_JOURNAL_SEAL_AGE": "8s",
	}
}

// The kinds of link. Each has one for every server at its near end.
const (
	clientToAPI  = "client-api"
	apiToData    = "api-data"
	apiToBroker  = "api-rabbitmq"
	dataToBroker = "data-rabbitmq"
	apiToCatalog = "api-elasticsearch"
)

// world is a cluster with services of its own, the links between them all, and the
// clients that use it.
type world struct {
	*harness.Store
	// ctx ends at the first violation, which is its cause.
	ctx  context.Context
	fail context.CancelCauseFunc
	seed uint64

	services *harness.Services
	// links has, for each kind and server, the proxies that carry that link.
	links map[string][][]*link
	// shards reaches data servers directly, whatever ails their links.
	shards *remote.Client

	clients []*client // one for each API server
	library *library
	history *history

	workers  sync.WaitGroup
	quitting chan struct{}
	turns    atomic.Int64
	stampede atomic.Bool

	mu     sync.Mutex
	frozen map[*harness.Server]int
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newWorld(t *testing.T, seed uint64) *world {
	for _, tool := range []string{"java", "epmd", "unzip", "curl"} {
		services.Tool(t, tool)
	}
	w := &world{
		seed: seed, links: map[string][][]*link{}, shards: remote.NewClient(remote.Config{}), library: newLibrary(), history: newHistory(),
		quitting: make(chan struct{}), frozen: map[*harness.Server]int{},
	}
	w.ctx, w.fail = context.WithCancelCause(t.Context())
	t.Cleanup(w.shards.Close)
	dir := w.keepOnFailure(t)

	var err error
	w.services, err = newServices()
	check(t, err)
	t.Cleanup(func() { check(t, w.services.Close()) })
	started := make(chan error, 1)
	go func() { started <- w.services.Run(w.ctx, "start") }()

	// With the race detector, nine servers would take most of two cores.
	programs := &harness.Programs{Tags: "faults", NoRaceDetector: os.Getenv("HEXAD_FAULT_RACE") != "1"}
	t.Cleanup(func() { check(t, programs.Close()) })
	w.Store = harness.Cluster(t, programs, harness.Options{
		Dir: dir, Env: settings(), S3: true, DataServers: dataServers, DataPackage: "hexad/test/fault/dataServer",
		RabbitMQ: "amqp://" + w.services.Broker, Elasticsearch: w.services.Search, Namespace: namespace,
	})
	w.wire(t)
	check(t, <-started)
	check(t, w.Start(w.ctx))
	check(t, w.AwaitJournal(w.ctx))
	check(t, w.clients[0].createVersionedBucket(w.ctx, hotBucket))
	_, err = w.API[0].Expect(w.ctx, 200, "PUT", "/collections/"+keptCollection, []byte(`{"keep":1}`))
	check(t, err)

	t.Cleanup(func() {
		w.fail(nil)
		w.workers.Wait()
	})
	return w
}

// keepOnFailure returns a directory for the run, in which a failed one also leaves
// its history.
func (w *world) keepOnFailure(t *testing.T) string {
	dir, err := os.MkdirTemp("", "hexad-fault")
	check(t, err)
	t.Cleanup(func() {
		if !t.Failed() {
			check(t, os.RemoveAll(dir))
			return
		}
		file, err := os.Create(filepath.Join(dir, "history.jsonl"))
		check(t, err)
		lines := json.NewEncoder(file)
		for _, o := range w.history.since(0) {
			check(t, lines.Encode(o))
		}
		check(t, file.Close())
		t.Logf("HEXAD_FAULT_SEED=%d; the logs, the disks and the history, which began at %s, are in %s", w.seed, w.history.start.Format("15:04:05.000"), dir)
	})
	return dir
}

// wire puts a proxy on every link.
func (w *world) wire(t *testing.T) {
	through := func(kind string, upstreams ...string) (addresses []string) {
		var proxies []*link
		for _, upstream := range upstreams {
			address, err := w.Ports.Address()
			check(t, err)
			l, err := newLink(address, upstream)
			check(t, err)
			t.Cleanup(l.proxy.Stop)
			proxies, addresses = append(proxies, l), append(addresses, address)
		}
		w.links[kind] = append(w.links[kind], proxies)
		return addresses
	}
	for i, server := range w.Data {
		server.Env["ADVERTISE_ADDRESS"] = through(apiToData, server.Address)[0]
		server.Env["RABBITMQ_SERVER"] = nodeList("amqp://guest:guest@", through(dataToBroker, w.services.Brokers...), i)
		server.Env["HEXAD_FAULTS"] = filepath.Join(w.Dir(), "journals", server.Name)
	}
	for i, server := range w.API {
		server.Env["RABBITMQ_SERVER"] = nodeList("amqp://guest:guest@", through(apiToBroker, w.services.Brokers...), i)
		server.Env["ES_SERVER"] = nodeList("", through(apiToCatalog, w.services.Searches...), i)
		faces := through(clientToAPI, server.Address, server.S3Address)
		native, err := harness.NewClient(faces[0], nil)
		check(t, err)
		w.clients = append(w.clients, &client{world: w, api: i, native: native, s3: native.S3(faces[1])})
	}
}

// stream is one of the run's sequences of random numbers.
func (w *world) stream(which uint64) *rand.Rand { return rand.New(rand.NewPCG(w.seed, which)) }

var errViolation = errors.New("violation")

// violate ends the run, for something that no fault excuses.
func (w *world) violate(format string, args ...any) {
	w.fail(fmt.Errorf("%w at %s: %s", errViolation, time.Now().Format("15:04:05.000"), fmt.Sprintf(format, args...)))
}

// rest pauses a client, and reports whether it should carry on.
func (w *world) rest(d time.Duration) bool {
	select {
	case <-w.quitting:
		return false
	default:
	}
	select {
	case <-time.After(d):
		return w.ctx.Err() == nil
	case <-w.quitting:
	case <-w.ctx.Done():
	}
	return false
}

// freeze stops a server until every fault that froze it has thawed it.
func (w *world) freeze(server *harness.Server) (thaw func()) {
	change := func(by int) {
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.frozen[server] += by; w.frozen[server] > 0 {
			server.Pause()
		} else {
			server.Resume()
		}
	}
	change(1)
	return sync.OnceFunc(func() { change(-1) })
}

// afflict troubles one server's link of some kind.
func (w *world) afflict(kind string, server int, t trouble) (heal func()) {
	var heals []func()
	for _, l := range w.links[kind][server] {
		heals = append(heals, l.afflict(t))
	}
	return func() {
		for _, heal := range heals {
			heal()
		}
	}
}
