package object_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"sync"
	"testing"
	"testing/iotest"

	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
	"hexad/lib/object/objecttest"
	"hexad/lib/shard"
)

func begin(t *testing.T, store *object.Store, name string, data []byte) string {
	t.Helper()
	progress, err := store.BeginUpload(t.Context(), object.Draft{Name: name}, content.Sum(data), int64(len(data)),
		func(context.Context) (bool, error) { return false, nil })
	must(t, err)
	return progress.Token
}

func send(t *testing.T, store *object.Store, token string, offset int64, data []byte) (object.Progress, error) {
	return store.ContinueUpload(t.Context(), token, offset, bytes.NewReader(data), -1)
}

func wantStored(t *testing.T, store *object.Store, token string, want int64) {
	t.Helper()
	progress, err := store.UploadProgress(t.Context(), token)
	must(t, err)
	if progress.Stored != want {
		t.Fatalf("%d bytes are stored, want %d", progress.Stored, want)
	}
}

func countVersions(t *testing.T, store *object.Store) int {
	t.Helper()
	n := 0
	for _, err := range store.Versions(t.Context(), catalog.VersionQuery{}) {
		must(t, err)
		n++
	}
	return n
}

func TestUploadInPiecesGivesTheSameShardsAsAPut(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	data := append(jsonLog(5_000_000), objecttest.Random(1, 6_000_000)...)
	token := begin(t, rig.Store, "a", data)

	_, err := send(t, rig.Store, token, 0, data[:50_000])
	must(t, err)
	wantStored(t, rig.Store, token, 32_000)
	_, err = send(t, rig.Store, token, 50_000, data[50_000:])
	if offset := (*object.OffsetError)(nil); !errors.As(err, &offset) || offset.Stored != 32_000 {
		t.Fatalf("a wrong offset gave %v", err)
	}

	// Every byte arrives, but the body does not end cleanly.
	broken := io.MultiReader(bytes.NewReader(data[32_000:]), iotest.ErrReader(io.ErrUnexpectedEOF))
	_, err = rig.Store.ContinueUpload(t.Context(), token, 32_000, broken, -1)
	wantError(t, err, object.ErrShortBody)
	const stored = 10_976_000
	for _, server := range rig.Servers {
		server.Stop()
		server.Start()
	}
	other := rig.NewStore(rig.Catalog)
	wantStored(t, other, token, stored)
	progress, err := send(t, other, token, stored, data[stored:])
	must(t, err)
	wantObject(t, rig, "a", data)
	wantHeld(t, rig, shard.Count, 0)
	_, err = other.UploadProgress(t.Context(), token)
	wantError(t, err, object.ErrNotFound)

	direct := objecttest.New(t, objecttest.Options{}).Put("a", data)
	if progress.Version.Parts[0] != direct.Parts[0] {
		t.Fatalf("in pieces: %+v; at once: %+v", progress.Version.Parts[0], direct.Parts[0])
	}
}

func TestBadUploadsEnd(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	data := objecttest.Random(1, 64_000)
	for name, end := range map[string]func(token string) bool{
		"overrun": func(token string) bool {
			_, err := send(t, rig.Store, token, 0, append(data[:len(data):len(data)], 0))
			return errors.Is(err, object.ErrLongBody)
		},
		"digest": func(token string) bool {
			_, err := send(t, rig.Store, token, 0, objecttest.Random(2, len(data)))
			return errors.As(err, new(*object.DigestError))
		},
		"abandoned": func(token string) bool { return rig.Store.AbandonUpload(t.Context(), token) == nil },
	} {
		token := begin(t, rig.Store, name, data)
		if !end(token) {
			t.Fatalf("%s: wrong outcome", name)
		}
		_, err := rig.Store.UploadProgress(t.Context(), token)
		wantError(t, err, object.ErrNotFound)
		wantHeld(t, rig, 0, 0)
	}
	_, err := rig.Store.UploadProgress(t.Context(), "nonsense")
	wantError(t, err, object.ErrBadToken)
	_, err = rig.Store.BeginUpload(t.Context(), object.Draft{Name: "a"}, content.Hash{}, 1, nil)
	wantError(t, err, content.ErrBadHash)
}

func TestNewSenderShutsOutAStalledOne(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	data := objecttest.Random(1, large)
	token := begin(t, rig.Store, "a", data)

	body, feed := io.Pipe()
	stale := make(chan error)
	go func() {
		_, err := rig.Store.ContinueUpload(t.Context(), token, 0, body, -1)
		body.Close()
		stale <- err
	}()
	junk := objecttest.Random(2, large)
	_, err := feed.Write(junk[:1_500_000]) // past one window, so some has been appended
	must(t, err)

	_, err = send(t, rig.Store, token, 0, data[:2_000_000])
	must(t, err)
	_, _ = feed.Write(junk[1_500_000:]) // fails once the stale sender gives up
	feed.Close()
	wantError(t, <-stale, object.ErrSuperseded)

	_, err = send(t, rig.Store, token, 1_984_000, data[1_984_000:])
	must(t, err)
	wantObject(t, rig, "a", data)
}

func TestServerThatMissesACheckpointLeavesTheUpload(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	data := objecttest.Random(1, 100_000)
	token := begin(t, rig.Store, "a", data)
	rig.Servers[0].Stop()
	rig.Servers[1].Stop()
	_, err := send(t, rig.Store, token, 0, data[:50_000])
	wantError(t, err, object.ErrTooFewServers)
	rig.Servers[1].Start()
	_, err = send(t, rig.Store, token, 0, data[:50_000])
	must(t, err)
	rig.Servers[0].Start()
	_, err = send(t, rig.Store, token, 32_000, data[32_000:])
	must(t, err)
	wantObject(t, rig, "a", data)
	if shards := rig.Servers[0].Shards(); len(shards) != 0 {
		t.Fatalf("the server that missed a checkpoint has %v", shards)
	}
}

// hooked runs a hook in place of each commit.
type hooked struct {
	catalog.Catalog
	hook func(commit func() error) error
}

func (h hooked) Commit(ctx context.Context, v catalog.Version, options catalog.CommitOptions) (got catalog.Version, err error) {
	err = h.hook(func() (err error) {
		got, err = h.Catalog.Commit(ctx, v, options)
		return err
	})
	return got, err
}

func TestInterruptedFinishGivesOneVersion(t *testing.T) {
	for _, applied := range []bool{false, true} {
		rig := objecttest.New(t, objecttest.Options{})
		dying := rig.NewStore(hooked{rig.Catalog, func(commit func() error) error {
			if applied {
				must(t, commit())
			}
			return catalog.ErrUnavailable
		}})
		data := objecttest.Random(1, 100_000)
		token := begin(t, dying, "a", data)
		_, err := send(t, dying, token, 0, data)
		wantError(t, err, object.ErrUnavailable)
		rig.Put("a", []byte("meanwhile"))

		var group sync.WaitGroup
		for range 4 {
			group.Go(func() {
				if _, err := rig.Store.UploadProgress(t.Context(), token); err != nil && !errors.Is(err, object.ErrNotFound) {
					t.Error(err)
				}
			})
		}
		group.Wait()
		if n := countVersions(t, rig.Store); n != 2 {
			t.Fatalf("commit applied %v: there are %d versions, want 2", applied, n)
		}
		wantHeld(t, rig, 2*shard.Count, 0)
	}
}

func TestKnownContentNeedsNoUpload(t *testing.T) {
	rig := objecttest.New(t, objecttest.Options{})
	data := []byte("known")
	rig.Put("a", data)
	for _, c := range []struct {
		size             int64
		allowed, instant bool
	}{{5, true, true}, {5, false, false}, {6, true, false}} {
		progress, err := rig.Store.BeginUpload(t.Context(), object.Draft{Name: "b"}, content.Sum(data), c.size,
			func(context.Context) (bool, error) { return c.allowed, nil })
		must(t, err)
		if (progress.Version != nil) != c.instant || (progress.Token == "") != c.instant {
			t.Errorf("%+v: got %+v", c, progress)
		}
	}
}

func TestUploadRecordFormat(t *testing.T) {
	golden, err := os.ReadFile("testdata/upload-1.json")
	must(t, err)
	var upload object.Upload
	must(t, json.Unmarshal(golden, &upload))
	again, err := json.MarshalIndent(upload, "", "  ")
	must(t, err)
	if !bytes.Equal(again, bytes.TrimSpace(golden)) || upload.Stored != 32000 || upload.Encoding.Offset != 8006 {
		t.Fatalf("the record reads back as %s", again)
	}
}
