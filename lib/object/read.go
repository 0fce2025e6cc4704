package object

import (
	"context"
	"errors"
	"fmt"
	"io"

	"hexad/lib/buffer"
	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/content"
	"hexad/lib/erasure"
	"hexad/lib/shard"
	"hexad/lib/transfer"
)

// chunkStripes is how many stripes are decoded for each write to the client.
// Two such writes hold a mebibyte.
const chunkStripes = 17

// Reader streams a range of a version's bytes. After an error, what was read
// before it is still correct. It is not for concurrent use.
type Reader struct {
	from    *contents
	ctx     context.Context
	release func()
	only    []cluster.Holding

	parts  []catalog.Part // from the one being read
	offset int64          // of the next byte to decode, in parts[0]
	left   int64          // bytes still to decode

	stripes    *transfer.Reader
	chunk      *buffer.Buffer
	ready      []byte
	err        error // what follows ready
	compressed bool
}

// Open starts reading length bytes from offset. It fetches the first of them, so
// content that cannot be read at all fails here, before anything has been sent.
// The Reader must be closed.
func (c *contents) Open(ctx context.Context, version *catalog.Version, offset, length int64) (*Reader, error) {
	return c.open(ctx, version, offset, length, nil)
}

// open is Open that reads no shards but those listed, unless the list is nil.
func (c *contents) open(ctx context.Context, version *catalog.Version, offset, length int64, only []cluster.Holding) (*Reader, error) {
	if offset < 0 || length < 0 || length > version.Size-offset {
		return nil, fmt.Errorf("%w: it has %d bytes", ErrBadRange, version.Size)
	}
	stripes := shard.Stripes(length) + 1 // a range may straddle one more
	chunkSize := min(stripes, chunkStripes) * shard.StripeSize
	if len(version.Parts) == 1 {
		chunkSize = min(chunkSize, version.Size)
	}
	release, err := c.reserve(ctx, chunkSize+transfer.ReaderMemory(stripes))
	if err != nil {
		return nil, err
	}
	r := &Reader{
		from: c, ctx: ctx, release: release, only: only, parts: version.Parts, offset: offset, left: length,
		chunk: buffer.Get(int(chunkSize) + erasure.DecodeSlack),
	}
	if r.fill(); len(r.ready) == 0 && !errors.Is(r.err, io.EOF) {
		_ = r.Close()
		return nil, r.err
	}
	return r, nil
}

// Compressible reports whether a stripe read so far was stored compressed, which
// is a good sign that gzip would pay.
func (r *Reader) Compressible() bool { return r.compressed }

// Read implements io.Reader.
func (r *Reader) Read(p []byte) (int, error) {
	if r.fill(); len(r.ready) == 0 {
		return 0, r.err
	}
	n := copy(p, r.ready)
	r.ready = r.ready[n:]
	return n, nil
}

// WriteTo writes the rest of the range in large pieces, with no further copy.
func (r *Reader) WriteTo(w io.Writer) (int64, error) {
	var total int64
	for r.fill(); len(r.ready) > 0; r.fill() {
		n, err := w.Write(r.ready)
		total += int64(n)
		if r.ready = r.ready[n:]; err != nil {
			return total, err
		}
	}
	if errors.Is(r.err, io.EOF) {
		return total, nil
	}
	return total, r.err
}

// Close stops the read and frees its buffers.
func (r *Reader) Close() error {
	if r.chunk != nil {
		r.endPart()
		r.chunk.Release()
		r.release()
		r.chunk, r.ready = nil, nil
		if r.err == nil {
			r.err = io.ErrClosedPipe
		}
	}
	return nil
}

func (r *Reader) endPart() {
	if r.stripes != nil {
		r.stripes.Close()
		r.stripes = nil
	}
}

// fill decodes the next chunk, if nothing is ready.
func (r *Reader) fill() {
	if len(r.ready) > 0 || r.err != nil {
		return
	}
	if r.left == 0 {
		r.err = io.EOF
		return
	}
	for len(r.parts) > 0 && r.offset >= r.parts[0].Size {
		r.endPart()
		r.offset -= r.parts[0].Size
		r.parts = r.parts[1:]
	}
	if len(r.parts) == 0 {
		r.err = fmt.Errorf("%w: the version's parts end before its size", ErrUnreadable)
		return
	}

	r.from.traffic.Add(1)
	part := r.parts[0]
	start := r.offset - r.offset%shard.StripeSize
	end := min(r.offset+r.left, part.Size)
	if r.stripes == nil {
		first := start / shard.StripeSize
		r.stripes = transfer.NewReader(r.ctx, transfer.ReadConfig{
			Cluster: r.from.cluster, From: r.only, Report: r.from.report, First: first, Count: shard.Stripes(end) - first,
			Content: transfer.Content{Hash: part.Hash, Edition: part.Edition, Size: part.Size},
		})
	}
	space, decoded := r.chunk.B[:len(r.chunk.B)-erasure.DecodeSlack], int64(0)
	for start+decoded < end {
		size := min(shard.StripeSize, part.Size-start-decoded)
		if decoded+size > int64(len(space)) {
			break
		}
		if r.err = r.decode(space[decoded:decoded+size], part); r.err != nil {
			break
		}
		decoded += size
	}
	if upTo := min(start+decoded, end); upTo > r.offset {
		r.ready = space[r.offset-start : upTo-start]
		r.left -= upTo - r.offset
		r.offset = upTo
	}
}

func (r *Reader) decode(plain []byte, part catalog.Part) error {
	stripe, err := r.stripes.Next()
	if err != nil {
		return err
	}
	r.compressed = r.compressed || stripe.Compressed()
	if err := r.from.codec.Decode(plain, &stripe); err != nil {
		return fmt.Errorf("%w: content %s: %w", ErrUnreadable, part.Hash, err)
	}
	// Content of one stripe is whole here, and cheap to check end to end.
	if int64(len(plain)) == part.Size && content.Sum(plain) != part.Hash {
		return fmt.Errorf("%w: the shards of %s decode to something else", ErrUnreadable, part.Hash)
	}
	return nil
}
