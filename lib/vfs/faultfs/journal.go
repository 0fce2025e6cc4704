package faultfs

// Before each change, the journal records how to undo it. A sync discards the
// records that it makes needless, and the next start applies those that are left:
//
//	files/<inode>          a hard link to a file that is open or unsynced
//	files/<inode>.undo     its synced size, then the bytes overwritten since
//	names/<dir>/<n>        a symbolic link whose text is a kind and a path
//	names/<dir>/<n>.old    a hard link to the file that the path had
//
// The journal itself is never synced: it has only to outlive the process.

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"hexad/lib/vfs"
)

// What a path was before a change.
const (
	wasAbsent    = "absent"
	wasDirectory = "directory"
	wasFile      = "file"
	wasSource    = "source" // of a rename
)

// Journal is the real file system, except that the end of the process is a power
// loss: opening the Journal again undoes every change that was not synced.
type Journal struct {
	vfs.OS
	dir  string
	lock io.Closer

	mu      sync.Mutex
	changes int64
	files   map[uint64]*tracked // by inode
}

var _ vfs.FS = (*Journal)(nil)

// OpenJournal undoes what the last user of dir left unsynced, and starts afresh.
// dir must be on the same file system as the files, but not among them. To wipe a
// server, remove dir too.
func OpenJournal(dir string) (*Journal, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	lock, err := vfs.OS{}.Lock(filepath.Join(dir, "lock"))
	if err != nil {
		return nil, err
	}
	j := &Journal{dir: dir, lock: lock, files: map[uint64]*tracked{}}
	if err = j.undoWrites(); err == nil {
		err = j.undoNames()
	}
	for _, name := range []string{"files", "names", "synced"} {
		if err == nil {
			err = errors.Join(os.RemoveAll(filepath.Join(dir, name)), os.Mkdir(filepath.Join(dir, name), 0o700))
		}
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("undo unsynced changes: %w", err), lock.Close())
	}
	return j, nil
}

// Close lets the Journal be opened again. Nothing may use it afterwards.
func (j *Journal) Close() error { return j.lock.Close() }

// records returns where the changes are kept that a SyncDir of dir makes durable.
func (j *Journal) records(dir string) (string, error) {
	dir, err := j.Resolve(dir)
	return filepath.Join(j.dir, "names", fmt.Sprintf("%x", sha256.Sum256([]byte(dir)))), err
}

// remember records what name is now, until owner's directory is synced.
func (j *Journal) remember(name, owner string) error {
	records, err := j.records(filepath.Dir(owner))
	if err != nil {
		return err
	}
	parent, err := j.Resolve(filepath.Dir(name))
	if err != nil {
		return err
	}
	if err := os.MkdirAll(records, 0o700); err != nil {
		return err
	}
	j.changes++
	record, kind := filepath.Join(records, fmt.Sprintf("%016d", j.changes)), wasFile
	switch info, err := os.Lstat(name); {
	case errors.Is(err, fs.ErrNotExist):
		kind = wasAbsent
	case err != nil:
		return err
	case info.IsDir() && name != owner:
		return pathError("rename", name, errors.ErrUnsupported)
	case info.IsDir():
		kind = wasDirectory
	default:
		if name != owner {
			kind = wasSource
		}
		if err := os.Link(name, record+".old"); err != nil {
			return err
		}
	}
	return os.Symlink(kind+":"+filepath.Join(parent, filepath.Base(name)), record)
}

func (j *Journal) undoNames() error {
	records, err := j.list("names/*/*[0-9]")
	if err != nil {
		return err
	}
	slices.SortFunc(records, func(a, b string) int { return strings.Compare(filepath.Base(b), filepath.Base(a)) })
	for _, record := range records {
		text, err := os.Readlink(record)
		if err != nil {
			return err
		}
		kind, path, _ := strings.Cut(text, ":")
		if kind == wasAbsent || kind == wasFile {
			err = os.RemoveAll(path)
		}
		if err == nil && kind == wasDirectory {
			err = os.Mkdir(path, 0o700)
		} else if err == nil && kind != wasAbsent {
			err = os.Link(record+".old", path)
		}
		// The path may have been taken since, or its directory may have gone.
		if err != nil && !errors.Is(err, fs.ErrExist) && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if err := os.Remove(record); err != nil {
			return err
		}
	}
	return nil
}

func (j *Journal) list(pattern string) ([]string, error) {
	names, err := fs.Glob(os.DirFS(j.dir), pattern)
	for i, name := range names {
		names[i] = filepath.Join(j.dir, name)
	}
	return names, err
}

// change makes a change to one name.
func (j *Journal) change(name string, do func(string) error) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	name = filepath.Clean(name)
	if err := j.remember(name, name); err != nil {
		return err
	}
	return do(name)
}

// Create implements vfs.FS.
func (j *Journal) Create(name string) (file vfs.File, err error) {
	err = j.change(name, func(name string) error {
		file, err = j.track(name, j.OS.Create)
		return err
	})
	return file, err
}

// Remove implements vfs.FS.
func (j *Journal) Remove(name string) error { return j.change(name, j.OS.Remove) }

// Mkdir implements vfs.FS.
func (j *Journal) Mkdir(name string) error { return j.change(name, j.OS.Mkdir) }

// Rename implements vfs.FS. It is undone whole until the new name is synced.
func (j *Journal) Rename(from, to string) error {
	return j.change(to, func(to string) error {
		if err := j.remember(from, to); err != nil {
			return err
		}
		return j.OS.Rename(from, to)
	})
}

// SyncDir implements vfs.FS.
func (j *Journal) SyncDir(name string) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	records, err := j.records(name)
	if err != nil {
		return err
	}
	// One rename, so that a kill finds all of the records or none.
	synced := filepath.Join(j.dir, "synced", "records")
	if err := os.Rename(records, synced); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.RemoveAll(synced); err != nil {
		return err
	}
	for _, t := range j.files {
		if err := j.forgetIfDone(t); err != nil {
			return err
		}
	}
	return nil
}
