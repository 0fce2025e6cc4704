package upkeep

import (
	"context"
	"fmt"

	"hexad/lib/cluster"
	"hexad/lib/upkeep/internal/dataservers"
	"hexad/lib/upkeep/internal/progress"
	"hexad/lib/upkeep/report"
)

// drainRounds bounds the surveys of one drain. A second picks up what was written
// before every API server had heard of it.
const drainRounds = 3

// drainer is one pass that empties a server, or changes whether it is to be emptied.
type drainer struct {
	request  report.Request
	progress *progress.Tracker
	servers  *dataservers.Set
	cluster  *cluster.Cluster
	move     func(ctx context.Context, phase string, only *cluster.Server) error
	forget   func(ctx context.Context, id string) error
	seal     func(context.Context) error // the journal's tails on servers that are draining
}

// serverToDrain finds the server that a request names, and checks that it can be done.
func serverToDrain(members *cluster.Cluster, request report.Request) (*cluster.Server, error) {
	for _, s := range members.Servers() {
		switch {
		case s.Address != request.Server && s.ID != request.Server:
		case request.Forget && s.State() != cluster.StateDown:
			return nil, fmt.Errorf("%w: %s is running; drain it and stop it before it is forgotten", ErrBadRequest, s.Address)
		case !request.Forget && !s.Live():
			return nil, fmt.Errorf("%w: %s is %s; start it, or use --forget if it is gone for good", ErrBadRequest, s.Address, s.State())
		default:
			return s, nil
		}
	}
	return nil, fmt.Errorf("%w: no data server has the address or id %q; `hexad status` lists them", ErrBadRequest, request.Server)
}

func (d *drainer) setDraining(ctx context.Context, server *cluster.Server, draining bool) error {
	err := dataservers.Call(ctx, server, dataservers.CallLimit, func(ctx context.Context) error { return server.Store.SetDraining(ctx, draining) })
	if err != nil {
		return fmt.Errorf("telling %s: %w", server.Address, err)
	}
	return d.cluster.Refresh(ctx)
}

// run empties a server. The server remembers that it is draining, so the
// schedule finishes the work if this pass does not.
func (d *drainer) run(ctx context.Context) error {
	server, err := serverToDrain(d.cluster, d.request)
	switch {
	case err != nil:
		return err
	case d.progress.DryRun():
		d.progress.Count(report.Counts{Moved: server.Status().Shards, WrittenBytes: server.Status().Stored})
		return d.checkRoom(server)
	case d.request.Forget:
		return d.forget(ctx, server.ID)
	case d.request.Cancel:
		return d.setDraining(ctx, server, false)
	}
	if err := d.checkRoom(server); err != nil {
		return err
	}
	if err := d.setDraining(ctx, server, true); err != nil {
		return err
	}
	for round, before := 1, server.Status().Shards; ; round++ {
		if err := d.seal(ctx); err != nil {
			d.progress.Problem("moving the journal: %v", err)
		}
		if err := d.move(ctx, "emptying "+server.Address, server); err != nil {
			return err
		}
		left, uploads, err := remainder(ctx, server)
		if err != nil {
			return fmt.Errorf("asking %s what is left: %w", server.Address, err)
		}
		if left == 0 || left >= before || round == drainRounds {
			err := d.cluster.Refresh(ctx)
			d.noteRemainder(server, left, uploads)
			return err
		}
		before = left
		d.progress.Amend(func(state *report.Pass) {
			state.Counts.Examined, state.Counts.Pending, state.Problems = 0, 0, nil
		})
	}
}

// checkRoom refuses a drain that could not end, since it would take a server away
// from new writes for nothing.
func (d *drainer) checkRoom(server *cluster.Server) error {
	v := d.servers.View()
	var others []*cluster.Server
	var free int64
	for _, s := range append(v.Present, v.Away...) {
		if s != server && !s.Status().Draining {
			others, free = append(others, s), free+s.Status().Free
		}
	}
	layout := cluster.Layout{}.Fill([32]byte{}, others)
	switch {
	case layout.Count() < len(layout):
		return fmt.Errorf("each content needs six servers, and only %d would be left; add one first", len(others))
	case free < server.Status().Stored:
		return fmt.Errorf("%s holds %d bytes, and the other servers have room for %d; add one first", server.Address, server.Status().Stored, free)
	}
	return d.cluster.Durable(layout)
}

func remainder(ctx context.Context, server *cluster.Server) (shards int64, uploads int, err error) {
	err = dataservers.Call(ctx, server, dataservers.CallLimit, func(ctx context.Context) error {
		// Temps first: one that is committed in between is then counted as a shard.
		temps, err := server.Store.Temps(ctx)
		if err != nil {
			return err
		}
		status, err := server.Store.Status(ctx)
		shards, uploads = status.Shards, len(temps)
		return err
	})
	return shards, uploads, err
}

func (d *drainer) noteRemainder(server *cluster.Server, shards int64, uploads int) {
	if shards > 0 && d.progress.Snapshot().Counts.Pending == 0 {
		d.progress.Problem("%s still has %d shards that nothing referred to; `hexad gc --wait` removes them", server.Address, shards)
	}
	if tails := server.Status().Journal.Tails; tails > 0 {
		d.progress.Problem("%s still has %d tails of the journal; they go when their segments have six shards", server.Address, tails)
	}
	if uploads > 0 {
		d.progress.Problem("%s still takes part in %d uploads; their shards move when they end", server.Address, uploads)
	}
}
