package httpserver

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"hexad/lib/buffer"
)

// ErrStalled is what reading a request's body returns, wrapped, when the client
// has sent nothing for the stall timeout.
var ErrStalled = errors.New("the client stopped sending")

// stallBody gives each read, rather than the whole body, a deadline.
type stallBody struct {
	io.ReadCloser
	control *http.ResponseController
	stall   time.Duration
	err     error
}

func withStallTimeout(w http.ResponseWriter, r *http.Request, stall time.Duration) *http.Request {
	if r.Body == http.NoBody {
		return r
	}
	body := &stallBody{ReadCloser: r.Body, control: http.NewResponseController(w), stall: stall}
	// net/http reads what the handler does not, and needs a deadline too.
	body.renew()
	// It also looks at the type of the original's Body, so that must stay.
	copied := *r
	copied.Body = body
	return &copied
}

func (b *stallBody) renew() { _ = b.control.SetReadDeadline(time.Now().Add(b.stall)) }

func (b *stallBody) Read(p []byte) (n int, err error) {
	// After the body, net/http reads on to notice a hang-up. A deadline set then
	// would cancel the request.
	if b.err != nil {
		return 0, b.err
	}
	b.renew()
	n, b.err = b.ReadCloser.Read(p)
	if errors.Is(b.err, os.ErrDeadlineExceeded) {
		b.err = fmt.Errorf("%w for %v: %w", ErrStalled, b.stall, os.ErrDeadlineExceeded)
	}
	return n, b.err
}

// stallListener makes stallConns, and closes those beyond MaxConnections.
type stallListener struct {
	net.Listener
	cutOff context.Context // ends when requests under way are no longer waited for
	stall  time.Duration
	open   atomic.Int64
}

func (l *stallListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if l.open.Load() < MaxConnections {
			l.open.Add(1)
			return &stallConn{Conn: conn, listener: l}, nil
		}
		_ = conn.Close()
	}
}

// stallConn fails a write when a whole stall timeout passes in which the peer
// takes nothing. It sits below TLS and net/http's buffers, where progress is seen
// byte by byte and a write that timed out can be resumed.
type stallConn struct {
	net.Conn
	listener   *stallListener
	closed     atomic.Bool
	explicit   atomic.Bool // its user has set a write deadline, which replaces the stall timeout
	answering  atomic.Bool // see setAnswering
	midRequest atomic.Bool // the client may still be sending; see Close

	writing  sync.Mutex // a reader of the body may send 100 Continue at any time
	gathered []byte     // not nil while gathering
}

func (c *stallConn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	if c.gathered != nil {
		c.gathered = append(c.gathered, p...)
		return len(p), nil
	}
	if !c.answering.Load() && string(p) == bareRefusal {
		_, err := c.send(explainedRefusal())
		return len(p), err
	}
	return c.send(p)
}

func (c *stallConn) send(p []byte) (written int, err error) {
	for {
		c.renew()
		n, err := c.Conn.Write(p[written:])
		written += n
		if n == 0 || !c.mayResume(err) {
			return written, err
		}
	}
}

// ReadFrom keeps sendfile working.
func (c *stallConn) ReadFrom(source io.Reader) (written int64, err error) {
	limited, ok := source.(*io.LimitedReader)
	if !ok {
		limited = &io.LimitedReader{R: source, N: math.MaxInt64}
	}
	sender, canSend := c.Conn.(io.ReaderFrom)
	if _, isFile := limited.R.(syscall.Conn); !isFile || !canSend {
		scratch := buffer.Get(256 << 10)
		defer scratch.Release()
		return io.CopyBuffer(struct{ io.Writer }{c}, limited, scratch.B)
	}
	for {
		c.renew()
		before := limited.N
		n, err := sender.ReadFrom(limited)
		written += n
		// If more was read than sent, there was no sendfile and bytes are lost.
		if n == 0 || before-limited.N != n || !c.mayResume(err) {
			return written, err
		}
	}
}

func (c *stallConn) renew() {
	if !c.explicit.Load() {
		_ = c.Conn.SetWriteDeadline(time.Now().Add(c.listener.stall))
	}
}

func (c *stallConn) mayResume(err error) bool {
	return err != nil && errors.Is(err, os.ErrDeadlineExceeded) && !c.explicit.Load()
}

func (c *stallConn) SetWriteDeadline(t time.Time) error {
	c.explicit.Store(!t.IsZero())
	return c.Conn.SetWriteDeadline(t)
}

func (c *stallConn) SetDeadline(t time.Time) error {
	c.explicit.Store(!t.IsZero())
	return c.Conn.SetDeadline(t)
}
