package faultfs

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"hexad/lib/vfs"
)

const undoSuffix = ".undo"

// tracked is a file that is open, or has unsynced writes.
type tracked struct {
	inode   uint64
	link    string
	handles int // guarded by the Journal's mutex

	mu         sync.Mutex
	dirty      bool
	syncedSize int64
}

type journalFile struct {
	vfs.File
	journal *Journal
	tracked *tracked
}

// Open implements vfs.FS.
func (j *Journal) Open(name string) (vfs.File, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.track(name, j.OS.Open)
}

// OpenWrite implements vfs.FS.
func (j *Journal) OpenWrite(name string) (vfs.File, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.track(name, j.OS.OpenWrite)
}

func (j *Journal) track(name string, open func(string) (vfs.File, error)) (vfs.File, error) {
	file, err := open(name)
	if err != nil {
		return nil, err
	}
	var stat unix.Stat_t
	if err := unix.Stat(name, &stat); err != nil {
		return nil, errors.Join(pathError("stat", name, err), file.Close())
	}
	t := j.files[stat.Ino]
	if t == nil {
		t = &tracked{inode: stat.Ino, link: filepath.Join(j.dir, "files", fmt.Sprint(stat.Ino))}
		if err := unix.Linkat(unix.AT_FDCWD, name, unix.AT_FDCWD, t.link, unix.AT_SYMLINK_FOLLOW); err != nil {
			return nil, errors.Join(pathError("link", name, err), file.Close())
		}
		j.files[t.inode] = t
	}
	t.handles++
	return &journalFile{File: file, journal: j, tracked: t}, nil
}

// forgetIfDone drops a closed file that is synced, or that can never come back.
func (j *Journal) forgetIfDone(t *tracked) error {
	if t.handles > 0 {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	var stat unix.Stat_t
	if err := unix.Stat(t.link, &stat); err != nil || (t.dirty && stat.Nlink > 1) {
		return pathError("stat", t.link, err)
	}
	delete(j.files, t.inode)
	return errors.Join(vfs.RemoveIfExists(j.OS, t.link+undoSuffix), os.Remove(t.link))
}

func (f *journalFile) Close() error {
	if err := f.File.Close(); err != nil {
		return err
	}
	f.journal.mu.Lock()
	defer f.journal.mu.Unlock()
	f.tracked.handles--
	return f.journal.forgetIfDone(f.tracked)
}

// overwrite saves the synced bytes from..to, and then lets do change them.
func (f *journalFile) overwrite(from, to int64, do func() error) error {
	t := f.tracked
	t.mu.Lock()
	defer t.mu.Unlock()
	size, err := f.Size()
	if err != nil {
		return err
	}
	var record []byte
	if !t.dirty {
		t.syncedSize = size
		record = binary.BigEndian.AppendUint64(record, uint64(size))
	}
	if length := min(to, size, t.syncedSize) - from; length > 0 {
		old := make([]byte, length)
		if err := vfs.ReadFull(f.File, old, from); err != nil {
			return err
		}
		record = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(record, uint64(from)), uint64(length))
		record = append(record, old...)
	}
	if len(record) > 0 {
		undo, err := os.OpenFile(t.link+undoSuffix, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
		if err != nil {
			return err
		}
		_, err = undo.Write(record)
		if err = errors.Join(err, undo.Close()); err != nil {
			return err
		}
	}
	t.dirty = true
	return do()
}

func (f *journalFile) WriteAt(p []byte, offset int64) (n int, err error) {
	err = f.overwrite(offset, offset+int64(len(p)), func() error {
		n, err = f.File.WriteAt(p, offset)
		return err
	})
	return n, err
}

func (f *journalFile) WritevAt(parts [][]byte, offset int64) error {
	_, err := f.WriteAt(slices.Concat(parts...), offset)
	return err
}

func (f *journalFile) Truncate(size int64) error {
	return f.overwrite(size, 1<<62, func() error { return f.File.Truncate(size) })
}

// Sync really syncs, so that a kill has as long to land in it as a power loss has.
func (f *journalFile) Sync() error {
	t := f.tracked
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := f.File.Sync(); err != nil || !t.dirty {
		return err
	}
	t.dirty = false
	return os.Remove(t.link + undoSuffix)
}

func (j *Journal) undoWrites() error {
	names, err := j.list("files/*" + undoSuffix)
	if err != nil {
		return err
	}
	for _, name := range names {
		log, err := os.ReadFile(name)
		if err == nil && len(log) >= 8 {
			err = undoFile(strings.TrimSuffix(name, undoSuffix), log)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if err := os.Remove(name); err != nil {
			return err
		}
	}
	return nil
}

// undoFile ignores a record that is cut short: its write had not begun.
func undoFile(name string, log []byte) error {
	file, err := vfs.OS{}.OpenWrite(name)
	if err != nil {
		return err
	}
	defer file.Close()
	var records [][]byte
	for rest := log[8:]; len(rest) >= 16; {
		end := 16 + binary.BigEndian.Uint64(rest[8:])
		if end > uint64(len(rest)) {
			break
		}
		records, rest = append(records, rest[:end]), rest[end:]
	}
	for _, record := range slices.Backward(records) {
		if _, err := file.WriteAt(record[16:], int64(binary.BigEndian.Uint64(record))); err != nil {
			return err
		}
	}
	return file.Truncate(int64(binary.BigEndian.Uint64(log)))
}
