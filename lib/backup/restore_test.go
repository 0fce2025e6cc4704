package backup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
	"hexad/lib/upkeep"
)

// stocked is a store with some of everything, and a stored backup of it.
func stocked(t *testing.T) (*objecttest.Rig, *Keeper) {
	ctx := t.Context()
	rig := objecttest.New(t, objecttest.Options{})
	k := newKeeper(rig.Store)
	for _, text := range []string{"1", "2", "3"} {
		put(t, k, "c/a", text)
	}
	check(t, rig.Store.Remove(ctx, "c/a", 3))
	put(t, k, "b", "")
	must(rig.Store.Delete(ctx, object.Draft{Name: "b"}))(t)
	must(rig.Store.SetCollection(ctx, "c", func(r *object.Rules, _ bool) error { r.Keep = 9; return nil }))(t)
	must(rig.Catalog.PutRecord(ctx, catalog.Record{Kind: catalog.KindKey, Key: "reader", Body: []byte("{}")}))(t)
	save(t, k, Written)
	return rig, k
}

func TestRestoreSurvivesACrashAtEveryStep(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	rig, original := stocked(t)
	_, want := export(t, original)
	for step := int64(1); ; step++ {
		names := objecttest.NewCatalog(t)
		other := newKeeper(rig.NewStore(names))
		var calls atomic.Int64
		_, err := newKeeper(rig.NewStore(&hooked{Catalog: names, before: func(string) error {
			if calls.Add(1) >= step {
				return errCrash
			}
			return nil
		}})).Restore(ctx, Request{}, ignore)
		crashed := errors.Is(err, errCrash)
		if check(t, other.cluster.ReadID(ctx)); crashed {
			_, readErr := other.store.Stat(ctx, "absent", 0)
			_, writeErr := other.store.Delete(ctx, object.Draft{Name: "c/a"})
			_, saveErr := other.Save(ctx)
			for _, err := range []error{readErr, writeErr, saveErr} {
				if !errors.Is(err, object.ErrWrongCatalog) {
					t.Fatalf("after a crash at step %d, a call gave %v", step, err)
				}
			}
		} else {
			check(t, err)
		}

		if again := must(other.Restore(ctx, Request{}, ignore))(t); again.Already == crashed {
			t.Fatalf("step %d: crashed %v, and then %+v", step, crashed, again)
		}
		if _, got := export(t, other); got.Digest != want.Digest || got.ClusterID != want.ClusterID || got.Versions != 4 || got.Records != 2 {
			t.Fatalf("step %d: restored %+v, want %+v", step, got, want)
		}
		if !must(upkeep.Suspended(ctx, names))(t) {
			t.Fatalf("step %d: collection is not suspended", step)
		}
		if next := put(t, other, "c/a", "1"); next.Number != 4 {
			t.Fatalf("step %d: the number %d was issued again", step, next.Number)
		}
		if !crashed {
			if step < 9 {
				t.Fatalf("only %d steps were tried", step)
			}
			return
		}
	}
}

func TestAHalfRestoredCatalogServesNothing(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	rig, k := stocked(t)
	check(t, (&restoration{Keeper: k}).adopt(ctx, cluster.RestoringPrefix+"crashed"))
	for _, server := range rig.Servers {
		server.Stop()
	}
	if _, err := rig.Store.Stat(ctx, "absent", 0); !errors.Is(err, object.ErrWrongCatalog) {
		t.Errorf("with no disk in sight: %v", err)
	}
	if _, err := k.Restore(ctx, Request{WithoutBackup: true}, ignore); !errors.Is(err, object.ErrTooFewServers) {
		t.Errorf("restoring for no disks: %v", err)
	}
}

func TestALaterRestoreTakesOver(t *testing.T) {
	t.Parallel()
	rig, _ := stocked(t)
	names := objecttest.NewCatalog(t)
	k := newKeeper(rig.NewStore(&hooked{Catalog: names, before: func(call string) error {
		if call != "Restore" {
			return nil
		}
		return names.AdoptClusterID(t.Context(), cluster.RestoringPrefix+"later")
	}}))
	if _, err := k.Restore(t.Context(), Request{}, ignore); !errors.Is(err, ErrCatalogChanged) || k.store.Await(t.Context()) == nil {
		t.Errorf("the earlier restore opened the store, or gave %v", err)
	}
}

func TestRestoreFallsBackAndChooses(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	rig, k := stocked(t)
	older := must(k.List(ctx))(t)[0].Hash
	put(t, k, "newer", "n")
	newer := save(t, k, Written)
	restore := func(request Request, versions int64, warnings int) {
		t.Helper()
		j := newEventLog()
		if got := must(lose(t, rig).Restore(ctx, request, j.add))(t); got.Backup.Versions != versions || len(j.warnings) != warnings {
			t.Errorf("restored %+v with warnings %q", got.Backup, j.warnings)
		}
	}
	restore(Request{}, 5, 0)
	restore(Request{From: older}, 4, 0)
	destroy(t, rig.Servers[:3], newer)
	restore(Request{}, 4, 1)

	destroy(t, rig.Servers, older)
	lost := lose(t, rig)
	for from, want := range map[content.Hash]error{{}: object.ErrUnreadable, newer: object.ErrUnreadable, {1}: object.ErrNotFound} {
		if _, err := lost.Restore(ctx, Request{From: from}, ignore); !errors.Is(err, want) {
			t.Errorf("from %s: %v, want %v", from, err, want)
		}
	}
}

// ailing is a data server that fails one kind of call.
type ailing struct {
	shard.Store
	call string
	hash content.Hash
}

func (a ailing) Status(ctx context.Context) (shard.Status, error) {
	if a.call == "Status" {
		return shard.Status{}, errCrash
	}
	return a.Store.Status(ctx)
}

func (a ailing) Locate(ctx context.Context, hashes []content.Hash) ([]shard.Info, error) {
	if a.call == "Locate" && slices.Contains(hashes, a.hash) {
		return nil, errCrash
	}
	return a.Store.Locate(ctx, hashes)
}

func (a ailing) Read(ctx context.Context, id shard.ID, first, count int64) (io.ReadCloser, error) {
	if a.call == "Read" && id.Hash == a.hash {
		return nil, errCrash
	}
	return a.Store.Read(ctx, id, first, count)
}

func TestRestorePassesOverNoBackupThatMayBeWhole(t *testing.T) {
	t.Parallel()
	rig, k := stocked(t)
	put(t, k, "newer", "n")
	newer := save(t, k, Written)
	destroy(t, rig.Servers[:2], newer)
	lost := lose(t, rig)
	for _, call := range []string{"Status", "Locate", "Read"} {
		rig.Servers[2].Intercept(func(s shard.Store) shard.Store { return ailing{s, call, newer} })
		if _, err := lost.Restore(t.Context(), Request{}, ignore); !errors.Is(err, object.ErrUnreadable) || !strings.Contains(err.Error(), "--from") {
			t.Fatalf("with a failing %s: %v", call, err)
		}
	}
	rig.Servers[2].Intercept(nil)
	if got := must(lost.Restore(t.Context(), Request{}, ignore))(t); got.Backup.Versions != 5 {
		t.Errorf("restored %+v", got.Backup)
	}
}

func TestRefusalsChangeNothing(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	rig, k := stocked(t)
	file, before := export(t, k)
	otherRig, otherCluster := stocked(t)
	foreign, _ := export(t, otherCluster)
	for name, c := range map[string]struct {
		keeper  *Keeper
		request Request
		want    error
	}{
		"in use":            {k, Request{}, ErrRefused},
		"cut short":         {k, Request{Stream: bytes.NewReader(file[:len(file)-1]), Force: true}, ErrDamaged},
		"another's backup":  {lose(t, rig), Request{Stream: bytes.NewReader(foreign)}, ErrRefused},
		"another's catalog": {newKeeper(rig.NewStore(otherRig.Catalog)), Request{}, ErrRefused},
	} {
		id := must(c.keeper.catalog.ClusterID(ctx))(t)
		if _, err := c.keeper.Restore(ctx, c.request, ignore); !errors.Is(err, c.want) {
			t.Errorf("%s: %v, want %v", name, err, c.want)
		}
		if must(c.keeper.catalog.ClusterID(ctx))(t) != id || must(upkeep.Suspended(ctx, c.keeper.catalog))(t) {
			t.Errorf("%s: the catalog was touched", name)
		}
	}
	if _, after := export(t, k); after.Digest != before.Digest {
		t.Error("the catalog has changed")
	}
}

func TestForceAddsOnlyWhatIsLacking(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	rig, original := stocked(t)
	file, _ := export(t, original)
	names := &hooked{Catalog: objecttest.NewCatalog(t), before: func(string) error { return nil }}
	k, other := newKeeper(rig.NewStore(names)), rig.NewStore(names.Catalog)
	must(k.Restore(ctx, Request{WithoutBackup: true}, ignore))(t)
	mine := put(t, k, "c/a", "mine")
	must(k.store.SetCollection(ctx, "c", func(r *object.Rules, _ bool) error { r.Keep = 3; return nil }))(t)
	if _, err := k.Restore(ctx, Request{}, ignore); !errors.Is(err, ErrRefused) {
		t.Fatalf("without force: %v", err)
	}

	// The other server is left to find out by itself.
	check(t, other.Cluster().ReadID(ctx))
	k.config.Notice = 2 * cluster.IdentityInterval
	names.before = func(call string) error {
		if call == "Restore" && other.Await(ctx) == nil {
			return errors.New("another API server is still serving")
		}
		return nil
	}
	j := newEventLog()
	result := must(k.Restore(ctx, Request{Stream: bytes.NewReader(file), Force: true}, j.add))(t)
	if result.Shadowed != 1 || len(j.warnings) != 2 || !strings.Contains(j.warnings[0], `version 1 of "c/a" is newer than the backup`) ||
		!strings.Contains(j.warnings[1], content.Sum([]byte("1")).String()) {
		t.Errorf("%+v, with warnings %q", result, j.warnings)
	}
	if must(k.store.Stat(ctx, "c/a", 1))(t).Op != mine.Op || must(k.store.Stat(ctx, "c/a", 0))(t).Number != 2 ||
		must(k.store.Collection(ctx, "c"))(t).Keep != 3 {
		t.Error("something was overwritten, or not added")
	}
}

func TestAuditAndSalvage(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	rig, old := stocked(t)
	hashOf := func(text string) content.Hash { return content.Sum([]byte(text)) }
	for _, name := range []string{"gone", "short"} { // and the first backup leaves the list
		put(t, old, name, name)
		save(t, old, Written)
	}
	const page = "<html>newer than the backup"
	put(t, old, "new", page)
	put(t, old, "half", "half")
	destroy(t, rig.Servers, hashOf("gone"))
	destroy(t, rig.Servers[:3], hashOf("short"))
	destroy(t, rig.Servers[:3], hashOf("half"))

	k, j := lose(t, rig), newEventLog()
	if _, err := k.Salvage(ctx, j.add); !errors.Is(err, object.ErrWrongCatalog) {
		t.Fatalf("salvaging into a wrong catalog: %v", err)
	}
	must(k.Restore(ctx, Request{}, ignore))(t)
	want := Findings{Versions: 5, Gone: 1, Unreadable: 1, Strays: 3, StrayBytes: int64(len(page + "half" + "3"))}
	if got := must(k.Audit(ctx, j.add))(t); got != want {
		t.Errorf("found %+v, want %+v", got, want)
	}
	if !j.missing["gone"].Gone || j.missing["short"] != (Missing{Name: "short", Version: 1, Shards: 3}) || j.strays[hashOf("half")].Problem == "" {
		t.Errorf("reported %+v and %+v", j.missing, j.strays)
	}

	if first, second := must(k.Salvage(ctx, j.add))(t), must(k.Salvage(ctx, ignore))(t); first.Salvaged != 2 || second.Salvaged != 0 || second.Strays != 1 {
		t.Errorf("salvaged %+v, and then %+v", first, second)
	}
	found := must(k.store.Stat(ctx, LostAndFound+hashOf(page).Hex(), 0))(t)
	if found.Hash != hashOf(page).String() || found.Size != int64(len(page)) || found.Headers.MediaType() != "text/html" {
		t.Errorf("salvaged as %+v", found)
	}

	// A server that is away may have the last shards.
	rig.Servers[5].Stop()
	if got := must(k.Audit(ctx, j.add))(t); got.Gone != 0 || got.Unreadable != 2 || len(j.warnings) != 1 {
		t.Errorf("with a server away: %+v, %q", got, j.warnings)
	}
}

// listed is a data server that has these shards.
type listed struct {
	shard.Store
	ids []shard.ID
}

func (l listed) List(_ context.Context, after shard.ID, limit int) (page []shard.Entry, _ error) {
	for _, id := range l.ids {
		if id.Compare(after) > 0 && len(page) < limit {
			page = append(page, shard.Entry{Info: shard.Info{ID: id}})
		}
	}
	return page, nil
}

func TestWalkYieldsEachHashOnce(t *testing.T) {
	t.Parallel()
	var want []content.Hash
	for i := range 4 * listPage {
		want = append(want, content.Sum(fmt.Append(nil, i)))
	}
	slices.SortFunc(want, content.Hash.Compare)
	servers := []*cluster.Server{{Store: listed{}}}
	for _, has := range []func(int) int{
		func(i int) int { return i % 2 * 3 }, func(i int) int { return 1 - i%2 }, func(i int) int { return i / (3 * listPage) },
	} {
		var ids []shard.ID
		for i, hash := range want {
			for number := range has(i) {
				ids = append(ids, shard.ID{Hash: hash, Number: number})
			}
		}
		servers = append(servers, &cluster.Server{Store: listed{ids: ids}})
	}
	var got []content.Hash
	for w := newWalk(servers); ; {
		hashes := must(w.next(t.Context()))(t)
		if got = append(got, hashes...); len(hashes) == 0 {
			break
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("walked %d hashes, want %d", len(got), len(want))
	}
}
