// Package vfs is the one door to the disk. Everything that stores data goes
// through an FS, so that tests can fail any call and drop unsynced writes.
//
// What survives a power loss is exactly this: a file's bytes and size as of its
// last Sync, and a directory's entries as of its last SyncDir. Of later changes,
// any part may or may not survive. Errors wrap those of package syscall, so
// errors.Is works with fs.ErrNotExist, fs.ErrExist and syscall.ENOSPC.
package vfs

import (
	"errors"
	"io"
	"io/fs"
	"os"
)

// ErrLocked means that somebody else holds a lock.
var ErrLocked = errors.New("in use by another process")

// FS is a file system. It is safe for concurrent use.
type FS interface {
	// Open opens an existing file for reading.
	Open(name string) (File, error)
	// OpenWrite opens an existing file for reading and writing.
	OpenWrite(name string) (File, error)
	// Create makes an empty file and opens it for reading and writing. It never
	// replaces one: that is fs.ErrExist.
	Create(name string) (File, error)
	// Rename moves a file, atomically replacing any at the new name. Open handles
	// on either file stay valid.
	Rename(from, to string) error
	// Remove removes a file or an empty directory. Open handles stay valid.
	Remove(name string) error
	// Mkdir makes one directory, whose parent must exist.
	Mkdir(name string) error
	// SyncDir makes a directory's entries durable.
	SyncDir(name string) error
	// List returns the names in a directory, sorted.
	List(name string) ([]string, error)
	// Stat describes a file or directory.
	Stat(name string) (fs.FileInfo, error)
	// Resolve returns the absolute path, free of symbolic links, of something
	// that exists.
	Resolve(name string) (string, error)
	// Space measures the file system that holds name.
	Space(name string) (Space, error)
	// Lock takes an exclusive lock on a file, creating it if need be, until Close
	// or the end of the process. It does not wait: a held lock is ErrLocked.
	Lock(name string) (io.Closer, error)
}

// File is an open file. It is safe for concurrent use.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	// WritevAt writes all of parts, one after another, in one system call where
	// the system has one. It does not change parts.
	WritevAt(parts [][]byte, offset int64) error
	// Size returns the file's length.
	Size() (int64, error)
	// Truncate sets the file's length.
	Truncate(size int64) error
	// Sync makes the file's bytes and length durable, but not its name. After a
	// failure the unsynced bytes may be gone although they can still be read and
	// a second Sync succeeds.
	Sync() error
	// StartWriteback hints that a range will be synced soon. It promises nothing.
	StartWriteback(offset, length int64)
	// DropCache hints that the next reads should come from the disk itself.
	DropCache(offset, length int64)
	// OS returns the system's file, only to be read, so that sendfile can serve
	// it. It is nil if there is none. Its seek position belongs to the caller.
	OS() *os.File
}

// Space is the size of a file system, in bytes.
type Space struct {
	Total int64
	// Free is what an unprivileged process may still use.
	Free int64
}
