package volumes

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"hexad/lib/vfs"
	"hexad/lib/volume"
)

const (
	maxPathLength = 900 // leaves room for a file name within every system's limit
	separator     = string(filepath.Separator)
)

// roots are the directories that requests may name.
type roots struct {
	fs   vfs.FS
	list []root
}

type root struct {
	given string
	path  string // absolute and free of symbolic links
	err   error  // why there is no path
}

func resolveRoots(fsys vfs.FS, names []string) roots {
	r := roots{fs: fsys}
	for _, name := range names {
		path, err := fsys.Resolve(name)
		r.list = append(r.list, root{given: name, path: path, err: err})
	}
	return r
}

// within returns path relative to dir, if it is dir or lies below it.
func within(dir, path string) (string, bool) {
	relative, err := filepath.Rel(dir, path)
	return relative, dir != "" && err == nil && filepath.IsLocal(relative)
}

// holds reports whether a resolved path is in the root that was given this name.
func (r roots) holds(name, path string) bool {
	return slices.ContainsFunc(r.list, func(candidate root) bool {
		_, inside := within(candidate.path, path)
		return inside && (name == candidate.path || samePath(name, candidate.given))
	})
}

func samePath(a, b string) bool {
	a, errA := filepath.Abs(a)
	b, errB := filepath.Abs(b)
	return errA == nil && errB == nil && a == b
}

// confine resolves a path, which need not exist yet, and refuses it unless it is
// in a root and outside what the data server keeps there for itself.
func (r roots) confine(parameter, name string) (string, error) {
	if name == "" || len(name) > maxPathLength || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return "", refuse(retBadParameter, "%s must be a path of 1 to %d bytes of printable UTF-8", parameter, maxPathLength)
	}
	// One answer for all failures, so that it tells nothing of what lies outside.
	outside := refuse(retBadParameter, "%s %q does not lead to a place inside a STORAGE_ROOT", parameter, name)
	path, err := r.resolve(name)
	if err != nil {
		return "", outside
	}
	inside := false
	for _, candidate := range r.list {
		if relative, ok := within(candidate.path, path); ok {
			if reserved(relative) {
				return "", refuse(retBadParameter, "%s %q is kept for the data server's own use; choose another name", parameter, name)
			}
			inside = true
		}
	}
	if !inside {
		return "", outside
	}
	return path, nil
}

// resolve follows the links in as much of name as exists.
func (r roots) resolve(name string) (string, error) {
	path, err := r.fs.Resolve(name)
	if !errors.Is(err, fs.ErrNotExist) {
		return path, err
	}
	dir, base := filepath.Split(strings.TrimRight(name, separator))
	if base == "" || base == "." || base == ".." {
		return "", err
	}
	if dir == "" {
		dir = "."
	}
	if dir, err = r.resolve(dir); err != nil {
		return "", err
	}
	names, err := r.fs.List(dir)
	if slices.Contains(names, base) {
		return "", fmt.Errorf("%s is a link to nothing", name)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	return filepath.Join(dir, base), nil
}

// reserved reports whether a path, relative to a root, is the shard store's or
// the registry's. Some file systems ignore letter case.
func reserved(relative string) bool {
	elements := strings.Split(strings.ToLower(relative), separator)
	switch strings.TrimSuffix(elements[0], ".tmp") {
	case "objects", "temp", "garbage", "disk.json", "lock", "disk.spare", registryName:
		return true
	}
	return slices.ContainsFunc(elements, func(element string) bool {
		stem, ending, _ := strings.Cut(element, ".")
		id, err := strconv.ParseUint(stem, 10, 32)
		return ending != "" && err == nil && id >= FirstShardVolume
	})
}

// confineFiles is confine for a volume's files. Opening a volume may rewrite its
// index, so the endings keep that from being any other kind of file.
func (r roots) confineFiles(paths volume.Paths) (confined volume.Paths, err error) {
	if confined.Data, err = r.confine("bfile", paths.Data); err != nil {
		return volume.Paths{}, err
	}
	if confined.Index, err = r.confine("ifile", paths.Index); err != nil {
		return volume.Paths{}, err
	}
	if filepath.Ext(confined.Data) != volume.DataSuffix || filepath.Ext(confined.Index) != volume.IndexSuffix {
		return volume.Paths{}, refuse(retBadParameter, "bfile must end in %s and ifile in %s", volume.DataSuffix, volume.IndexSuffix)
	}
	return confined, nil
}
