package volume

import (
	"context"
	"io"

	"hexad/lib/vfs"
)

const scanWindow = 1 << 20

// scanner finds needles in a volume file without its index.
type scanner struct {
	file io.ReaderAt
	size int64
	salt salt

	window []byte
	start  int64 // of window in the file
}

// sighting is a needle whose header, at least, is intact.
type sighting struct {
	header
	offset int64
	whole  bool
}

// view returns n bytes from offset. Past the end of the file they are zeros, as
// they would be if it grew, so growing never changes what a scan finds.
func (s *scanner) view(ctx context.Context, offset, n int64) ([]byte, error) {
	if offset < s.start || offset+n > s.start+int64(len(s.window)) {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		length := max(n, min(scanWindow, s.size-offset+headerSize))
		if int64(cap(s.window)) < length {
			s.window = make([]byte, length)
		}
		s.window, s.start = s.window[:length], offset
		stored := min(length, s.size-offset)
		clear(s.window[stored:])
		if err := vfs.ReadFull(s.file, s.window[:stored], offset); err != nil {
			return nil, err
		}
	}
	return s.window[offset-s.start:][:n], nil
}

// scan visits the needles from offset on. After damage it tries every multiple
// of 8, and does not trust a damaged needle's size: needles may have been
// appended where a torn one should have ended. It returns the offset from which
// the file is only zeros.
func (s *scanner) scan(ctx context.Context, offset int64, visit func(sighting) error) (used int64, err error) {
	for used = offset; offset < s.size; {
		b, err := s.view(ctx, offset, headerSize)
		if err != nil {
			return 0, err
		}
		h, ok := parseHeader(b, s.salt, offset)
		if !ok {
			if offset += alignment; bigEndian.Uint64(b) != 0 {
				used = offset
			}
			continue
		}
		footprint := Footprint(int(h.size))
		if b, err = s.view(ctx, offset, footprint); err != nil {
			return 0, err
		}
		seen := sighting{header: h, offset: offset, whole: h.whole(b, s.salt, offset)}
		if err := visit(seen); err != nil {
			return 0, err
		}
		if seen.whole {
			offset += footprint
		} else {
			offset += headerSize
		}
		used = offset
	}
	return used, nil
}

// replay is scan, reduced to the entries that belong in the index. A needle that
// rotted is among them, so that its key reads as damaged and not as an older
// needle. One that may have been torn is not, so that it cannot hide an older,
// acknowledged needle. The first needle of the next group tells which it is.
func (s *scanner) replay(ctx context.Context, offset int64, add func(entry)) (used int64, err error) {
	var held []sighting // from the first damaged needle of the group on
	release := func(vouched bool, next int64) {
		for _, seen := range held {
			if e := seen.entry(seen.offset); seen.whole || (vouched && e.end() <= next) {
				add(e)
			}
		}
		held = held[:0]
	}
	used, err = s.scan(ctx, offset, func(seen sighting) error {
		if seen.flags&flagFirst != 0 {
			release(seen.flags&flagVouches != 0, seen.offset)
		}
		if seen.whole && len(held) == 0 {
			add(seen.entry(seen.offset))
		} else {
			held = append(held, seen)
		}
		return nil
	})
	if err == nil {
		release(false, used)
	}
	return used, err
}
