// Package fault breaks a real cluster in every way that it promises to survive,
// while clients use it, and then checks what they were told. See docs/faults.md.
package fault

import (
	"math/rand/v2"
	"os"
	"strconv"
	"testing"
	"time"
)

type fault struct {
	name string
	// inflict causes the fault, checks what must hold meanwhile, and ends it.
	inflict func(*trial)
}

func faults() []fault {
	all := []fault{
		{"stampede", stampede},
		{"kill-data-server", killDataServer},
		{"freeze-data-server", freezeDataServer},
		{"data-server-stays-away", dataServerStaysAway},
		{"power-loss-everywhere", powerLossEverywhere},
		{"stop-and-start", stopAndStart},
		{"kill-leader", killLeader},
		{"freeze-leader", freezeLeader},
		{"stale-marks", staleMarks},
		{"skew-clock", skewClock},

		{"fail-syncs", failSyncs},
		{"slow-disk", slowDisk},
		{"fill-disks", fillDisks},
		{"flip-bits", flipBits},
		{"truncate-shards", truncateShards},
		{"truncate-volumes", truncateVolumes},
		{"swap-shards", swapShards},
		{"wipe-server", wipeServer},
		{"drain-server", drainServer},

		{"kill-rabbitmq", killRabbitMQ},
		{"freeze-rabbitmq", freezeRabbitMQ},
		{"memory-alarm", raiseMemoryAlarm},
		{"kill-elasticsearch", killElasticsearch},
		{"freeze-elasticsearch", freezeElasticsearch},
		{"empty-elasticsearch", emptyElasticsearch},
		{"wrong-elasticsearch", wrongElasticsearch},
		{"lose-commit-answer", loseCommitAnswer},

		{"lose-catalog", loseCatalog},
		{"roll-back-catalog", rollBackCatalog},
		{"rot-catalog", rotCatalog},
		{"empty-shard", emptyShard},
		{"kill-before-append", killBeforeAppend},
		{"kill-while-sealing", killWhileSealing},
		{"kill-while-restoring", killWhileRestoring},
	}
	for _, kind := range linkKinds() {
		for t := range troubles {
			all = append(all, fault{kind + "-" + t.String(), troubleLink(kind, t)})
		}
	}
	return append(all, nodeFaults()...)
}

// plan is what the environment asks for.
type plan struct {
	seed uint64
	// torture adds noise, and repeats the faults in new orders for this long.
	torture time.Duration
}

func readPlan(t *testing.T) plan {
	p := plan{seed: 1}
	var err error
	if os.Getenv("HEXAD_TORTURE") == "1" {
		p = plan{seed: uint64(rand.Uint32()), torture: 20 * time.Minute}
		if text := os.Getenv("HEXAD_FAULT_DURATION"); text != "" {
			if p.torture, err = time.ParseDuration(text); err != nil || p.torture <= 0 {
				t.Fatalf("HEXAD_FAULT_DURATION must be a time such as 45m, not %q", text)
			}
		}
	}
	if text := os.Getenv("HEXAD_FAULT_SEED"); text != "" {
		if p.seed, err = strconv.ParseUint(text, 10, 64); err != nil {
			t.Fatalf("HEXAD_FAULT_SEED must be a whole number, not %q", text)
		}
	}
	return p
}

func TestFaults(t *testing.T) {
	p := readPlan(t)
	t.Logf("HEXAD_FAULT_SEED=%d", p.seed)
	w := newWorld(t, p.seed)
	w.startWorkers()
	order := w.stream(0)
	if p.torture > 0 {
		for range 2 {
			stream := order.Uint64()
			w.workers.Go(func() { w.makeNoise(stream) })
		}
	}
	(&trial{world: w, t: t}).goesOn()

	for end := time.Now().Add(p.torture); ; {
		round := faults()
		order.Shuffle(len(round), func(i, j int) { round[i], round[j] = round[j], round[i] })
		for _, f := range round {
			if p.torture > 0 && time.Now().After(end) {
				break
			}
			random := w.stream(order.Uint64())
			if !t.Run(f.name, func(t *testing.T) { f.try(&trial{w, t, random}) }) {
				return
			}
		}
		if time.Now().After(end) {
			break
		}
	}
	// Not a subtest, so that it also follows faults that were picked with -run.
	verdict(&trial{w, t, order})
}

// try requires the whole cluster to recover from the fault by itself.
func (f fault) try(r *trial) {
	r.t.Logf("begins at %s", time.Now().Format("15:04:05.000"))
	f.inflict(r)
	for _, server := range r.Servers() {
		r.must(server.AwaitOK(r.ctx, "/readyz"))
	}
	r.goesOn()
}
