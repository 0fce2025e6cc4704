package client_test

import (
	"context"
	"encoding/pem"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"hexad/lib/client"
	"hexad/test/clienttest"
)

func serve(t *testing.T, config client.Config, handler http.HandlerFunc) *client.Client {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	config.Server = server.URL
	c, err := client.New(config)
	clienttest.Must(t, err)
	t.Cleanup(c.Close)
	return c
}

func TestConfig(t *testing.T) {
	for server, want := range map[string]string{
		"": "http://127.0.0.1:12345", ":80": "http://127.0.0.1:80", "[::1]:9": "http://[::1]:9",
		"localhost:9/": "http://localhost:9", "https://localhost/a b/": "https://localhost/a%20b",
	} {
		if c, err := client.New(client.Config{Server: server}); err != nil || c.Server() != want {
			t.Errorf("%q: got %v, want %s", server, err, want)
		}
	}
	for _, config := range []client.Config{
		{Server: "ftp://localhost"}, {Server: "http://id:hunter22@localhost"}, {Server: "id:hunter22"}, {Server: "localhost?x"},
		{Key: "hunter22"}, {Key: ":hunter22"}, {CA: []byte("no")}, {Stall: -1},
	} {
		if _, err := client.New(config); err == nil || strings.Contains(err.Error(), "hunter22") {
			t.Errorf("%+v: got %v, want an error without the secret", config, err)
		}
	}
}

func TestOwnCA(t *testing.T) {
	t.Parallel()
	server := httptest.NewTLSServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer server.Close()
	ca := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
	trusting, _ := client.New(client.Config{Server: server.Listener.Addr().String(), CA: ca})
	clienttest.Must(t, trusting.Call(t.Context(), client.Request{Path: "/"}, nil))

	// An hour's patience must not be spent on a server that was never reached.
	wary, _ := client.New(client.Config{Server: server.URL, Retry: time.Hour})
	if err := wary.Call(t.Context(), client.Request{Path: "/"}, nil); !errors.Is(err, client.ErrUnreachable) {
		t.Errorf("without the CA: %v", err)
	}
}

func TestOnlyHarmlessRequestsAreRepeated(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name    string
		request client.Request
		refusal string
		tries   int32
	}{
		{"read", client.Request{}, `{"detail":"down"}`, 2},
		{"repeatable write", client.Request{Method: "POST", JSON: 1, Repeatable: true}, `<html>`, 2},
		{"write that was turned away", client.Request{Method: "POST"}, `{"detail":"busy","code":"busy"}`, 2},
		{"write", client.Request{Method: "POST"}, `{"detail":"down"}`, 1},
		{"stream", client.Request{Method: "PUT", Body: strings.NewReader("x")}, `{"detail":"down"}`, 1},
	} {
		var tries atomic.Int32
		store := serve(t, client.Config{}, func(w http.ResponseWriter, _ *http.Request) {
			if tries.Add(1) == 1 {
				http.Error(w, c.refusal, http.StatusServiceUnavailable)
			}
		})
		err := store.Call(t.Context(), c.request, nil)
		if tries.Load() != c.tries || (c.tries == 1) != errors.Is(err, client.ErrUncertain) || (c.tries == 2) != (err == nil) {
			t.Errorf("%s: %d tries, %v", c.name, tries.Load(), err)
		}
	}
}

func TestRefusalsAreProblems(t *testing.T) {
	t.Parallel()
	store := serve(t, client.Config{Retry: time.Millisecond}, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/a//../b%":
			http.Error(w, `{"detail":"why","code":"kind","requestId":"7"}`, http.StatusNotFound)
		case "/moved":
			http.Redirect(w, r, "/a", http.StatusFound)
		default:
			http.Error(w, "proxy", http.StatusBadGateway)
		}
	})
	err := store.Call(t.Context(), client.Request{Path: "/a//../b%"}, nil)
	if p, ok := errors.AsType[*client.Problem](err); !ok || *p != (client.Problem{Status: 404, Detail: "why", Code: "kind", RequestID: "7"}) || !errors.Is(err, client.ErrNotFound) {
		t.Errorf("got %#v", err)
	}
	if err := store.Call(t.Context(), client.Request{Method: "PUT", Path: "/moved"}, nil); err == nil || !strings.Contains(err.Error(), "302") {
		t.Errorf("a redirect gave %v", err)
	}
	if err := store.Call(t.Context(), client.Request{Path: "/"}, nil); !errors.Is(err, client.ErrUnavailable) {
		t.Errorf("a proxy's error gave %v", err)
	}
}

func TestALinesAnswerThatIsCutIsAnError(t *testing.T) {
	t.Parallel()
	for _, end := range []string{"", `{"N":`, "error: the listing is incomplete\n"} {
		store := serve(t, client.Config{}, func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.WriteString(w, "{\"N\":1}\n\n"+end)
			if !strings.HasPrefix(end, "error") {
				w.(http.Flusher).Flush()
				panic(http.ErrAbortHandler)
			}
		})
		var lines []int
		var last error
		for line, err := range client.Lines[struct{ N int }](t.Context(), store, client.Request{}) {
			lines, last = append(lines, line.N), err
		}
		if len(lines) != 2 || lines[0] != 1 || !errors.Is(last, client.ErrUnavailable) {
			t.Errorf("%q: got %v, %v", end, lines, last)
		}
	}
}

func TestASilentServerIsDropped(t *testing.T) {
	t.Parallel()
	store := serve(t, client.Config{Stall: 50 * time.Millisecond, Retry: -1}, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/body" {
			w.(http.Flusher).Flush()
		}
		<-r.Context().Done()
	})
	for _, path := range []string{"/header", "/body"} {
		if err := store.Call(t.Context(), client.Request{Path: path}, nil); !errors.Is(err, client.ErrStalled) {
			t.Errorf("%s: %v", path, err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := store.Call(ctx, client.Request{}, nil); !errors.Is(err, context.Canceled) || errors.Is(err, client.ErrUnavailable) {
		t.Errorf("cancelled: %v", err)
	}
}

func TestAnotherKindOfServerIsNotBelieved(t *testing.T) {
	t.Parallel()
	store := serve(t, client.Config{}, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodHead {
			w.WriteHeader(http.StatusNotFound)
		}
		_, _ = io.WriteString(w, "{}")
	})
	if _, err := store.Put(t.Context(), "a", strings.NewReader("a"), 1, client.PutOptions{}); err == nil {
		t.Error("a bare 200 passed for a stored version")
	}
	if _, err := store.Get(t.Context(), "a", io.Discard); err == nil {
		t.Error("a bare 200 passed for an object")
	}
}
