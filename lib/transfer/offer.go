package transfer

import (
	"context"
	"errors"
	"slices"
	"time"

	"hexad/lib/cluster"
	"hexad/lib/erasure"
	"hexad/lib/shard"
)

// offerLimit is how long servers may take over an offer. A write that gets no
// quorum in that time starts again the ordinary way, which is more patient.
const offerLimit = 5 * time.Second

// Offer stores small content on a cluster of just six servers, in one round trip.
// It reaches every server, as a locate would, and only one that has nothing of the
// content adds a shard. One that has the shard checks it, and replaces it if it is damaged.
//
// It takes over the run. False means that the content is not known to be durable,
// and must be located.
func Offer(ctx context.Context, c *cluster.Cluster, what Content, run erasure.Run, everyone cluster.Layout) (cluster.Layout, bool) {
	// Releases that know no format levels accept a copy that they have without reading it.
	if slices.ContainsFunc(everyone[:], func(server *cluster.Server) bool { return server != nil && server.Status().MaxLevel == 0 }) {
		run.Release()
		return cluster.Layout{}, false
	}
	ctx, cancel := context.WithTimeout(ctx, offerLimit)
	defer cancel()
	layout, refusals := round(ctx, c, everyone, cluster.Layout{}, func(ctx context.Context, number int, server *cluster.Server) error {
		return server.Store.Offer(ctx, what.info(number), run[number].B)
	})
	// A step that was given up on may still be reading the run.
	if len(refusals) == 0 {
		run.Release()
	}
	elsewhere := slices.ContainsFunc(refusals, func(r cluster.Refusal) bool { return errors.Is(r.Err, shard.ErrOtherShard) })
	return layout, c.IsDurable(layout) && !elsewhere
}
