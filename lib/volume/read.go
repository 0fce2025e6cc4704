package volume

import (
	"errors"
	"fmt"
	"io"
	"time"

	"hexad/lib/buffer"
	"hexad/lib/vfs"
)

// Found is a needle that has been read and checked.
type Found struct {
	Cookie uint32
	Data   []byte
	buffer *buffer.Buffer
}

// Release gives Data back to the pool. Call it at most once.
func (f Found) Release() { f.buffer.Release() }

// Read returns a needle. To Lookup's errors it adds ErrDamaged and the disk's.
func (v *Volume) Read(key uint64) (Found, error) {
	s, e, err := v.pin(key)
	if err != nil {
		return Found{}, err
	}
	defer s.readers.Done()

	began := time.Now()
	b := buffer.Get(int(e.footprint()))
	if err = vfs.ReadFull(s.file, b.B, e.offset()); err == nil {
		if cookie, data, sound := e.unpack(b.B, s.salt); sound {
			v.counters.reads.add(1, int64(len(data)), began)
			return Found{Cookie: cookie, Data: data, buffer: b}, nil
		}
		err = ErrDamaged
	}
	b.Release()
	return Found{}, v.readError(e, err)
}

// ReadAt fills p from a needle's data, UNCHECKED, for data that has checksums of
// its own. A negative offset counts from the end. It returns the size of all the
// data. A range that is not inside it is ErrRange.
func (v *Volume) ReadAt(key uint64, p []byte, offset int) (size int, err error) {
	s, e, err := v.pin(key)
	if err != nil {
		return 0, err
	}
	defer s.readers.Done()

	began := time.Now()
	if size = int(e.size); offset < 0 {
		offset += size
	}
	if offset < 0 || offset > size-len(p) {
		return size, v.readError(e, ErrRange)
	}
	if err := vfs.ReadFull(s.file, p, e.offset()+headerSize+int64(offset)); err != nil {
		return size, v.readError(e, err)
	}
	v.counters.reads.add(1, int64(len(p)), began)
	return size, nil
}

// DropCache hints that the next read of a needle should come from the disk itself.
func (v *Volume) DropCache(key uint64) {
	const page = 4096 // only whole ones are dropped
	if s, e, err := v.pin(key); err == nil {
		defer s.readers.Done()
		from, to := e.offset()&^(page-1), (e.end()+page-1)&^(page-1)
		s.file.DropCache(from, to-from)
	}
}

// pin finds a needle, and keeps its file open until readers.Done.
func (v *Volume) pin(key uint64) (*segment, entry, error) {
	v.mu.RLock()
	defer v.mu.RUnlock()
	e, err := v.lookup(key)
	if err != nil {
		return nil, entry{}, err
	}
	v.segment.readers.Add(1)
	return v.segment, e, nil
}

func (v *Volume) readError(e entry, err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("%w: the file ends before it does", ErrDamaged)
	}
	return fmt.Errorf("read key %d at offset %d of volume %d: %w", e.key, e.offset(), v.id, err)
}
