package mirror

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
)

var (
	errLink    = errors.New("it is a symbolic link")
	errLoop    = errors.New("it is a link to a directory above itself")
	errSpecial = errors.New("it is not a regular file")
)

// walker turns one Source into tasks.
type walker struct {
	options *PutOptions
	source  Source
	file    func(path, name string, size int64) task
	yield   func(task, error) bool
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
	case info.Mode().IsRegular():
		return w.yield(w.file(here.Path, here.Name, info.Size()), nil)
	case info.Mode()&fs.ModeSymlink != 0:
		return ignore(errLink)
	case !info.IsDir():
		return ignore(errSpecial)
	case slices.ContainsFunc(above, func(dir fs.FileInfo) bool { return os.SameFile(dir, info) }):
		return ignore(errLoop)
	}
	entries, err := os.ReadDir(here.Path)
	if err != nil && !w.yield(settled(here.failed(err)), nil) {
		return false
	}
	above = append(above, info)
	for _, entry := range entries {
		child := path.Join(relative, entry.Name())
		if !isPartial(entry.Name()) && !w.excluded(child) && !w.visit(child, above) {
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
