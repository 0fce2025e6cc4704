// Package faultfs makes disks misbehave, for tests.
//
// Memory is a file system that can lose power. FS wraps any file system, to count
// its calls and to fail those that a test chooses. For whole processes, Journal
// turns kill -9 into a power loss, and Process adds faults that another process
// switches on and off.
package faultfs

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"hexad/lib/vfs"
)

// Op is a kind of call.
type Op string

// OpRead and OpWrite are one system call each; OpStat stands for everything that
// only looks: Stat, Size, Resolve and Space.
const (
	OpOpen     Op = "open"
	OpCreate   Op = "create"
	OpRename   Op = "rename"
	OpRemove   Op = "remove"
	OpMkdir    Op = "mkdir"
	OpSyncDir  Op = "syncdir"
	OpList     Op = "list"
	OpStat     Op = "stat"
	OpLock     Op = "lock"
	OpRead     Op = "read"
	OpWrite    Op = "write"
	OpTruncate Op = "truncate"
	OpSync     Op = "sync"
)

// ErrInjected is the error of FailNth and FailOps: an I/O error.
const ErrInjected = syscall.EIO

// ErrSkip, from a Fault, makes a Sync or SyncDir do nothing and report success.
// It shows whether a test would notice a missing sync.
var ErrSkip = errors.New("skip this sync")

func unlessSkipped(err error) error {
	if errors.Is(err, ErrSkip) {
		return nil
	}
	return err
}

// Fault decides a call's fate before it is made: nil lets it through. It is
// called concurrently, and may block to hold a call up. For an open file, name is
// the one that it was opened under.
type Fault func(op Op, name string) error

// FailNth fails one call: the nth from now, counting from 1.
func FailNth(n int) Fault {
	var calls atomic.Int64
	return func(Op, string) error {
		if calls.Add(1) == int64(n) {
			return ErrInjected
		}
		return nil
	}
}

// FailFrom fails the nth call from now and all that follow, as a dying disk does.
func FailFrom(n int) Fault {
	var calls atomic.Int64
	return func(Op, string) error {
		if calls.Add(1) >= int64(n) {
			return ErrInjected
		}
		return nil
	}
}

// FailOps fails every call of the given kinds.
func FailOps(ops ...Op) Fault {
	return func(op Op, _ string) error {
		if slices.Contains(ops, op) {
			return ErrInjected
		}
		return nil
	}
}

// FS counts and fails the calls made to another file system. A failed write
// stores the first half of its bytes; other failed calls do nothing.
type FS struct {
	inner vfs.FS

	mu     sync.Mutex
	fault  Fault
	counts map[Op]int
}

var _ vfs.FS = (*FS)(nil)

// Wrap returns an FS with no fault set.
func Wrap(inner vfs.FS) *FS { return &FS{inner: inner, counts: map[Op]int{}} }

// Inject replaces the fault; nil removes it.
func (f *FS) Inject(fault Fault) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.fault = fault
}

// Count returns how many calls of the given kinds were made, or of all kinds if
// none is given.
func (f *FS) Count(ops ...Op) (total int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for op, n := range f.counts {
		if len(ops) == 0 || slices.Contains(ops, op) {
			total += n
		}
	}
	return total
}

func (f *FS) before(op Op, name string) error {
	f.mu.Lock()
	f.counts[op]++
	fault := f.fault
	f.mu.Unlock()
	if fault == nil {
		return nil
	}
	return pathError(string(op), name, fault(op, name))
}

func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

func (f *FS) do(op Op, name string, call func(string) error) error {
	if err := f.before(op, name); err != nil {
		return err
	}
	return call(name)
}

func ask[T any](f *FS, op Op, name string, call func(string) (T, error)) (T, error) {
	if err := f.before(op, name); err != nil {
		var none T
		return none, err
	}
	return call(name)
}

func (f *FS) open(op Op, name string, call func(string) (vfs.File, error)) (vfs.File, error) {
	file, err := ask(f, op, name, call)
	if err != nil {
		return nil, err
	}
	return &faultyFile{File: file, fs: f, name: name}, nil
}

// Open implements vfs.FS.
func (f *FS) Open(name string) (vfs.File, error) { return f.open(OpOpen, name, f.inner.Open) }

// OpenWrite implements vfs.FS.
func (f *FS) OpenWrite(name string) (vfs.File, error) { return f.open(OpOpen, name, f.inner.OpenWrite) }

// Create implements vfs.FS.
func (f *FS) Create(name string) (vfs.File, error) { return f.open(OpCreate, name, f.inner.Create) }

// Rename implements vfs.FS. The fault sees the new name.
func (f *FS) Rename(from, to string) error {
	return f.do(OpRename, to, func(to string) error { return f.inner.Rename(from, to) })
}

// Remove implements vfs.FS.
func (f *FS) Remove(name string) error { return f.do(OpRemove, name, f.inner.Remove) }

// Mkdir implements vfs.FS.
func (f *FS) Mkdir(name string) error { return f.do(OpMkdir, name, f.inner.Mkdir) }

// SyncDir implements vfs.FS.
func (f *FS) SyncDir(name string) error {
	return unlessSkipped(f.do(OpSyncDir, name, f.inner.SyncDir))
}

// List implements vfs.FS.
func (f *FS) List(name string) ([]string, error) { return ask(f, OpList, name, f.inner.List) }

// Stat implements vfs.FS.
func (f *FS) Stat(name string) (fs.FileInfo, error) { return ask(f, OpStat, name, f.inner.Stat) }

// Resolve implements vfs.FS.
func (f *FS) Resolve(name string) (string, error) { return ask(f, OpStat, name, f.inner.Resolve) }

// Space implements vfs.FS.
func (f *FS) Space(name string) (vfs.Space, error) { return ask(f, OpStat, name, f.inner.Space) }

// Lock implements vfs.FS.
func (f *FS) Lock(name string) (io.Closer, error) { return ask(f, OpLock, name, f.inner.Lock) }

type faultyFile struct {
	vfs.File
	fs   *FS
	name string
}

// OS is nil, so that no read escapes the faults.
func (f *faultyFile) OS() *os.File { return nil }

func (f *faultyFile) ReadAt(p []byte, offset int64) (int, error) {
	if err := f.fs.before(OpRead, f.name); err != nil {
		return 0, err
	}
	return f.File.ReadAt(p, offset)
}

func (f *faultyFile) WriteAt(p []byte, offset int64) (int, error) {
	if err := f.fs.before(OpWrite, f.name); err != nil {
		n, _ := f.File.WriteAt(p[:len(p)/2], offset)
		return n, err
	}
	return f.File.WriteAt(p, offset)
}

func (f *faultyFile) WritevAt(parts [][]byte, offset int64) error {
	if err := f.fs.before(OpWrite, f.name); err != nil {
		p := slices.Concat(parts...)
		_, _ = f.File.WriteAt(p[:len(p)/2], offset)
		return err
	}
	return f.File.WritevAt(parts, offset)
}

func (f *faultyFile) Size() (int64, error) {
	if err := f.fs.before(OpStat, f.name); err != nil {
		return 0, err
	}
	return f.File.Size()
}

func (f *faultyFile) Truncate(size int64) error {
	if err := f.fs.before(OpTruncate, f.name); err != nil {
		return err
	}
	return f.File.Truncate(size)
}

func (f *faultyFile) Sync() error {
	if err := f.fs.before(OpSync, f.name); err != nil {
		return unlessSkipped(err)
	}
	return f.File.Sync()
}
