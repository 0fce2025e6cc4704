package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"sync"

	"hexad/lib/buffer"
	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/shard/wire"
)

func (s *server) Locate(ctx context.Context, hashes []content.Hash) ([]shard.Info, error) {
	if len(hashes) > wire.MaxFrameHashes {
		distinct := slices.Compact(slices.SortedFunc(slices.Values(hashes), content.Hash.Compare))
		return inPieces(distinct, func(piece []content.Hash) ([]shard.Info, error) {
			return call[[]shard.Info](ctx, s, wire.CallLocate, wire.Arguments{Hashes: piece})
		})
	}
	question := make([]byte, 0, len(hashes)*wire.HashSize)
	for _, hash := range hashes {
		question = append(question, hash[:]...)
	}
	answer, err := s.transport.ask(ctx, &s.transport.reads, wire.Locate, nil, question)
	if err != nil {
		return nil, err
	}
	defer answer.Release()
	if len(answer.B)%wire.InfoSize != 0 {
		return nil, s.transport.failed(ctx, fmt.Errorf("%d bytes are not a list of shards", len(answer.B)))
	}
	var infos []shard.Info
	for info := range slices.Chunk(answer.B, wire.InfoSize) {
		infos = append(infos, wire.ParseInfo(info))
	}
	return infos, nil
}

func (s *server) Read(ctx context.Context, id shard.ID, first, count int64) (io.ReadCloser, error) {
	if count > wire.MaxFrameStripes {
		r := &longRead{ctx: ctx, transport: &s.transport, id: id, next: first, left: count}
		if err := r.open(); err != nil {
			return nil, err
		}
		return r, nil
	}
	var space [wire.ExtentSize]byte
	blocks, err := s.transport.ask(ctx, &s.transport.reads, wire.Read, wire.AppendExtent(space[:0], id, first, count), nil)
	if err != nil {
		return nil, err
	}
	return &shortRead{ctx: ctx, rest: blocks.B, borrowed: blocks}, nil
}

// Fetch implements shard.Fetcher, on a stream that is already up.
func (s *server) Fetch(id shard.ID, first, count int64, done func(*buffer.Buffer, error)) bool {
	st := s.transport.reads.current.Load()
	if count > wire.MaxFrameStripes || st == nil || !st.worn.Load() {
		return false
	}
	var space [wire.ExtentSize]byte
	return st.start(wire.Read, wire.AppendExtent(space[:0], id, first, count), func(o outcome) { done(o.open(wire.Read)) })
}

// shortRead is blocks that have already arrived.
type shortRead struct {
	ctx      context.Context
	mu       sync.Mutex // Close must not give the buffer back during a Read
	rest     []byte
	borrowed *buffer.Buffer
}

func (r *shortRead) Read(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.borrowed == nil:
		return 0, net.ErrClosed
	case len(r.rest) == 0:
		return 0, io.EOF
	case r.ctx.Err() != nil:
		return 0, context.Cause(r.ctx)
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

func (r *shortRead) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.borrowed.Release()
	r.borrowed, r.rest = nil, nil
	return nil
}

// longRead streams blocks, and asks again from where it was if the connection
// breaks. A data server hangs up on a reader that pauses for long, which is just
// what an API server does when its own client is slow.
type longRead struct {
	ctx       context.Context
	transport *transport
	id        shard.ID

	next, left int64 // the stripe being read, and how many are left with it
	header     [shard.BlockHeaderSize]byte
	at         int  // bytes of that stripe's block that were read
	advanced   bool // since the last open

	mu     sync.Mutex
	body   *body
	closed bool
}

func (r *longRead) open() error {
	target := fmt.Sprintf("%s&first=%d&count=%d", shardTarget(r.id), r.next, r.left)
	b, err := r.transport.open(r.ctx, request{method: http.MethodGet, target: target})
	if err != nil {
		return err
	}
	r.mu.Lock()
	r.body, r.advanced = b, false
	if r.closed {
		_ = b.Close()
	}
	r.mu.Unlock()
	_, err = io.CopyN(io.Discard, b, int64(r.at))
	return err
}

func (r *longRead) Read(p []byte) (int, error) {
	for {
		n, err := r.body.Read(p)
		r.advance(p[:n])
		if err == nil || errors.Is(err, io.EOF) {
			return n, err
		}
		if n > 0 {
			return n, nil // the error comes again
		}
		hopeless := r.ctx.Err() != nil || errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, net.ErrClosed)
		if hopeless || !r.advanced || r.left <= 0 {
			return 0, err
		}
		if r.advanced = false; r.open() != nil {
			_ = r.Close()
			return 0, err
		}
	}
}

// advance follows the boundaries of the blocks in data.
func (r *longRead) advance(data []byte) {
	for len(data) > 0 {
		r.advanced = true
		if r.at < len(r.header) {
			n := copy(r.header[r.at:], data)
			r.at, data = r.at+n, data[n:]
			continue
		}
		size := shard.BlockSize(shard.Block(r.header[:]).EncodedLength())
		n := min(size-r.at, len(data))
		if r.at, data = r.at+n, data[n:]; r.at == size {
			r.at, r.next, r.left = 0, r.next+1, r.left-1
		}
	}
}

func (r *longRead) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	return r.body.Close()
}

func shardTarget(id shard.ID) string {
	return fmt.Sprintf("%s%s.%d?edition=%s", wire.ObjectsPath, id.Hash.Hex(), id.Number, id.Edition)
}
