package mirror

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"sync"
	"syscall"
)

// target is the directory that a download may write in. Every access goes
// through an os.Root, so even a link that is swapped in meanwhile leads nowhere
// outside it.
type target struct {
	root *os.Root
	made bool // by this download
	// named says that the user chose the file's own path. A link is followed there, so
	// one that the store supplied would choose where the next download goes.
	named bool
	tree  bool // so stored modes replace those of the files that are there

	// A file system that ignores letter case, or normalises Unicode, gives two
	// names one file. Only the file's identity tells.
	mu      sync.Mutex
	claimed map[fileID]struct{}
}

type fileID struct{ device, inode uint64 }

// identify also reports whether the file has only one name.
func identify(info fs.FileInfo) (id fileID, sole bool) {
	stat := info.Sys().(*syscall.Stat_t)
	return fileID{uint64(stat.Dev), stat.Ino}, stat.Nlink == 1 //nolint:unconvert // Dev is an int32 on macOS
}

func owned(info fs.FileInfo) bool { return int(info.Sys().(*syscall.Stat_t).Uid) == os.Geteuid() }

// enter opens the directory that holds a path, and makes it if need be.
func (t *target) enter(relative string) (*os.Root, error) {
	dir, err := t.root.OpenRoot(".")
	elements := strings.Split(relative, "/")
	for _, element := range elements[:len(elements)-1] {
		if err != nil {
			break
		}
		parent := dir
		dir, err = descend(parent, element)
		_ = parent.Close()
	}
	return dir, err
}

func descend(dir *os.Root, element string) (*os.Root, error) {
	info, err := dir.Lstat(element)
	if errors.Is(err, fs.ErrNotExist) {
		if err := dir.Mkdir(element, 0o777); err != nil && !errors.Is(err, fs.ErrExist) {
			return nil, unmappable(err)
		}
		info, err = dir.Lstat(element)
	}
	if err != nil {
		return nil, unmappable(err)
	}
	if !info.IsDir() {
		return nil, inTheWay(info)
	}
	return dir.OpenRoot(element)
}

// existing describes the regular file that has a name, or is nil if nothing has.
// With orLink, it may also be a symbolic link.
func existing(dir *os.Root, base string, orLink bool) (fs.FileInfo, error) {
	info, err := dir.Lstat(base)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, unmappable(err)
	case !info.Mode().IsRegular() && (!orLink || info.Mode().Type() != fs.ModeSymlink):
		return nil, inTheWay(info)
	}
	return info, nil
}

func unmappable(err error) error {
	for _, errno := range []error{syscall.ENAMETOOLONG, syscall.EILSEQ, syscall.EINVAL} {
		if errors.Is(err, errno) {
			return fmt.Errorf("%w on this file system: %w", ErrUnmappable, errno)
		}
	}
	return err
}

func inTheWay(info fs.FileInfo) error {
	what := "a special file"
	switch mode := info.Mode(); {
	case mode.IsRegular():
		what = "a file, not a directory"
	case mode.IsDir():
		what = "a directory"
	case mode&fs.ModeSymlink != 0:
		what = "a symbolic link, which is not followed"
	}
	return fmt.Errorf("%w: %q is %s", ErrCollision, info.Name(), what)
}

var errTwin = fmt.Errorf("%w by another object, whose name this file system takes for the same", ErrCollision)

// claim records that a file which is there already holds one of this copy's objects.
func (t *target) claim(info fs.FileInfo) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	id, sole := identify(info)
	if _, taken := t.claimed[id]; taken && sole {
		return errTwin
	}
	if sole {
		t.claimed[id] = struct{}{}
	}
	return nil
}

// publish gives a finished download its name. With keep, it returns fs.ErrExist
// in place of replacing a file.
func (t *target) publish(dir *os.Root, partial fs.FileInfo, base string, keep bool) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	old, err := existing(dir, base, partial.Mode().Type() == fs.ModeSymlink)
	if err != nil {
		return err
	}
	if old != nil {
		id, _ := identify(old)
		if _, taken := t.claimed[id]; taken {
			return errTwin
		}
		if keep {
			return fs.ErrExist
		}
	}
	if err := dir.Rename(partial.Name(), base); err != nil {
		return unmappable(err)
	}
	id, _ := identify(partial)
	t.claimed[id] = struct{}{}
	return nil
}
