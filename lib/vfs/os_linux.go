package vfs

import "golang.org/x/sys/unix"

// maxVector is the most slices that one pwritev takes.
const maxVector = 1024

func (f osFile) Sync() error { return f.control("fdatasync", unix.Fdatasync) }

func (f osFile) StartWriteback(offset, length int64) {
	// Any error will be reported again by Sync.
	_ = f.control("sync_file_range", func(fd int) error {
		return unix.SyncFileRange(fd, offset, length, unix.SYNC_FILE_RANGE_WRITE)
	})
}

func (f osFile) DropCache(offset, length int64) {
	_ = f.control("fadvise", func(fd int) error { return unix.Fadvise(fd, offset, length, unix.FADV_DONTNEED) })
}

func (f osFile) WritevAt(parts [][]byte, offset int64) error {
	for len(parts) > 0 {
		var n int
		err := f.control("pwritev", func(fd int) (err error) {
			n, err = unix.Pwritev(fd, parts[:min(len(parts), maxVector)], offset)
			return err
		})
		if err != nil {
			return err
		}
		offset += int64(n)
		for len(parts) > 0 && n >= len(parts[0]) {
			n -= len(parts[0])
			parts = parts[1:]
		}
		if n > 0 {
			rest := parts[0][n:]
			if _, err := f.WriteAt(rest, offset); err != nil {
				return err
			}
			offset += int64(len(rest))
			parts = parts[1:]
		}
	}
	return nil
}

// ReadCached fills p from offset if the system has all of it in memory, and never
// waits for the disk. False says nothing about the file.
func ReadCached(file File, p []byte, offset int64) bool {
	if file.OS() == nil {
		return false
	}
	var n int
	err := osFile{file.OS()}.control("preadv2", func(fd int) (err error) {
		n, err = unix.Preadv2(fd, [][]byte{p}, offset, unix.RWF_NOWAIT)
		return err
	})
	return err == nil && n == len(p)
}
