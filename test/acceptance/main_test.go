// Package acceptance tests the real programs from outside, as their users see
// them. Whatever applies to both runs on `hexad serve` and on a cluster.
package acceptance

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"hexad/lib/content"
	"hexad/test/harness"
)

var (
	programs harness.Programs
	// shipped never have the race detector.
	shipped = harness.Programs{NoRaceDetector: true}
)

func TestMain(m *testing.M) {
	defer programs.Close()
	defer shipped.Close()
	m.Run()
}

// large is past the size up to which bodies are held in memory and shards are needles.
const large = 3 << 20

// unrepaired keeps upkeep from mending what a test breaks.
func unrepaired() harness.Options {
	return harness.Options{Env: harness.Env{"UPKEEP": "false", "BACKUP_INTERVAL": "0"}}
}

func both(t *testing.T, options harness.Options, test func(*testing.T, *harness.Store)) {
	t.Helper()
	t.Parallel()
	harness.Both(t, &programs, options, test)
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func expect(tb testing.TB, server *harness.Server, status int, method, path string, body []byte, headers ...string) harness.Answer {
	tb.Helper()
	answer, err := server.Expect(tb.Context(), status, method, path, body, headers...)
	check(tb, err)
	return answer
}

func put(tb testing.TB, server *harness.Server, name string, data []byte) harness.Version {
	tb.Helper()
	version, err := server.Put(tb.Context(), name, data)
	check(tb, err)
	return version
}

func wantObject(tb testing.TB, server *harness.Server, name string, version int64, want []byte) {
	tb.Helper()
	got, err := server.Get(tb.Context(), name, version)
	check(tb, err)
	if !bytes.Equal(got, want) {
		tb.Fatalf("version %d of %q: got %d bytes that are not the %d stored", version, name, len(got), len(want))
	}
}

// wantCause requires an RFC 9457 body whose detail has each of the words.
func wantCause(tb testing.TB, answer harness.Answer, words ...string) {
	tb.Helper()
	var problem struct{ Detail string }
	if json.Unmarshal(answer.Body, &problem) != nil || problem.Detail == "" {
		tb.Fatalf("the error has no detail: %s", answer)
	}
	for _, word := range words {
		if !strings.Contains(strings.ToLower(problem.Detail), strings.ToLower(word)) {
			tb.Fatalf("the detail does not mention %q: %s", word, answer)
		}
	}
}

// beginUpload returns the path of a new resumable upload.
func beginUpload(tb testing.TB, server *harness.Server, name string, data []byte) string {
	tb.Helper()
	answer := expect(tb, server, http.StatusCreated, http.MethodPost, harness.ObjectPath(name), nil,
		"Digest", harness.Digest(data), "Size", fmt.Sprint(len(data)))
	return answer.Header.Get("Location")
}

func wantStored(tb testing.TB, server *harness.Server, upload string, want int) {
	tb.Helper()
	if got := expect(tb, server, http.StatusOK, http.MethodHead, upload, nil).Header.Get("Content-Length"); got != fmt.Sprint(want) {
		tb.Fatalf("HEAD says that %s bytes are stored, want %d", got, want)
	}
}

func from(offset int) string { return fmt.Sprintf("bytes=%d-", offset) }

// holders says which server has each shard of some content.
func holders(ctx context.Context, server *harness.Server, data []byte) (map[int]string, error) {
	answer, err := server.Expect(ctx, http.StatusOK, http.MethodGet, "/locate/"+content.Sum(data).Hex(), nil)
	if err != nil {
		return nil, err
	}
	var byNumber map[int]string
	return byNumber, json.Unmarshal(answer.Body, &byNumber)
}

// awaitShards waits until every API server finds so many shards of some content.
func awaitShards(tb testing.TB, store *harness.Store, data []byte, want int) {
	tb.Helper()
	for _, server := range store.API {
		harness.Eventually(tb, func(ctx context.Context) error {
			found, err := holders(ctx, server, data)
			if err == nil && len(found) != want {
				err = fmt.Errorf("%s finds the shards %v, want %d", server.Name, found, want)
			}
			return err
		})
	}
}

// awaitTemps waits until there are temp files, or until there are none.
func awaitTemps(tb testing.TB, store *harness.Store, some bool) {
	tb.Helper()
	harness.Eventually(tb, func(context.Context) error {
		files, err := store.TempFiles()
		if err == nil && (len(files) > 0) != some {
			err = fmt.Errorf("the temp files are %q", files)
		}
		return err
	})
}
