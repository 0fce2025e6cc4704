package httpserver_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"hexad/internal/httpproblem"
	"hexad/internal/httpserver"
	"hexad/lib/daemon/daemontest"
)

func refuseEarly(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/midway" {
		_, _ = io.CopyN(io.Discard, r.Body, 1000)
	}
	httpproblem.Write(w, r, http.StatusInsufficientStorage, "no room")
}

// Python's http.client, for one, reads nothing until it has sent everything.
func TestARefusalReachesAClientThatIsStillSending(t *testing.T) {
	const size = 64 << 20 // more than socket buffers hold
	files := daemontest.Certificate(t, t.TempDir())
	secure, err := files.Server()
	if err != nil {
		t.Fatal(err)
	}
	trust, err := files.Client()
	if err != nil {
		t.Fatal(err)
	}
	trust.ServerName = "127.0.0.1"
	body := make([]byte, size)

	for scheme, config := range map[string]*tls.Config{"http": nil, "https": secure} {
		listener := loopback(t)
		serve(t, listener, httpserver.Serving{TLS: config}, refuseEarly)
		for name, c := range map[string]struct {
			path, header string
			want         int
		}{
			"at once":            {"/", "", 507},
			"midway":             {"/midway", "", 507},
			"not waiting for go": {"/", "Expect: 100-continue\r\n", 507},
			"after go":           {"/midway", "Expect: 100-continue\r\n", 507},
			"last request":       {"/", "Connection: close\r\n", 507},
			"malformed":          {"/100%", "", 400},
			"huge header":        {"/", "X: " + strings.Repeat("x", 2*httpserver.MaxHeaderBytes) + "\r\n", 431},
		} {
			t.Run(scheme+"/"+name, func(t *testing.T) {
				t.Parallel()
				conn, err := net.Dial("tcp", listener.Addr().String())
				if err != nil {
					t.Fatal(err)
				}
				defer conn.Close()
				if config != nil {
					conn = tls.Client(conn, trust)
				}
				head := fmt.Appendf(nil, "PUT %s HTTP/1.1\r\nHost: h\r\nContent-Length: %d\r\n%s\r\n", c.path, size, c.header)
				if _, err := (&net.Buffers{head, body}).WriteTo(conn); err != nil {
					t.Fatalf("the client was cut off before it could read the answer: %v", err)
				}
				if status, _ := answer(t, conn); status != c.want {
					t.Errorf("status %d, want %d", status, c.want)
				}
			})
		}
	}
}

// halfClosable is a pipe that passes for a TCP connection.
type halfClosable struct{ net.Conn }

func (halfClosable) CloseWrite() error { return nil }

func TestARefusedClientIsHeardOutOnlySoLong(t *testing.T) {
	for name, c := range map[string]struct {
		sending, stopping bool
		want              time.Duration
	}{
		"silent":                 {want: httpserver.LingerSilence},
		"endless":                {sending: true, want: httpserver.LingerTime},
		"endless, during a stop": {sending: true, stopping: true, want: 8 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p, stop := servePipes(t, refuseEarly)
				near, far := net.Pipe()
				p.accepted <- halfClosable{far}
				_, _ = io.WriteString(near, "PUT / HTTP/1.1\r\nHost: h\r\nContent-Length: 1000000000\r\nExpect: 100-continue\r\n\r\n")
				answer(t, near)
				began := time.Now()
				if c.stopping {
					go stop()
				}
				for c.sending && time.Since(began) < time.Hour {
					if _, err := io.WriteString(near, "x"); err != nil {
						break
					}
					time.Sleep(time.Second)
				}
				_, _ = io.Copy(io.Discard, near)
				if took := time.Since(began); took < c.want || took > c.want+time.Second {
					t.Errorf("the connection was closed after %v, want %v", took, c.want)
				}
			})
		})
	}
}
