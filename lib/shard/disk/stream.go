package disk

import (
	"context"
	"io"
	"io/fs"
	"sync"

	"hexad/lib/buffer"
	"hexad/lib/vfs"
)

// sendSize is how much is handed to sendfile between looks at the context.
const sendSize = 4 << 20

// fileSource is a shard at some place in a file that it owns.
type fileSource struct {
	file          vfs.File
	start, length int64
}

func (f fileSource) size() int64  { return f.length }
func (f fileSource) Close() error { return f.file.Close() }

func (f fileSource) ReadAt(p []byte, offset int64) (int, error) {
	return io.NewSectionReader(f.file, f.start, f.length).ReadAt(p, offset)
}

func (f fileSource) stream(ctx context.Context, from, to int64) io.ReadCloser {
	return &fileStream{ctx: ctx, file: f.file, at: f.start + from, end: f.start + to}
}

// fileStream reads a range of a file that it owns.
type fileStream struct {
	ctx     context.Context
	file    vfs.File
	at, end int64
}

// Len is the number of bytes left.
func (f *fileStream) Len() int { return int(f.end - f.at) }

func (f *fileStream) Close() error { return f.file.Close() }

func (f *fileStream) Read(p []byte) (int, error) {
	if f.at == f.end {
		return 0, io.EOF
	}
	if f.ctx.Err() != nil {
		return 0, context.Cause(f.ctx)
	}
	p = p[:min(len(p), f.Len())]
	if err := vfs.ReadFull(f.file, p, f.at); err != nil {
		return 0, err
	}
	f.at += int64(len(p))
	return len(p), nil
}

// WriteTo offers w the file in the one shape that package net sends with sendfile.
func (f *fileStream) WriteTo(w io.Writer) (int64, error) {
	file := f.file.OS()
	to, direct := w.(io.ReaderFrom)
	if file == nil || !direct {
		buf := buffer.Get(min(f.Len()+1, scanSize))
		defer buf.Release()
		return io.CopyBuffer(struct{ io.Writer }{w}, struct{ io.Reader }{f}, buf.B)
	}
	start := f.at
	_, err := file.Seek(f.at, io.SeekStart)
	for err == nil && f.at < f.end {
		if f.ctx.Err() != nil {
			return f.at - start, context.Cause(f.ctx)
		}
		var sent int64
		want := min(f.end-f.at, sendSize)
		sent, err = to.ReadFrom(&io.LimitedReader{R: file, N: want})
		if f.at += sent; err == nil && sent < want {
			err = io.ErrUnexpectedEOF
		}
	}
	return f.at - start, err
}

// memorySource is a whole shard in a borrowed buffer.
type memorySource struct {
	data     []byte
	borrowed *buffer.Buffer
}

func (m *memorySource) size() int64 { return int64(len(m.data)) }

func (m *memorySource) ReadAt(p []byte, offset int64) (int, error) {
	n := copy(p, m.data[min(offset, m.size()):])
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (m *memorySource) Close() error {
	m.borrowed.Release()
	return nil
}

func (m *memorySource) stream(ctx context.Context, from, to int64) io.ReadCloser {
	return &memoryStream{ctx: ctx, rest: m.data[from:to], borrowed: m.borrowed}
}

// memoryStream reads from a borrowed buffer that it owns.
type memoryStream struct {
	ctx context.Context

	mu       sync.Mutex // a Close that interrupts a reader must not lend out the buffer under it
	rest     []byte
	borrowed *buffer.Buffer
	closed   bool
}

// Len is the number of bytes left.
func (m *memoryStream) Len() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.rest)
}

func (m *memoryStream) Read(p []byte) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.ended(); err != nil {
		return 0, err
	}
	n := copy(p, m.rest)
	m.rest = m.rest[n:]
	return n, nil
}

func (m *memoryStream) WriteTo(w io.Writer) (int64, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.ended(); err == io.EOF { //nolint:errorlint // never wrapped
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	n, err := w.Write(m.rest)
	m.rest = m.rest[n:]
	return int64(n), err
}

func (m *memoryStream) ended() error {
	switch {
	case m.closed:
		return fs.ErrClosed
	case len(m.rest) == 0:
		return io.EOF
	case m.ctx.Err() != nil:
		return context.Cause(m.ctx)
	}
	return nil
}

func (m *memoryStream) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.borrowed.Release()
	m.rest, m.borrowed, m.closed = nil, nil, true
	return nil
}
