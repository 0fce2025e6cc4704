package httpserver

import (
	"context"
	"net/http"
	"strconv"

	"hexad/lib/buffer"
)

// net/http sends a response through a 4 KiB buffer, so a body a little longer than
// that leaves in two writes, and wakes the client twice. Between these sizes it
// is cheaper to copy the response together and write it once.
const (
	leastGathered = 3 << 10
	mostGathered  = 56 << 10
)

// WriteWhole writes body, in one system call with the headers if it is the whole
// of a response of a size for which that pays, and the connection is plain.
func WriteWhole(ctx context.Context, w http.ResponseWriter, body []byte) (int, error) {
	if len(body) < leastGathered || len(body) > mostGathered {
		return w.Write(body)
	}
	conn, ok := ctx.Value(connKey{}).(*stallConn)
	if length, err := strconv.Atoi(w.Header().Get("Content-Length")); !ok || err != nil || length != len(body) {
		return w.Write(body)
	}
	gathered := buffer.Get(len(body) + 2<<10)
	defer gathered.Release()
	conn.gather(gathered.B[:0])
	n, err := w.Write(body)
	if err == nil {
		err = http.NewResponseController(w).Flush()
	}
	if sendErr := conn.sendGathered(); err == nil {
		err = sendErr
	}
	return n, err
}

// gather has writes appended to space, and not sent, until sendGathered.
func (c *stallConn) gather(space []byte) {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.gathered = space
}

func (c *stallConn) sendGathered() error {
	c.writing.Lock()
	defer c.writing.Unlock()
	gathered := c.gathered
	c.gathered = nil
	_, err := c.send(gathered)
	if err != nil {
		_ = c.closeNow() // net/http believes that the bytes were sent
	}
	return err
}
