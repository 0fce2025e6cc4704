package transfer

import (
	"context"
	"sync"
	"time"

	"github.com/google/uuid"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/shard"
)

const abortLimit = 3 * time.Second

// spread runs a step for each shard number that have lacks, on the best server
// that will take it and has not refused, and returns where the shards then are and
// who refused.
func spread(ctx context.Context, c *cluster.Cluster, key content.Hash, shardSize int64, have cluster.Layout, refusals []cluster.Refusal, do step) (cluster.Layout, []cluster.Refusal, error) {
	for {
		plan, err := c.Place(key, shardSize, have, refusals)
		if err != nil {
			return have, refusals, err
		}
		for number, server := range have {
			if server != nil {
				plan[number] = nil
			}
		}
		var refused []cluster.Refusal
		have, refused = round(ctx, c, plan, have, do)
		refusals = append(refusals, refused...)
		if ctx.Err() != nil {
			return have, refusals, context.Cause(ctx)
		}
		if len(refused) == 0 {
			return have, refusals, nil
		}
	}
}

// completable returns have, or nothing if its shards crowd one domain so that no
// others could make them durable, while a fresh set would be.
func completable(c *cluster.Cluster, key content.Hash, shardSize int64, have cluster.Layout) cluster.Layout {
	if have.Count() == 0 {
		return have
	}
	if _, err := c.Place(key, shardSize, have, nil); err == nil {
		return have
	}
	if _, err := c.Place(key, shardSize, cluster.Layout{}, nil); err != nil {
		return have
	}
	return cluster.Layout{}
}

// Put durably stores content that is one run long, adding to the shards of its
// edition that exist already. It takes over the run, and returns the layout.
func Put(ctx context.Context, c *cluster.Cluster, what Content, run erasure.Run, have cluster.Layout) (cluster.Layout, error) {
	return Mend(ctx, c, what, run, have, cluster.Layout{}, nil)
}

// Mend is Put for content with shards that cannot be relied on. The servers in over, which
// share no number and no server with have, are the first to be sent those shards, and
// replace their own. The servers that have refused are not asked.
func Mend(ctx context.Context, c *cluster.Cluster, what Content, run erasure.Run, have, over cluster.Layout, refusals []cluster.Refusal) (cluster.Layout, error) {
	shardSize := int64(len(run[0].B))
	put := func(ctx context.Context, number int, server *cluster.Server) error {
		return server.Store.Put(ctx, what.info(number), run[number].B)
	}
	if over.Count() > 0 {
		var refused []cluster.Refusal
		have, refused = round(ctx, c, over, have, put)
		refusals = append(refusals, refused...)
	}
	layout, refusals, err := spread(ctx, c, what.Hash, shardSize, completable(c, what.Hash, shardSize, have), refusals, put)
	// A step that was given up on may still be reading the run, which is then left
	// to the garbage collector.
	if len(refusals) == 0 {
		run.Release()
	}
	return layout, err
}

func (c Content) info(number int) shard.Info {
	return shard.Info{ID: shard.ID{Hash: c.Hash, Edition: c.Edition, Number: number}, Size: c.Size}
}

// Temp is one temp shard. Its JSON form is a stored format.
type Temp struct {
	Server string    `json:"server,omitempty"` // empty if the shard has none
	ID     uuid.UUID `json:"id,omitzero"`
}

// Temps is a content's temp shards, by number.
type Temps [shard.Count]Temp

// Writer streams one content into temp shards. A server that fails a step takes
// no further part. It is not for concurrent use.
type Writer struct {
	cluster  *cluster.Cluster
	opened   Temps // including those that have dropped out
	layout   cluster.Layout
	refusals []cluster.Refusal
	at       shard.Position
}

// Create opens temp shards on the servers that key picks, or on those in prefer.
func Create(ctx context.Context, c *cluster.Cluster, key content.Hash, spec shard.TempSpec, prefer cluster.Layout) (*Writer, error) {
	w := &Writer{cluster: c}
	var mu sync.Mutex
	ids := map[*cluster.Server]uuid.UUID{}
	create := func(ctx context.Context, number int, server *cluster.Server) error {
		spec := spec
		spec.Number = number
		id, err := server.Store.Create(ctx, spec)
		mu.Lock()
		defer mu.Unlock()
		ids[server] = id
		return err
	}
	for number, server := range prefer {
		if server != nil && server.Status().Draining {
			prefer[number] = nil
		}
	}
	shardSize := erasure.MaxShardSize(max(spec.Size, 0))
	// No server is asked twice: a late first answer would replace the second's id.
	have, refusals := round(ctx, c, completable(c, key, shardSize, prefer), cluster.Layout{}, create)
	layout, _, err := spread(ctx, c, key, shardSize, have, refusals, create)

	w.layout = layout
	mu.Lock()
	for number, server := range layout {
		if server != nil {
			w.opened[number] = Temp{Server: server.ID, ID: ids[server]}
		}
	}
	mu.Unlock()
	if err != nil {
		w.Abort(ctx)
		return nil, err
	}
	return w, nil
}

// Resume continues with temp shards that were created earlier, on those of their
// servers that are up.
func Resume(c *cluster.Cluster, temps Temps, at shard.Position) *Writer {
	w := &Writer{cluster: c, opened: temps, at: at}
	for number, temp := range temps {
		if server := c.Server(temp.Server); server != nil && server.Live() {
			w.layout[number] = server
		}
	}
	return w
}

// Temps lists the temp shards that have taken every step so far.
func (w *Writer) Temps() Temps {
	var temps Temps
	for number, server := range w.layout {
		if server != nil {
			temps[number] = w.opened[number]
		}
	}
	return temps
}

// Layout is the servers that have taken every step so far.
func (w *Writer) Layout() cluster.Layout { return w.layout }

// Append adds a run, which may be empty, that brings the encoding to state. It
// takes over the run.
func (w *Writer) Append(ctx context.Context, run erasure.Run, state erasure.State, sync bool) error {
	at, temps := w.at, w.opened
	w.at.Stripe, w.at.Offset = state.Stripe, state.Offset
	return w.step(ctx, func(ctx context.Context, number int, server *cluster.Server) error {
		var blocks []byte
		if b := run[number]; b != nil {
			defer b.Release()
			blocks = b.B
		}
		return server.Store.Append(ctx, temps[number].ID, at, blocks, sync)
	})
}

// Recount reports whether enough servers still have their temp shards for a durable commit. If so
// the others drop out, since they would answer a commit from an old copy that nobody has read.
func (w *Writer) Recount(ctx context.Context) bool {
	temps := w.opened
	layout, refused := round(ctx, w.cluster, w.layout, cluster.Layout{}, func(ctx context.Context, number int, server *cluster.Server) error {
		_, err := server.Store.StatTemp(ctx, temps[number].ID)
		return err
	})
	if !w.cluster.IsDurable(layout) {
		return false
	}
	w.layout, w.refusals = layout, append(w.refusals, refused...)
	return true
}

// Commit names the shards and makes them durable.
func (w *Writer) Commit(ctx context.Context, what Content) error {
	at, temps := w.at, w.opened
	return w.step(ctx, func(ctx context.Context, number int, server *cluster.Server) error {
		return server.Store.Commit(ctx, temps[number].ID, at, what.info(number))
	})
}

func (w *Writer) step(ctx context.Context, do step) error {
	if err := shortfall(ctx, w.cluster, w.layout, w.refusals); err != nil {
		return err
	}
	layout, refused := round(ctx, w.cluster, w.layout, cluster.Layout{}, do)
	w.layout, w.refusals = layout, append(w.refusals, refused...)
	return shortfall(ctx, w.cluster, w.layout, w.refusals)
}

// Abort removes every temp shard that can be reached, even if ctx has ended. Data
// servers and upkeep remove the others in time.
func (w *Writer) Abort(ctx context.Context) { w.abort(ctx, cluster.Layout{}) }

// AbortDropouts removes the temp shards of servers that have dropped out.
func (w *Writer) AbortDropouts(ctx context.Context) { w.abort(ctx, w.layout) }

func (w *Writer) abort(ctx context.Context, except cluster.Layout) {
	var layout cluster.Layout
	for number, temp := range w.opened {
		if server := w.cluster.Server(temp.Server); except[number] == nil && server != nil && server.State() == cluster.StateUp {
			layout[number] = server
		}
	}
	if layout.Count() == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortLimit)
	defer cancel()
	temps := w.opened
	round(ctx, w.cluster, layout, cluster.Layout{}, func(ctx context.Context, number int, server *cluster.Server) error {
		return server.Store.Abort(ctx, temps[number].ID)
	})
}
