package faultfs

import (
	"io"
	"io/fs"
	"os"
	"slices"
	"syscall"
	"time"
)

type memoryFile struct {
	fs                        *Memory
	node                      *node
	name                      string
	boot                      int
	writable, locking, closed bool
}

// use calls do under the lock, if the file is still open.
func (f *memoryFile) use(op string, do func(*node) error) error {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if f.closed || f.boot != f.fs.boot {
		return pathError(op, f.name, fs.ErrClosed)
	}
	return pathError(op, f.name, do(f.node))
}

func (f *memoryFile) ReadAt(p []byte, offset int64) (read int, err error) {
	err = f.use("read", func(n *node) error {
		if offset < 0 {
			return syscall.EINVAL
		}
		read = copy(p, n.data[min(offset, int64(len(n.data))):])
		return nil
	})
	if err == nil && read < len(p) {
		err = io.EOF
	}
	return read, err
}

func (f *memoryFile) WriteAt(p []byte, offset int64) (written int, err error) {
	err = f.use("write", func(n *node) error {
		if !f.writable || offset < 0 {
			return syscall.EBADF
		}
		room := int64(len(n.data)) + max(f.fs.capacity-f.fs.used, 0) - offset
		if written = int(max(min(int64(len(p)), room), 0)); written > 0 {
			f.resize(max(len(n.data), int(offset)+written))
			copy(n.data[offset:], p[:written])
			n.dirty(int(offset), int(offset)+written)
		}
		if written < len(p) {
			return syscall.ENOSPC
		}
		return nil
	})
	return written, err
}

func (f *memoryFile) WritevAt(parts [][]byte, offset int64) error {
	_, err := f.WriteAt(slices.Concat(parts...), offset)
	return err
}

func (f *memoryFile) resize(size int) {
	n := f.node
	if n.linked {
		f.fs.used += int64(size - len(n.data))
	}
	n.dirty(min(size, len(n.data)), max(size, len(n.data)))
	n.data = resized(n.data, size)
}

func resized(b []byte, size int) []byte {
	return append(b[:min(size, len(b))], make([]byte, max(size-len(b), 0))...)
}

func (n *node) dirty(from, to int) {
	if from == to {
		return
	}
	if n.dirtyFrom < n.dirtyTo {
		from, to = min(from, n.dirtyFrom), max(to, n.dirtyTo)
	}
	n.dirtyFrom, n.dirtyTo, n.modified = from, to, time.Now()
}

func (f *memoryFile) Size() (size int64, err error) {
	err = f.use("stat", func(n *node) error {
		size = int64(len(n.data))
		return nil
	})
	return size, err
}

func (f *memoryFile) Truncate(size int64) error {
	return f.use("truncate", func(*node) error {
		if !f.writable || size < 0 {
			return syscall.EINVAL
		}
		f.resize(int(size))
		return nil
	})
}

func (f *memoryFile) Sync() error {
	return f.use("sync", func(n *node) error {
		n.durable = resized(n.durable, len(n.data))
		from, to := min(n.dirtyFrom, len(n.data)), min(n.dirtyTo, len(n.data))
		copy(n.durable[from:], n.data[from:to])
		n.dirtyFrom, n.dirtyTo = 0, 0
		return nil
	})
}

func (f *memoryFile) Close() error {
	return f.use("close", func(n *node) error {
		f.closed = true
		if f.locking {
			n.locked = false
		}
		return nil
	})
}

func (f *memoryFile) StartWriteback(_, _ int64) {}
func (f *memoryFile) DropCache(_, _ int64)      {}
func (f *memoryFile) OS() *os.File              { return nil }

type memoryInfo struct {
	name     string
	size     int64
	dir      bool
	modified time.Time
}

func (i memoryInfo) Name() string       { return i.name }
func (i memoryInfo) Size() int64        { return i.size }
func (i memoryInfo) ModTime() time.Time { return i.modified }
func (i memoryInfo) IsDir() bool        { return i.dir }
func (i memoryInfo) Sys() any           { return nil }

func (i memoryInfo) Mode() fs.FileMode {
	if i.dir {
		return fs.ModeDir | 0o700
	}
	return 0o600
}
