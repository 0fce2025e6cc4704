package object

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"sync"
	"sync/atomic"

	"hexad/lib/buffer"
	"hexad/lib/content"
	"hexad/lib/shard"
)

const (
	// wholeLimit is the largest body that is read whole before any of it is sent.
	wholeLimit = shard.MaxRunStripes * shard.StripeSize
	// windowSize is how much of a larger body is handled at once.
	windowSize = 32 * shard.StripeSize
	// parallelHashing is the size from which a second core pays for its wake-up.
	parallelHashing = 128 << 10
)

// Body is bytes to store.
type Body struct {
	Reader io.Reader
	// Size is the stated length, or -1.
	Size int64
	// Digest is the stated SHA-256, or zero.
	Digest content.Hash
	// Hashes are fed the bytes too, beside the SHA-256.
	Hashes []hash.Hash
	// Verify, if set, is called once the whole body has been read and hashed, and
	// before any shard is named. Its error is returned as it is.
	Verify func(sum content.Hash, size int64) error
}

// intake reads a body window by window, and hashes it.
type intake struct {
	Body
	sha    hash.Hash
	read   int64
	ended  bool
	buffer *buffer.Buffer

	traffic *atomic.Uint64
}

func (c *contents) newIntake(body Body) *intake {
	return &intake{Body: body, sha: sha256.New(), traffic: &c.traffic}
}

// memory is the most that the intake and the runs encoded from it hold at once.
func (in *intake) memory() int64 {
	switch {
	case in.Size < 0:
		return 4 * wholeLimit
	case in.Size <= wholeLimit:
		return in.Size * 5 / 2
	}
	return 4 * windowSize
}

func (in *intake) close() { in.buffer.Release() }

// next returns up to limit bytes, valid until the next call; fewer only at the
// end of the body, or with an error.
func (in *intake) next(limit int) ([]byte, error) {
	in.traffic.Add(1)
	// One byte beyond the stated size shows whether the body really ends there.
	if in.Size >= 0 && in.Size-in.read <= int64(limit) {
		limit = int(in.Size-in.read) + 1
	}
	filled := 0
	for filled < limit && !in.ended {
		in.grow(filled, limit)
		n, err := in.Reader.Read(in.buffer.B[filled:])
		filled += n
		in.read += int64(n)
		if err == io.EOF { // a wrapped EOF is a failure, not an end
			in.ended = true
		} else if err != nil {
			return in.buffer.B[:filled], in.failure(err)
		}
	}
	window := in.buffer.B[:filled]
	switch {
	case in.Size >= 0 && in.read > in.Size:
		return nil, fmt.Errorf("%w: it goes on after %d bytes", ErrLongBody, in.Size)
	case in.read > MaxSize:
		return nil, ErrTooLarge
	}
	return window, nil
}

// grow makes room to read into. A body of unknown length starts in a small
// buffer, since most are small.
func (in *intake) grow(filled, limit int) {
	const modest = 64 << 10
	switch {
	case in.buffer == nil && in.Size < 0:
		in.buffer = buffer.Get(min(limit, modest))
	case in.buffer == nil:
		in.buffer = buffer.Get(limit)
	case filled == 0 && cap(in.buffer.B) >= limit:
		in.buffer.B = in.buffer.B[:limit]
	case filled == len(in.buffer.B):
		larger := buffer.Get(limit)
		copy(larger.B, in.buffer.B)
		in.buffer.Release()
		in.buffer = larger
	}
}

func (in *intake) failure(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w: it broke off after %d bytes: %w", ErrShortBody, in.read, err)
	}
	return fmt.Errorf("%w after %d bytes: %w", ErrBody, in.read, err)
}

// absorb hashes a window while beside, which may be nil, works on it too.
func (in *intake) absorb(window []byte, beside func() error) error {
	var group sync.WaitGroup
	defer group.Wait()
	large := len(window) >= parallelHashing
	feed := func(h hash.Hash, aside bool) {
		if aside {
			group.Go(func() { h.Write(window) })
		} else {
			h.Write(window)
		}
	}
	for _, h := range in.Hashes {
		feed(h, large)
	}
	feed(in.sha, large && beside != nil)
	if beside != nil {
		return beside()
	}
	return nil
}

// verify checks a body that has ended, and returns its hash.
func (in *intake) verify() (content.Hash, error) {
	if in.read < in.Size {
		return content.Hash{}, fmt.Errorf("%w: it has %d bytes of %d", ErrShortBody, in.read, in.Size)
	}
	var sum content.Hash
	in.sha.Sum(sum[:0])
	if !in.Digest.IsZero() && sum != in.Digest {
		return content.Hash{}, &DigestError{Claimed: in.Digest, Actual: sum}
	}
	if in.Verify != nil {
		return sum, in.Verify(sum, in.read)
	}
	return sum, nil
}
