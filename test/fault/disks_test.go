package fault

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/upkeep/report"
	"hexad/lib/vfs/faultfs"
	"hexad/test/harness"
)

// ail gives a server's disk some faults, in place of any that it had.
func (r *trial) ail(server *harness.Server, rules ...faultfs.Rule) {
	r.t.Helper()
	r.must(faultfs.SetRules(server.Env["HEXAD_FAULTS"], rules...))
}

func failSyncs(r *trial) {
	r.awaitWhole()
	server := r.Data[r.anyData()]
	r.ail(server, faultfs.Rule{Ops: []faultfs.Op{faultfs.OpSync, faultfs.OpSyncDir}, Errno: syscall.EIO})
	r.awaitWarning(0, report.DiskFailed)
	r.goesOn()
	r.awaitWhole()
	server.Kill()
	r.ail(server)
	r.must(server.Start(r.ctx))
}

func slowDisk(r *trial) {
	server := r.Data[r.anyData()]
	r.ail(server, faultfs.Rule{Ops: []faultfs.Op{faultfs.OpRead, faultfs.OpSync}, Delay: 300 * time.Millisecond})
	r.goesOn()
	r.ail(server)
}

// fillDisks fills two of the seven, which leaves a quorum, and then a third.
func fillDisks(r *trial) {
	full := faultfs.Rule{Ops: []faultfs.Op{faultfs.OpWrite}, Errno: syscall.ENOSPC}
	name, order := r.store(r.fresh(100)), r.random.Perm(len(r.Data))[:3]
	r.ail(r.Data[order[0]], full)
	r.ail(r.Data[order[1]], full)
	r.goesOn()
	r.ail(r.Data[order[2]], full)
	r.await(func(ctx context.Context) error {
		what, name := r.fresh(100), r.freshName()
		o := r.clients[0].put(name, what)
		if o.Outcome == done {
			r.violate("%s was acknowledged with four disks that have room", name)
		}
		if o.Status != http.StatusInsufficientStorage {
			return errors.New("want 507, got " + o.Problem)
		}
		return nil
	})
	r.readBack(name)
	for _, i := range order {
		r.ail(r.Data[i])
	}
}

func wipeServer(r *trial) {
	r.awaitWhole()
	server := r.Data[r.anyData()]
	r.wipe(server)
	r.must(server.Start(r.ctx))
	r.goesOn()
	r.awaitWhole()
}

func (r *trial) wipe(server *harness.Server) {
	r.t.Helper()
	server.Kill()
	r.must(errors.Join(os.RemoveAll(server.Root), os.RemoveAll(server.Env["HEXAD_FAULTS"])))
}

// victim is an object whose shards a trial damages.
type victim struct {
	name string
	hash content.Hash
	// sums are those of its six shards, when they were sound.
	sums [shard.Count]content.Hash
}

func (r *trial) victims(sizes ...int) []*victim {
	r.t.Helper()
	var victims []*victim
	for _, size := range sizes {
		what := r.fresh(size)
		v := &victim{name: r.store(what), hash: what.contents[0]}
		r.await(func(ctx context.Context) (err error) {
			v.sums, err = r.readShards(ctx, v.hash)
			return err
		})
		victims = append(victims, v)
	}
	return victims
}

// readShards requires exactly six shards, on six servers, and returns their sums.
func (r *trial) readShards(ctx context.Context, hash content.Hash) (sums [shard.Count]content.Hash, err error) {
	all, err := r.census(ctx)
	if err != nil {
		return sums, err
	}
	if !all.whole(hash) || len(all[hash]) != shard.Count {
		return sums, errors.New(all.describe(hash))
	}
	for _, p := range all[hash] {
		stream, err := r.keeper(p.server).Read(ctx, p.ID, 0, shard.Stripes(p.Size))
		if err != nil {
			return sums, err
		}
		blocks, err := io.ReadAll(stream)
		if err := errors.Join(err, stream.Close()); err != nil {
			return sums, err
		}
		sums[p.Number] = content.Sum(blocks)
	}
	return sums, nil
}

// damage lets harm loose on the victims' shards, which it gets by victim and number.
// The data servers are frozen meanwhile, so that no shard moves. Each victim must
// stay readable, and a scrub must leave its shards as they were.
func (r *trial) damage(victims []*victim, harm func(extents [][shard.Count]harness.Extent) error) {
	r.t.Helper()
	r.await(func(ctx context.Context) error {
		all, err := r.census(ctx)
		if err != nil {
			return err
		}
		for _, server := range r.Data {
			defer r.freeze(server)()
		}
		extents := make([][shard.Count]harness.Extent, len(victims))
		for i, v := range victims {
			for _, p := range all[v.hash] {
				found, err := harness.FindShards(p.server.Root, v.hash)
				at := slices.IndexFunc(found, func(e harness.Extent) bool { return e.Number == p.Number })
				if at < 0 || !all.whole(v.hash) {
					return errors.Join(fmt.Errorf("%s is on the move", v.name), err)
				}
				extents[i][p.Number] = found[at]
			}
		}
		r.must(harm(extents))
		return nil
	})
	for _, v := range victims {
		r.readBack(v.name)
	}
	r.await(func(ctx context.Context) error {
		_, err := pass(ctx, r.API[r.anyAPI()], report.Scrub, report.Request{})
		return err
	})
	for _, v := range victims {
		r.await(func(ctx context.Context) error {
			sums, err := r.readShards(ctx, v.hash)
			if err == nil && sums != v.sums {
				err = fmt.Errorf("the shards of %s are not as they were", v.name)
			}
			return err
		})
	}
}

// flipBits hits one data shard, which reads meet, and one of parity, which they need not.
func flipBits(r *trial) {
	r.damage(r.victims(1000, 200_000, fileSize), func(extents [][shard.Count]harness.Extent) (err error) {
		for _, shards := range extents {
			for _, number := range []int{r.random.IntN(shard.DataShards), shard.DataShards + r.random.IntN(shard.ParityShards)} {
				err = errors.Join(err, shards[number].Flip(r.random.Int64N(shards[number].Length)))
			}
		}
		return err
	})
}

func truncateShards(r *trial) {
	r.damage(r.victims(fileSize), func(extents [][shard.Count]harness.Extent) error {
		order, shards := r.random.Perm(shard.Count), extents[0]
		return errors.Join(os.Truncate(shards[order[0]].Path, 0), os.Truncate(shards[order[1]].Path, shards[order[1]].Length/2))
	})
}

// truncateVolumes cuts all of one server's volumes in the middle of some needle.
func truncateVolumes(r *trial) {
	r.awaitWhole()
	server := r.Data[r.anyData()]
	r.must(server.Stop(r.ctx))
	paths, err := filepath.Glob(filepath.Join(server.Root, "volumes", "*.dat"))
	if r.must(err); len(paths) == 0 {
		r.t.Fatalf("%s has no volume", server.Name)
	}
	for _, path := range paths {
		info, err := os.Stat(path)
		r.must(err)
		r.must(os.Truncate(path, info.Size()-info.Size()/4))
	}
	r.must(server.Start(r.ctx))
	r.awaitWhole()
}

// swapShards exchanges two shards of one content, and the same shard of two contents
// of one size, in which every block's own checksum is right.
func swapShards(r *trial) {
	swap := func(a, b harness.Extent) error {
		first, firstErr := os.ReadFile(a.Path)
		second, secondErr := os.ReadFile(b.Path)
		return errors.Join(firstErr, secondErr, os.WriteFile(a.Path, second, 0o600), os.WriteFile(b.Path, first, 0o600))
	}
	r.damage(r.victims(fileSize, fileSize, fileSize), func(extents [][shard.Count]harness.Extent) error {
		order := r.random.Perm(shard.DataShards)
		return errors.Join(swap(extents[0][order[0]], extents[0][order[1]]), swap(extents[1][order[2]], extents[2][order[2]]))
	})
}

// drainServer moves a server's shards away, and back, under the clients' feet. It
// does not wait for the garbage there, nor for uploads that have been abandoned.
func drainServer(r *trial) {
	server := r.Data[r.anyData()]
	address, owed := server.Env["ADVERTISE_ADDRESS"], r.history.owed()
	r.await(func(ctx context.Context) error {
		result, err := pass(ctx, r.API[0], report.Drain, report.Request{Server: address})
		all, still := r.takeCensus(), r.history.owed()
		for id, hash := range owed {
			for _, part := range r.library.find(hash).contents {
				if still[id] != "" && slices.ContainsFunc(all[part], func(p placed) bool { return p.server == server }) {
					return errors.Join(fmt.Errorf("the drain is %s, %v: %s", result.Outcome, result.Problems, all.describe(part)), err)
				}
			}
		}
		return err
	})
	server.Kill()
	r.awaitWhole()
	r.must(server.Start(r.ctx))
	r.await(func(ctx context.Context) error {
		_, err := pass(ctx, r.API[1], report.Drain, report.Request{Server: address, Cancel: true})
		return err
	})
}
