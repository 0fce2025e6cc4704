package object_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
)

func putPart(ctx context.Context, store *object.Store, upload object.Multipart, number int, data string) error {
	held, err := store.Write(ctx, objecttest.Body([]byte(data)))
	if err == nil {
		_, err = store.PutPart(ctx, upload, object.PartLabel{Number: number, ETag: data}, held)
	}
	return err
}

// beginParts stores parts whose ETags are their bytes, and returns the completion
// that keeps them all.
func beginParts(t *testing.T, store *object.Store, name string, parts ...string) (object.Multipart, object.Completion) {
	t.Helper()
	upload, err := store.BeginMultipart(t.Context(), name, catalog.Attributes{})
	must(t, err)
	completion := object.Completion{Name: name, ID: upload.ID, Draft: func(object.Multipart, []object.StoredPart) (object.Draft, error) {
		return object.Draft{}, nil
	}}
	for i, data := range parts {
		must(t, putPart(t.Context(), store, upload, i+1, data))
		completion.Parts = append(completion.Parts, object.PartLabel{Number: i + 1, ETag: data})
	}
	return upload, completion
}

func countRecords(t *testing.T, rig *objecttest.Rig, kind catalog.Kind) (count int) {
	t.Helper()
	for _, err := range rig.Catalog.ScanRecords(t.Context(), kind, "", "") {
		must(t, err)
		count++
	}
	return count
}

func partIsReferenced(t *testing.T, rig *objecttest.Rig, data string) bool {
	t.Helper()
	hash := content.Sum([]byte(data))
	found, err := rig.Catalog.Referenced(t.Context(), []content.Hash{hash})
	must(t, err)
	return found[hash]
}

func TestMultipartKeepsTheChosenParts(t *testing.T) {
	rig, ctx := objecttest.New(t, objecttest.Options{}), t.Context()
	upload, completion := beginParts(t, rig.Store, "name", "one ", "two ", "three")
	must(t, putPart(ctx, rig.Store, upload, 3, "3"))
	if !partIsReferenced(t, rig, "two ") || partIsReferenced(t, rig, "three") {
		t.Fatal("an open upload must refer to its parts, and not to those that were replaced")
	}
	for _, bad := range [][]object.PartLabel{
		nil, completion.Parts, {{Number: 4, ETag: "3"}}, {{Number: 3, ETag: "3", Checksum: "other"}},
		{{Number: 3, ETag: "3"}, {Number: 1, ETag: "one "}},
	} {
		completion.Parts = bad
		_, err := rig.Store.CompleteMultipart(ctx, completion)
		wantError(t, err, object.ErrBadPart)
	}
	completion.Parts = []object.PartLabel{{Number: 1, ETag: "one "}, {Number: 3, ETag: "3"}}
	_, err := rig.Store.CompleteMultipart(ctx, completion)
	must(t, err)
	wantObject(t, rig, "name", []byte("one 3"))
	version, err := rig.Store.Stat(ctx, "name", 0)
	must(t, err)
	if !strings.HasPrefix(version.Hash, catalog.MultipartPrefix) || partIsReferenced(t, rig, "two ") || !partIsReferenced(t, rig, "3") {
		t.Fatalf("the version is %+v, or the wrong parts are referenced", version)
	}

	wantError(t, putPart(ctx, rig.Store, upload, 4, "late"), object.ErrNoMultipart)
	wantError(t, rig.Store.AbortMultipart(ctx, "name", upload.ID), object.ErrNoMultipart)
	completion.Parts = completion.Parts[:1]
	_, err = rig.Store.CompleteMultipart(ctx, completion)
	wantError(t, err, object.ErrNoMultipart)
	if n := countRecords(t, rig, catalog.KindPart); n != 0 {
		t.Fatalf("%d parts are left", n)
	}
}

func TestMultipartSurvivesAFailedCondition(t *testing.T) {
	rig, ctx := objecttest.New(t, objecttest.Options{}), t.Context()
	rig.Put("name", []byte("old"))
	upload, completion := beginParts(t, rig.Store, "name", "new")
	completion.Draft = func(object.Multipart, []object.StoredPart) (object.Draft, error) {
		return object.Draft{Condition: object.Condition{IfNoneMatch: []string{"*"}}}, nil
	}
	_, err := rig.Store.CompleteMultipart(ctx, completion)
	wantError(t, err, object.ErrPrecondition)
	must(t, rig.Store.AbortMultipart(ctx, "name", upload.ID))
	wantObject(t, rig, "name", []byte("old"))
}

func TestMultipartRacesLeaveOneWholeVersionOrNone(t *testing.T) {
	rig, ctx := objecttest.New(t, objecttest.Options{}), t.Context()
	stores := []*object.Store{rig.Store, rig.NewStore(rig.Catalog)}
	versions := 0
	for round := range 24 {
		name := fmt.Sprint("name", round)
		upload, completion := beginParts(t, rig.Store, name, "a", "b")
		var group sync.WaitGroup
		var completions [3]error
		for i := range completions {
			group.Go(func() { _, completions[i] = stores[i%2].CompleteMultipart(ctx, completion) })
			group.Go(func() { _ = putPart(ctx, stores[i%2], upload, i+2, "b") })
		}
		abort := object.ErrNoMultipart
		if round%2 == 0 {
			group.Go(func() {
				if round%4 == 0 { // give the completions a start
					_ = putPart(ctx, stores[1], upload, 9, "x")
				}
				abort = stores[1].AbortMultipart(ctx, name, upload.ID)
			})
		}
		group.Wait()
		for _, err := range completions {
			if abort == nil {
				wantError(t, err, object.ErrNoMultipart)
			} else {
				must(t, err)
			}
		}
		if abort != nil {
			versions++
			wantObject(t, rig, name, []byte("ab"))
		}
		if got, parts := countVersions(t, rig.Store), countRecords(t, rig, catalog.KindPart); got != versions || parts != 0 {
			t.Fatalf("round %d (abort: %v) leaves %d versions for %d completed uploads, and %d parts", round, abort, got, versions, parts)
		}
	}
}

// dying is the catalog of a server that dies after so many writes. The last is
// applied, but its answer is lost.
type dying struct {
	catalog.Catalog
	writes *atomic.Int64
}

func (d dying) write(apply func() error) error {
	left := d.writes.Add(-1)
	if left >= 0 {
		if err := apply(); left > 0 {
			return err
		}
	}
	return catalog.ErrUnavailable
}

func (d dying) Commit(ctx context.Context, v catalog.Version, options catalog.CommitOptions) (got catalog.Version, err error) {
	err = d.write(func() error { got, err = d.Catalog.Commit(ctx, v, options); return err })
	return got, err
}

func (d dying) PutRecord(ctx context.Context, r catalog.Record) (revision catalog.Revision, err error) {
	err = d.write(func() error { revision, err = d.Catalog.PutRecord(ctx, r); return err })
	return revision, err
}

func (d dying) DeleteRecord(ctx context.Context, kind catalog.Kind, key string, revision catalog.Revision) error {
	return d.write(func() error { return d.Catalog.DeleteRecord(ctx, kind, key, revision) })
}

func never(object.Multipart) (bool, error) { return false, nil }

func TestMultipartCompletionIsRepeatedAfterAnyDeath(t *testing.T) {
	rig, ctx := objecttest.New(t, objecttest.Options{}), t.Context()
	var writes atomic.Int64
	mortal := rig.NewStore(dying{rig.Catalog, &writes})
	for step := range 7 { // claim, commit, receipt, upload, two parts, and none
		name := fmt.Sprint("name", step)
		_, completion := beginParts(t, rig.Store, name, "a", "b")
		writes.Store(int64(step + 1))
		_, firstErr := mortal.CompleteMultipart(ctx, completion)
		if errors.Is(firstErr, object.ErrUnavailable) != (step < 2) {
			t.Fatalf("step %d: the first attempt gave %v", step, firstErr)
		}
		if err := rig.Store.AbortMultipart(ctx, name, completion.ID); !errors.Is(err, object.ErrCompleting) && !errors.Is(err, object.ErrNoMultipart) {
			t.Fatalf("step %d: an abort gave %v", step, err)
		}
		receipt, err := rig.Store.CompleteMultipart(ctx, completion)
		must(t, err)
		wantObject(t, rig, name, []byte("ab"))
		_, _, err = rig.Store.SweepMultiparts(ctx, never)
		must(t, err)
		if receipt.Number != 1 || countVersions(t, rig.Store) != step+1 || countRecords(t, rig, catalog.KindPart) != 0 {
			t.Fatalf("step %d: the repeat gave %+v, or left too much", step, receipt)
		}
	}
}

func TestSweepMultiparts(t *testing.T) {
	var ahead atomic.Int64
	now := func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }
	rig, ctx := objecttest.New(t, objecttest.Options{Now: now}), t.Context()
	var writes atomic.Int64
	mortal := rig.NewStore(dying{rig.Catalog, &writes})

	beginParts(t, rig.Store, "old", "of old")
	beginParts(t, rig.Store, "spared", "of spared")
	_, done := beginParts(t, rig.Store, "done", "of done")
	_, err := rig.Store.CompleteMultipart(ctx, done)
	must(t, err)
	_, stuck := beginParts(t, rig.Store, "stuck", "of stuck")
	writes.Store(1)
	_, err = mortal.CompleteMultipart(ctx, stuck)
	wantError(t, err, object.ErrUnavailable)
	orphaned, _ := beginParts(t, rig.Store, "orphaned", "x", "y")
	writes.Store(1)
	wantError(t, mortal.AbortMultipart(ctx, "orphaned", orphaned.ID), object.ErrUnavailable)
	ahead.Store(int64(25 * time.Hour))
	beginParts(t, rig.Store, "young", "of young")

	aborted, orphans, err := rig.Store.SweepMultiparts(ctx, func(upload object.Multipart) (bool, error) {
		return upload.Name != "spared" && now().Sub(upload.Started) > time.Hour, nil
	})
	must(t, err)
	var left []string
	for upload, err := range rig.Store.Multiparts(ctx, object.MultipartQuery{}) {
		must(t, err)
		left = append(left, upload.Name)
	}
	if aborted != 2 || orphans != 2 || !slices.Equal(left, []string{"spared", "young"}) ||
		countRecords(t, rig, catalog.KindMultipart) != 2 || countRecords(t, rig, catalog.KindPart) != 2 {
		t.Fatalf("aborted %d, removed %d orphans, and left %q", aborted, orphans, left)
	}
	wantObject(t, rig, "done", []byte("of done"))
}

func TestMultipartRecordFormats(t *testing.T) {
	golden, err := os.ReadFile("testdata/multipart-1.json")
	must(t, err)
	var records struct {
		Upload, Receipt object.Multipart
		Part            object.StoredPart
	}
	must(t, json.Unmarshal(golden, &records))
	again, err := json.MarshalIndent(records, "", "  ")
	must(t, err)
	if !bytes.Equal(again, bytes.TrimSpace(golden)) {
		t.Fatalf("the records read back as %s", again)
	}

	rig := objecttest.New(t, objecttest.Options{})
	future := records.Upload
	future.Format++
	table := catalog.Table[object.Multipart]{Records: rig.Catalog, Kind: catalog.KindMultipart}
	must(t, table.Put(t.Context(), &catalog.Row[object.Multipart]{Key: future.Name + "\x00" + future.ID, Value: future}))
	if err := rig.Store.AbortMultipart(t.Context(), future.Name, future.ID); err == nil || !strings.Contains(err.Error(), "format 2") {
		t.Fatalf("a record of an unknown format gave %v", err)
	}
}

func TestAMultipartUploadEndsWithItsCollection(t *testing.T) {
	rig, ctx := objecttest.New(t, objecttest.Options{}), t.Context()
	create := func() {
		_, err := rig.Store.SetCollection(ctx, "c", func(*object.Rules, bool) error { return nil })
		must(t, err)
	}
	create()
	_, purged := beginParts(t, rig.Store, "c/purged", "secret")
	beginParts(t, rig.Store, "cc/other", "other")
	// This one's completion has died, so it cannot be aborted yet.
	var writes atomic.Int64
	_, claimed := beginParts(t, rig.Store, "c/claimed", "claimed")
	writes.Store(1)
	_, err := rig.NewStore(dying{rig.Catalog, &writes}).CompleteMultipart(ctx, claimed)
	wantError(t, err, object.ErrUnavailable)

	must(t, rig.Store.DeleteCollection(ctx, "c", true))
	if partIsReferenced(t, rig, "secret") || !partIsReferenced(t, rig, "other") {
		t.Error("the purge must let go of its own uploads' parts, and no others")
	}
	create()
	for _, completion := range []object.Completion{purged, claimed} {
		_, err := rig.Store.CompleteMultipart(ctx, completion)
		wantError(t, err, object.ErrNoMultipart)
		_, err = rig.Store.Multipart(ctx, completion.Name, completion.ID)
		wantError(t, err, object.ErrNoMultipart)
	}
	for upload, err := range rig.Store.Multiparts(ctx, object.MultipartQuery{Prefix: "c/"}) {
		t.Errorf("the next owner sees %+v, %v", upload, err)
	}
}

// A client can be told that a bucket exists before its creation has waited out the rules'
// lease. So this writes the record directly.
func TestAMultipartUploadNotesACollectionThatTheCacheLacks(t *testing.T) {
	rig, ctx := objecttest.New(t, objecttest.Options{}), t.Context()
	_, err := rig.Store.RulesForWrite(ctx, "c")
	wantError(t, err, object.ErrNotFound)
	created := time.Unix(1000, 0)
	table := catalog.Table[object.Rules]{Records: rig.Catalog, Kind: catalog.KindCollection}
	must(t, table.Put(ctx, &catalog.Row[object.Rules]{Key: "c", Value: object.Rules{Created: created}}))
	upload, err := rig.Store.BeginMultipart(ctx, "c/key", catalog.Attributes{})
	if must(t, err); !upload.Collection.Equal(created) {
		t.Errorf("the upload is tied to a collection created at %v, want %v", upload.Collection, created)
	}
}

func TestACompletionThatDiedUnderAFastClockCanBeAborted(t *testing.T) {
	var ahead, writes atomic.Int64
	rig := objecttest.New(t, objecttest.Options{Now: func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }})
	ctx := t.Context()
	_, completion := beginParts(t, rig.Store, "name", "part")
	ahead.Store(int64(365 * 24 * time.Hour))
	writes.Store(1)
	_, err := rig.NewStore(dying{rig.Catalog, &writes}).CompleteMultipart(ctx, completion)
	wantError(t, err, object.ErrUnavailable)

	ahead.Store(0)
	wantError(t, rig.Store.AbortMultipart(ctx, "name", completion.ID), object.ErrCompleting) // for all it knows, that is still running
	ahead.Store(int64(time.Minute))
	must(t, rig.NewStore(rig.Catalog).AbortMultipart(ctx, "name", completion.ID))
	if partIsReferenced(t, rig, "part") {
		t.Error("the part outlives its upload")
	}
}
