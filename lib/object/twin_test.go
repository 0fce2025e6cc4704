package object_test

import (
	"context"
	"io"
	"os"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/google/uuid"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
	"hexad/lib/transfer"
)

// The least sizes that take each way in.
const (
	offered  = 2*shard.StripeSize + 1
	whole    = shard.MaxOfferStripes*shard.StripeSize + 1
	streamed = shard.MaxRunStripes*shard.StripeSize + 1
)

// way stores data, which is stored as "old" already, as "new".
type way struct {
	name     string
	size     int
	hasBytes bool
	store    func(t *testing.T, rig *objecttest.Rig, data []byte) error
}

func putAs(shape func(*object.Body)) func(*testing.T, *objecttest.Rig, []byte) error {
	return func(t *testing.T, rig *objecttest.Rig, data []byte) error {
		body := objecttest.Body(data)
		shape(&body)
		_, err := rig.Store.Put(t.Context(), object.Draft{Name: "new"}, body)
		return err
	}
}

func uploadAs(mayReuse bool) func(*testing.T, *objecttest.Rig, []byte) error {
	return func(t *testing.T, rig *objecttest.Rig, data []byte) error {
		progress, err := rig.Store.BeginUpload(t.Context(), object.Draft{Name: "new"}, content.Sum(data), int64(len(data)),
			func(context.Context) (bool, error) { return mayReuse, nil })
		if err == nil && progress.Version == nil {
			_, err = send(t, rig.Store, progress.Token, 0, data)
		}
		return err
	}
}

func copyOld(t *testing.T, rig *objecttest.Rig, _ []byte) error {
	source, err := rig.Store.Stat(t.Context(), "old", 0)
	must(t, err)
	held, err := rig.Store.Hold(t.Context(), source.Parts)
	if err == nil {
		_, err = rig.Store.Commit(t.Context(), object.Draft{Name: "new"}, held)
	}
	return err
}

func waysIn() []way {
	stated := putAs(func(*object.Body) {})
	return []way{
		{"offer", offered, true, stated},
		{"whole body", whole, true, stated},
		{"stream", streamed, true, stated},
		{"stream whose hash comes last", streamed, true, putAs(func(b *object.Body) { b.Size, b.Digest = -1, content.Hash{} })},
		{"upload that may reuse", streamed, true, uploadAs(true)},
		{"upload that may not reuse", offered, true, uploadAs(false)},
		{"small copy", offered, false, copyOld},
		{"large copy", streamed, false, copyOld},
	}
}

// wantSound checks that content has a set of so many sound shards, and no damaged one.
func wantSound(t *testing.T, rig *objecttest.Rig, data []byte, shards int) {
	t.Helper()
	location, err := rig.Store.Locate(t.Context(), content.Sum(data))
	must(t, err)
	for _, h := range location.Holdings {
		must(t, h.Server.Store.Inspect(t.Context(), h.ID))
	}
	if got := location.Best().Layout.Count(); got != shards {
		t.Fatalf("the content has %d sound shards, want %d", got, shards)
	}
}

func interceptAll(rig *objecttest.Rig, wrap func(shard.Store) shard.Store) {
	for _, server := range rig.Servers {
		server.Intercept(wrap)
	}
}

func removeShards(t *testing.T, rig *objecttest.Rig, hash content.Hash, numbers ...int) {
	holders := rig.Holders(hash)
	for _, number := range numbers {
		server := holders[number]
		entry := func() shard.Entry {
			all := server.Shards()
			return all[slices.IndexFunc(all, func(e shard.Entry) bool { return e.Hash == hash })]
		}
		must(t, server.Disk().Mark(t.Context(), []shard.ID{entry().ID}))
		_, err := server.Disk().Purge(t.Context(), rig.Store.Cluster().ID(), []shard.Marked{{ID: entry().ID, Mark: entry().Mark, Surplus: true}})
		must(t, err)
	}
}

// storeOtherEdition stores content as another compressor would have, under the lowest edition.
func storeOtherEdition(t *testing.T, rig *objecttest.Rig, data []byte) {
	what := transfer.Content{Hash: content.Sum(data), Edition: 1, Size: int64(len(data))}
	writer, err := transfer.Create(t.Context(), rig.Store.Cluster(), what.Hash, shard.TempSpec{Size: what.Size}, cluster.Layout{})
	must(t, err)
	var state erasure.State
	for window := range slices.Chunk(data, shard.MaxRunStripes*shard.StripeSize) {
		run, err := rig.Store.Codec().Encode(&state, window)
		must(t, err)
		must(t, writer.Append(t.Context(), run, state, false))
	}
	must(t, writer.Commit(t.Context(), what))
	held, err := rig.Store.Relocate(t.Context(), []catalog.Part{{Hash: what.Hash, Size: what.Size}})
	must(t, err)
	_, err = rig.Store.Commit(t.Context(), object.Draft{Name: "old"}, held)
	must(t, err)
}

// badSectors cannot read one shard's blocks until that shard is written again.
type badSectors struct {
	shard.Store
	number int
	mended *sync.Map
}

func (b badSectors) check(id shard.ID) error {
	if _, mended := b.mended.Load(id); id.Number == b.number && !mended {
		return syscall.EIO
	}
	return nil
}

func (b badSectors) Inspect(ctx context.Context, id shard.ID) error {
	if err := b.check(id); err != nil {
		return err
	}
	return b.Store.Inspect(ctx, id)
}

func (b badSectors) Read(ctx context.Context, id shard.ID, first, count int64) (io.ReadCloser, error) {
	if err := b.check(id); err != nil {
		return nil, err
	}
	return b.Store.Read(ctx, id, first, count)
}

func (b badSectors) Put(ctx context.Context, info shard.Info, blocks []byte) error {
	b.mended.Store(info.ID, true)
	return b.Store.Put(ctx, info, blocks)
}

func (b badSectors) Offer(ctx context.Context, info shard.Info, blocks []byte) error {
	b.mended.Store(info.ID, true)
	return b.Store.Offer(ctx, info, blocks)
}

func (b badSectors) Commit(ctx context.Context, temp uuid.UUID, end shard.Position, info shard.Info) error {
	b.mended.Store(info.ID, true)
	return b.Store.Commit(ctx, temp, end, info)
}

// harm is done to a stored twin.
type harm struct {
	name         string
	readable     bool // whether the content can be read afterwards
	filesOnly    bool
	otherEdition bool
	do           func(t *testing.T, rig *objecttest.Rig, hash content.Hash)
}

func harms() []harm {
	rot := func(numbers ...int) func(*testing.T, *objecttest.Rig, content.Hash) {
		return func(_ *testing.T, rig *objecttest.Rig, hash content.Hash) { rig.Rot(hash, 1, numbers...) }
	}
	return []harm{
		{name: "three rotten", do: rot(0, 2, 5)},
		{name: "one rotten", readable: true, do: rot(5)},
		{name: "three of another edition rotten", otherEdition: true, do: rot(0, 1, 2)},
		{name: "one missing", readable: true, do: func(t *testing.T, rig *objecttest.Rig, hash content.Hash) { removeShards(t, rig, hash, 1) }},
		{name: "one missing and two rotten in different stripes", readable: true, do: func(t *testing.T, rig *objecttest.Rig, hash content.Hash) {
			rig.Rot(hash, 0, 0)
			rig.Rot(hash, 1, 1)
			removeShards(t, rig, hash, 2)
		}},
		{name: "one truncated and one with a block of other content", readable: true, filesOnly: true, do: func(t *testing.T, rig *objecttest.Rig, hash content.Hash) {
			truncated, _ := rig.FindBlock(hash, 3, 0)
			spliced, _ := rig.FindBlock(hash, 0, 0)
			data, err := os.ReadFile(spliced)
			must(t, err)
			data[shard.BlockHeaderSize]++
			shard.Block(data[:shard.MaxBlockSize]).Seal(0, 0, shard.StripeSize, false)
			must(t, os.WriteFile(spliced, data, 0o600))
			must(t, os.Truncate(truncated, shard.MaxBlockSize))
		}},
		{name: "two swapped and rotten", readable: true, filesOnly: true, do: func(t *testing.T, rig *objecttest.Rig, hash content.Hash) {
			one, _ := rig.FindBlock(hash, 0, 0)
			other, _ := rig.FindBlock(hash, 1, 0)
			rig.Rot(hash, 1, 0, 1)
			for _, move := range [][2]string{{one, one + ".moved"}, {other, one}, {one + ".moved", other}} {
				must(t, os.Rename(move[0], move[1]))
			}
		}},
		{name: "three on bad sectors", do: func(_ *testing.T, rig *objecttest.Rig, hash content.Hash) {
			holders := rig.Holders(hash)
			for number, server := range holders[:3] {
				server.Intercept(func(store shard.Store) shard.Store { return badSectors{store, number, new(sync.Map)} })
			}
		}},
	}
}

func TestEveryWayInHealsADamagedTwinOrIsRefused(t *testing.T) {
	for _, harm := range harms() {
		t.Run(harm.name, func(t *testing.T) {
			t.Parallel()
			rig := objecttest.New(t, objecttest.Options{})
			for i, way := range waysIn() {
				if harm.filesOnly && way.size < streamed {
					continue
				}
				t.Run(way.name, func(t *testing.T) {
					interceptAll(rig, nil)
					data := objecttest.Random(uint64(i), way.size)
					if harm.otherEdition {
						storeOtherEdition(t, rig, data)
					} else {
						rig.Put("old", data)
					}
					harm.do(t, rig, content.Sum(data))
					before := countVersions(t, rig.Store)
					err := way.store(t, rig, data)
					if !way.hasBytes && !harm.readable {
						if wantError(t, err, object.ErrContentGone); countVersions(t, rig.Store) != before {
							t.Fatal("a version refers to content that cannot be read")
						}
						return
					}
					must(t, err)
					wantObject(t, rig, "new", data)
					wantObject(t, rig, "old", data)
					if harm.name == "three on bad sectors" {
						interceptAll(rig, nil) // copies that the new set did not replace are still on them
					}
					wantSound(t, rig, data, shard.Count)
				})
			}
		})
	}
}
