package vfs

import (
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"syscall"
)

// MkdirAll makes a directory and its missing parents, durably.
func MkdirAll(fsys FS, name string) error {
	name = filepath.Clean(name)
	parent := filepath.Dir(name)
	info, err := fsys.Stat(name)
	switch {
	case err == nil && !info.IsDir():
		return &fs.PathError{Op: "mkdir", Path: name, Err: syscall.ENOTDIR}
	case err == nil:
		// Whoever made it may have died before syncing. A parent that cannot be
		// read was not made by this program.
		if err := fsys.SyncDir(parent); err != nil && !errors.Is(err, fs.ErrPermission) &&
			!errors.Is(err, syscall.EINVAL) && !errors.Is(err, syscall.EROFS) {
			return err
		}
		return nil
	case !errors.Is(err, fs.ErrNotExist) || parent == name:
		return err
	}
	if err := MkdirAll(fsys, parent); err != nil {
		return err
	}
	if err := fsys.Mkdir(name); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return fsys.SyncDir(parent)
}

// ReadFile returns the whole of a small file.
func ReadFile(fsys FS, name string) ([]byte, error) {
	file, err := fsys.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return nil, err
	}
	data := make([]byte, size)
	if err := ReadFull(file, data, 0); err != nil {
		return nil, err
	}
	return data, nil
}

// WriteFile creates or replaces a file, atomically and durably, by way of
// name+".tmp". Callers must not write one name concurrently.
func WriteFile(fsys FS, name string, data []byte) error {
	if err := ReplaceFile(fsys, name, data); err != nil {
		return err
	}
	return fsys.SyncDir(filepath.Dir(name))
}

// ReplaceFile is WriteFile without the sync of the directory, which many can then share.
func ReplaceFile(fsys FS, name string, data []byte) error {
	temp := name + ".tmp"
	file, err := Recreate(fsys, temp)
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(data, 0); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = fsys.Rename(temp, name)
	}
	if err != nil {
		_ = fsys.Remove(temp) // the next attempt would clear it too
	}
	return err
}

// Recreate is Create for a scratch file that a crash may have left behind.
func Recreate(fsys FS, name string) (File, error) {
	if err := RemoveIfExists(fsys, name); err != nil {
		return nil, err
	}
	return fsys.Create(name)
}

// RemoveIfExists is Remove, for which a missing file is no error.
func RemoveIfExists(fsys FS, name string) error {
	if err := fsys.Remove(name); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// ReadFull fills p from offset. A file that ends first is io.ErrUnexpectedEOF.
func ReadFull(r io.ReaderAt, p []byte, offset int64) error {
	n, err := r.ReadAt(p, offset)
	switch {
	case n == len(p):
		return nil
	case err == nil || errors.Is(err, io.EOF):
		return io.ErrUnexpectedEOF
	}
	return err
}

// WriteEach is File.WritevAt for implementations that have only WriteAt.
func WriteEach(w io.WriterAt, parts [][]byte, offset int64) error {
	for _, part := range parts {
		if _, err := w.WriteAt(part, offset); err != nil {
			return err
		}
		offset += int64(len(part))
	}
	return nil
}
