package daemon_test

import (
	"bytes"
	"io"
	"log/slog"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"hexad/lib/daemon"
	"hexad/lib/daemon/daemontest"
)

func errorOf[T any](_ T, err error) error { return err }

func TestMistakesNameTheirSetting(t *testing.T) {
	quiet, broker := slog.New(slog.DiscardHandler), []string{"amqp://127.0.0.1"}
	for _, c := range []struct {
		setting string
		err     error
	}{
		{"LOG_LEVEL", errorOf(daemon.Logging{LogLevel: "loud"}.Logger(io.Discard))},
		{"LOG_FORMAT", errorOf(daemon.Logging{LogFormat: "xml"}.Logger(io.Discard))},
		{"RABBITMQ_SERVER", daemon.Cluster{}.Check()},
		{"NAMESPACE", daemon.Cluster{RabbitMQ: broker, Namespace: "a*"}.Check()},
		{"CLUSTER_SECRET", daemon.Cluster{RabbitMQ: broker, Secret: "hunter2\r\nX: y"}.Check()},
		{"GC_GRACE", daemon.Collection{Grace: time.Second}.Check()},
		{"STALL_TIMEOUT", daemon.Timeouts{Stall: -1}.Check()},
		{"TLS_KEY", errorOf(daemon.TLS{Cert: "c"}.Server())},
		{"TLS_CERT", errorOf(daemon.TLS{Cert: "missing", Key: "missing"}.Server())},
		{"TLS_CA", errorOf(daemon.TLS{CA: "settings_test.go"}.Client())},
		{"DATA_TLS", errorOf(daemon.DataTLS{Mode: "maybe"}.Client(daemon.TLS{}))},
		{"S3_ADDRESS", daemon.CheckAddress("S3_ADDRESS", "127.0.0.1:65536")},
		{"PPROF_ADDRESS", errorOf(daemon.Profiling{PprofAddress: ":6060"}.Start(quiet))},
	} {
		if c.err == nil || !strings.Contains(c.err.Error(), c.setting) || strings.Contains(c.err.Error(), "hunter2") {
			t.Errorf("%s: %v", c.setting, c.err)
		}
	}
}

func TestSizes(t *testing.T) {
	const refused = -1
	for text, want := range map[string]daemon.Size{
		"4096": 4096, "10GiB": 10 << 30, "1.5 kb": 1500, "10 GiB": 10 << 30, " 10\u00a0gib\r\n": 10 << 30, `"1M"`: 1e6,
		"1 000": refused, "1e9": refused, "1GiB/s": refused, "": refused, "-1": refused, "1,5GB": refused, "9EiB": refused, "big": refused,
	} {
		got := daemon.Size(refused)
		if err := got.UnmarshalText([]byte(text)); got != want || (err != nil) != (want == refused) {
			t.Errorf("%q: %d, %v", text, got, err)
		}
	}
}

func TestOnlyLoopbackIsOpenByDefault(t *testing.T) {
	for address, loopback := range map[string]bool{
		"127.0.0.1:1": true, "127.9.9.9:1": true, "[::1]:1": true, "localhost:1": true,
		":1": false, "0.0.0.0:1": false, "[::]:1": false, "192.0.2.1:1": false,
	} {
		var logged bytes.Buffer
		admit := func(anonymous bool, secret string) error {
			return daemon.Exposure{AllowAnonymous: anonymous}.Admit(slog.New(slog.NewTextHandler(&logged, nil)), "LISTEN_ADDRESS", address, "ADMIN_KEY", secret)
		}
		if err := admit(false, ""); (err == nil) != loopback || err != nil && !strings.Contains(err.Error(), "ADMIN_KEY") {
			t.Errorf("%s: %v", address, err)
		}
		if admit(false, "key") != nil || admit(true, "") != nil || strings.Contains(logged.String(), "ALLOW_ANONYMOUS") == loopback {
			t.Errorf("%s: refused, or logged %q", address, &logged)
		}
	}
}

func TestTheProbeFollowsARenewedCertificate(t *testing.T) {
	dir := t.TempDir()
	files := daemontest.Certificate(t, dir)
	config, err := files.Server()
	if err != nil {
		t.Fatal(err)
	}
	var ready atomic.Bool
	address, stop := daemontest.Serve(t, "127.0.0.1:0", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !ready.Load() {
			daemon.WriteProblem(w, r, http.StatusServiceUnavailable, "no disks")
		}
	}), daemon.Serving{TLS: config})
	wantError := func(files daemon.TLS, text string) {
		t.Helper()
		if err := daemon.Ready(t.Context(), address, files); err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want %q", err, text)
		}
	}
	wantError(files, "no disks")
	wantError(daemontest.Certificate(t, t.TempDir()), "not TLS_CERT")

	ready.Store(true)
	daemontest.Certificate(t, dir)
	if err := os.Chtimes(files.Cert, time.Time{}, time.Now().Add(time.Hour)); err != nil {
		t.Fatal(err)
	}
	if err := daemon.Ready(t.Context(), address, files); err != nil {
		t.Errorf("after renewal: %v", err)
	}
	stop()
	wantError(files, "no answer")
}

func TestProfiles(t *testing.T) {
	var logged bytes.Buffer
	stop, err := daemon.Profiling{PprofAddress: "127.0.0.1:0"}.Start(slog.New(slog.NewTextHandler(&logged, nil)))
	if err != nil {
		t.Fatal(err)
	}
	defer stop()
	address := regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(logged.String())
	for path, want := range map[string]int{"heap": 200, "cmdline": 404} {
		response, err := http.Get("http://" + address + "/debug/pprof/" + path)
		if err != nil {
			t.Fatal(err)
		}
		if response.Body.Close(); response.StatusCode != want {
			t.Errorf("%s: %d", path, response.StatusCode)
		}
	}
}
