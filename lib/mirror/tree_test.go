package mirror

import (
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"
)

// snapshot describes all that is in a directory, and the directory itself.
func (f *fixture) snapshot(relative string) map[string]string {
	found, top := map[string]string{}, f.path(relative)
	f.must(filepath.Walk(top, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		mode, text := info.Mode(), ""
		switch {
		case mode.IsRegular():
			var data []byte
			data, err = os.ReadFile(path)
			text = string(data)
		case !mode.IsDir():
			mode = mode.Type()
			text, err = os.Readlink(path)
		}
		found[path[len(top):]] = fmt.Sprintf("%v %s %q", mode, info.ModTime().UTC().Format(time.RFC3339Nano), text)
		return err
	}))
	return found
}

// touch does not follow a link.
func (f *fixture) touch(relative string, moment time.Time) {
	spec, err := unix.TimeToTimespec(moment)
	f.must(err)
	f.must(unix.UtimesNanoAt(unix.AT_FDCWD, f.path(relative), []unix.Timespec{spec, spec}, unix.AT_SYMLINK_NOFOLLOW))
}

// unlock lets a test that does not run as root remove its read-only directories.
func (f *fixture) unlock() {
	_ = filepath.WalkDir(f.dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			err = os.Chmod(path, 0o700)
		}
		return err
	})
}

func anyName() *rapid.Generator[string] {
	return rapid.OneOf(
		rapid.SampledFrom([]string{
			"a", "A", "a.b", "a b", " a ", "%", "%2F", "a%20", `a\b`, "a\nb", "a\r", "\t", "-", "-rf", "--", "...", "?a=b&c#d", "+", "*", `"'`,
			"\u00e9", "e\u0301", "\ufeff", "\u202e", "a.gz", "a.tar.gz", "a.svgz", "a.rclonelink", "a.upload", ".hexad-a.part",
			".hexad-" + strings.Repeat("z", 24) + ".part", strings.Repeat("x", 255), strings.Repeat("語", 85),
		}),
		rapid.StringMatching(`[^/\x00.][^/\x00]{0,5}`),
	)
}

func anyTime() *rapid.Generator[time.Time] {
	return rapid.Custom(func(t *rapid.T) time.Time {
		return time.Unix(rapid.Int64Range(-1<<31+1, 1<<31-2).Draw(t, "seconds"), rapid.Int64Range(0, 999_999_999).Draw(t, "nanoseconds"))
	})
}

// grow fills a directory, and returns the paths of all that it made.
func (f *fixture) grow(t *rapid.T, dir string, depth int) (made []string) {
	f.must(os.Mkdir(f.path(dir), 0o700))
	for _, name := range rapid.SliceOfN(anyName(), 0, 4).Draw(t, "names") {
		child := path.Join(dir, name)
		if _, err := os.Lstat(f.path(child)); err == nil {
			continue
		}
		switch kind := rapid.SampledFrom([]string{"directory", "file", "link", "file"}).Draw(t, "kind"); {
		case kind == "directory" && depth < 2:
			made = append(made, f.grow(t, child, depth+1)...)
			continue
		case kind == "link":
			to := rapid.OneOf(anyName(), rapid.SampledFrom([]string{".", "..", "../../..", "a/../a/", "/nowhere", "\xff"})).Draw(t, "to")
			f.must(os.Symlink(to, f.path(child)))
		default:
			f.write(child, rapid.SampledFrom([]string{"", "a", "\x1f\x8b\x08", strings.Repeat("text\r\n", 2000)}).Draw(t, "bytes"))
		}
		f.restamp(t, child)
		made = append(made, child)
	}
	f.restamp(t, dir)
	return append(made, dir)
}

// restamp gives a new time, a new mode, both or neither.
func (f *fixture) restamp(t *rapid.T, relative string) {
	info, err := os.Lstat(f.path(relative))
	f.must(err)
	if info.Mode().Type() != fs.ModeSymlink && rapid.Bool().Draw(t, "chmod") {
		mode := fs.FileMode(rapid.Uint32Range(0, 0o777).Draw(t, "mode")) | 0o400
		if info.IsDir() {
			mode |= 0o100 | rapid.SampledFrom([]fs.FileMode{0, fs.ModeSticky}).Draw(t, "sticky")
		}
		f.must(os.Chmod(f.path(relative), mode))
	}
	if rapid.Bool().Draw(t, "touch") {
		f.touch(relative, anyTime().Draw(t, "time"))
	}
}

func TestAnyTreeComesBackTheSame(t *testing.T) {
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == "0" {
		_ = seed.Value.Set("1")
	}
	f := start(t)
	t.Cleanup(f.unlock)
	f.copier.OutsideLinks = true
	round := 0
	rapid.Check(t, func(t *rapid.T) {
		round++
		in, out := fmt.Sprint("in", round), fmt.Sprint("out", round)
		// copyBoth returns the names that got a version, and the number of files that were written.
		copyBoth := func() (stored []string, fetched int) {
			clear(f.results)
			f.must(f.copier.Put(t.Context(), []Source{{f.path(in), in}}, PutOptions{}))
			for name, result := range f.results {
				if result.Outcome != Unchanged {
					stored = append(stored, strings.TrimSuffix(name, "/"))
				}
			}
			clear(f.results)
			f.must(f.copier.GetTree(t.Context(), in+"/", f.path(out)))
			for _, result := range f.results {
				if result.Err != nil || result.Warning != nil {
					t.Fatalf("%+v", result)
				}
				if result.Outcome != Unchanged {
					fetched++
				}
			}
			if want, got := f.snapshot(in), f.snapshot(out); !maps.Equal(got, want) {
				t.Fatalf("got\n%.80q, want\n%.80q", got, want)
			}
			return stored, fetched
		}
		made := f.grow(t, in, 0)
		copyBoth()

		// The target itself keeps its mode once it exists, so it is left as it is.
		before, changed := f.snapshot(in), []string(nil)
		for _, relative := range made[:len(made)-1] {
			f.restamp(t, relative)
		}
		for relative, state := range f.snapshot(in) {
			if state != before[relative] {
				changed = append(changed, in+relative)
			}
		}
		stored, fetched := copyBoth()
		slices.Sort(stored)
		if slices.Sort(changed); !slices.Equal(stored, changed) || fetched > 0 {
			t.Fatalf("after %q got new times or modes, %q were stored and %d fetched", changed, stored, fetched)
		}
	})
}
