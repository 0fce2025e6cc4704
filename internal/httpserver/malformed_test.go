package httpserver

import (
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"

	"hexad/internal/listen"
)

func TestAMalformedRequestIsToldWhy(t *testing.T) {
	listener, err := listen.On("address", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	var serving sync.WaitGroup
	defer serving.Wait()
	defer stop()
	serving.Go(func() {
		_ = Serve(ctx, listener, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Transfer-Encoding", "identity")
			_ = http.NewResponseController(w).Flush()
			_, _ = io.WriteString(w, bareRefusal)
		}), Serving{})
	})
	// The last is an object whose bytes are those of the refusal.
	for path, want := range map[string]string{"/100%": "%25", "/a b": "%20", "/fine": "\r\n\r\n" + bareRefusal} {
		conn, err := net.Dial("tcp", listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.WriteString(conn, "GET "+path+" HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
		if answer, err := io.ReadAll(conn); err != nil || !strings.Contains(string(answer), want) {
			t.Errorf("%s: %q, %v", path, answer, err)
		}
		conn.Close()
	}
}
