package load

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"time"
)

// stallLimit is how long a server may take over one buffer, or an answer.
const stallLimit = 2 * time.Minute

// StatusError is an answer that is not a success.
type StatusError struct {
	Status     int
	RetryAfter bool
	Body       string
}

func (e *StatusError) Error() string { return fmt.Sprintf("status %d: %q", e.Status, e.Body) }

// client is one connection. It writes requests itself, because net/http's client
// costs as much CPU as a fast server does, and often shares its cores.
type client struct {
	run       *Run
	conn      net.Conn
	reader    *bufio.Reader
	unwatch   func() bool
	head      []byte
	want, got []byte
}

func (r *Run) newClient() *client {
	size := min((r.config.Size/pieceSize+1)*pieceSize, 4*pieceSize)
	if r.config.Size < pieceSize {
		size = r.config.Size + 1
	}
	return &client{run: r, want: make([]byte, size), got: make([]byte, size)}
}

func (c *client) connect(ctx context.Context) (err error) {
	if c.conn != nil {
		return nil
	}
	target, dialer := c.run.target, &net.Dialer{Timeout: 30 * time.Second}
	port := target.Port()
	if port == "" {
		port = target.Scheme
	}
	address := net.JoinHostPort(target.Hostname(), port)
	var conn net.Conn
	if target.Scheme == "https" {
		conn, err = (&tls.Dialer{NetDialer: dialer, Config: c.run.config.TLS}).DialContext(ctx, "tcp", address)
	} else {
		conn, err = dialer.DialContext(ctx, "tcp", address)
	}
	if err != nil {
		return err
	}
	c.conn, c.reader = conn, bufio.NewReaderSize(conn, 8<<10)
	c.unwatch = context.AfterFunc(ctx, func() { _ = conn.Close() })
	return nil
}

func (c *client) close() {
	if c.conn != nil {
		c.unwatch()
		_ = c.conn.Close() // nothing is waiting to be sent
		c.conn = nil
	}
}

// do makes one request for an object, and checks the answer.
func (c *client) do(ctx context.Context, method string, object int) error {
	if err := c.connect(ctx); err != nil {
		return err
	}
	err := c.exchange(method, object)
	if err != nil {
		c.close()
	}
	return err
}

func (c *client) exchange(method string, object int) error {
	sendErr := c.send(method, object)
	// A server that refuses a request may answer without reading all of it.
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		if sendErr != nil {
			return sendErr
		}
		return err
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		body, _ := io.ReadAll(io.LimitReader(response.Body, 400))
		return &StatusError{Status: response.StatusCode, RetryAfter: response.Header.Get("Retry-After") != "", Body: string(body)}
	}
	if method == http.MethodGet {
		err = c.run.objects.verify(object, patient{response.Body, c}, c.want, c.got)
	} else {
		_, err = io.Copy(io.Discard, response.Body)
	}
	if response.Close {
		c.close()
	}
	return err
}

func (c *client) send(method string, object int) error {
	r := c.run
	head := append(append(c.head[:0], method...), ' ')
	head = strconv.AppendInt(append(head, r.path...), int64(object), 10)
	if method == http.MethodDelete && r.config.DeleteQuery != "" {
		head = append(append(head, '?'), r.config.DeleteQuery...)
	} else if r.target.RawQuery != "" {
		head = append(append(head, '?'), r.target.RawQuery...)
	}
	head = append(head, r.headers...)
	if method != http.MethodPut {
		c.head = append(head, "\r\n"...)
		return c.write(c.head)
	}
	if r.digests != nil {
		head = base64.StdEncoding.AppendEncode(append(head, "Digest: SHA-256="...), r.digests[object][:])
		head = append(head, "\r\n"...)
	}
	head = strconv.AppendInt(append(head, "Content-Type: application/octet-stream\r\nContent-Length: "...), r.config.Size, 10)
	c.head = append(head, "\r\n\r\n"...)
	if r.config.Size < pieceSize {
		r.objects.fill(c.want[:r.config.Size], object, 0)
		c.head = append(c.head, c.want[:r.config.Size]...)
		return c.write(c.head)
	}
	if err := c.write(c.head); err != nil {
		return err
	}
	return r.objects.each(object, c.want, c.write)
}

func (c *client) write(p []byte) error {
	if err := c.conn.SetDeadline(time.Now().Add(stallLimit)); err != nil {
		return err
	}
	_, err := c.conn.Write(p)
	return err
}

// patient moves the deadline on while a large body keeps arriving.
type patient struct {
	body   io.Reader
	client *client
}

func (p patient) Read(b []byte) (int, error) {
	if len(b) >= pieceSize {
		if err := p.client.conn.SetDeadline(time.Now().Add(stallLimit)); err != nil {
			return 0, err
		}
	}
	return p.body.Read(b)
}
