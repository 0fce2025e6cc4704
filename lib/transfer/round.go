package transfer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"hexad/lib/cluster"
	"hexad/lib/shard"
)

const (
	// straggleLimit is how much longer the other servers are waited for, once
	// enough have answered to make a write durable.
	straggleLimit = 3 * time.Second
	// roundLimit bounds one step of a write.
	roundLimit = 60 * time.Second
)

var errStraggled = errors.New("it did not answer in time")

// step is one call to the server that has a shard number. It may outlive its
// round, so it must own whatever memory it uses.
type step func(ctx context.Context, number int, server *cluster.Server) error

// round runs a step on each server in the layout at once. It returns those that
// succeeded, added to done, and those that did not. The end of ctx is held against
// no server.
func round(ctx context.Context, c *cluster.Cluster, layout, done cluster.Layout, do step) (cluster.Layout, []cluster.Refusal) {
	stepping, cancel := context.WithTimeout(ctx, roundLimit)
	defer cancel()
	type outcome struct {
		number int
		err    error
	}
	outcomes := make(chan outcome, shard.Count)
	for number, server := range layout {
		if server != nil {
			go func() {
				growStack(0)
				outcomes <- outcome{number, do(stepping, number, server)}
			}()
		}
	}

	var refusals []cluster.Refusal
	refuse := func(server *cluster.Server, err error) {
		refusals = append(refusals, cluster.Refusal{Server: server, Full: errors.Is(err, shard.ErrNoSpace), Err: err})
		if ctx.Err() == nil && !answered(err) {
			server.Missed()
		}
	}
	start := time.Now()
	var straggling <-chan time.Time
	for layout.Count() > 0 {
		if straggling == nil && c.IsDurable(done) {
			// When everyone is slow, the last one is not a straggler.
			straggling = time.After(straggleLimit + time.Since(start))
		}
		select {
		case o := <-outcomes:
			if o.err == nil {
				done[o.number] = layout[o.number]
			} else {
				refuse(layout[o.number], o.err)
			}
			layout[o.number] = nil
			continue
		case <-straggling:
		case <-stepping.Done():
		}
		for _, server := range layout {
			if server != nil {
				refuse(server, errStraggled)
			}
		}
		break
	}
	return done, refusals
}

// answered reports whether an error is a working server's considered answer.
func answered(err error) bool {
	for _, answer := range []error{shard.ErrNoSpace, shard.ErrNotFound, shard.ErrStaleEpoch, shard.ErrOffset, shard.ErrInvalid, shard.ErrDamaged, shard.ErrOtherShard} {
		if errors.Is(err, answer) {
			return true
		}
	}
	return false
}

// shortfall says why the servers that are left cannot make a write durable, if
// they cannot.
func shortfall(ctx context.Context, c *cluster.Cluster, left cluster.Layout, refusals []cluster.Refusal) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	full := 0
	for _, refusal := range refusals {
		if errors.Is(refusal.Err, shard.ErrStaleEpoch) {
			return refusal.Err
		}
		if refusal.Full {
			full++
		}
	}
	err := c.Durable(left)
	switch {
	case err == nil || len(refusals) == 0:
		return err
	case full > 0 && left.Count()+full >= c.Quorum():
		return fmt.Errorf("%w: %d ran out of space; delete objects or add a disk", cluster.ErrNoSpace, full)
	}
	last := refusals[len(refusals)-1]
	return fmt.Errorf("%w (%s: %s)", err, last.Server.Address, last.Err.Error())
}
