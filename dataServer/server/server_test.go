package server_test

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"go.uber.org/goleak"

	"hexad/dataServer/server"
	"hexad/internal/diagnostics"
	"hexad/internal/serverconfig"
	"hexad/internal/tlsconfig"
	"hexad/lib/bus"
	"hexad/lib/bus/bustest"
	"hexad/lib/bus/message"
	"hexad/lib/bus/rabbitmq"
	"hexad/lib/bus/signed"
	"hexad/lib/content"
	"hexad/lib/daemon/daemontest"
	"hexad/lib/shard"
	"hexad/lib/shard/remote"
	"hexad/lib/shard/shardtest"
	"hexad/lib/vfs"
	"hexad/test/services"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const secret = "correct horse"

// settings names a broker that never answers.
func settings(t *testing.T) server.Settings {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { silent.Close() })
	return server.Settings{
		Listen: "127.0.0.1:0", Roots: []string{filepath.Join(t.TempDir(), "disk")}, Collection: serverconfig.Collection{Grace: time.Hour},
		Cluster: serverconfig.Cluster{RabbitMQ: []string{"amqp://" + silent.Addr().String()}, Secret: secret},
	}
}

func start(t *testing.T, settings server.Settings) (address string, stop func()) {
	s, err := server.Open(t.Context(), settings, vfs.OS{}, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := s.Run(ctx); err != nil {
			t.Error(err)
		}
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return s.Address(), stop
}

func ask(t *testing.T, address, route string, header http.Header) (int, string) {
	t.Helper()
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequest(method, "http://"+address+path, nil)
	if err != nil {
		t.Fatal(err)
	}
	request.Header, request.Host, request.Close = header, header.Get("Host"), true
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(body)
}

func bearer(secret string) http.Header { return http.Header{"Authorization": {"Bearer " + secret}} }

func guardedRoutes() []string {
	hash, temp := content.Sum(nil).Hex(), "/temp/"+uuid.NewString()
	return []string{
		"GET /objects/" + hash + ".0", "PUT /objects/" + hash + ".0", "DELETE /objects/" + hash, "POST /temp/" + hash + ".0",
		"PATCH " + temp, "PUT " + temp, "DELETE " + temp, "HEAD " + temp, "GET " + temp, "POST /calls/status", "GET /stream",
		"POST /upload", "POST /uploads", "GET /get", "POST /del", "POST /add_free_volume", "POST /add_volume",
		"POST /compact_volume", "POST /bulk_volume", "GET /info", "GET /metrics", "GET /healthz/../info", "GET /not-yet-written",
	}
}

func TestEveryRouteNeedsTheSecret(t *testing.T) {
	address, _ := start(t, settings(t))
	for _, route := range guardedRoutes() {
		for _, header := range []http.Header{{}, bearer(""), bearer("correct"), bearer(secret + "s"), {"Authorization": {"Basic " + secret}}} {
			if status, body := ask(t, address, route, header); status != 401 || strings.Contains(body, secret) {
				t.Errorf("%s with %v: %d %s", route, header, status, body)
			}
		}
		if status, body := ask(t, address, route, bearer(secret)); status == 401 || status == 403 || status >= 500 {
			t.Errorf("%s with the secret: %d %s", route, status, body)
		}
	}

	client := remote.NewClient(remote.Config{Secret: "wrong"})
	defer client.Close()
	for _, size := range []int64{10, 1_800_000} {
		err := shardtest.New(1, 0, size).Write(t.Context(), client.Store(address))
		if err == nil || !strings.Contains(err.Error(), "CLUSTER_SECRET") {
			t.Errorf("a shard of %d bytes: %v", size, err)
		}
	}
}

func TestNoWebPageReachesAServerWithoutASecret(t *testing.T) {
	open := settings(t)
	open.Cluster.Secret = ""
	address, _ := start(t, open)
	for _, route := range guardedRoutes() {
		for _, header := range []http.Header{{"Origin": {"https://example.com"}}, {"Sec-Fetch-Site": {"cross-site"}}, {"Host": {"rebound.example.com"}}} {
			if status, _ := ask(t, address, route, header); status != 403 {
				t.Errorf("%s with %v: %d", route, header, status)
			}
		}
		if status, body := ask(t, address, route, http.Header{}); status == 401 || status == 403 {
			t.Errorf("%s from curl: %d %s", route, status, body)
		}
	}
}

func TestWithoutABrokerItServesButIsNotReady(t *testing.T) {
	config := settings(t)
	address, _ := start(t, config)
	client := remote.NewClient(remote.Config{Secret: secret})
	defer client.Close()
	if err := shardtest.New(1, 0, 10).Write(t.Context(), client.Store(address)); err != nil {
		t.Fatal(err)
	}
	if status, _ := ask(t, address, "GET /healthz", http.Header{}); status != 200 {
		t.Errorf("/healthz: %d", status)
	}
	if status, body := ask(t, address, "GET /readyz", http.Header{}); status != 503 || !strings.Contains(body, "broker") {
		t.Errorf("/readyz: %d %s", status, body)
	}
	_, metrics := ask(t, address, "GET /metrics", bearer(secret))
	for _, line := range []string{
		"hexad_data_shards 1", "hexad_data_broker_up 0", "hexad_data_losses_total 0",
		`hexad_data_disk_state{root="` + config.Roots[0] + `",state="ok"} 1`, `hexad_data_stream_calls_total{call="put",outcome="ok"} 1`,
	} {
		if !strings.Contains(metrics, line+"\n") {
			t.Errorf("/metrics has no %s", line)
		}
	}
}

func TestLifeInACluster(t *testing.T) {
	config, quiet := settings(t), slog.New(slog.DiscardHandler)
	config.Cluster.RabbitMQ, config.Cluster.Namespace = []string{services.RabbitMQ(t)}, services.Namespace(t)
	config.Zone, config.TLS = "north", daemontest.Certificate(t, t.TempDir())
	broker, brokerErr := rabbitmq.New(rabbitmq.Config{URLs: config.Cluster.RabbitMQ, Namespace: config.Cluster.Namespace, Log: quiet})
	trust, trustErr := tlsconfig.DataTLS{}.Client(config.TLS)
	if err := errors.Join(brokerErr, trustErr); err != nil {
		t.Fatal(err)
	}
	api := bustest.Start(t, signed.Wrap(broker, secret, quiet), bus.APIServers)
	client := remote.NewClient(remote.Config{Secret: secret, TLS: trust})
	defer client.Close()
	s := shardtest.New(1, 3, 4096)

	for run := range 2 {
		address, stop := start(t, config)
		beat, _ := message.ParseHeartbeat(bustest.Next(t, api.Messages).Body)
		if beat.Address != address || beat.Zone != "north" || beat.Status.Grace != time.Hour || beat.Status.Shards != int64(run) {
			t.Fatalf("heartbeat: %+v", beat)
		}
		if err := errors.Join(diagnostics.Ready(t.Context(), address, config.TLS), s.Write(t.Context(), client.Store(address))); err != nil {
			t.Fatal(err)
		}
		api.Say(t, bus.DataServers, string(message.Locate{Hashes: []content.Hash{s.Hash}}.Encode()))
		if answer, _ := message.ParseAnswer([]byte(bustest.Next(t, api.Replies))); len(answer.Shards) != 1 || answer.Shards[0] != (shard.Info{ID: s.ID, Size: 4096}) {
			t.Fatalf("answer: %+v", answer)
		}
		for stop(); !beat.Stopping; {
			beat, _ = message.ParseHeartbeat(bustest.Next(t, api.Messages).Body)
		}
	}
}

func TestABadSettingIsNamedAndTouchesNoDisk(t *testing.T) {
	for name, spoil := range map[string]func(*server.Settings){
		"LISTEN_ADDRESS":    func(s *server.Settings) { s.Listen = "12345" },
		"ALLOW_ANONYMOUS":   func(s *server.Settings) { s.Listen, s.Cluster.Secret = "192.0.2.1:0", "" },
		"ADVERTISE_ADDRESS": func(s *server.Settings) { s.Advertise = "0.0.0.0:80" },
		"STORAGE_ROOT":      func(s *server.Settings) { s.Roots = nil },
		"RABBITMQ_SERVER":   func(s *server.Settings) { s.Cluster.RabbitMQ = []string{"localhost:5672"} },
		"RACK":              func(s *server.Settings) { s.Rack = "a\x1b[2J" },
		"VOLUME_SIZE":       func(s *server.Settings) { s.VolumeSize = 33 << 30 },
		"GC_GRACE":          func(s *server.Settings) { s.Collection.Grace = time.Second },
		"TLS_KEY":           func(s *server.Settings) { s.TLS.Cert = "cert.pem" },
	} {
		config := settings(t)
		root := config.Roots[0]
		spoil(&config)
		if _, err := server.Open(t.Context(), config, vfs.OS{}, slog.New(slog.DiscardHandler)); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: %v", name, err)
		}
		if _, err := os.Stat(root); err == nil {
			t.Errorf("%s: the storage root was created", name)
		}
	}
}
