package daemon_test

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"hexad/lib/daemon"
)

func record(handler http.Handler, method, target string, headers ...string) *httptest.ResponseRecorder {
	r := httptest.NewRequest(method, target, strings.NewReader("12345"))
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	w := httptest.NewRecorder()
	handler.ServeHTTP(w, r)
	return w
}

func TestRequestsAreCountedAndFailuresLogged(t *testing.T) {
	var logged bytes.Buffer
	registry := daemon.NewRegistry()
	handler := daemon.NewObserver(slog.New(slog.NewTextHandler(&logged, nil)), registry).Wrap("native", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		switch r.Method {
		case "PUT":
			daemon.WriteProblem(w, r, http.StatusServiceUnavailable, "too few servers")
		case "POST":
			panic(http.ErrAbortHandler)
		}
	}))

	if id := record(handler, "BREW", "/a", "X-Request-Id", "a b\"").Header().Get("X-Request-Id"); len(id) != 16 || logged.Len() > 0 {
		t.Errorf("id %q, log %q", id, &logged)
	}
	response := record(handler, "PUT", "/temp/abcdefTOKEN?signature=SIGNED", "X-Request-Id", "mine-1").Result()
	want := daemon.Problem{Type: "about:blank", Title: "Service Unavailable", Status: 503, Detail: "too few servers", RequestID: "mine-1"}
	if got := daemon.ReadProblem(response); got != want || response.Header.Get("Retry-After") == "" || response.Header.Get("Content-Type") != "application/problem+json" {
		t.Errorf("got %+v with %v", got, response.Header)
	}
	func() {
		defer func() { _ = recover() }()
		record(handler, "POST", "/a%0Alevel=FORGED")
	}()

	log := logged.String()
	if strings.Count(log, "\n") != 2 || strings.Contains(log, "TOKEN") || strings.Contains(log, "SIGNED") {
		t.Errorf("log: %s", log)
	}
	seen := log + record(daemon.Metrics(registry), "GET", "/metrics").Body.String()
	for _, want := range []string{
		"level=ERROR msg=request id=mine-1", `cause="too few servers"`, "aborted=true",
		`hexad_http_requests_total{code="200",face="native",method="other"} 1`,
		`hexad_http_requests_total{code="503",face="native",method="PUT"} 1`,
		`hexad_http_requests_total{code="aborted",face="native",method="POST"} 1`,
		`hexad_http_received_bytes_total{face="native"} 15`, `hexad_http_requests_in_flight{face="native"} 0`, "hexad_build_info",
	} {
		if !strings.Contains(seen, want) {
			t.Errorf("no %s", want)
		}
	}
}

func TestAClientThatLeftIsNoServerError(t *testing.T) {
	registry := daemon.NewRegistry()
	ctx, leave := context.WithCancel(t.Context())
	daemon.NewObserver(slog.New(slog.DiscardHandler), registry).Wrap("data", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		leave()
		daemon.WriteProblem(w, r, http.StatusInternalServerError, r.Context().Err().Error())
	})).ServeHTTP(httptest.NewRecorder(), httptest.NewRequestWithContext(ctx, "GET", "/", nil))

	metrics := record(daemon.Metrics(registry), "GET", "/metrics").Body.String()
	if !strings.Contains(metrics, `{code="499",face="data",method="GET"} 1`) || strings.Contains(metrics, `code="500"`) {
		t.Errorf("metrics: %s", metrics)
	}
}

func TestGuards(t *testing.T) {
	handler := daemon.NoBrowsers(daemon.OwnHost(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}), "Data.Example.com:80"))
	for _, c := range []struct {
		host, header, value string
		want                int
	}{
		{"127.0.0.1:1", "Sec-Fetch-Site", "none", 200},
		{"[::1]:1", "X", "", 200},
		{"data1:1", "X", "", 200},
		{"app.localhost", "X", "", 200},
		{"data.example.com:1", "X", "", 200},
		{"rebound.example.com:1", "X", "", 403},
		{"127.0.0.1.example.com", "X", "", 403},
		{"com.", "X", "", 403},
		{"127.0.0.1:1", "Origin", "null", 403},
		{"127.0.0.1:1", "Referer", "http://example.com/", 403},
		{"127.0.0.1:1", "Sec-Fetch-Site", "same-site", 403},
	} {
		if got := record(handler, "POST", "http://"+c.host+"/", c.header, c.value).Code; got != c.want {
			t.Errorf("%+v: %d", c, got)
		}
	}
}

func TestLimit(t *testing.T) {
	var limited http.Handler
	inner := 0
	limited = daemon.Limit(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { inner = record(limited, "GET", "/").Code }), 1)
	for range 2 {
		if outer := record(limited, "GET", "/").Code; outer != 200 || inner != 503 {
			t.Errorf("the first request got %d and the second %d", outer, inner)
		}
	}
}
