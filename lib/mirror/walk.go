package mirror

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"unicode/utf8"
)

var (
	errLink    = errors.New("it is a symbolic link")
	errLoop    = errors.New("it is a link to a directory above itself")
	errSpecial = errors.New("it is not a regular file")
	errNotUTF8 = errors.New("its name is not UTF-8, as an object's must be; rename it or exclude it")
	errPartial = errors.New("it has the name of an unfinished download; finish that, or delete or exclude the file")
)

// walker turns one Source into tasks.
type walker struct {
	options   *PutOptions
	bytesOnly bool
	source    Source
	entry     func(Result, fs.FileInfo) task // stores a file, a link or a directory
	yield     func(task, error) bool
}

// visit takes a path below the source, with slashes, and the directories above
// it. It reports whether to go on.
func (w *walker) visit(relative string, above []fs.FileInfo) bool {
	here := Result{Path: w.source.Path, Name: w.source.Name}
	stat := os.Stat
	if relative != "" {
		// Not filepath.Join, which would clean away a ".." that follows a link.
		here.Path = withSlash(here.Path) + relative
		here.Name = withSlash(here.Name) + relative
		if !w.options.FollowLinks {
			stat = os.Lstat
		}
	}
	ignore := func(why error) bool {
		here.Outcome, here.Err = Ignored, why
		return w.yield(settled(here), nil)
	}
	info, err := stat(here.Path)
	switch {
	case err != nil:
		return w.yield(settled(here.failed(err)), nil)
	case !utf8.ValidString(here.Name):
		return w.yield(settled(here.failed(errNotUTF8)), nil)
	case relative != "" && isPartial(path.Base(relative)):
		return w.bytesOnly || w.yield(settled(here.failed(errPartial)), nil)
	case info.Mode().IsRegular(), info.Mode()&fs.ModeSymlink != 0 && !w.bytesOnly:
		return w.yield(w.entry(here, info), nil)
	case info.Mode()&fs.ModeSymlink != 0:
		return ignore(errLink)
	case !info.IsDir():
		return ignore(errSpecial)
	case slices.ContainsFunc(above, func(dir fs.FileInfo) bool { return os.SameFile(dir, info) }):
		return ignore(errLoop)
	}
	// The top of the store has no name to keep a directory under.
	if !w.bytesOnly && here.Name != "" && !w.yield(w.entry(here, info), nil) {
		return false
	}
	entries, err := os.ReadDir(here.Path)
	if err != nil && !w.yield(settled(here.failed(err)), nil) {
		return false
	}
	above = append(above, info)
	for _, entry := range entries {
		child := path.Join(relative, entry.Name())
		if !w.excluded(child) && !w.visit(child, above) {
			return false
		}
	}
	return true
}

func (w *walker) excluded(relative string) bool {
	return slices.ContainsFunc(w.options.Exclude, func(pattern string) bool {
		pattern = path.Clean(pattern)
		whole, _ := path.Match(pattern, relative)
		base, _ := path.Match(pattern, filepath.Base(relative))
		return whole || base
	})
}

// withSlash makes a prefix of a name. The empty one stays the top of the store.
func withSlash(name string) string {
	if name == "" || name[len(name)-1] == '/' {
		return name
	}
	return name + "/"
}
