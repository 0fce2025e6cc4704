package console_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hexad/test/harness"
)

func writeFile(t *testing.T, dir, name, data string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, []byte(data), 0o600))
	return path
}

func testUpload(t *testing.T, s *suite) {
	server, dir := s.serve(t, nil), t.TempDir()
	b := s.visit(t, server.URL)
	b.says(".empty code", "curl -F file=@hello.txt '"+server.URL+"/submit?name=hello.txt'")

	b.click("main", "New folder")
	b.enter("dialog input", "in box\r")
	b.shows("h1", "in box")
	files := map[string]string{"empty": "", `a "b" #1 ?%2F\.txt`: "odd", "trip/day 1/sea.txt": "nested"}
	// A browser reads a directory a hundred entries at a time.
	for _, name := range numbered("trip/many/%03d", 0, 105) {
		files[name] = "many"
	}
	for name, data := range files {
		writeFile(t, dir, name, data)
	}
	b.drop(filepath.Join(dir, "empty"), filepath.Join(dir, `a "b" #1 ?%2F\.txt`), filepath.Join(dir, "trip"))
	b.shows(".tray h2", "108 files uploaded")
	b.shows("a.name", "trip", `a "b" #1 ?%2F\.txt`, "empty")
	for name, data := range files {
		wantStored(t, server, "in box/"+name, data)
	}

	b.pick("Upload", writeFile(t, dir, "notes.txt", "picked"))
	b.shows(".tray h2", "1 file uploaded")
	b.pick("Upload folder", filepath.Join(dir, "trip/day 1"))
	b.says("table", "day 1")
	wantStored(t, server, "in box/day 1/sea.txt", "nested")
	b.click("table", "notes.txt")
	b.says(".facts", "text/plain")
	b.click(".panel", "Download")
	if name := b.downloaded("picked"); name != "notes.txt" {
		t.Errorf("it was saved as %q", name)
	}
}

func testUploadMishaps(t *testing.T, s *suite) {
	server, dir := s.serve(t, nil), t.TempDir()
	large := string(harness.Random(1, 24<<20)) // far more than sockets hold
	b := s.visit(t, server.URL)
	b.says("main", "Store your first file")

	server.Pause()
	b.drop(writeFile(t, dir, "unwanted", large), writeFile(t, dir, "large", large))
	b.until(visible(".tray li progress") + `.filter(bar => bar.value > 0 && bar.value < 1).length === 2`)
	b.click(".tray", "Cancel unwanted")
	b.says(".tray .cancelled", "Cancelled")
	server.Kill()
	b.says(".tray .failed", "cannot be reached")
	must(t, server.Start(t.Context()))
	b.click(".tray", "Retry")
	b.shows(".tray h2", "1 file uploaded, 1 cancelled")
	b.shows("a.name", "large")
	wantStored(t, server, "large", large)

	b.open("#files?folder=" + strings.Repeat("x", 1020) + "/")
	b.drop(filepath.Join(dir, "large"))
	b.says(".tray .failed", "longer than 1024 bytes")

	full := s.visit(t, s.serve(t, harness.Env{"CAPACITY": "4MiB"}).URL)
	full.drop(filepath.Join(dir, "large"))
	full.says(".tray .failed", "free some space")
}
