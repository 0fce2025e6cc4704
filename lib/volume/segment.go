package volume

import (
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"sync"

	"hexad/lib/buffer"
	"hexad/lib/vfs"
)

const (
	// A sync that only overwrites blocks already on disk needs no commit of the
	// file system's journal. So small groups are written over zeros, laid down
	// ahead in steps that grow with the file.
	smallGroup   = 32 << 10
	leastZeroing = 16 << 10
	mostZeroing  = 256 << 10
)

// segment is one volume file and its index. A Volume has one at a time, and
// compaction gives it the next. Only the holder of the Volume's turn changes it.
type segment struct {
	file  vfs.File
	lock  io.Closer
	salt  salt
	index indexWriter
	// readers keeps the file open until the reads that began on it have ended.
	readers sync.WaitGroup

	// Lookups read these two under the Volume's mutex.
	table table
	end   int64 // where the next needle goes

	length  int64    // of the file, which is zeros from end on
	vouches bool     // whether this process saw the last group synced
	damaged []uint64 // keys that compaction carried into it as damaged

	frames  []byte // headers and footers of the group being written
	parts   [][]byte
	entries []entry
}

// record is a needle or a deletion on its way to the file.
type record struct {
	Needle
	flags flags
}

// createSegment makes an empty, unsynced segment under the scratch names of paths.
func createSegment(fsys vfs.FS, paths Paths) (_ *segment, err error) {
	var random [8]byte
	rand.Read(random[:])
	s := &segment{salt: salt(bigEndian.Uint64(random[:])), end: EmptySize, length: EmptySize, vouches: true}
	s.index.chain = s.salt.chainSeed()
	scratch := paths.scratch()
	defer func() {
		if err != nil {
			s.discard(fsys, paths)
		}
	}()
	if s.file, err = vfs.Recreate(fsys, scratch.Data); err != nil {
		return nil, err
	}
	if s.lock, err = fsys.Lock(scratch.Data); err != nil {
		return nil, err
	}
	if _, err = s.file.WriteAt(encodeSuperblocks(s.salt), 0); err != nil {
		return nil, err
	}
	if s.index.file, err = vfs.Recreate(fsys, scratch.Index); err != nil {
		return nil, err
	}
	return s, nil
}

// discard closes a segment from createSegment, and removes what is still under
// the scratch names. Open clears whatever that fails to.
func (s *segment) discard(fsys vfs.FS, paths Paths) {
	_ = s.close()
	_ = Remove(fsys, paths.scratch())
}

// write puts records after the last needle, unsynced, with one system call. The
// entries that it returns are good until the next write.
func (s *segment) write(records []record) ([]entry, error) {
	const frameSize = headerSize + footerSize + alignment
	if need := len(records) * frameSize; cap(s.frames) < need {
		s.frames = make([]byte, need)
	}
	s.parts, s.entries = s.parts[:0], s.entries[:0]
	offset, chain := s.end, s.index.chain
	for i, r := range records {
		frame := s.frames[i*frameSize : (i+1)*frameSize]
		head, foot := frame[:headerSize], frame[headerSize:]
		h := header{cookie: r.Cookie, key: r.Key, flags: r.flags, size: uint32(r.size())}
		if i == 0 {
			if h.flags |= flagFirst; s.vouches {
				h.flags |= flagVouches
			}
		}
		e := h.entry(offset)
		chain = crc32.Update(chain, castagnoli, e.appendTo(head[:0]))
		h.chain = chain
		h.put(head, s.salt, offset)

		sum := crc32.Update(s.salt.needleSeed(offset), castagnoli, head)
		for _, part := range r.Data {
			sum = crc32.Update(sum, castagnoli, part)
		}
		clear(foot)
		bigEndian.PutUint32(foot, footerMagic)
		bigEndian.PutUint32(foot[4:], crc32.Update(sum, castagnoli, foot[:4]))

		s.parts = append(append(append(s.parts, head), r.Data...), foot[:e.footprint()-headerSize-int64(h.size)])
		s.entries = append(s.entries, e)
		offset = e.end()
	}
	err := s.file.WritevAt(s.parts, s.end)
	clear(s.parts) // the callers' data
	s.length = max(s.length, offset)
	return s.entries, err
}

// zeroAhead follows a write that ended at end.
func (s *segment) zeroAhead(end, limit int64) {
	if end < s.length || end-s.end > smallGroup {
		return
	}
	to := min((end+min(max(end, leastZeroing), mostZeroing))&^4095, limit)
	if to <= end {
		return
	}
	zeros := buffer.Get(int(to - end))
	defer zeros.Release()
	clear(zeros.B)
	// The zeros only save time, so a disk with no room for them is no error.
	n, _ := s.file.WriteAt(zeros.B, end)
	s.length = end + int64(n)
}

// trim cuts off whatever follows the last published needle.
func (s *segment) trim() error {
	if s.length == s.end {
		return nil
	}
	if err := s.file.Truncate(s.end); err != nil {
		return err
	}
	s.length = s.end
	return nil
}

// publish makes entries visible.
func (s *segment) publish(entries ...entry) {
	for _, e := range entries {
		s.table.put(e)
		s.end = max(s.end, e.end())
	}
}

func (s *segment) close() error {
	s.readers.Wait()
	var errs []error
	for _, open := range []io.Closer{s.index.file, s.file, s.lock} {
		if open != nil {
			errs = append(errs, open.Close())
		}
	}
	return errors.Join(errs...)
}

// readSuperblocks returns a volume file's salt, and how many copies of its
// superblock are intact.
func readSuperblocks(file vfs.File, size int64) (salt, int, error) {
	if size < EmptySize {
		return 0, 0, fmt.Errorf("%w: it has only %d bytes", ErrNotVolume, size)
	}
	b := make([]byte, EmptySize)
	if err := vfs.ReadFull(file, b, 0); err != nil {
		return 0, 0, err
	}
	return parseSuperblocks(b)
}
