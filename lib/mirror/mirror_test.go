package mirror

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"hexad/lib/client"
	"hexad/lib/object/objecttest"
	"hexad/test/clienttest"
)

type fixture struct {
	*clienttest.Rig
	t      *testing.T
	copier Copier
	dir    string

	mu      sync.Mutex
	results map[string]Result
}

func start(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{Rig: clienttest.New(t), t: t, dir: t.TempDir(), results: map[string]Result{}}
	f.copier = Copier{Store: f.Client(clienttest.AdminKey), Observer: f, Parallel: 4}
	return f
}

func (f *fixture) Expect(int64) {}

func (f *fixture) Begin(name string, _ int64) (client.Progress, func(Result)) {
	return nil, func(result Result) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.results[name] = result
	}
}

func (f *fixture) must(err error) {
	f.t.Helper()
	clienttest.Must(f.t, err)
}

func (f *fixture) path(relative string) string { return filepath.Join(f.dir, relative) }

func (f *fixture) write(relative, text string) {
	f.must(os.MkdirAll(filepath.Dir(f.path(relative)), 0o777))
	f.must(os.WriteFile(f.path(relative), []byte(text), 0o666))
}

// wantFiles compares every regular file below a directory.
func (f *fixture) wantFiles(relative string, want map[string]string) {
	f.t.Helper()
	got, top := map[string]string{}, f.path(relative)
	f.must(filepath.WalkDir(top, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			var data []byte
			data, err = os.ReadFile(path)
			got[path[len(top)+1:]] = string(data)
		}
		return err
	}))
	if !maps.Equal(got, want) {
		f.t.Errorf("got files\n%.60q, want\n%.60q", got, want)
	}
}

func (f *fixture) want(outcome Outcome, cause error, names ...string) {
	f.t.Helper()
	for _, name := range names {
		if result := f.results[name]; result.Outcome != outcome || !errors.Is(result.Err, cause) {
			f.t.Errorf("%q: got %q (%v), want %s (%v)", name, result.Outcome, result.Err, outcome, cause)
		}
	}
}

func (f *fixture) get(ctx context.Context, name string) error {
	object, err := f.copier.Store.Stat(ctx, name, 0)
	f.must(err)
	return f.copier.GetInto(ctx, object, f.dir)
}

// interruptGet leaves the first n bytes of a download behind.
func (f *fixture) interruptGet(name string, n int) {
	ctx, cancel := context.WithCancel(f.t.Context())
	defer cancel()
	f.BreakOnce("GET", clienttest.CutAnswer(n, func() {
		objecttest.Eventually(f.t, "the bytes are written", func() bool {
			info, err := os.Stat(f.path(partialName(name)))
			return err == nil && info.Size() == int64(n)
		})
		cancel()
	}))
	if err := f.get(ctx, name); !errors.Is(err, context.Canceled) {
		f.t.Fatalf("got %v", err)
	}
}

func TestBytesAloneGoThereAndBack(t *testing.T) {
	f := start(t)
	f.copier.BytesOnly = true
	files := map[string]string{"a": "1", "empty": "", "d/e/-f *\n\\": "2", "d/" + strings.Repeat("x", 255): "3"}
	for name, text := range files {
		f.write("in/"+name, text)
	}
	f.write("in/d/skip.tmp", "")
	f.write("in/d/e/cache/x", "")
	f.write("in/"+partialName("a"), "")
	f.must(os.Symlink("a", f.path("in/link")))
	f.must(os.Symlink("..", f.path("in/d/loop")))
	f.must(syscall.Mkfifo(f.path("in/fifo"), 0o600))

	sources, options := []Source{{f.path("in"), "p"}}, PutOptions{Exclude: []string{"*.tmp", "d/e/cache/"}}
	for _, outcome := range []Outcome{Copied, Unchanged} {
		f.must(f.copier.Put(t.Context(), sources, options))
		f.want(outcome, nil, "p/a", "p/empty")
		f.want(Ignored, errLink, "p/link", "p/d/loop")
		f.want(Ignored, errSpecial, "p/fifo")
		f.must(f.copier.GetTree(t.Context(), "p/", f.path("out")))
		f.want(outcome, nil, "p/a", "p/empty")
		f.wantFiles("out", files)
	}

	options.FollowLinks = true
	f.must(f.copier.Put(t.Context(), sources, options))
	f.want(Copied, nil, "p/link")
	f.want(Ignored, errLoop, "p/d/loop")
}

func TestNoNameLeadsOutOfTheTarget(t *testing.T) {
	f := start(t)
	f.write("outside/secret", "secret")
	f.write("out/real/mine", "mine")
	f.write("out/file", "file")
	for link, to := range map[string]string{
		"away": f.path("outside"), "up": "../outside", "near": "real", "alias": "real/mine", "leak": "../outside/secret",
		"dangling": "../outside/new", partialName("trap"): "real/mine",
	} {
		f.must(os.Symlink(to, f.path("out/"+link)))
	}
	f.must(os.Link(f.path("outside/secret"), f.path("out/"+partialName("hard"))))
	f.must(os.Link(f.path("outside/secret"), f.path("out/shared")))

	unmappable := []string{
		"p/..", "p/../outside/secret", "p/a/../../x", "p/" + f.path("outside/secret"), "p/./x", "p/a//b", "p/slash/", "p/",
		"p/" + strings.Repeat("x", 256), "p/" + partialName("ok"),
	}
	colliding := []string{
		"p/away/secret", "p/up/new", "p/near/mine", "p/alias", "p/leak", "p/dangling", "p/trap", "p/hard",
		"p/real", "p/file/x", "p/both/x", "p/both/y/z",
	}
	fine := []string{"p/ok", "p/both", "p/both.txt", "p/..dots", "p/shared"}
	for _, names := range [][]string{unmappable, colliding, fine} {
		for _, name := range names {
			f.Put(name, []byte("new"))
		}
	}
	f.Put("p/folder/", nil)

	f.must(f.copier.GetTree(t.Context(), "p/", f.path("out")))
	f.want(Failed, ErrUnmappable, unmappable...)
	f.want(Failed, ErrCollision, colliding...)
	f.want(Copied, nil, fine...)
	f.wantFiles(".", map[string]string{
		"outside/secret": "secret", "out/" + partialName("hard"): "secret", "out/real/mine": "mine", "out/file": "file",
		"out/ok": "new", "out/both": "new", "out/both.txt": "new", "out/..dots": "new", "out/shared": "new",
	})
	if info, err := os.Stat(f.path("out/folder")); err != nil || !info.IsDir() {
		t.Errorf("the folder was not made: %v", err)
	}
	if err := f.get(t.Context(), "p/.."); !errors.Is(err, ErrUnmappable) {
		t.Errorf("a lone object named ..: %v", err)
	}
}

func TestAFileWinsOverADirectoryOfItsName(t *testing.T) {
	var plan layout
	for _, step := range []struct {
		name string
		want error
	}{{"a", nil}, {"a b", nil}, {"a b/c", ErrCollision}, {"a.c", nil}, {"a/b", ErrCollision}, {"ab/c", nil}} {
		if _, err := plan.place(step.name, 1); !errors.Is(err, step.want) {
			t.Errorf("%q: %v", step.name, err)
		}
	}
}

// Two names go to one path here, as they do where letter case is ignored.
func TestNamesThatShareAFileCollide(t *testing.T) {
	f := start(t)
	f.Put("A", []byte("first"))
	f.Put("a", []byte("other"))
	for _, outcome := range []Outcome{Copied, Unchanged} {
		into, err := openTarget(f.dir)
		f.must(err)
		for object, err := range f.copier.Store.List(t.Context(), client.ListQuery{}) {
			f.must(err)
			f.must(f.copier.performOne(t.Context(), f.copier.download(into, object, "a", "")))
		}
		f.must(into.root.Close())
		f.want(outcome, nil, "A")
		f.want(Failed, ErrCollision, "a")
		f.wantFiles(".", map[string]string{"a": "first"})
	}
}

func TestADownloadReplacesAFileOnlyWhenWholeAndRight(t *testing.T) {
	f := start(t)
	data := objecttest.Random(1, 200_000)
	f.Put("a", data)
	f.write("a", "old")
	f.must(os.Chmod(f.path("a"), 0o640))

	f.Break(clienttest.SpoilAnswer)
	f.must(f.get(t.Context(), "a"))
	f.want(Failed, client.ErrDigest, "a")
	f.wantFiles(".", map[string]string{"a": "old"})

	f.interruptGet("a", 150_000)
	f.wantFiles(".", map[string]string{"a": "old", partialName("a"): string(data[:150_000])})

	f.copier.KeepExisting = true
	f.must(f.get(t.Context(), "a"))
	f.want(Kept, nil, "a")

	f.copier.KeepExisting = false
	f.Sent.Store(0)
	f.must(f.get(t.Context(), "a"))
	f.wantFiles(".", map[string]string{"a": string(data)})
	if info, _ := os.Stat(f.path("a")); f.Sent.Load() != 50_000 || info.Mode() != 0o640 {
		t.Errorf("%d bytes were sent, and the mode is %v", f.Sent.Load(), info.Mode())
	}
}

func TestALeftoverOfOtherBytesIsNotUsed(t *testing.T) {
	f := start(t)
	f.Put("a", []byte("the right bytes"))
	for _, leftover := range []string{"the wrong", "the wrong bytes", "the right bytes and more"} {
		f.write(partialName("a"), leftover)
		f.write("a", "the older bytes")
		f.must(f.get(t.Context(), "a"))
		f.wantFiles(".", map[string]string{"a": "the right bytes"})
	}
}

func TestTwoDownloadsDoNotShareAPartialFile(t *testing.T) {
	f := start(t)
	f.Put("a", []byte("text"))
	f.BreakOnce("GET", func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		f.must(f.get(t.Context(), "a"))
		f.want(Failed, errBusy, "a")
		store.ServeHTTP(w, r)
	})
	f.must(f.get(t.Context(), "a"))
	f.wantFiles(".", map[string]string{"a": "text"})
}

func TestWhatCannotBeVerifiedIsSaidAndNeverResumed(t *testing.T) {
	f := start(t)
	f.PutParts("a", []byte("one"), []byte("two"))
	f.must(f.get(t.Context(), "a"))
	if f.results["a"].Unverified {
		t.Error("parts of known sizes were not verified")
	}

	f.Break(clienttest.AlterAnswer(func(header http.Header, body []byte) []byte {
		header.Del("Object-Parts")
		return body
	}, nil))
	f.write("a", "ONETWO")
	f.write(partialName("a"), "ONE")
	f.must(f.get(t.Context(), "a"))
	if f.wantFiles(".", map[string]string{"a": "onetwo"}); !f.results["a"].Unverified {
		t.Error("a download with no digest passed for verified")
	}
}

func TestAFileThatChangesIsReported(t *testing.T) {
	f := start(t)
	for _, text := range []string{"longer than before", "s"} {
		f.write("a", "before")
		f.BreakOnce("HEAD", func(w http.ResponseWriter, r *http.Request, store http.Handler) {
			f.write("a", text)
			store.ServeHTTP(w, r)
		})
		f.must(f.copier.Put(t.Context(), []Source{{f.path("a"), "a"}}, PutOptions{}))
		if result := f.results["a"]; result.Outcome != Failed || !strings.Contains(result.Err.Error(), "changed") {
			t.Errorf("got %+v", result)
		}
	}
}

func TestAWrongKeyStopsTheWholeCopy(t *testing.T) {
	f := start(t)
	for _, name := range "abcdefghijklmnop" {
		f.write(string(name), "")
	}
	f.copier.Store = f.Client("wrong:wrong-secret")
	if err := f.copier.Put(t.Context(), []Source{{f.dir, ""}}, PutOptions{}); !errors.Is(err, client.ErrDenied) || len(f.results) > 2*f.copier.Parallel {
		t.Errorf("got %v after %d files", err, len(f.results))
	}
}

func TestJournalFormat(t *testing.T) {
	const golden = `{"Format":1,"Token":"t","Terms":"AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="}`
	ticket := client.Ticket{Token: "t", Terms: [32]byte{1}}
	journal, err := OpenJournal(t.TempDir())
	clienttest.Must(t, err)
	entry := journal.open("server", "name")
	if entry.save(ticket); journal.open("server", "name") != nil {
		t.Error("an entry was handed out twice")
	}
	entry.close()
	path := entry.file.Name()
	if text, _ := os.ReadFile(path); !bytes.Equal(text, []byte(golden)) {
		t.Errorf("got %s", text)
	}
	for text, want := range map[string]client.Ticket{golden: ticket, golden[:20]: {}, strings.Replace(golden, "1", "2", 1): {}} {
		clienttest.Must(t, os.WriteFile(path, []byte(text), 0o600))
		entry = journal.open("server", "name")
		if entry.close(); entry.ticket != want {
			t.Errorf("%s gave %v", text, entry.ticket)
		}
	}
}
