package rabbitmq_test

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"

	"hexad/test/services"
)

// proxy stands between a bus and the real broker, so that a test can break the
// link without disturbing the broker.
type proxy struct {
	url      string
	listener net.Listener
	frozen   atomic.Bool // bytes from the client are no longer read

	mu      sync.Mutex // also held while a frame is written to a client
	clients []net.Conn
}

func newProxy(t *testing.T, config *tls.Config) *proxy {
	target, err := url.Parse(services.RabbitMQ(t))
	if err != nil {
		t.Fatal(err)
	}
	p := &proxy{}
	if p.listener, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
		t.Fatal(err)
	}
	front := *target
	if config != nil {
		front.Scheme, p.listener = "amqps", tls.NewListener(p.listener, config)
	}
	front.Host = p.listener.Addr().String()
	p.url = front.String()
	t.Cleanup(p.close)
	go func() {
		for {
			client, err := p.listener.Accept()
			if err != nil {
				return
			}
			p.mu.Lock()
			p.clients = append(p.clients, client)
			p.mu.Unlock()
			go p.forward(t.Context(), client, target.Host)
		}
	}()
	return p
}

func (p *proxy) forward(ctx context.Context, client net.Conn, target string) {
	defer client.Close()
	broker, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	defer context.AfterFunc(ctx, func() { broker.Close() })()
	go func() {
		for !p.frozen.Load() {
			if _, err := io.CopyN(broker, client, 64<<10); err != nil {
				broker.Close()
				return
			}
		}
	}()
	defer broker.Close()
	for {
		var header [7]byte
		if _, err := io.ReadFull(broker, header[:]); err != nil {
			return
		}
		frame := append(header[:], make([]byte, binary.BigEndian.Uint32(header[3:])+1)...)
		if _, err := io.ReadFull(broker, frame[7:]); err != nil {
			return
		}
		p.mu.Lock()
		_, err := client.Write(frame)
		p.mu.Unlock()
		if err != nil {
			return
		}
	}
}

// announce slips a connection-level method in between the broker's frames.
func (p *proxy) announce(method byte, arguments string) {
	frame := binary.BigEndian.AppendUint32([]byte{1, 0, 0}, uint32(4+len(arguments)))
	frame = append(append(append(frame, 0, 10, 0, method), arguments...), 0xCE)
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, client := range p.clients {
		_, _ = client.Write(frame)
	}
}

// cut closes the connection that was accepted i-th since the last cut.
func (p *proxy) cut(i int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.clients[i].Close()
	p.clients = nil
}

func (p *proxy) close() {
	p.listener.Close()
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, client := range p.clients {
		client.Close()
	}
}
