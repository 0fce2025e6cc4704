package observe_test

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"hexad/internal/observe"
	"hexad/internal/requestinfo"
)

func TestHandlersLearnThePeersAddress(t *testing.T) {
	var from string
	handler := observe.NewObserver(slog.New(slog.DiscardHandler), prometheus.NewRegistry()).Wrap("test",
		http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { from = requestinfo.From(r.Context()) }))
	for remote, want := range map[string]string{"127.0.0.2:4711": "127.0.0.2", "[::1]:80": "::1", "@": ""} {
		r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
		r.RemoteAddr = remote
		r.Header.Set("X-Forwarded-For", "127.0.0.9")
		if handler.ServeHTTP(httptest.NewRecorder(), r); from != want {
			t.Errorf("a request from %s is from %q, want %q", remote, from, want)
		}
	}
}
