package object_test

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
)

// costs counts the calls that read or store a whole shard.
type costs struct{ inspected, stored atomic.Int64 }

type metered struct {
	shard.Store
	*costs
}

func meter(rig *objecttest.Rig) *costs {
	c := new(costs)
	interceptAll(rig, func(store shard.Store) shard.Store { return metered{store, c} })
	return c
}

func (m metered) Inspect(ctx context.Context, id shard.ID) error {
	m.inspected.Add(1)
	return m.Store.Inspect(ctx, id)
}

func (m metered) Put(ctx context.Context, info shard.Info, blocks []byte) error {
	m.stored.Add(1)
	return m.Store.Put(ctx, info, blocks)
}

func (m metered) Commit(ctx context.Context, temp uuid.UUID, end shard.Position, info shard.Info) error {
	m.stored.Add(1)
	return m.Store.Commit(ctx, temp, end, info)
}

func (c *costs) want(t *testing.T, what string, inspected, stored int64) {
	t.Helper()
	if i, s := c.inspected.Swap(0), c.stored.Swap(0); i != inspected || s != stored {
		t.Fatalf("%s: %d shards were inspected and %d stored, want %d and %d", what, i, s, inspected, stored)
	}
}

func TestASoundTwinIsReadOnceAndNotStoredAgain(t *testing.T) {
	t.Parallel()
	rig := objecttest.New(t, objecttest.Options{Servers: 7}) // so that nothing is offered
	cost := meter(rig)
	for i, way := range waysIn() {
		data := objecttest.Random(uint64(i), way.size)
		version := rig.Put("old", data)
		cost.want(t, "new content", 0, shard.Count)
		must(t, way.store(t, rig, data))
		cost.want(t, way.name, shard.Count, 0)
		_, err := rig.Store.Relocate(t.Context(), version.Parts)
		must(t, err)
		cost.want(t, "Relocate", 0, 0)
		wantHeld(t, rig, (i+1)*shard.Count, 0)
	}
}

func TestAWholeBodyReplacesOnlyTheDamagedShardsAndInTheirPlaces(t *testing.T) {
	t.Parallel()
	rig := objecttest.New(t, objecttest.Options{})
	data := objecttest.Random(1, whole)
	rig.Put("old", data)
	rig.Rot(content.Sum(data), 0, 1, 4)
	holders := rig.Holders(content.Sum(data))
	for range 4 {
		rig.AddServer()
	}
	cost := meter(rig)
	rig.Put("new", data)
	cost.want(t, "healing", shard.Count, 2)
	if wantSound(t, rig, data, shard.Count); rig.Holders(content.Sum(data)) != holders {
		t.Fatal("shards have moved")
	}
}

// full has no room for anything.
type full struct{ shard.Store }

func (full) Put(context.Context, shard.Info, []byte) error   { return shard.ErrNoSpace }
func (full) Offer(context.Context, shard.Info, []byte) error { return shard.ErrNoSpace }
func (full) Create(context.Context, shard.TempSpec) (uuid.UUID, error) {
	return uuid.Nil, shard.ErrNoSpace
}

func TestATwinThatCannotBeHealedNeedsAQuorumOfSoundShards(t *testing.T) {
	t.Parallel()
	rig := objecttest.New(t, objecttest.Options{})
	for i, way := range waysIn() {
		if way.name == "stream whose hash comes last" || way.name == "upload that may not reuse" {
			continue // these need room before they know of a twin
		}
		data := objecttest.Random(uint64(i), way.size)
		interceptAll(rig, nil)
		rig.Put("old", data)
		interceptAll(rig, func(store shard.Store) shard.Store { return full{store} })
		rig.Rot(content.Sum(data), 0, 0)
		must(t, way.store(t, rig, data))
		location, err := rig.Store.Locate(t.Context(), content.Sum(data))
		if must(t, err); len(location.Holdings) != shard.Count {
			t.Fatalf("%s: %d shards are left, though nothing replaced the damaged one", way.name, len(location.Holdings))
		}

		rig.Rot(content.Sum(data), 0, 1)
		want := cluster.ErrNoSpace
		if !way.hasBytes {
			want = object.ErrContentGone
		}
		wantError(t, way.store(t, rig, data), want)
	}
}

// waiting answers no inspection until a channel is closed.
type waiting struct {
	shard.Store
	until <-chan struct{}
}

func (w waiting) Inspect(ctx context.Context, id shard.ID) error {
	select {
	case <-w.until:
		return w.Store.Inspect(ctx, id)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// atEnd is an empty reader that runs a function.
type atEnd func()

func (f atEnd) Read([]byte) (int, error) {
	f()
	return 0, io.EOF
}

// putThen puts data as "new", and runs last when all of it has been read.
func putThen(t *testing.T, rig *objecttest.Rig, data []byte, last func()) error {
	return putAs(func(b *object.Body) { b.Reader = io.MultiReader(b.Reader, atEnd(sync.OnceFunc(last))) })(t, rig, data)
}

func TestABodyDoesNotWaitForASlowInspectionAndStillHeals(t *testing.T) {
	for name, rotten := range map[string][]int{"sound": nil, "rotten": {0, 1, 2}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rig := objecttest.New(t, objecttest.Options{})
			data, read, cost := objecttest.Random(1, streamed), make(chan struct{}), new(costs)
			rig.Put("old", data)
			rig.Rot(content.Sum(data), shard.MaxRunStripes-1, rotten...)
			interceptAll(rig, func(store shard.Store) shard.Store { return metered{waiting{store, read}, cost} })
			must(t, putThen(t, rig, data, func() { close(read) }))
			cost.want(t, name, int64(shard.Count+len(rotten)), int64(2*len(rotten)))
			wantSound(t, rig, data, shard.Count)
			wantHeld(t, rig, shard.Count, 0)
		})
	}
}

func TestAServerThatNeverAnswersAnInspectionIsOvertaken(t *testing.T) {
	t.Parallel()
	rig := objecttest.New(t, objecttest.Options{})
	data := objecttest.Random(1, whole)
	rig.Put("old", data)
	rig.Servers[0].Intercept(func(store shard.Store) shard.Store { return waiting{store, nil} })
	rig.Put("new", data)
	if suspects := rig.Store.Suspects(); len(suspects) == 0 || (<-suspects).Hash != content.Sum(data) {
		t.Fatal("no repair was asked for")
	}
}

// forgetful loses each temp shard just before its commit, as a server that restarts does.
type forgetful struct{ shard.Store }

func (f forgetful) Commit(ctx context.Context, temp uuid.UUID, end shard.Position, info shard.Info) error {
	if err := f.Abort(ctx, temp); err != nil {
		return err
	}
	return f.Store.Commit(ctx, temp, end, info)
}

func TestACommitThatIsAnsweredFromADamagedCopyDoesNotCount(t *testing.T) {
	t.Parallel()
	rig := objecttest.New(t, objecttest.Options{})
	data := objecttest.Random(1, streamed)
	rig.Put("old", data)
	rig.Rot(content.Sum(data), 0, 0, 1, 2)
	interceptAll(rig, func(store shard.Store) shard.Store { return forgetful{store} })
	wantError(t, putThen(t, rig, data, func() {}), cluster.ErrTooFewServers)
	wantError(t, uploadAs(true)(t, rig, data), cluster.ErrTooFewServers)
}

func TestATwinThatIsLostWhileTheBodyIsReadIsNotAcknowledged(t *testing.T) {
	t.Parallel()
	rig := objecttest.New(t, objecttest.Options{})
	data := objecttest.Random(1, streamed)
	rig.Put("old", data)
	err := putThen(t, rig, data, func() {
		for _, server := range rig.Servers[:3] {
			server.Stop()
		}
	})
	if !object.Temporary(err) {
		t.Fatalf("got error %v, want one that asks for another try", err)
	}
}

// firstRelease is a data server that knows no format levels, and accepts an offer of a shard
// that it has without reading its copy.
type firstRelease struct{ shard.Store }

func (f firstRelease) Status(ctx context.Context) (shard.Status, error) {
	status, err := f.Store.Status(ctx)
	status.Level, status.MaxLevel = 0, 0
	return status, err
}

func (f firstRelease) Offer(ctx context.Context, info shard.Info, blocks []byte) error {
	if have, err := f.Locate(ctx, []content.Hash{info.Hash}); err != nil || len(have) > 0 {
		return err
	}
	return f.Store.Offer(ctx, info, blocks)
}

func TestSmallContentIsHealedOnServersOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	rig := objecttest.New(t, objecttest.Options{})
	data := objecttest.Random(1, offered)
	rig.Put("old", data)
	rig.Rot(content.Sum(data), 0, 0, 1, 2)
	old := rig.Holders(content.Sum(data))[0]
	old.Intercept(func(store shard.Store) shard.Store { return firstRelease{store} })
	objecttest.Eventually(t, "the server's release is known", func() bool {
		must(t, rig.Store.Cluster().Refresh(t.Context()))
		return rig.Store.Cluster().Expected(content.Sum(data))[0].Status().MaxLevel == 0
	})
	rig.Put("new", data)
	wantSound(t, rig, data, shard.Count)
}

func TestACompletionMendsItsPartsOrWaitsForThemToBePutAgain(t *testing.T) {
	t.Parallel()
	rig := objecttest.New(t, objecttest.Options{})
	one, two := objecttest.Random(1, 300), objecttest.Random(2, 300)
	upload, err := rig.Store.BeginMultipart(t.Context(), "a", catalog.Attributes{})
	must(t, err)
	completion := object.Completion{Name: "a", ID: upload.ID, Draft: plainDraft}
	put := func(number int, data []byte) object.PartLabel {
		held, err := rig.Store.Write(t.Context(), objecttest.Body(data))
		must(t, err)
		_, err = rig.Store.PutPart(t.Context(), upload, object.PartLabel{Number: number}, held)
		must(t, err)
		return object.PartLabel{Number: number}
	}
	completion.Parts = []object.PartLabel{put(1, one), put(2, two), put(3, one)}
	rig.Rot(content.Sum(two), 0, 0, 1, 2)
	_, err = rig.Store.CompleteMultipart(t.Context(), completion)
	wantError(t, err, object.ErrContentGone)

	put(2, two)
	rig.Rot(content.Sum(one), 0, 0, 4)
	_, err = rig.Store.CompleteMultipart(t.Context(), completion)
	must(t, err)
	wantObject(t, rig, "a", append(append(one[:300:300], two...), one...))
	wantSound(t, rig, one, shard.Count)
	wantSound(t, rig, two, shard.Count)
}

func plainDraft(object.Multipart, []object.StoredPart) (object.Draft, error) {
	return object.Draft{}, nil
}

func TestALargeCompletionReadsItsFirstGibibyteAndItsOldParts(t *testing.T) {
	t.Parallel()
	now := time.Now()
	rig := objecttest.New(t, objecttest.Options{Now: func() time.Time { return now }})
	upload, err := rig.Store.BeginMultipart(t.Context(), "a", catalog.Attributes{})
	must(t, err)
	completion := object.Completion{Name: "a", ID: upload.ID, Draft: plainDraft, Parts: make([]object.PartLabel, 4)}
	for _, number := range []int{4, 1, 2, 3} {
		held, err := rig.Store.Write(t.Context(), objecttest.Body([]byte{byte(number)}))
		must(t, err)
		held.Parts[0].Size = 1 << 29 // the completion goes by the record
		completion.Parts[number-1].Number = number
		_, err = rig.Store.PutPart(t.Context(), upload, completion.Parts[number-1], held)
		must(t, err)
		now = now.Add(7 * time.Hour)
	}
	removeShards(t, rig, content.Sum([]byte{3}), 0) // which is left to repair
	cost := meter(rig)
	_, err = rig.Store.CompleteMultipart(t.Context(), completion)
	must(t, err)
	cost.want(t, "all parts but the third", 3*shard.Count, 0)
}
