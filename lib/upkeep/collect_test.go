package upkeep

import (
	"bytes"
	"context"
	"errors"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
	"hexad/lib/upkeep/report"
)

func TestCollectionWaitsOutTheGraceAndSparesWhatIsReferenced(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Grace: shortGrace})
	r.put("kept", 1000)
	r.put("small", 1000)
	r.put("large", largeSize)
	r.Put("twin", r.objects["kept"])
	r.remove("twin", 1)
	r.remove("small", 1)
	r.remove("large", 1)

	dry, events := r.perform(r.upkeep, report.Collect, report.Request{DryRun: true})
	if dry.Counts.Marked != 12 || len(events) != 2 || r.marked() != 0 {
		t.Fatalf("a dry run counted %+v, named %d and left %d marks", dry.Counts, len(events), r.marked())
	}
	if first := r.done(report.Collect); first.Marked != 12 || first.Purged != 0 {
		t.Fatalf("the first pass did %+v", first)
	}
	r.ripen()
	if dry := r.run(report.Collect, report.Request{DryRun: true}, report.Done); dry.Purged != 12 || len(r.shards()) != 18 {
		t.Fatalf("a dry run counted %+v and left %d shards", dry, len(r.shards()))
	}
	if second := r.done(report.Collect); second.Purged != 12 || second.PurgedBytes < largeSize*3/2 {
		t.Fatalf("the second pass did %+v", second)
	}
	r.sound()
}

// garbage stores content that nothing refers to, and lets its marks ripen.
func (r *rig) garbage() []byte {
	data := objecttest.Random(99, 1000)
	_, err := r.Store.Write(r.t.Context(), objecttest.Body(data))
	r.must(err)
	r.done(report.Collect)
	r.ripen()
	return data
}

// markedInFlight stores an object whose shards were marked between the writer's
// locate and its commit, so that only the second check can save it.
func (r *rig) markedInFlight() {
	data := r.garbage()
	hash := content.Sum(data)
	_, err := r.Catalog.Commit(r.t.Context(), catalog.Version{
		Name: "new", Op: "op", Hash: hash.String(), Size: int64(len(data)), Created: time.Now(),
		Parts: []catalog.Part{{Hash: hash, Size: int64(len(data)), Edition: r.shards()[0].Edition}},
	}, catalog.CommitOptions{})
	r.must(err)
	r.objects["new"] = data
}

func TestTheSecondCheckSeesACommitThatFollowedTheMark(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Grace: shortGrace})
	r.markedInFlight()
	if counts := r.done(report.Collect); counts.Purged != 0 || r.marked() != 0 {
		t.Errorf("the pass did %+v and left %d marks", counts, r.marked())
	}
	r.sound()
}

func TestAnUploadBetweenTheFirstCheckAndTheMarkSurvives(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Grace: shortGrace})
	r.put("again", 1000)
	r.must(r.Store.Remove(t.Context(), "again", 1))
	leader, hooks := r.second(nil)
	hooks.afterReferenced.once(func() { r.Put("again", r.objects["again"]) })
	r.perform(leader, report.Collect, report.Request{})
	if r.marked() != shard.Count {
		t.Fatalf("the race was not forced: %d marks", r.marked())
	}
	r.ripen()
	r.done(report.Collect)
	r.sound()
}

func TestAnUploadAtTheMomentOfCollectionSurvives(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Grace: shortGrace})
	data := r.garbage()
	r.objects["again"] = data
	r.pauseAt("Purge", shard.Count, func() { r.Put("again", data) })
	r.done(report.Collect)
	r.sound()
}

func TestAPausedLeaderWakesToOtherMarks(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Grace: shortGrace})
	data := r.garbage()
	sleeper, _ := r.second(nil)
	// While it sleeps the content is collected, and stored again with ripe marks.
	r.pauseAt("Purge", shard.Count, func() {
		r.done(report.Collect)
		r.markedInFlight()
	})
	if result, _ := r.perform(sleeper, report.Collect, report.Request{}); result.Counts.Purged != 0 {
		t.Errorf("the old leader purged %d shards", result.Counts.Purged)
	}
	r.reads("new", data)
}

func TestACommitSlowerThanTheGraceIsNotAcknowledged(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Grace: shortGrace})
	writer, hooks := r.second(nil)
	hooks.beforeCommit.once(func() { r.run(report.Collect, report.Request{Wait: true}, report.Done) })
	_, err := writer.store.Put(t.Context(), object.Draft{Name: "slow"}, objecttest.Body([]byte("slow")))
	if !errors.Is(err, object.ErrContentGone) {
		t.Fatalf("the write ended with %v", err)
	}
	if _, err := r.Get("slow", 0); !errors.Is(err, object.ErrNotFound) {
		t.Errorf("the version is left: %v", err)
	}
}

func TestNoCatalogButTheRightOneMakesGarbage(t *testing.T) {
	t.Parallel()
	for name, upset := range map[string]func(*rig, *hookedCatalog){
		"down":    func(_ *rig, c *hookedCatalog) { c.down.Store(true) },
		"emptied": func(r *rig, c *hookedCatalog) { c.use(objecttest.NewCatalog(r.t)) },
		"emptied, then restored and released": func(r *rig, c *hookedCatalog) {
			c.use(objecttest.NewCatalog(r.t))
			c.afterReferenced.once(func() {
				r.must(Suspend(r.t.Context(), r.Catalog, "restored"))
				r.must(Release(r.t.Context(), r.Catalog))
				c.use(r.Catalog)
			})
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, objecttest.Options{Grace: shortGrace})
			r.markedInFlight()
			leader, hooks := r.second(nil)
			hooks.beforeReferenced.once(func() { upset(r, hooks) })
			if result, _ := r.perform(leader, report.Collect, report.Request{}); result.Outcome != report.Failed {
				t.Errorf("the pass is %s", result.Outcome)
			}
			r.sound()
		})
	}
}

func TestAWrongCatalogIsRefusedAndLeftUntouched(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Grace: shortGrace})
	r.put("a", 1000)
	wrong := objecttest.NewCatalog(t)
	u := r.newUpkeep(r.NewStore(wrong), nil)
	if _, err := u.Perform(t.Context(), report.Collect, report.Request{}, nil); !errors.Is(err, object.ErrWrongCatalog) {
		t.Errorf("gc ended with %v", err)
	}
	if leading, err := u.beat(t.Context(), false); leading || err == nil {
		t.Errorf("it took the wrong catalog's lease: %v", err)
	}
	if !r.warns(u, report.ForeignDisks) || r.marked() != 0 {
		t.Errorf("%d marks, and the warnings are %v", r.marked(), u.Status(t.Context()).Warnings)
	}
}

func TestSuspensionStopsCollectionAndRetention(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Grace: shortGrace})
	r.garbage()
	r.Put("a", []byte("1"))
	r.Put("a", []byte("2"))
	r.run(report.Collect, report.Request{Suspend: "testing"}, report.Done)
	purged := r.run(report.Collect, report.Request{}, report.Incomplete).Purged
	pruned := r.run(report.Prune, report.Request{Keep: 1}, report.Incomplete).Pruned
	if purged+pruned != 0 || !r.warns(r.upkeep, report.CollectionSuspended) {
		t.Fatalf("while suspended, %d were purged and %d pruned", purged, pruned)
	}
	r.run(report.Collect, report.Request{Release: true}, report.Done)
	if r.done(report.Collect).Purged != shard.Count || r.warns(r.upkeep, report.CollectionSuspended) {
		t.Error("the release changed nothing")
	}
}

func TestABackupThatOneServerKnowsIsAReference(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Grace: shortGrace})
	hash := content.Sum(r.garbage())
	r.must(r.Servers[0].Disk().SetBackups(t.Context(), r.Store.Cluster().ID(), []shard.Backup{{Hash: hash, Size: 1000}}))
	r.Servers[1].Wipe()
	if purged, rebuilt := r.done(report.Collect).Purged, r.done(report.Repair).Rebuilt; purged != 0 || rebuilt != 1 {
		t.Errorf("%d shards were purged and %d rebuilt", purged, rebuilt)
	}
}

func TestOnlyTheNewestBackupIsMissedWhenItIsBeyondRepair(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Grace: shortGrace})
	ruined := shard.Backup{Hash: content.Sum(r.garbage()), Size: 1000, Taken: time.Now()}
	for _, server := range r.Servers[3:] {
		server.Wipe()
	}
	newer := shard.Backup{Hash: content.Sum([]byte("newer")), Taken: ruined.Taken.Add(time.Hour)}
	for outcome, list := range map[report.Outcome][]shard.Backup{report.Incomplete: {ruined}, report.Done: {newer, ruined}} {
		r.must(r.Servers[0].Disk().SetBackups(t.Context(), r.Store.Cluster().ID(), list))
		r.run(report.Repair, report.Request{Now: true}, outcome)
	}
}

func TestOtherPassesLeaveGarbageItsMarks(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{Grace: shortGrace})
	r.garbage()
	r.Servers[0].Wipe()
	r.AddServer()
	for _, task := range []report.Task{report.Repair, report.Rebalance, report.Scrub} {
		r.done(task)
	}
	if counts := r.done(report.Collect); counts.Purged != 5 || len(r.shards()) != 0 {
		t.Errorf("the pass did %+v and left %d shards", counts, len(r.shards()))
	}
}

func TestTheCensusCountsSavings(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	text := bytes.Repeat([]byte("all work and no play "), 10000)
	r.Put("a", text)
	r.Put("b", text)
	r.put("noise", 50000)
	r.done(report.Collect)
	c, size := r.upkeep.Status(t.Context()).Census, int64(len(text))
	if c.Objects != 3 || c.Contents != 2 || c.SavedByDedupe != size || c.SavedByCompression < size*9/10 || c.SavedByCompression > size {
		t.Errorf("the census is %+v", c)
	}
}

func (r *rig) beginUpload(name string) string {
	data := objecttest.Random(7, 100000)
	progress, err := r.Store.BeginUpload(r.t.Context(), object.Draft{Name: name}, content.Sum(data), int64(len(data)),
		func(context.Context) (bool, error) { return false, nil })
	r.must(err)
	return progress.Token
}

func (r *rig) temps() (n int) {
	for _, s := range r.Servers {
		temps, err := s.Disk().Temps(r.t.Context())
		r.must(err)
		n += len(temps)
	}
	return n
}

func TestAbandonedUploadsAndOrphanedTempsGo(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	token := r.beginUpload("abandoned")
	_, err := r.Servers[0].Disk().Create(t.Context(), shard.TempSpec{Size: 1000, Resumable: true})
	r.must(err)
	_, err = r.Store.BeginMultipart(t.Context(), "bucket/a", catalog.Attributes{})
	r.must(err)
	if counts := r.done(report.Collect); counts.Uploads+counts.Temps != 0 || r.temps() != 7 {
		t.Fatalf("young uploads were touched: %+v", counts)
	}

	r.upkeep = r.newUpkeep(r.Store, func(c *Config) { c.UploadExpiry, c.MultipartExpiry = time.Nanosecond, time.Nanosecond })
	if counts := r.run(report.Collect, report.Request{DryRun: true}, report.Done); counts.Uploads != 2 || counts.Temps != 1 || r.temps() != 7 {
		t.Fatalf("a dry run counted %+v and left %d temps", counts, r.temps())
	}
	if counts := r.done(report.Collect); counts.Uploads != 2 || counts.Temps != 1 || r.temps() != 0 {
		t.Errorf("the pass did %+v and left %d temps", counts, r.temps())
	}
	if _, err := r.Store.UploadProgress(t.Context(), token); !errors.Is(err, object.ErrNotFound) {
		t.Errorf("the upload is still there: %v", err)
	}
}

// yearsAhead is the store of an API server whose clock is five years fast.
func (r *rig) yearsAhead() *object.Store {
	ahead, err := object.New(object.Config{
		Catalog: r.Catalog, Cluster: r.Store.Cluster(), Grace: r.grace, Now: func() time.Time { return time.Now().AddDate(5, 0, 0) },
	})
	r.must(err)
	return ahead
}

func TestUploadsDatedByAClockThatWasYearsAheadStillExpire(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	ahead := r.yearsAhead()
	_, err := ahead.BeginUpload(t.Context(), object.Draft{Name: "abandoned"}, content.Sum([]byte("never sent")), 100000, nil)
	r.must(err)
	_, err = ahead.BeginMultipart(t.Context(), "bucket/a", catalog.Attributes{})
	r.must(err)

	for _, c := range []struct {
		expiry         time.Duration
		uploads, temps int
	}{{time.Hour, 0, shard.Count}, {time.Nanosecond, 2, 0}} {
		r.upkeep = r.newUpkeep(r.Store, func(config *Config) { config.UploadExpiry, config.MultipartExpiry = c.expiry, c.expiry })
		first, second := r.done(report.Collect), r.done(report.Collect)
		if first.Uploads != 0 || second.Uploads != int64(c.uploads) || r.temps() != c.temps {
			t.Errorf("with an expiry of %v, two passes did %+v and %+v, and left %d temps", c.expiry, first, second, r.temps())
		}
	}
	if r.done(report.Collect); len(r.upkeep.build.futureDates.seen) != 0 {
		t.Errorf("ended uploads are remembered: %v", r.upkeep.build.futureDates.seen)
	}
}

func TestAClockThatIsYearsAheadRemovesNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, objecttest.Options{})
	token := r.beginUpload("in use")
	_, err := r.Store.Put(t.Context(), object.Draft{Name: "brief", TTL: time.Hour}, objecttest.Body([]byte("brief")))
	r.must(err)
	_, err = r.Store.Write(t.Context(), objecttest.Body([]byte("not yet committed")))
	r.must(err)
	ahead := r.yearsAhead()
	honest := r.upkeep
	r.upkeep = r.newUpkeep(ahead, nil)

	// Alone, it is held back by the data servers' monotonic clocks.
	r.done(report.Collect)
	if counts := r.done(report.Collect); counts.Purged+counts.Uploads+counts.Temps != 0 {
		t.Errorf("the pass did %+v", counts)
	}
	_, err = r.Store.UploadProgress(t.Context(), token)
	r.must(err)

	// TTLs are dates, and there it is held back by the other API server's clock.
	honest.lease.self.Lease = time.Minute
	for range 2 {
		_, err = honest.beat(t.Context(), false)
		r.must(err)
		r.done(report.Prune)
	}
	r.reads("brief", []byte("brief"))
	if leading, err := r.upkeep.beat(t.Context(), false); leading || err != nil || !r.warns(r.upkeep, report.ClockSkew) {
		t.Errorf("it took the lease (%t, %v), or gave no warning", leading, err)
	}
}
