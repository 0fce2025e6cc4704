//go:build !linux

package vfs

// Sync is left to os.File, which on macOS asks the drive to flush its cache too.

func (osFile) StartWriteback(_, _ int64) {}
func (osFile) DropCache(_, _ int64)      {}

func (f osFile) WritevAt(parts [][]byte, offset int64) error { return WriteEach(f, parts, offset) }

// ReadCached is false, since only Linux can read without waiting for the disk.
func ReadCached(File, []byte, int64) bool { return false }
