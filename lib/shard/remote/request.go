package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"sync/atomic"
	"time"

	"hexad/internal/httpproblem"
	"hexad/internal/requestinfo"
	"hexad/lib/shard/wire"
)

// request is one HTTP request.
type request struct {
	method, target string
	headers        string // further lines, each with its CRLF
	body           []byte
	once           bool          // a second try could answer differently, so there is none
	wait           time.Duration // for the answer to begin, if not the client's timeout
}

// do makes a request whose answer has no body worth reading.
func (tr *transport) do(ctx context.Context, r request) error {
	_, err := tr.fetch(ctx, r, 1<<10)
	return err
}

// fetch makes a request and reads an answer of at most limit bytes.
func (tr *transport) fetch(ctx context.Context, r request, limit int64) ([]byte, error) {
	answer, err := tr.open(ctx, r)
	if err != nil {
		return nil, err
	}
	defer answer.Close()
	if answer.empty {
		return nil, nil
	}
	data, err := io.ReadAll(io.LimitReader(answer, limit+1))
	if int64(len(data)) > limit {
		return nil, tr.failed(ctx, fmt.Errorf("an answer is over the limit of %d bytes", limit))
	}
	return data, err
}

// open makes a request and returns the body of its 200.
func (tr *transport) open(ctx context.Context, r request) (*body, error) {
	if ctx.Err() != nil {
		return nil, tr.failed(ctx, ctx.Err())
	}
	if c := tr.idle.take(); c != nil {
		answer, err := tr.openOn(ctx, c, r)
		var refusal *wire.Error
		if err == nil || ctx.Err() != nil || errors.As(err, &refusal) {
			return answer, tr.failed(ctx, err)
		}
		// Whatever broke this connection has probably broken the others.
		tr.idle.closeAll()
		if r.once || errors.Is(err, os.ErrDeadlineExceeded) {
			return nil, tr.failed(ctx, err)
		}
	}
	c, err := tr.dial(ctx)
	if err != nil {
		return nil, tr.failed(ctx, err)
	}
	answer, err := tr.openOn(ctx, c, r)
	return answer, tr.failed(ctx, err)
}

func (tr *transport) openOn(ctx context.Context, c *connection, r request) (*body, error) {
	b := &body{ctx: ctx, transport: tr, connection: c, unwatch: context.AfterFunc(ctx, func() { _ = c.Close() })}
	response, sent, err := tr.exchange(ctx, c, r) //nolint:bodyclose // closing would read the rest; b ends it
	if err != nil {
		b.finish(false)
		return nil, err
	}
	b.from, b.reusable, b.empty = response.Body, sent && !response.Close, response.ContentLength == 0
	if response.StatusCode != http.StatusOK {
		response.Body = b
		defer b.Close()
		return nil, refusalOf(response)
	}
	if b.empty {
		b.err = io.EOF
		b.finish(true)
	}
	return b, nil
}

func refusalOf(response *http.Response) error {
	problem := httpproblem.Read(response)
	return &wire.Error{Causes: wire.ParseCode(problem.Code), Message: problem.Detail, Refusal: wire.ParseRefusal(problem.Code)}
}

// exchange sends a request and reads its answer's headers. A server that refuses
// a request may answer before it is all sent.
func (tr *transport) exchange(ctx context.Context, c *connection, r request) (response *http.Response, sent bool, err error) {
	config := tr.client.config
	head := append(c.head[:0], r.method+" "+r.target+" HTTP/1.1\r\nHost: "+tr.address+"\r\n"+r.headers...)
	if config.Secret != "" {
		head = append(append(append(head, "Authorization: Bearer "...), config.Secret...), "\r\n"...)
	}
	if id := requestinfo.ID(ctx); id != "" {
		head = append(append(append(head, "X-Request-Id: "...), id...), "\r\n"...)
	}
	head = strconv.AppendInt(append(head, "Content-Length: "...), int64(len(r.body)), 10)
	c.head = append(head, "\r\n\r\n"...)

	_ = c.SetDeadline(time.Now().Add(cmp.Or(r.wait, config.Timeout)))
	pieces := net.Buffers{c.head}
	if len(r.body) > 0 {
		pieces = append(pieces, r.body)
	}
	_, sendErr := pieces.WriteTo(c.Conn)
	if response, err = http.ReadResponse(c.in, nil); err != nil {
		// Not wrapped if it is an EOF, which callers would take for a shard's end.
		if errors.Is(err, io.ErrUnexpectedEOF) {
			err = errHungUp
		}
		return nil, false, cmp.Or(sendErr, err)
	}
	return response, sendErr == nil, nil
}

var errHungUp = errors.New("the connection was closed")

// body is an answer's body. Large reads go from the socket straight into the
// caller's slice. Close may be called during a Read, and interrupts it.
type body struct {
	ctx        context.Context
	transport  *transport
	connection *connection
	from       io.Reader
	unwatch    func() bool
	reusable   bool
	empty      bool
	finished   atomic.Bool
	err        error
}

func (b *body) Read(p []byte) (int, error) {
	if b.err != nil {
		return 0, b.err
	}
	if b.finished.Load() || b.ctx.Err() != nil {
		return 0, b.transport.failed(b.ctx, net.ErrClosed)
	}
	_ = b.connection.SetReadDeadline(time.Now().Add(b.transport.client.config.Timeout))
	n, err := b.from.Read(p)
	switch {
	case err == nil:
		return n, nil
	case errors.Is(err, io.EOF):
		b.err = io.EOF
	case errors.Is(err, io.ErrUnexpectedEOF):
		b.err = b.transport.failed(b.ctx, errHungUp)
	default:
		b.err = b.transport.failed(b.ctx, err)
	}
	b.finish(errors.Is(err, io.EOF))
	return n, b.err
}

func (b *body) Close() error {
	b.finish(false)
	return nil
}

func (b *body) finish(whole bool) {
	if b.finished.Swap(true) {
		return
	}
	if b.unwatch() && whole && b.reusable && b.connection.in.Buffered() == 0 {
		b.transport.idle.put(b.connection)
	} else {
		_ = b.connection.Close()
	}
}
