package mirror

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"hexad/lib/client"
	"hexad/lib/object/objecttest"
)

const linkMode = "120777"

// store adds an object as another tool might, with the time 1000.
func (f *fixture) store(name, text, mode string) {
	f.t.Helper()
	options := client.PutOptions{Attributes: client.Attributes{Meta: map[string]string{"mode": mode, "mtime": "1000"}}}
	_, err := f.copier.Store.Put(f.t.Context(), name, strings.NewReader(text), int64(len(text)), options)
	f.must(err)
}

func (f *fixture) wantState(relative string, mode fs.FileMode, modified time.Time) {
	f.t.Helper()
	info, err := os.Lstat(f.path(relative))
	f.must(err)
	if info.Mode() != mode || !info.ModTime().Equal(modified) {
		f.t.Errorf("%s has %v and %v, want %v and %v", relative, info.Mode(), info.ModTime(), mode, modified)
	}
}

func (f *fixture) getTree() { f.must(f.copier.GetTree(f.t.Context(), "p/", f.path("out"))) }

func TestAnObjectWithoutATimeGivesItsOwn(t *testing.T) {
	f := start(t)
	f.Put("p/a", []byte("text"))
	object, err := f.copier.Store.Stat(t.Context(), "p/a", 0)
	f.must(err)
	f.getTree()
	f.must(f.get(t.Context(), "p/a"))
	for _, relative := range []string{"out/a", "a"} {
		if info, err := os.Stat(f.path(relative)); err != nil || !info.ModTime().Equal(object.Modified) {
			t.Errorf("%s: %v, want the time %v", relative, info, object.Modified)
		}
	}
	f.must(os.Chmod(f.path("a"), 0o644))
	f.must(f.copier.Put(t.Context(), []Source{{f.path("a"), "p/a"}}, PutOptions{}))
	f.want(Unchanged, nil, "p/a")

	// The file that it was made from knows its time better than the store does.
	f.touch("a", time.Unix(5, 0))
	f.must(f.get(t.Context(), "p/a"))
	f.wantState("a", 0o644, time.Unix(5, 0))
}

func TestAResumedDownloadGetsItsTimeAndMode(t *testing.T) {
	f := start(t)
	f.store("a", string(objecttest.Random(1, 200_000)), "100444")
	f.interruptGet("a", 150_000)
	if info, err := os.Stat(f.path(partialName("a"))); err != nil || info.Mode() != 0o600 {
		t.Errorf("the partial file is not private: %v, %v", info, err)
	}
	f.must(os.Chmod(f.path(partialName("a")), 0o444)) // as after a kill just before the rename
	f.must(f.get(t.Context(), "a"))
	if f.wantState("a", 0o444, time.Unix(1000, 0)); f.results["a"].ResumedAt != 150_000 {
		t.Errorf("got %+v", f.results["a"])
	}
}

func TestStoredModesGiveNoRightsAndReachNothingOutside(t *testing.T) {
	f := start(t)
	f.write("outside/secret", "same")
	f.must(os.Mkdir(f.path("out"), 0o700))
	f.must(os.Link(f.path("outside/secret"), f.path("out/hard")))
	f.must(os.Symlink("../outside", f.path("out/away")))
	f.must(os.Symlink("../outside/secret", f.path("out/leak")))
	outside := f.snapshot("outside")
	for name, mode := range map[string]string{"p/": "40777", "p/away/": "40777", "p/group/": "42755"} {
		f.store(name, "", mode)
	}
	for _, name := range []string{"p/hard", "p/leak", "p/su"} {
		f.store(name, "same", "106755")
	}
	for range 2 {
		f.getTree()
		f.want(Failed, ErrCollision, "p/away/", "p/leak")
		f.wantState("out", fs.ModeDir|0o700, time.Unix(1000, 0))
		f.wantState("out/group", fs.ModeDir|0o755, time.Unix(1000, 0))
		f.wantState("out/hard", 0o755, time.Unix(1000, 0))
		f.wantState("out/su", 0o755, time.Unix(1000, 0))
		if !errors.Is(f.results["p/su"].Warning, errSetID) || !errors.Is(f.results["p/group/"].Warning, errSetID) {
			t.Errorf("the bits were dropped without a warning: %+v", f.results)
		}
		if got := f.snapshot("outside"); !maps.Equal(got, outside) {
			t.Errorf("outside the target, %q became %q", outside, got)
		}
	}
}

func TestStoredLinksAreNeverFollowed(t *testing.T) {
	f := start(t)
	f.write("outside/secret", "secret")
	outside := f.snapshot("outside")
	inside := map[string]string{"p/dot": ".", "p/d/up": "..", "p/d/e/f": "./../../d/missing"}
	leaving := map[string]string{"p/abs": f.path("outside"), "p/d/far": "../../outside/secret", "p/trick": "dot/../outside", "p/gap": ".//../outside"}
	for _, links := range []map[string]string{inside, leaving, {"p/empty": "", "p/nul": "a\x00", "p/long": strings.Repeat("x", 5000)}} {
		for name, to := range links {
			f.store(name, to, linkMode)
		}
	}
	f.store("p/abs/new", "new", "100644")

	for _, f.copier.OutsideLinks = range []bool{false, true} {
		f.getTree()
		f.want(Failed, ErrUnmappable, "p/empty", "p/nul", "p/long")
		f.want(Failed, ErrCollision, "p/abs/new")
		if f.copier.OutsideLinks {
			maps.Copy(inside, leaving)
			clear(leaving)
		}
		for name := range leaving {
			f.want(Failed, ErrOutsideLink, name)
		}
		for name, to := range inside {
			if got, err := os.Readlink(f.path("out" + name[1:])); got != to {
				t.Errorf("%s leads to %q: %v", name, got, err)
			}
		}
	}

	// A later run finds the links on the disk, and other objects under their names.
	f.must(f.copier.Store.Delete(t.Context(), "p/abs"))
	f.store("p/d/far", "new", "100777")
	f.store("p/trick", "elsewhere", linkMode)
	f.getTree()
	f.want(Failed, ErrCollision, "p/abs/new", "p/d/far")
	f.want(Copied, nil, "p/trick")
	if got := f.snapshot("outside"); !maps.Equal(got, outside) {
		t.Errorf("outside the target, %q became %q", outside, got)
	}
}

func TestALinkFetchedTwiceLeavesWhatItPointsTo(t *testing.T) {
	f := start(t)
	f.write("real", "mine")
	f.store("link", "real", linkMode)
	object, err := f.copier.Store.Stat(t.Context(), "link", 0)
	f.must(err)
	f.must(f.copier.GetFile(t.Context(), object, f.path("link")))
	f.want(Failed, ErrOutsideLink, "link") // the next download to that path would replace "real"
	f.copier.OutsideLinks = true
	for _, outcome := range []Outcome{Copied, Unchanged} {
		f.must(f.copier.GetFile(t.Context(), object, f.path("link")))
		f.want(outcome, nil, "link")
		f.wantFiles(".", map[string]string{"real": "mine"})
	}
}

func TestWhenAFileKeepsItsMode(t *testing.T) {
	f := start(t)
	f.store("p/d/", "", "40755")
	f.store("p/d/a", "new", "100644")
	for _, relative := range []string{"a", "out/d/a"} {
		f.write(relative, "old")
		f.must(os.Chmod(f.path(relative), 0o600))
		f.touch(relative, time.Unix(5, 0))
	}
	f.must(os.Chmod(f.path("out/d"), 0o700))
	f.touch("out/d", time.Unix(5, 0))
	f.must(f.get(t.Context(), "p/d/a"))
	f.wantState("a", 0o600, time.Unix(1000, 0))

	f.copier.KeepExisting = true
	f.getTree()
	f.wantState("out/d", fs.ModeDir|0o700, time.Unix(5, 0))
	f.wantState("out/d/a", 0o600, time.Unix(5, 0))

	f.copier.KeepExisting = false
	f.getTree()
	f.wantState("out/d", fs.ModeDir|0o755, time.Unix(1000, 0))
	f.wantState("out/d/a", 0o644, time.Unix(1000, 0))
}

func TestAReadOnlyDirectoryGetsLaterFiles(t *testing.T) {
	f := start(t)
	t.Cleanup(f.unlock)
	f.store("p/", "", "40500")
	f.store("p/d/", "", "40500")
	for _, name := range []string{"p/d/a", "p/d/b", "p/c"} {
		f.store(name, "text", "100400")
		f.getTree()
		f.want(Copied, nil, name)
		f.wantState("out", fs.ModeDir|0o500, time.Unix(1000, 0))
		f.wantState("out/d", fs.ModeDir|0o500, time.Unix(1000, 0))
	}
}

func TestWhatCannotBeStoredIsSaid(t *testing.T) {
	f := start(t)
	f.write("in/"+partialName("a"), "")
	f.write("in/fine", "")
	f.must(syscall.Mkfifo(f.path("in/fifo"), 0o600))
	takesAnyBytes := os.Mkdir(f.path("in/\xff"), 0o700) == nil // not on macOS
	f.must(f.copier.Put(t.Context(), []Source{{f.path("in"), "p"}}, PutOptions{}))
	f.want(Copied, nil, "p/fine")
	f.want(Ignored, errSpecial, "p/fifo")
	f.want(Failed, errPartial, "p/"+partialName("a"))
	if takesAnyBytes {
		f.want(Failed, errNotUTF8, "p/\xff")
	}
	if err := f.copier.Put(t.Context(), []Source{{f.path("in"), "q"}}, PutOptions{Exclude: []string{""}}); err == nil {
		t.Error("an empty pattern was taken")
	}
}

func TestFoldersThatGetNoObject(t *testing.T) {
	f := start(t)
	f.write("in/d/a", "")
	f.must(f.copier.Store.Call(t.Context(), client.Request{Method: "PUT", Path: "/collections/bucket"}, nil))
	f.must(f.copier.Put(t.Context(), []Source{{f.path("in"), "bucket"}}, PutOptions{}))
	f.want(Copied, nil, "bucket/d/", "bucket/d/a")
	if _, err := f.copier.Store.Stat(t.Context(), "bucket/", 0); !errors.Is(err, client.ErrNotFound) {
		t.Errorf("the bucket has an object with an empty key: %v", err)
	}

	key, err := f.copier.Store.AddKey(t.Context(), client.Key{Write: []string{"p/d/"}})
	f.must(err)
	f.copier.Store = f.Client(key.ID + ":" + key.Secret)
	f.must(f.copier.Put(t.Context(), []Source{{f.path("in"), "p"}}, PutOptions{}))
	f.want(Copied, nil, "p/d/", "p/d/a")
	f.want(Ignored, errNoFolderRight, "p/")
}
