package remote

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"syscall"
	"time"
)

const (
	maxIdle = 128
	// A connection is dropped after one to two idle periods, well before a server would.
	idlePeriod = 30 * time.Second
)

// connection is a socket, perhaps under TLS. It closes when its client does.
type connection struct {
	net.Conn
	socket net.Conn
	in     *bufio.Reader
	head   []byte // scratch for a request's line and headers
	detach func() bool
	rested time.Time
}

func (tr *transport) dial(ctx context.Context) (*connection, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	defer context.AfterFunc(tr.client.life, cancel)()
	if tr.client.life.Err() != nil {
		return nil, errClosed
	}
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", tr.address)
	if err != nil {
		return nil, err
	}
	c := &connection{Conn: socket, socket: socket}
	if config := tr.client.config.TLS; config != nil {
		config = config.Clone()
		config.ServerName, _, _ = net.SplitHostPort(tr.address)
		secured := tls.Client(socket, config)
		if err := secured.HandshakeContext(ctx); err != nil {
			_ = socket.Close()
			return nil, fmt.Errorf("TLS handshake (see TLS_CA and DATA_TLS): %w", err)
		}
		c.Conn = secured
	}
	c.in = bufio.NewReader(c.Conn)
	c.detach = context.AfterFunc(tr.client.life, func() { _ = socket.Close() })
	return c, nil
}

// Close skips TLS's farewell, which can block. Every message has a length, so
// the server can tell a cut from an end without it.
func (c *connection) Close() error {
	c.detach()
	return c.socket.Close()
}

// quiet reports that the server has not hung up on an idle connection. Finding
// out now spares a call that cannot be repeated from failing after a restart.
func (c *connection) quiet() bool {
	socket, ok := c.socket.(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return false
	}
	var peeked error
	err = raw.Control(func(fd uintptr) {
		var one [1]byte
		_, peeked = syscall.Read(int(fd), one[:])
	})
	return err == nil && errors.Is(peeked, syscall.EAGAIN)
}

// pool keeps one server's idle connections, the most recently used last.
type pool struct {
	mu      sync.Mutex
	idle    []*connection
	sweeper *time.Timer
}

func (p *pool) take() *connection {
	for {
		p.mu.Lock()
		last := len(p.idle) - 1
		if last < 0 {
			p.mu.Unlock()
			return nil
		}
		c := p.idle[last]
		p.idle = slices.Delete(p.idle, last, last+1)
		p.mu.Unlock()
		if c.quiet() {
			return c
		}
		_ = c.Close()
	}
}

func (p *pool) put(c *connection) {
	c.rested = time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.idle) >= maxIdle {
		_ = c.Close()
		return
	}
	p.idle = append(p.idle, c)
	if p.sweeper == nil {
		p.sweeper = time.AfterFunc(idlePeriod, p.sweep)
	}
}

func (p *pool) sweep() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closeIdleFor(idlePeriod)
}

func (p *pool) closeAll() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closeIdleFor(0)
}

func (p *pool) closeIdleFor(age time.Duration) {
	for len(p.idle) > 0 && time.Since(p.idle[0].rested) >= age {
		_ = p.idle[0].Close()
		p.idle = slices.Delete(p.idle, 0, 1)
	}
	if len(p.idle) > 0 {
		p.sweeper.Reset(idlePeriod)
	} else if p.sweeper != nil {
		p.sweeper.Stop()
		p.sweeper = nil
	}
}
