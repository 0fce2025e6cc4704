package httpserver_test

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"hexad/internal/httpproblem"
	"hexad/internal/httpserver"
	"hexad/internal/listen"
	"hexad/internal/observe"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// pipes is a listener without a network, so that tests can run on a fake clock.
type pipes struct {
	accepted chan net.Conn
	closed   chan struct{}
	once     sync.Once
}

func (p *pipes) Accept() (net.Conn, error) {
	select {
	case conn := <-p.accepted:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func (p *pipes) Close() error   { p.once.Do(func() { close(p.closed) }); return nil }
func (p *pipes) Addr() net.Addr { return &net.TCPAddr{} }

func (p *pipes) send(text string) net.Conn {
	near, far := net.Pipe()
	p.accepted <- far
	if text != "" {
		_, _ = io.WriteString(near, text)
	}
	return near
}

func serve(t *testing.T, listener net.Listener, config httpserver.Serving, handler http.HandlerFunc) (stop func()) {
	config.Log = slog.New(slog.DiscardHandler)
	observed := observe.NewObserver(config.Log, nil).Wrap("test", handler)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := httpserver.Serve(ctx, listener, observed, config); err != nil {
			t.Error(err)
		}
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

func servePipes(t *testing.T, handler http.HandlerFunc) (*pipes, func()) {
	p := &pipes{accepted: make(chan net.Conn), closed: make(chan struct{})}
	return p, serve(t, p, httpserver.Serving{}, handler)
}

func loopback(t *testing.T) net.Listener {
	listener, err := listen.On("LISTEN_ADDRESS", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return listener
}

func answer(t *testing.T, conn net.Conn) (int, string) {
	t.Helper()
	answers := bufio.NewReader(conn)
	response, err := http.ReadResponse(answers, nil)
	if err == nil && response.StatusCode == http.StatusContinue {
		response, err = http.ReadResponse(answers, nil)
	}
	if err != nil {
		t.Fatal(err)
	}
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(body)
}

const (
	get = "GET / HTTP/1.1\r\nHost: h\r\n\r\n"
	put = "PUT / HTTP/1.1\r\nHost: h\r\nContent-Length: 10\r\n\r\n"
)

func TestASlowSenderIsServedAndAStalledOneIsNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, _ := servePipes(t, func(w http.ResponseWriter, r *http.Request) {
			body, err := io.ReadAll(r.Body)
			if errors.Is(err, httpserver.ErrStalled) {
				httpproblem.Write(w, r, http.StatusRequestTimeout, err.Error())
				return
			}
			_, _ = r.Body.Read(make([]byte, 1))
			time.Sleep(time.Hour)
			if r.Context().Err() == nil {
				_, _ = w.Write(body)
			}
		})
		slow := p.send(put)
		for range 10 {
			time.Sleep(50 * time.Second)
			_, _ = io.WriteString(slow, "x")
		}
		if status, body := answer(t, slow); status != 200 || body != "xxxxxxxxxx" {
			t.Errorf("slow: %d %q", status, body)
		}
		if status, body := answer(t, p.send(put+"x")); status != 408 || !strings.Contains(body, "stopped sending") {
			t.Errorf("stalled: %d %q", status, body)
		}
	})
}

func TestNoSilentClientKeepsItsConnection(t *testing.T) {
	for name, sent := range map[string]string{"nothing": "", "half a header": "GET / HT", "an unread body": put + "x", "idle": get} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p, _ := servePipes(t, func(http.ResponseWriter, *http.Request) {})
				conn := p.send(sent)
				_ = conn.SetReadDeadline(time.Now().Add(time.Hour))
				if _, err := io.Copy(io.Discard, conn); err != nil {
					t.Error(err)
				}
			})
		})
	}
}

func TestASlowReaderIsServedAndAStalledOneIsNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		written := make(chan error, 1)
		p, _ := servePipes(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", "1000000")
			_, err := w.Write(make([]byte, 1_000_000))
			written <- err
		})
		slow := p.send(get)
		for range 100 {
			time.Sleep(50 * time.Second)
			if _, err := io.CopyN(io.Discard, slow, 10_000); err != nil {
				t.Fatal(err)
			}
		}
		go func() { _, _ = io.Copy(io.Discard, slow) }()
		if err := <-written; err != nil {
			t.Errorf("slow: %v", err)
		}
		p.send(get)
		if err := <-written; !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("stalled: %v", err)
		}
	})
}

func TestDrain(t *testing.T) {
	for work, want := range map[time.Duration]time.Duration{3 * time.Second: 3 * time.Second, time.Hour: 8 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			ended := make(chan error, 1)
			p, stop := servePipes(t, func(_ http.ResponseWriter, r *http.Request) {
				<-httpserver.Stopping(r.Context())
				select {
				case <-time.After(work):
				case <-r.Context().Done():
				}
				ended <- r.Context().Err()
			})
			p.send("")
			busy := p.send(get)
			go func() { _, _ = io.Copy(io.Discard, busy) }()
			synctest.Wait()
			began := time.Now()
			stop()
			if took := time.Since(began); took < want || took > want+time.Second || len(ended) != 1 {
				t.Fatalf("stopping took %v with %v of work, and %d handlers had ended", took, work, len(ended))
			}
			if err := <-ended; (err == nil) != (work == want) {
				t.Errorf("with %v of work, the request's context ended with %v", work, err)
			}
		})
	}
}

func TestHugeHeadersAreRefused(t *testing.T) {
	listener := loopback(t)
	serve(t, listener, httpserver.Serving{}, func(http.ResponseWriter, *http.Request) {})
	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_, _ = io.WriteString(conn, "GET / HTTP/1.1\r\nHost: h\r\nX: "+strings.Repeat("x", httpserver.MaxHeaderBytes+8192)+"\r\n\r\n")
	if status, _ := answer(t, conn); status != http.StatusRequestHeaderFieldsTooLarge {
		t.Errorf("status %d", status)
	}
}

// countedFile sees every read but those that the kernel does for sendfile.
type countedFile struct {
	*os.File
	copied int
}

func (f *countedFile) Read(p []byte) (int, error) {
	n, err := f.File.Read(p)
	f.copied += n
	return n, err
}

func TestFilesAreSentWithSendfile(t *testing.T) {
	content, path := make([]byte, 4<<20), filepath.Join(t.TempDir(), "shard")
	_, _ = rand.Read(content)
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	listener, copied := loopback(t), make(chan int, 1)
	serve(t, listener, httpserver.Serving{}, func(w http.ResponseWriter, _ *http.Request) {
		file, _ := os.Open(path)
		defer file.Close()
		counted := &countedFile{File: file}
		w.Header().Set("Content-Length", strconv.Itoa(len(content)))
		_, _ = io.CopyN(w, counted, int64(len(content)))
		copied <- counted.copied
	})
	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_, _ = io.WriteString(conn, get)
	if _, body := answer(t, conn); !bytes.Equal([]byte(body), content) {
		t.Error("the file arrived changed")
	}
	if n := <-copied; n > 4096 {
		t.Errorf("%d bytes were copied through the process", n)
	}
}
