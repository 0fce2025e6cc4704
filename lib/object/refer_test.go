package object_test

import (
	"testing"
	"time"

	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
)

// collect marks every shard and purges it once its mark is ripe, as a collector
// that saw no reference would.
func collect(t *testing.T, rig *objecttest.Rig) {
	t.Helper()
	objecttest.Eventually(t, "everything is collected", func() bool {
		left := 0
		for _, server := range rig.Servers {
			for _, entry := range server.Shards() {
				left++
				must(t, server.Disk().Mark(t.Context(), []shard.ID{entry.ID}))
				_, err := server.Disk().Purge(t.Context(), rig.Store.Cluster().ID(), []shard.Marked{{ID: entry.ID, Mark: entry.Mark}})
				must(t, err)
			}
		}
		return left == 0
	})
}

func TestCommitThatOutlastsTheGraceIsUndone(t *testing.T) {
	t.Parallel()
	rig := objecttest.New(t, objecttest.Options{Grace: 2 * time.Second})
	slow := rig.NewStore(hooked{rig.Catalog, func(commit func() error) error {
		collect(t, rig)
		return commit()
	}})
	_, err := slow.Put(t.Context(), object.Draft{Name: "a"}, objecttest.Body([]byte("a")))
	wantError(t, err, object.ErrContentGone)
	if n := countVersions(t, rig.Store); n != 0 {
		t.Fatalf("%d versions refer to collected content", n)
	}
}

func TestStaleHoldIsNotCommitted(t *testing.T) {
	t.Parallel()
	rig := objecttest.New(t, objecttest.Options{Grace: 2 * time.Second})
	watched := rig.NewStore(hooked{rig.Catalog, func(commit func() error) error {
		t.Error("a version of collected content was committed")
		return commit()
	}})
	held, err := watched.Write(t.Context(), objecttest.Body([]byte("a")))
	must(t, err)
	collect(t, rig)
	_, err = watched.Commit(t.Context(), object.Draft{Name: "a"}, held)
	wantError(t, err, object.ErrContentGone)
}
