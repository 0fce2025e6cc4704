package disk

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/google/uuid"

	"hexad/lib/shard"
	"hexad/lib/shard/shardtest"
	"hexad/lib/vfs/faultfs"
)

// story is a fixed series of calls of every kind, and what was promised during it.
type story struct {
	needle, edition, file, doomedNeedle, doomedFile, upload shardtest.Shard

	kept, purged []shardtest.Shard
	draining     bool
	temp         uuid.UUID
	synced       shard.Position
	committing   bool
}

func compressed(seed uint64, stripes int64) shardtest.Shard {
	return shardtest.Build(seed, 1, stripes*shard.StripeSize, func(int64) bool { return true })
}

func newStory() story {
	edition := shardtest.New(2, 0, small)
	needle := shardtest.New(1, 0, small)
	edition.Hash, edition.Edition = needle.Hash, 2
	return story{
		needle: needle, edition: edition, file: compressed(3, 66),
		doomedNeedle: shardtest.New(4, 0, 20*small), doomedFile: compressed(5, 65), upload: compressed(6, 70),
	}
}

// tell goes on after errors, as a server does.
func (st *story) tell(r *rig) {
	ctx := r.t.Context()
	for _, s := range []shardtest.Shard{st.needle, st.doomedNeedle, st.edition, st.file, st.doomedFile, st.file, st.needle} {
		if s.Write(ctx, r) == nil && s.ID != st.doomedNeedle.ID && s.ID != st.doomedFile.ID {
			st.kept = append(st.kept, s)
		}
	}
	st.draining = r.SetDraining(ctx, true) == nil
	if removed, _ := r.purge(st.doomedNeedle); len(removed) > 0 {
		st.purged = append(st.purged, st.doomedNeedle)
	}
	_, _ = r.purge(st.doomedFile)
	_ = r.Tidy(ctx)
	for _, s := range st.kept {
		_ = r.Verify(ctx, s.ID)
	}
	st.resume(r)
}

func (st *story) resume(r *rig) {
	ctx, s := r.t.Context(), st.upload
	temp, err := r.Create(ctx, s.Spec(true))
	if err != nil {
		return
	}
	if st.temp = temp; s.Send(ctx, r, temp, 1, 0, 40, true) != nil {
		return
	}
	st.synced = s.At(1, 40)
	if s.Send(ctx, r, temp, 1, 40, 50, false) != nil || s.Send(ctx, r, temp, 2, 40, 45, false) != nil {
		return
	}
	st.synced.Epoch = 2
	if s.Send(ctx, r, temp, 2, 45, s.Stripes(), true) != nil {
		return
	}
	st.synced, st.committing = s.End(2), true
	if r.Commit(ctx, temp, s.End(2), s.Info) == nil {
		st.kept, st.temp = append(st.kept, s), uuid.Nil
	}
}

// check is an error unless the store keeps every promise, and has nothing damaged.
func (st *story) check(r *rig) error {
	ctx := r.t.Context()
	var errs []error
	for _, s := range st.kept {
		errs = append(errs, s.Compare(ctx, r, 0, s.Stripes()))
	}
	listed, err := r.List(ctx, shard.ID{}, 100)
	for _, entry := range listed {
		errs = append(errs, r.Verify(ctx, entry.ID))
		if slices.ContainsFunc(st.purged, func(s shardtest.Shard) bool { return s.ID == entry.ID }) {
			errs = append(errs, errors.New("a purged needle is back"))
		}
	}
	if status := r.status(); st.draining && !status.Draining || status.ClusterID != cluster || status.Losses != 0 {
		errs = append(errs, fmt.Errorf("the status is %+v", status))
	}
	return errors.Join(err, errors.Join(errs...), st.finishUpload(r))
}

func (st *story) finishUpload(r *rig) error {
	ctx, s := r.t.Context(), st.upload
	if st.temp == uuid.Nil {
		return nil
	}
	if !st.committing {
		stat, err := r.StatTemp(ctx, st.temp)
		if err != nil || stat.End.Epoch < st.synced.Epoch || stat.End.Stripe < st.synced.Stripe {
			return fmt.Errorf("the temp is %+v, %w, but %+v was synced", stat, err, st.synced)
		}
		if err := s.Send(ctx, r, st.temp, 3, st.synced.Stripe, s.Stripes(), false); err != nil {
			return err
		}
	}
	return errors.Join(r.Commit(ctx, st.temp, s.End(3), s.Info), r.Verify(ctx, s.ID), s.Compare(ctx, r, 0, s.Stripes()))
}

func TestEveryCallMayFail(t *testing.T) {
	t.Parallel()
	script := newStory()
	r := newRig(t)
	before, whole := r.faults.Count(), script
	whole.tell(r)
	calls := r.faults.Count() - before
	if len(whole.kept) != 6 || len(whole.purged) != 1 || r.Volumes()[0].Stats().Compactions != 1 {
		t.Fatalf("with no fault, the story kept %d shards and purged %d", len(whole.kept), len(whole.purged))
	}
	for name, c := range mishaps() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for n := 1; n <= calls; n++ {
				r, st := newRig(t), script
				r.faults.Inject(c.fault(n))
				st.tell(r)
				if name == "alone, and then the power" && r.status().Losses != 0 {
					t.Fatalf("call %d: one error cost something: %+v", n, r.status())
				}
				r.crash(func() { c.end(r.memory, n) })
				// What a restarted server reports is synced, however the last one ended.
				seen, err := r.List(t.Context(), shard.ID{}, 100)
				r.must(err)
				r.crash(r.memory.PowerLoss)
				for _, entry := range seen {
					err = errors.Join(err, r.Verify(t.Context(), entry.ID))
				}
				if err = errors.Join(err, st.check(r)); err != nil {
					t.Fatalf("call %d of %d: %v", n, calls, err)
				}
				r.Close()
				r.wipe("/a") // the rig outlives the loop
			}
		})
	}
}

// The checks above would be worthless if they passed with syncs left out.
func TestLostSyncsAreNoticed(t *testing.T) {
	script := newStory()
	for _, fault := range []faultfs.Fault{
		failing(faultfs.OpSync, "/temp/", faultfs.ErrSkip),
		failing(faultfs.OpSync, "/volumes/", faultfs.ErrSkip),
		failing(faultfs.OpSyncDir, "/objects/", faultfs.ErrSkip),
	} {
		r, st := newRig(t), script
		r.faults.Inject(fault)
		st.tell(r)
		r.crash(r.memory.PowerLoss)
		if st.check(r) == nil {
			t.Error("nothing was lost")
		}
	}
}

func TestEveryCallOfOpenMayFail(t *testing.T) {
	t.Parallel()
	script := newStory()
	for n, struck := 1, true; struck; n++ {
		r, st := newRig(t), script
		st.tell(r)
		r.Close()
		before := r.faults.Count()
		r.faults.Inject(faultfs.FailNth(n))
		s, err := Open(r.config)
		struck = r.faults.Count()-before >= n
		if err == nil {
			r.Store = s
		}
		r.crash(r.memory.Kill)
		if err := st.check(r); err != nil {
			t.Fatalf("call %d: %v", n, err)
		}
		r.Close()
		r.wipe("/a")
	}
}

func TestFailedSyncIsNotRetried(t *testing.T) {
	r, s := newRig(t), shardtest.New(1, 0, large)
	ctx := t.Context()
	for _, resumable := range []bool{false, true} {
		temp := r.create(s.Spec(resumable))
		r.must(s.Send(ctx, r, temp, 0, 0, 10, true))
		r.faults.Inject(once(failing(faultfs.OpSync, temp.String(), faultfs.ErrInjected)))
		r.wantError("a failed sync", s.Send(ctx, r, temp, 0, 10, s.Stripes(), true), faultfs.ErrInjected)
		if r.Append(ctx, temp, s.End(0), nil, true) == nil || r.Commit(ctx, temp, s.End(0), s.Info) == nil || r.locates(s) {
			t.Fatal("a second sync was believed")
		}
		if resumable {
			r.must(s.Send(ctx, r, temp, 1, 10, s.Stripes(), false))
			r.must(r.Commit(ctx, temp, s.End(1), s.Info))
		}
	}
	first, second, third := shardtest.New(2, 0, small), shardtest.New(3, 0, small), shardtest.New(4, 0, small)
	r.write(first)
	r.faults.Inject(once(failing(faultfs.OpSync, ".dat", faultfs.ErrInjected)))
	if r.wantError("a failed sync", second.Write(ctx, r), faultfs.ErrInjected); r.locates(second) {
		t.Fatal("an unsynced needle is located")
	}
	if r.write(second, third); r.pathOf(second) == r.pathOf(first) {
		t.Fatal("the volume was written after its sync failed")
	}
	r.must(r.Tidy(ctx))
	r.mustPurge(first)
	r.crash(r.memory.PowerLoss)
	r.holds(s, second, third)
}

func TestLongTempsAreNeverScanned(t *testing.T) {
	t.Parallel()
	ctx, s := t.Context(), shardtest.Build(1, 3, 2400*shard.StripeSize, func(stripe int64) bool { return stripe%500 == 7 })
	r := newRig(t)
	temp := r.create(s.Spec(true))
	r.must(s.Send(ctx, r, temp, 1, 0, 2000, true))
	r.must(s.Send(ctx, r, temp, 1, 2000, 2040, false))
	var reads atomic.Int64
	countReads := func(op faultfs.Op, name string) error {
		if op == faultfs.OpRead && name == "/a/temp/"+temp.String() {
			reads.Add(1)
		}
		return nil
	}
	for epoch, from := range []int64{1990, 1536, 2048} {
		r.crash(r.memory.PowerLoss)
		r.faults.Inject(countReads)
		reads.Store(0)
		r.wantError("an old epoch", r.Append(ctx, temp, s.At(int64(epoch), from), nil, false), shard.ErrStaleEpoch)
		r.must(s.Send(ctx, r, temp, int64(epoch)+2, from, s.Stripes(), true))
		if reads.Load() > 8 || cap(r.temps.get(temp).pending) > 4*resumablePending*entrySize {
			t.Errorf("%d reads of a megabyte, and %d bytes of table in memory", reads.Load(), cap(r.temps.get(temp).pending))
		}
	}
	r.rewrite("/a/temp/"+temp.String()+resumeSuffix, func(b []byte) []byte { b[tableStart+20*entrySize]++; return b })
	r.crash(r.memory.PowerLoss)
	r.must(r.Commit(ctx, temp, s.End(4), s.Info))
	r.holds(s)
	for _, first := range []int64{0, 9, 1200, 2010, 2399} {
		before := r.faults.Count(faultfs.OpRead)
		stream, err := r.Read(ctx, s.ID, first, 1)
		r.must(err)
		if reads := r.faults.Count(faultfs.OpRead) - before; reads > 7 {
			t.Errorf("finding stripe %d took %d reads", first, reads)
		}
		got, err := io.ReadAll(stream)
		if r.must(errors.Join(err, stream.Close())); !bytes.Equal(got, s.Run(first, 1)) {
			t.Errorf("stripe %d is wrong", first)
		}
	}
}

func TestOrdinaryTempKeepsItsTableOnDisk(t *testing.T) {
	const stripes = 3 * ordinaryPending * spanStripes
	r, ctx := newRig(t), t.Context()
	info, blocks := patterned("long", stripes)
	temp, end := r.create(shard.TempSpec{Number: info.Number}), shard.Position{Stripe: stripes, Offset: int64(len(blocks))}
	r.must(r.Append(ctx, temp, shard.Position{}, blocks, false))
	if held := len(r.temps.get(temp).pending); held != 0 || len(r.names("/a/temp")) != 2 {
		t.Fatalf("%d bytes of table are in memory, and temp/ holds %v", held, r.names("/a/temp"))
	}
	r.must(errors.Join(r.Commit(ctx, temp, end, info), r.Verify(ctx, info.ID)))
	if left := r.names("/a/temp"); len(left) != 0 {
		t.Errorf("temp/ holds %v", left)
	}
}

func TestOnlyResumableTempsLast(t *testing.T) {
	ctx, s := t.Context(), shardtest.New(1, 0, small)
	r := newRig(t, func(c *Config) { c.TempIdle = 1 })
	kept := r.create(s.Spec(true))
	for _, end := range []func(){func() { r.must(r.Tidy(ctx)) }, func() { r.crash(r.memory.Kill) }} {
		r.must(s.Send(ctx, r, r.create(s.Spec(false)), 0, 0, 1, true))
		end()
		temps, err := r.Temps(ctx)
		if r.must(err); len(temps) != 1 || temps[0].ID != kept || len(r.names("/a/temp")) != 2 {
			t.Fatalf("the temps are %v, in %v", temps, r.names("/a/temp"))
		}
	}
	r.rewrite("/a/temp/"+kept.String()+resumeSuffix, func(b []byte) []byte { clear(b); return b })
	r.crash(r.memory.Kill)
	_, err := r.StatTemp(ctx, kept)
	r.wantError("a temp with no state", err, shard.ErrDamaged)
	if temps, err := r.Temps(ctx); err != nil || len(temps) != 1 {
		t.Fatalf("it is not listed: %v, %v", temps, err)
	}
	r.must(r.Abort(ctx, kept))
	if r.crash(r.memory.PowerLoss); len(r.names("/a/temp")) != 0 {
		t.Errorf("temp/ holds %v", r.names("/a/temp"))
	}
}

// mishap is how the nth call fails, and how the server then ends.
type mishap struct {
	fault func(n int) faultfs.Fault
	end   func(m *faultfs.Memory, n int)
}

func mishaps() map[string]mishap {
	return map[string]mishap{
		"alone, and then the power": {faultfs.FailNth, func(m *faultfs.Memory, _ int) { m.PowerLoss() }},
		"as the power fails":        {faultfs.FailFrom, func(m *faultfs.Memory, n int) { m.TornPowerLoss(uint64(n)) }},
		"as the process is killed":  {faultfs.FailFrom, func(m *faultfs.Memory, _ int) { m.Kill() }},
	}
}
