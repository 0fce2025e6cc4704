package httpserver_test

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"hexad/internal/httpserver"
	"hexad/internal/observe"
)

type countingListener struct {
	net.Listener
	writes *atomic.Int64
}

func (l countingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return countingConn{conn, l.writes}, err
}

type countingConn struct {
	net.Conn
	writes *atomic.Int64
}

func (c countingConn) Write(p []byte) (int, error) {
	c.writes.Add(1)
	return c.Conn.Write(p)
}

func TestSmallResponsesLeaveInOneWrite(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	text := bytes.Repeat([]byte("0123456"), httpserver.MostGathered)
	handler := observe.NewObserver(slog.New(slog.DiscardHandler), observe.NewRegistry("test")).Wrap("test", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		size, _ := strconv.Atoi(r.URL.RawQuery)
		w.Header().Set("Content-Length", r.URL.RawQuery)
		_, _ = w.Write(text[:size])
	}))
	var writes atomic.Int64
	var server sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	defer server.Wait()
	defer stop()
	server.Go(func() { _ = httpserver.Serve(ctx, countingListener{listener, &writes}, handler, httpserver.Serving{}) })

	for _, size := range []int{1, httpserver.LeastGathered - 1, httpserver.LeastGathered, 4096, httpserver.MostGathered, httpserver.MostGathered + 1} {
		writes.Store(0)
		response, err := http.Get("http://" + listener.Addr().String() + "/?" + strconv.Itoa(size))
		if err != nil {
			t.Fatal(err)
		}
		body, err := io.ReadAll(response.Body)
		response.Body.Close()
		if err != nil || !bytes.Equal(body, text[:size]) || (writes.Load() == 1) != (size <= httpserver.MostGathered) {
			t.Errorf("%d bytes: got %d in %d writes, error %v", size, len(body), writes.Load(), err)
		}
	}
}
