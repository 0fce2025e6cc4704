package volume

// Reads of needles that the system has in memory. They are shortcuts: each reports
// false where anything is amiss, and leaves it to Read or ReadAt to say what.

import (
	"time"

	"hexad/lib/buffer"
	"hexad/lib/vfs"
)

// ReadCached returns a needle's data, UNCHECKED, if it has at most limit bytes and
// can be had without waiting for the disk. The caller releases it.
func (v *Volume) ReadCached(key uint64, limit int) (*buffer.Buffer, bool) {
	s, e, err := v.pin(key)
	if err != nil {
		return nil, false
	}
	defer s.readers.Done()
	if int(e.size) > limit {
		return nil, false
	}
	began, b := time.Now(), buffer.Get(int(e.size))
	if !vfs.ReadCached(s.file, b.B, e.offset()+headerSize) {
		b.Release()
		return nil, false
	}
	v.counters.reads.add(1, int64(e.size), began)
	return b, true
}

// Section is a needle's data, UNCHECKED, in a file that the caller closes. It stays
// as it is through deletion and compaction, and holds up neither.
type Section struct {
	File         vfs.File
	Offset, Size int64
}

// OpenCached opens a needle that starts in memory, so that it can be read in pieces
// or sent with sendfile. A disk would rather be asked for all of it at once.
func (v *Volume) OpenCached(key uint64) (Section, bool) {
	s, e, err := v.pin(key)
	if err != nil {
		return Section{}, false
	}
	defer s.readers.Done()
	began := time.Now()
	var want, got [headerSize]byte
	if !vfs.ReadCached(s.file, want[:], e.offset()) {
		return Section{}, false
	}
	v.mu.RLock()
	path := v.paths.Data
	v.mu.RUnlock()
	file, err := v.fs.Open(path)
	if err != nil {
		return Section{}, false
	}
	// A compaction may have given the name to another file. A sound header is tied
	// to its file's salt and to its place.
	_, sound := parseHeader(want[:], s.salt, e.offset())
	if !sound || !vfs.ReadCached(file, got[:], e.offset()) || got != want {
		_ = file.Close() // only read
		return Section{}, false
	}
	v.counters.reads.add(1, int64(e.size), began)
	return Section{File: file, Offset: e.offset() + headerSize, Size: int64(e.size)}, true
}
