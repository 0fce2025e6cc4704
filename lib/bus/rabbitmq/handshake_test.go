package rabbitmq

import (
	"encoding/binary"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"hexad/lib/outbox"
	"hexad/test/services"
)

func TestABreakIsReportedOnlyWhileTheLoginWaits(t *testing.T) {
	const (
		tune = "\x01\x00\x00\x00\x00\x00\x04\x00\x0a\x00\x1e\xce"
		beat = "\x08\x00\x00\x00\x00\x00\x00\xce"
	)
	write := func(text string) func(*handshake) { return func(h *handshake) { _, _ = h.Write([]byte(text)) } }
	for name, c := range map[string]struct {
		received string
		release  func(*handshake) // nil if the reader must not be held
	}{
		"until the next request": {beat + tune, write(tune)},
		"until the login ends":   {tune, func(h *handshake) { close(h.ended) }},
		"not in a frame":         {tune[:11], nil},
		"not after a heartbeat":  {beat, nil},
		"not by another server":  {"HTTP/1.1 400 Bad Request\r\n\r\n", nil},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				near, far := net.Pipe()
				h := newHandshake(&socket{Conn: near, out: outbox.New(near, maxUnsent, writeTimeout), holding: true})
				defer h.out.Close()
				write(tune)(h)
				var ended atomic.Bool
				go func() {
					defer ended.Store(true)
					if got, err := io.ReadAll(h); err != nil || string(got) != c.received {
						t.Errorf("read %q, %v", got, err)
					}
				}()
				_, _ = io.WriteString(far, c.received)
				far.Close()
				write(beat)(h)
				if synctest.Wait(); c.release != nil {
					if ended.Load() {
						t.Error("the reader saw the break while the login was at work")
					}
					c.release(h)
				}
				if synctest.Wait(); !ended.Load() {
					t.Error("the reader is still held")
				}
			})
		})
	}
}

// The race detector is what finds a fault here, other than a login that hangs.
func TestALoginThatIsCutOffFails(t *testing.T) {
	direct, err := parseBroker(services.RabbitMQ(t), nil)
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var relays sync.WaitGroup
	defer relays.Wait()
	defer listener.Close()
	relayed := direct
	relayed.address, relayed.tls = listener.Addr().String(), nil
	for try := range 40 {
		relays.Go(func() {
			client, clientErr := listener.Accept()
			server, serverErr := direct.dial(t.Context())
			if clientErr != nil || serverErr != nil {
				t.Errorf("relaying: %v, %v", clientErr, serverErr)
				return
			}
			defer client.Close()
			defer server.Close()
			relays.Go(func() { _, _ = io.Copy(server, client) })
			for range try % 4 {
				header := make([]byte, frameHeaderSize)
				_, _ = io.ReadFull(io.TeeReader(server, client), header)
				_, _ = io.CopyN(client, server, int64(binary.BigEndian.Uint32(header[3:]))+1)
			}
		})
		if l, err := relayed.connect(t.Context(), "test"); err == nil {
			l.drop()
			t.Errorf("logged in on %d frames", try%4)
		}
	}
}
