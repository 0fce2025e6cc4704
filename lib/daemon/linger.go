package daemon

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"time"
)

// Closing a socket at which bytes still arrive resets it, and the client then
// sees the reset and not the refusal that was sent to it. So a connection that
// ends in mid-request is read on, into nothing, until the client closes it too
// (RFC 9112, section 9.6), or one of these has passed.
const (
	LingerTime    = 30 * time.Second
	LingerSilence = 5 * time.Second
)

type halfCloser interface{ CloseWrite() error }

// beneath finds the patientConn in a connection that net/http reports.
func beneath(conn net.Conn) *patientConn {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	patient, _ := conn.(*patientConn)
	return patient
}

// CloseWrite tells a client that the answer is complete.
func (c *patientConn) CloseWrite() error {
	if half, ok := c.Conn.(halfCloser); ok {
		return half.CloseWrite()
	}
	return nil
}

// Close lingers, so it must not be called while a handler may still read the
// request, unless the listener is cut off. hangUp may be called at any time.
func (c *patientConn) Close() error {
	if c.midRequest.Swap(false) && c.listener.cutOff.Err() == nil {
		c.linger()
	}
	return c.hangUp()
}

func (c *patientConn) hangUp() error {
	if !c.closed.Swap(true) {
		c.listener.open.Add(-1)
	}
	return c.Conn.Close()
}

func (c *patientConn) linger() {
	if half, ok := c.Conn.(halfCloser); !ok || half.CloseWrite() != nil {
		return
	}
	ctx, cancel := context.WithTimeout(c.listener.cutOff, LingerTime)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = c.hangUp() })()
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
