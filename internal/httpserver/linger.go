package httpserver

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"time"
)

// Closing a socket at which bytes still arrive resets it, and the client then
// sees the reset and not the refusal that was sent to it. So a connection that
// ends in mid-request is read, and the bytes are discarded, until the client closes
// it too (RFC 9112, section 9.6), is silent for LingerSilence, or LingerTime is over.
const (
	LingerTime    = 30 * time.Second
	LingerSilence = 5 * time.Second
)

type halfCloser interface{ CloseWrite() error }

// stallConnOf finds the stallConn in a connection that net/http reports.
func stallConnOf(conn net.Conn) *stallConn {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	plain, _ := conn.(*stallConn)
	return plain
}

// CloseWrite tells a client that the answer is complete.
func (c *stallConn) CloseWrite() error {
	if half, ok := c.Conn.(halfCloser); ok {
		return half.CloseWrite()
	}
	return nil
}

// Close lingers, so it must not be called while a handler may still read the
// request, unless the listener is cut off. closeNow may be called at any time.
func (c *stallConn) Close() error {
	if c.midRequest.Swap(false) && c.listener.cutOff.Err() == nil {
		c.linger()
	}
	return c.closeNow()
}

func (c *stallConn) closeNow() error {
	if !c.closed.Swap(true) {
		c.listener.open.Add(-1)
	}
	return c.Conn.Close()
}

func (c *stallConn) linger() {
	if half, ok := c.Conn.(halfCloser); !ok || half.CloseWrite() != nil {
		return
	}
	ctx, cancel := context.WithTimeout(c.listener.cutOff, LingerTime)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = c.closeNow() })()
	_, _ = io.Copy(io.Discard, untilSilent{c.Conn})
}

// untilSilent fails a read for which nothing comes within LingerSilence.
type untilSilent struct{ conn net.Conn }

func (u untilSilent) Read(p []byte) (int, error) {
	if err := u.conn.SetReadDeadline(time.Now().Add(LingerSilence)); err != nil {
		return 0, err
	}
	return u.conn.Read(p)
}
