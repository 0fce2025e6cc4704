package object

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/shard"
	"hexad/lib/transfer"
)

// twin is what the data servers already have of content that is being written or referred
// to, which may be nothing. A shard counts only once its server has read it and found it
// sound. A twin is a value: locating or inspecting it gives a new one.
type twin struct {
	contents *contents
	hash     content.Hash
	located  cluster.Location
	since    time.Time // when the locate began
	verdicts transfer.Verdicts
}

func (c *contents) twinOf(hash content.Hash) twin { return twin{contents: c, hash: hash} }

func contentOf(hash content.Hash, set cluster.Set) transfer.Content {
	return transfer.Content{Hash: hash, Edition: set.Edition, Size: set.Size}
}

// locate finds the shards, and clears their marks.
func (t twin) locate(ctx context.Context) (_ twin, err error) {
	t.since = time.Now()
	t.located, err = t.contents.cluster.Locate(ctx, t.hash)
	return t, err
}

// inspect has those of the located shards read that have not been.
func (t twin) inspect(ctx context.Context) (_ twin, err error) {
	if len(t.located.Holdings) > 0 {
		t.verdicts, err = transfer.Inspect(ctx, t.contents.cluster, t.located.Holdings, t.verdicts)
	}
	return t, err
}

// examine locates and inspects. A second time, it reads only shards that are new.
func (t twin) examine(ctx context.Context) (twin, error) {
	t, err := t.locate(ctx)
	if err != nil {
		return t, err
	}
	return t.inspect(ctx)
}

func (t twin) sound() cluster.Location { return t.verdicts.Sound(t.located.Holdings) }

// durable reports whether the sound shards are enough to acknowledge a write.
func (t twin) durable() bool { return t.contents.cluster.IsDurable(t.sound().Best().Layout) }

// equals reports whether the twin is durable, and as good as a new set of so many shards.
func (t twin) equals(shards int) bool {
	return t.durable() && t.sound().Best().Layout.Count() >= shards
}

// protected reports whether the sound shards are all that a new write would make.
func (t twin) protected() bool { return t.cannotGain(t.sound().Best()) }

// looksProtected reports whether the twin is protected if every located shard is sound.
func (t twin) looksProtected() bool { return t.cannotGain(t.located.Best()) }

// awaitsServers reports whether the twin is durable, has no unsound shard, and may have
// those that it lacks on servers that did not answer.
func (t twin) awaitsServers() bool {
	return !t.located.Complete && t.durable() && len(t.sound().Holdings) == len(t.located.Holdings)
}

// cannotGain reports whether a set is durable, and no server could take a shard that it lacks.
func (t twin) cannotGain(set cluster.Set) bool {
	members, count := t.contents.cluster, set.Layout.Count()
	if durable := members.IsDurable(set.Layout); !durable || count == shard.Count {
		return durable
	}
	possible, err := members.Place(t.hash, erasure.MaxShardSize(set.Size), set.Layout, t.verdicts.Stragglers())
	return err == nil && possible.Count() == count
}

// keep holds a durable twin as it is.
func (t twin) keep(ctx context.Context) Held {
	set := t.sound().Best()
	return t.accept(ctx, contentOf(t.hash, set), set.Layout)
}

// accept holds a durable set of sound shards, and has the damaged ones that it replaces set aside.
// Those would keep the readers of older versions from moving to this set's edition, and upkeep
// could take them for the set to keep. One that the set lacks stays: its other blocks still count.
func (t twin) accept(ctx context.Context, what transfer.Content, layout cluster.Layout) Held {
	var damaged []cluster.Holding
	for _, h := range t.located.Holdings {
		replaced := h.Edition != what.Edition || layout[h.Number] != nil
		if errors.Is(t.verdicts[h], shard.ErrDamaged) && replaced && !inSet(h, what, layout) {
			damaged = append(damaged, h)
		}
	}
	transfer.SetAside(ctx, damaged)
	return t.contents.held(what, layout, t.since)
}

func inSet(h cluster.Holding, what transfer.Content, layout cluster.Layout) bool {
	return h.Edition == what.Edition && layout[h.Number] == h.Server
}

// mend stores the shards of a whole body that the twin has no sound copy of, in the places of
// the unsound ones if it can. It takes over the run.
func (t twin) mend(ctx context.Context, what transfer.Content, run erasure.Run) (Held, error) {
	have, stragglers := t.sound().Set(what.Edition).Layout, t.verdicts.Stragglers()
	var over cluster.Layout
	for _, h := range t.located.Holdings {
		taken := have[h.Number] != nil || over[h.Number] != nil || have.Has(h.Server) || over.Has(h.Server)
		slow := slices.ContainsFunc(stragglers, func(r cluster.Refusal) bool { return r.Server == h.Server })
		if h.Edition == what.Edition && !taken && !slow && !h.Server.Status().Draining {
			over[h.Number] = h.Server
		}
	}
	layout, err := transfer.Mend(ctx, t.contents.cluster, what, run, have, over, stragglers)
	switch {
	case err == nil:
		return t.accept(ctx, what, layout), nil
	case t.durable():
		return t.keep(ctx), nil
	}
	return Held{}, err
}

// commit names a writer's temp shards, unless the twin is as good as they are. It reports
// whether it did; if not, they are the caller's to remove.
func (t twin) commit(ctx context.Context, writer *transfer.Writer, what transfer.Content) (held Held, named bool, err error) {
	if t.protected() || t.equals(writer.Layout().Count()) {
		return t.keep(ctx), false, nil
	}
	if err := writer.Commit(ctx, what); err != nil {
		// Another finisher of an upload may have found the content stored, and removed the temps.
		if now, lookErr := t.examine(ctx); lookErr == nil && now.durable() {
			return now.keep(ctx), false, nil
		}
		return Held{}, false, err
	}
	layout, err := t.confirm(ctx, what, writer.Layout())
	if err != nil {
		return Held{}, true, err
	}
	return t.accept(ctx, what, layout), true, nil
}

// confirm inspects the committed shards that were to replace unsound ones, and returns the layout
// without those that did not. A server that has lost its temp shard answers a commit from the old copy.
func (t twin) confirm(ctx context.Context, what transfer.Content, layout cluster.Layout) (cluster.Layout, error) {
	var set []cluster.Holding
	trusted := transfer.Verdicts{}
	for number, server := range layout {
		if server == nil {
			continue
		}
		h := cluster.Holding{Server: server, Info: shard.Info{ID: shard.ID{Hash: what.Hash, Edition: what.Edition, Number: number}, Size: what.Size}}
		if set = append(set, h); t.verdicts[h] == nil {
			trusted[h] = nil
		}
	}
	verdicts, err := transfer.Inspect(ctx, t.contents.cluster, set, trusted)
	if err != nil {
		return layout, err
	}
	layout = verdicts.Sound(set).Best().Layout
	if err := t.contents.cluster.Durable(layout); err != nil {
		return layout, fmt.Errorf("unsound shards of %s could not be replaced: %w", t.hash, err)
	}
	return layout, nil
}
