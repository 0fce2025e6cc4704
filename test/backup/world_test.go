// Package backup_test loses catalogs of real stores, and restores them from their backups
// alone with the real `hexad`. test/recovery has what the journal adds.
package backup_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"hexad/lib/content"
	"hexad/test/harness"
)

var programs harness.Programs

func TestMain(m *testing.M) {
	code := m.Run()
	_ = programs.Close()
	os.Exit(code)
}

const (
	adminKey  = "admin:a-long-admin-secret"
	readerKey = "reader:a-long-reader-secret"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, server *harness.Server, status int, method, path, body string, headers ...string) harness.Answer {
	t.Helper()
	answer, err := server.Expect(t.Context(), status, method, path, []byte(body), headers...)
	check(t, err)
	return answer
}

// command is one run of `hexad` against a server.
type command struct {
	server *harness.Server
	stdin  io.Reader
	code   int // that it must exit with
}

func (c command) run(t *testing.T, args ...string) (stdout, stderr string) {
	t.Helper()
	output, err := programs.Run(t.Context(), c.server.Client, c.stdin, args...)
	if check(t, err); output.Code != c.code {
		t.Fatalf("hexad %q: want the exit code %d, got %s", args, c.code, output)
	}
	return output.Stdout, output.Stderr
}

func hexad(t *testing.T, server *harness.Server, args ...string) string {
	t.Helper()
	stdout, _ := command{server: server}.run(t, args...)
	return stdout
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%q is not in:\n%s", part, text)
		}
	}
}

// world is what a store held when it was backed up.
type world struct {
	listing []byte
	bytes   map[harness.Version][]byte
}

const detailed = "/versions/?detail=true"

func fill(t *testing.T, server *harness.Server) *world {
	t.Helper()
	w := &world{bytes: map[harness.Version][]byte{}}
	expect(t, server, 200, "PUT", "/collections/docs?keep=50", "")
	if server.Key != "" {
		expect(t, server, 200, "POST", "/keys/", `{"ID":"reader","Secret":"a-long-reader-secret","Read":["docs/"]}`)
	}
	names := []string{"docs/a", "docs/a", "ü ../\x1b[31m\n", strings.Repeat("n", 1024), "deleted", "empty"}
	for i, size := range []int{1, 100_000, 2_500_000, 32_000, 5, 0} {
		data := harness.Random(uint64(i), size)
		version, err := server.Put(t.Context(), names[i], data)
		check(t, err)
		w.bytes[version] = data
	}
	expect(t, server, 200, "DELETE", "/objects/deleted", "")
	// This version's number is spent, and its content is in use.
	one := string(harness.Random(0, 1))
	expect(t, server, 200, "PUT", "/objects/docs/a", one, "Digest", harness.Digest([]byte(one)))
	expect(t, server, 200, "DELETE", "/objects/docs/a?version=3", "")
	expect(t, server, 200, "PUT", "/objects/docs/typed?ttl=1d", one, "Digest", harness.Digest([]byte(one)), "Content-Type", "x/y", "X-Meta-Colour", "red")
	w.listing = expect(t, server, 200, "GET", detailed, "").Body
	return w
}

// verify reads everything.
func (w *world) verify(t *testing.T, server *harness.Server) {
	t.Helper()
	check(t, server.AwaitOK(t.Context(), "/readyz"))
	if listing := expect(t, server, 200, "GET", detailed, "").Body; !bytes.Equal(listing, w.listing) {
		t.Fatalf("the versions are\n%s\nand were\n%s", listing, w.listing)
	}
	for version, want := range w.bytes {
		got, err := server.Get(t.Context(), version.Name, version.Version)
		if check(t, err); !bytes.Equal(got, want) {
			t.Fatalf("%+v has other bytes", version)
		}
	}
	wantText(t, strings.ToLower(string(expect(t, server, 200, "GET", "/collections/docs", "").Body)), `"keep":50`)
	if server.Key != "" {
		reader := as(server, readerKey)
		expect(t, reader, 200, "GET", "/objects/docs/a", "")
		expect(t, reader, 403, "GET", "/objects/empty", "")
	}
}

func as(server *harness.Server, key string) *harness.Server {
	client := *server.Client
	client.Key = key
	return &harness.Server{Client: &client}
}

// addNewer stores content that no backup knows.
func addNewer(t *testing.T, server *harness.Server) [][]byte {
	t.Helper()
	newer := [][]byte{[]byte("written after the backup"), harness.Random(99, 2_200_000)}
	for i, data := range newer {
		_, err := server.Put(t.Context(), fmt.Sprint("newer", i), data)
		check(t, err)
	}
	return newer
}

// wantKept checks that a restore's report names the newer content, that a
// collection spares it, and that it can be had again.
func wantKept(t *testing.T, server *harness.Server, report string, newer [][]byte) {
	t.Helper()
	wantText(t, report, fmt.Sprintf("Content that nothing refers to: %d ", len(newer)), "0 gone, 0 unreadable", "hexad gc --release")
	// This would mark it, wait out the grace, and purge it.
	wantText(t, string(expect(t, server, 200, "POST", "/cluster/gc", `{"wait":true}`).Body), "suspended")
	hexad(t, server, "restore", "--salvage")
	for _, data := range newer {
		hex := content.Sum(data).Hex()
		wantText(t, report, fmt.Sprintf("%s  %d bytes", hex, len(data)))
		got, err := server.Get(t.Context(), "lost+found/"+hex, 0)
		if check(t, err); !bytes.Equal(got, data) {
			t.Fatalf("%s has other bytes", hex)
		}
	}
	if next, err := server.Put(t.Context(), "docs/a", nil); err != nil || next.Version != 4 {
		t.Fatalf("the next version is %+v, %v", next, err)
	}
}

// awaitRefusal waits until a server has seen that its catalog is the wrong one.
func awaitRefusal(t *testing.T, server *harness.Server) {
	t.Helper()
	harness.Eventually(t, func(ctx context.Context) error {
		answer, err := server.Expect(ctx, http.StatusServiceUnavailable, "GET", "/objects/docs/a", nil)
		if answer.Status == http.StatusNotFound {
			t.Errorf("a lost catalog answered %s", answer)
		}
		if err == nil && !bytes.Contains(answer.Body, []byte("hexad restore")) {
			return errors.New(answer.String())
		}
		return err
	})
}
