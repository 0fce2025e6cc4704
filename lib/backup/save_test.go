package backup

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/upkeep"
)

func TestSaveKeepsTheLatestDifferentBackups(t *testing.T) {
	t.Parallel()
	rig := objecttest.New(t, objecttest.Options{})
	k := newKeeper(rig.Store)
	save(t, k, Skipped)
	wantListed(t, rig)

	put(t, k, "a", "1")
	first := save(t, k, Written)
	put(t, k, "a", "2")
	second := save(t, k, Written)
	before, shards := must(k.List(t.Context()))(t), len(rig.Servers[0].Shards())
	rig.AddServer()
	if again := save(t, k, Unchanged); again != second || len(rig.Servers[0].Shards()) != shards {
		t.Error("an unchanged catalog was stored again")
	}
	wantListed(t, rig, second, first)
	if after := must(k.List(t.Context()))(t); !after[0].Taken.After(before[0].Taken) || after[0].Shards != 6 {
		t.Errorf("the list went from %+v to %+v", before, after)
	}

	destroy(t, rig.Servers, second)
	wantListed(t, rig, save(t, k, Written), second)
}

func TestASlowClockStillSavesTheNewest(t *testing.T) {
	t.Parallel()
	now := time.Now()
	rig := objecttest.New(t, objecttest.Options{Now: func() time.Time { return now }})
	k := newKeeper(rig.Store)
	put(t, k, "a", "1")
	first := save(t, k, Written)
	now = now.Add(-time.Hour)
	put(t, k, "a", "2")
	wantListed(t, rig, save(t, k, Written), first)
}

func TestGoodBackupsAreNotPushedOut(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	rig := objecttest.New(t, objecttest.Options{})
	k := newKeeper(rig.Store)
	put(t, k, "a", "1")
	first := save(t, k, Written)
	put(t, k, "a", "2")
	second := save(t, k, Written)

	// By a catalog that has been emptied.
	check(t, errors.Join(rig.Store.Remove(ctx, "a", 1), rig.Store.Remove(ctx, "a", 2)))
	must(rig.Store.SetCollection(ctx, "c", func(*object.Rules, bool) error { return nil }))(t)
	save(t, k, Skipped)

	// By a wrong one.
	wrong := lose(t, rig)
	if _, err := wrong.Save(ctx); !errors.Is(err, object.ErrWrongCatalog) {
		t.Errorf("saving a wrong catalog: %v", err)
	}
	wantListed(t, rig, second, first)

	// By a restored one, until the operator has accepted it.
	must(wrong.Restore(ctx, Request{WithoutBackup: true}, ignore))(t)
	var later []any
	for i := range 3 {
		put(t, wrong, "b", fmt.Sprint(i))
		later = append(later, save(t, wrong, Written))
	}
	list := must(wrong.List(ctx))(t)
	if len(list) != 4 || list[0].Hash != later[2] || list[1].Hash != later[1] || list[2].Hash != second || list[3].Hash != first {
		t.Fatalf("the list is %+v", list)
	}
	check(t, upkeep.Release(ctx, wrong.catalog))
	save(t, wrong, Unchanged)
	wantListed(t, rig, list[0].Hash, list[1].Hash)
}

func TestABackupThatOverlapsTroubleGetsNoEnd(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	rig := objecttest.New(t, objecttest.Options{})
	other := newKeeper(rig.Store)
	put(t, other, "a", "1")
	first := save(t, other, Written)
	put(t, other, "a", "2")
	names := &hooked{Catalog: rig.Catalog}
	k := newKeeper(rig.NewStore(names))

	for _, c := range []struct {
		want    error
		trouble func(string) error
	}{
		{errCrash, func(string) error { return errCrash }},
		{ErrCatalogChanged, func(string) error {
			_, err := other.Restore(ctx, Request{Force: true}, ignore)
			return err
		}},
		{object.ErrWrongCatalog, func(string) error { return rig.Catalog.AdoptClusterID(ctx, cluster.RestoringPrefix) }},
	} {
		names.before = c.trouble
		id := rig.Store.Cluster().ID()
		if _, err := k.Save(ctx); !errors.Is(err, c.want) || errors.Is(err, object.ErrBody) {
			t.Errorf("Save: %v, want %v", err, c.want)
		}
		wantListed(t, rig, first)
		check(t, rig.Catalog.AdoptClusterID(ctx, id))
		var out bytes.Buffer
		_, err := k.Write(ctx, &out)
		if _, verified := Verify(&out); !errors.Is(err, c.want) || verified == nil {
			t.Errorf("Write: %v, want %v; Verify: %v", err, c.want, verified)
		}
	}
}

func TestALargeBackupStreams(t *testing.T) {
	t.Parallel()
	rig := objecttest.New(t, objecttest.Options{})
	k := newKeeper(rig.Store)
	versions := make([]catalog.Version, 2*batchVersions+1)
	for i := range versions {
		versions[i] = catalog.Version{Name: fmt.Sprint(i / 3), Number: int64(i%3 + 1), Op: "op"}
		versions[i].Meta = map[string]string{"noise": base64.StdEncoding.EncodeToString(objecttest.Random(uint64(i), 1500))}
	}
	check(t, rig.Catalog.Restore(t.Context(), versions))
	hash := save(t, k, Written)
	save(t, k, Unchanged)
	if temps := must(rig.Servers[0].Disk().Temps(t.Context()))(t); len(temps) > 0 {
		t.Errorf("an unchanged backup left %v", temps)
	}

	rig.Servers[0].Stop()
	rig.Servers[1].Stop()
	restored := lose(t, rig)
	stream := must(restored.Open(t.Context(), hash))(t)
	defer stream.Close()
	if size := must(io.Copy(io.Discard, stream))(t); size < 3e6 {
		t.Errorf("%d bytes are too few to have been streamed", size)
	}
	must(restored.Restore(t.Context(), Request{}, ignore))(t)
	_, want := export(t, k)
	if _, got := export(t, restored); got.Digest != want.Digest || got.Versions != int64(len(versions)) {
		t.Errorf("restored %+v, want %+v", got, want)
	}
}

func TestTheFirstBackupIsDueSoonAfterTheFirstContent(t *testing.T) {
	t.Parallel()
	rig := objecttest.New(t, objecttest.Options{})
	k := newKeeper(rig.Store)
	job := k.Job(time.Hour)
	if cause := job.Cause(); cause != "" {
		t.Errorf("an empty store is due: %q", cause)
	}
	put(t, k, "a", "1")
	check(t, job.Run(t.Context()))
	wantListed(t, rig)

	// A restart brings a heartbeat, which says that there are shards.
	rig.Servers[0].Stop()
	rig.Servers[0].Start()
	objecttest.Eventually(t, "a backup is due", func() bool { return job.Cause() != "" })
	check(t, job.Run(t.Context()))
	if list, cause := must(k.List(t.Context()))(t), job.Cause(); len(list) != 1 || cause != "" {
		t.Errorf("backups %+v, and due again: %q", list, cause)
	}
}
