package transfer

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"hexad/lib/cluster"
	"hexad/lib/erasure"
	"hexad/lib/shard"
)

const (
	// slowestRead is the rate, in bytes a second, below which a server that reads a
	// whole shard is given up on.
	slowestRead = 1 << 20
	// livenessInterval is how often a long wait looks whether its server is still up.
	livenessInterval = time.Second
)

var errServerDown = errors.New("it has gone down")

// Verdicts says what is wrong with each shard that has been inspected: nil if it is sound.
// Only shard.ErrDamaged is proof of damage, but no shard with an error can be relied on.
type Verdicts map[cluster.Holding]error

// Sound is those of the holdings that were found sound.
func (v Verdicts) Sound(holdings []cluster.Holding) cluster.Location {
	var sound cluster.Location
	for _, h := range holdings {
		if err, inspected := v[h]; inspected && err == nil {
			sound.Holdings = append(sound.Holdings, h)
		}
	}
	return sound
}

// Stragglers is the servers that did not answer in time, and are not worth a second wait.
func (v Verdicts) Stragglers() []cluster.Refusal {
	var refusals []cluster.Refusal
	for h, err := range v {
		if errors.Is(err, errStraggled) {
			refusals = append(refusals, cluster.Refusal{Server: h.Server, Err: err})
		}
	}
	return refusals
}

// Inspect has the data servers read and check their shards of one content, all at once, and
// returns earlier with the new verdicts added. A shard that has a verdict is not read
// again, and no block crosses the network. Slow servers are waited for as in a write.
func Inspect(ctx context.Context, c *cluster.Cluster, holdings []cluster.Holding, earlier Verdicts) (Verdicts, error) {
	type outcome struct {
		holding cluster.Holding
		err     error
	}
	verdicts := make(Verdicts, len(holdings))
	maps.Copy(verdicts, earlier)
	inspecting, cancel := context.WithCancel(ctx)
	defer cancel()
	outcomes, waiting := make(chan outcome, len(holdings)), 0
	for _, h := range holdings {
		if _, inspected := verdicts[h]; !inspected {
			verdicts[h] = errStraggled
			waiting++
			go func() { outcomes <- outcome{h, readThrough(inspecting, h, h.Server.Store.Inspect)} }()
		}
	}

	start := time.Now()
	var straggling <-chan time.Time
	for ; waiting > 0; waiting-- {
		// Only a shard that was read in this call shows how long reading takes.
		select {
		case o := <-outcomes:
			verdicts[o.holding] = o.err
			if straggling == nil && o.err == nil && c.IsDurable(verdicts.Sound(holdings).Best().Layout) {
				straggling = time.After(straggleLimit + time.Since(start))
			}
		case <-straggling:
			return verdicts, nil
		}
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return verdicts, nil
}

// SetAside has the servers put away those of the shards that are damaged, so that nobody
// counts or reads them again. It is for content that has a sound set without them. What a
// server fails to put away is left to the scrub.
func SetAside(ctx context.Context, holdings []cluster.Holding) {
	var group sync.WaitGroup
	for _, h := range holdings {
		group.Go(func() { _ = readThrough(ctx, h, h.Server.Store.Verify) })
	}
	group.Wait()
}

// readThrough makes a call in which a server reads a whole shard. It returns when the server
// is down or too slow, even if the call is stuck on a disk.
func readThrough(ctx context.Context, h cluster.Holding, call func(context.Context, shard.ID) error) error {
	limit := roundLimit + time.Duration(erasure.MaxShardSize(h.Size)/slowestRead)*time.Second
	ctx, cancel := context.WithTimeoutCause(ctx, limit, errStraggled)
	defer cancel()
	answer := make(chan error, 1)
	go func() { answer <- call(ctx, h.ID) }()
	ticker := time.NewTicker(livenessInterval)
	defer ticker.Stop()
	for {
		select {
		case err := <-answer:
			return err
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-ticker.C:
			if !h.Server.Live() {
				return errServerDown
			}
		}
	}
}
