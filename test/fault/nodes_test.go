package fault

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/streadway/amqp"

	"hexad/test/harness"
)

// onThreeNodes reports whether `make test-three-nodes` runs the suite.
func onThreeNodes() bool { return os.Getenv("HEXAD_THREE_NODES") == "1" }

func newServices() (*harness.Services, error) {
	if onThreeNodes() {
		return harness.NewThreeNodeServices()
	}
	return harness.NewServices()
}

// upkeepLease is longer on three nodes. On a busy machine their answers can take so long that
// the short one is lost before any pass has ended.
func upkeepLease() time.Duration {
	if onThreeNodes() {
		return 4 * lease
	}
	return lease
}

// nodeList is a setting that names every node, beginning with another for each server.
func nodeList(scheme string, addresses []string, server int) string {
	first := server % len(addresses)
	return scheme + strings.Join(slices.Concat(addresses[first:], addresses[:first]), ","+scheme)
}

// struck counts, for a server's link to each node, the packets that a trouble has met.
func struck(links []*link, t trouble) (counts []int64) {
	for _, l := range links {
		counts = append(counts, l.struck[t].Load())
	}
	return counts
}

// outage is the commands that take one node out of its cluster, and bring it back.
type outage struct{ name, begin, end string }

func nodeFaults() (all []fault) {
	if !onThreeNodes() {
		return nil
	}
	for _, o := range []outage{{"kill", "kill", "start"}, {"freeze", "pause", "resume"}, {"cut", "cut", "mend"}} {
		all = append(all,
			fault{o.name + "-primary-node", loseSearchNode(o, searchCluster.primary)},
			fault{o.name + "-master-node", loseSearchNode(o, searchCluster.master)},
			fault{o.name + "-broker-node", loseBrokerNode(o)})
	}
	return all
}

// searchCluster asks the nodes of Elasticsearch about one index.
type searchCluster struct {
	nodes []string
	index string
}

// without leaves one node out of those that are asked.
func (c searchCluster) without(node int) searchCluster {
	c.nodes = slices.Clone(c.nodes)
	c.nodes[node] = ""
	return c
}

func (c searchCluster) ask(ctx context.Context, path string, result any) error {
	client, err := harness.NewClient(c.nodes[slices.IndexFunc(c.nodes, func(node string) bool { return node != "" })], nil)
	if err != nil {
		return err
	}
	defer client.HTTP.CloseIdleConnections()
	ctx, cancel := context.WithTimeout(ctx, prompt)
	defer cancel()
	answer, err := client.Expect(ctx, http.StatusOK, http.MethodGet, path, nil)
	if err != nil {
		return err
	}
	return json.Unmarshal(answer.Body, result)
}

// find returns the node in the first row of a table that is not a replica's.
func (c searchCluster) find(ctx context.Context, table string) (int, error) {
	var rows []struct{ IP, PriRep string }
	if err := c.ask(ctx, table, &rows); err != nil {
		return 0, err
	}
	for _, row := range rows {
		if node := slices.IndexFunc(c.nodes, func(node string) bool { return strings.HasPrefix(node, row.IP+":") }); node >= 0 && row.PriRep != "r" {
			return node, nil
		}
	}
	return 0, fmt.Errorf("%s names none of the nodes %q: %v", table, c.nodes, rows)
}

func (c searchCluster) master(ctx context.Context) (int, error) {
	return c.find(ctx, "/_cat/master?format=json")
}

func (c searchCluster) primary(ctx context.Context) (int, error) {
	return c.find(ctx, "/_cat/shards/"+c.index+"?format=json&s=shard")
}

// whole requires all three nodes, and a replica of each shard, so that one node may be lost.
func (c searchCluster) whole(ctx context.Context) error {
	var health struct {
		Primaries int `json:"active_primary_shards"`
		Copies    int `json:"active_shards"`
	}
	err := c.ask(ctx, "/_cluster/health/"+c.index+"?wait_for_nodes=3&wait_for_status=green&wait_for_no_relocating_shards=true&timeout=5s", &health)
	if err == nil && health.Copies != 2*health.Primaries {
		err = fmt.Errorf("%d shards have %d copies", health.Primaries, health.Copies)
	}
	return err
}

// loseSearchNode returns the fault in which the node that has some role is away until the
// others have replaced it, and both API servers have gone on without it.
func loseSearchNode(o outage, role func(searchCluster, context.Context) (int, error)) func(*trial) {
	return func(r *trial) {
		cluster := searchCluster{r.services.Searches, index}
		r.await(cluster.whole)
		node, err := role(cluster, r.ctx)
		r.must(err)
		name, victim := r.store(r.fresh(100)), harness.NodeName("elasticsearch", node)
		r.holdUp()
		r.service(o.begin, victim)
		began := time.Now()
		r.await(func(ctx context.Context) error {
			var health struct{ Status string }
			return cluster.without(node).ask(ctx, "/_cluster/health/"+index+"?wait_for_nodes=2&wait_for_status=yellow&timeout=1s&master_timeout=1s", &health)
		})
		replaced := time.Since(began)
		r.goesOn()
		r.t.Logf("%s was given up after %.0f s, and the store went on after %.0f s", victim, replaced.Seconds(), time.Since(began).Seconds())
		r.readBack(name)
		r.service(o.end, victim)
		r.await(cluster.whole)
	}
}

// loseBrokerNode returns the fault in which the node that an API server uses is away until
// every server has moved to another.
func loseBrokerNode(o outage) func(*trial) {
	return func(r *trial) {
		user := r.anyAPI()
		node := r.brokerInUse(user)
		victim := harness.NodeName("rabbitmq", node)
		r.service(o.begin, victim)
		began := time.Now()
		r.goesOn()
		r.lastFor(began, heartbeatLife)
		r.await(func(ctx context.Context) error { return r.hearEveryDataServer(ctx, r.services.Brokers[(node+1)%3]) })
		for api := range r.API {
			r.await(func(ctx context.Context) error {
				state, err := status(ctx, r.API[api])
				if err == nil && (!state.Broker.Up || r.brokerInUse(api) == node) {
					err = fmt.Errorf("%s has not moved to another broker: %+v", r.API[api].Name, state.Broker)
				}
				return err
			})
		}
		r.t.Logf("every server had left %s after %.0f s", victim, time.Since(began).Seconds())
		r.goesOn()
		r.service(o.end, victim)
		if o.end == "resume" {
			// A node that its peers gave up while it was frozen serves on its own until it is restarted.
			// An API server that comes back to it hears only some of the data servers, or none.
			r.must(r.API[user].Stop(r.ctx))
			r.must(r.API[user].Start(r.ctx))
			r.goesOn()
			r.service("restart", victim)
		}
		r.await(func(ctx context.Context) error { return r.hearEveryDataServer(ctx, r.services.Brokers[node]) })
	}
}

// brokerInUse delays an API server's packets for a moment, to see which link carries them.
func (r *trial) brokerInUse(api int) (node int) {
	r.t.Helper()
	links := r.links[apiToBroker][api]
	before := struck(links, delay)
	defer r.afflict(apiToBroker, api, delay)()
	r.await(func(context.Context) error {
		for node = range links {
			if struck(links, delay)[node] > before[node] {
				return nil
			}
		}
		return errors.New("no link to a broker is used")
	})
	return node
}

// hearEveryDataServer listens on one node, as an API server does, for a heartbeat of each.
func (w *world) hearEveryDataServer(ctx context.Context, broker string) error {
	ctx, cancel := context.WithTimeout(ctx, 2*heartbeatLife)
	defer cancel()
	conn, err := amqp.DialConfig("amqp://guest:guest@"+broker, amqp.Config{Heartbeat: 3 * time.Second, Dial: amqp.DefaultDial(prompt)})
	if err != nil {
		return err
	}
	defer conn.Close()
	heartbeats, err := subscribe(conn, namespace+".apiServers")
	if err != nil {
		return err
	}
	for unheard := slices.Clone(w.Data); len(unheard) > 0; {
		select {
		case heartbeat, open := <-heartbeats:
			if !open {
				return fmt.Errorf("%s closed the connection", broker)
			}
			unheard = slices.DeleteFunc(unheard, func(server *harness.Server) bool {
				return bytes.Contains(heartbeat.Body, []byte(server.Env["ADVERTISE_ADDRESS"]))
			})
		case <-ctx.Done():
			return fmt.Errorf("no heartbeat of %s arrives at %s", unheard[0].Name, broker)
		}
	}
	return nil
}

func subscribe(conn *amqp.Connection, exchange string) (<-chan amqp.Delivery, error) {
	channel, err := conn.Channel()
	if err != nil {
		return nil, err
	}
	queue, err := channel.QueueDeclare("", false, true, true, false, nil)
	if err != nil {
		return nil, err
	}
	if err := channel.QueueBind(queue.Name, "", exchange, false, nil); err != nil {
		return nil, err
	}
	return channel.Consume(queue.Name, "", true, true, false, false, nil)
}
