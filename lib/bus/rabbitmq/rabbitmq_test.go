package rabbitmq_test

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"log/slog"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"hexad/lib/bus"
	"hexad/lib/bus/bustest"
	"hexad/lib/bus/rabbitmq"
	"hexad/test/services"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func newBus(tb testing.TB, config rabbitmq.Config) bus.Bus {
	tb.Helper()
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	b, err := rabbitmq.New(config)
	if err != nil {
		tb.Fatal(err)
	}
	return b
}

func direct(tb testing.TB) rabbitmq.Config {
	return rabbitmq.Config{URLs: []string{services.RabbitMQ(tb)}, Namespace: services.Namespace(tb)}
}

// pair starts an API server's bus through the proxies and a data server's directly.
func pair(t *testing.T, trust *tls.Config, proxies ...*proxy) (api, data *bustest.Listener) {
	config := direct(t)
	data = bustest.Start(t, newBus(t, config), bus.DataServers)
	config.URLs, config.TLS = nil, trust
	for _, p := range proxies {
		config.URLs = append(config.URLs, p.url)
	}
	return bustest.Start(t, newBus(t, config), bus.APIServers), data
}

func roundTrip(tb testing.TB, api, data *bustest.Listener) {
	tb.Helper()
	api.Say(tb, bus.DataServers, "locate")
	data.Answer(tb, data.Hear(tb, "locate").ReplyTo, "here")
	if got := bustest.Next(tb, api.Replies); got != "here" {
		tb.Fatalf("got reply %q", got)
	}
}

func waitForErr(t *testing.T, b bus.Bus, text string) {
	t.Helper()
	for end := time.Now().Add(30 * time.Second); time.Now().Before(end); time.Sleep(5 * time.Millisecond) {
		if err := b.Err(); errors.Is(err, bus.ErrDown) && strings.Contains(err.Error(), text) {
			return
		}
	}
	t.Fatalf("Err is %v, want ErrDown with %q", b.Err(), text)
}

func TestContract(t *testing.T) {
	bustest.Run(t, func(t *testing.T) func() bus.Bus {
		config := direct(t)
		return func() bus.Bus { return newBus(t, config) }
	})
}

func TestReconnectsWhenEitherConnectionIsCut(t *testing.T) {
	p := newProxy(t, nil)
	api, data := pair(t, nil, p)
	for connection := range 2 {
		p.cut(connection)
		bustest.Next(t, api.Connected)
		roundTrip(t, api, data)
	}
}

func TestFailsOver(t *testing.T) {
	first, second := newProxy(t, nil), newProxy(t, nil)
	api, data := pair(t, nil, first, second)
	first.close()
	bustest.Next(t, api.Connected)
	roundTrip(t, api, data)
	second.close()
	waitForErr(t, api, "127.0.0.1")
}

func TestAnAlarmStopsPublishingButNotListening(t *testing.T) {
	const blocked, unblocked = 60, 61
	p := newProxy(t, nil)
	api, data := pair(t, nil, p)
	p.announce(blocked, "\x0dlow on memory")
	waitForErr(t, api, "low on memory")
	if err := api.Publish(t.Context(), bus.DataServers, nil); !errors.Is(err, bus.ErrDown) {
		t.Errorf("Publish: %v", err)
	}
	data.Say(t, bus.APIServers, "heartbeat")
	api.Hear(t, "heartbeat")
	p.announce(unblocked, "")
	bustest.Next(t, api.Connected)
	roundTrip(t, api, data)
}

func TestABrokerThatStopsReadingHoldsNobody(t *testing.T) {
	p := newProxy(t, nil)
	api, _ := pair(t, nil, p)
	p.frozen.Store(true)
	body := make([]byte, 1<<20)
	for range 200 {
		if err := api.Publish(t.Context(), bus.DataServers, body); errors.Is(err, bus.ErrDown) {
			return
		}
	}
	t.Fatal("200 MiB were queued for a broker that reads nothing")
}

func TestTLS(t *testing.T) {
	certified := httptest.NewTLSServer(nil)
	defer certified.Close()
	p := newProxy(t, &tls.Config{Certificates: certified.TLS.Certificates})
	roots := x509.NewCertPool()
	roots.AddCert(certified.Certificate())
	api, data := pair(t, &tls.Config{RootCAs: roots}, p)
	roundTrip(t, api, data)

	untrusting := newBus(t, rabbitmq.Config{URLs: []string{p.url}})
	bustest.Listen(t, untrusting, bus.APIServers, bus.Handlers{})
	waitForErr(t, untrusting, "certificate")
}

func TestRepliesGoOnlyToInboxes(t *testing.T) {
	config := direct(t)
	data := bustest.Start(t, newBus(t, config), bus.DataServers)
	for _, queue := range []string{"", "orders", config.Namespace + ".inbox." + strings.Repeat("x", 255)} {
		if err := data.Reply(t.Context(), queue, nil); err == nil {
			t.Errorf("replied to %q", queue)
		}
	}
}

func TestPasswordsAreNeverShown(t *testing.T) {
	for _, bad := range []string{
		"http://u:hunter2@h", "amqp://u:hunter2 @h", "amqp://u:hunter2%@h", "amqp://u:hunter2", "u:hunter2@h",
		"amqp:u:hunter2@h", "amqp://hunter2:12/x@h", "amqp://hunter2:12?x@h", "amqp://u:hunter2@h:99999",
	} {
		_, err := rabbitmq.New(rabbitmq.Config{URLs: []string{bad}})
		if err == nil || strings.Contains(err.Error(), "hunter2") || !strings.Contains(err.Error(), "RABBITMQ_SERVER") {
			t.Errorf("%s: %v", bad, err)
		}
	}

	p := newProxy(t, nil)
	p.close()
	gone, _ := url.Parse(p.url)
	gone.User = url.UserPassword("u", "hunter2")
	var logged bytes.Buffer
	b := newBus(t, rabbitmq.Config{URLs: []string{gone.String()}, Log: slog.New(slog.NewTextHandler(&logged, nil))})
	stop := bustest.Listen(t, b, bus.APIServers, bus.Handlers{})
	waitForErr(t, b, gone.Host)
	shown := b.Err().Error()
	stop()
	if shown += logged.String(); strings.Contains(shown, "hunter2") || !strings.Contains(shown, "retrying") {
		t.Errorf("shown: %s", shown)
	}
}

// BenchmarkLocate is one broadcast and six replies.
func BenchmarkLocate(b *testing.B) {
	config := direct(b)
	api := bustest.Start(b, newBus(b, config), bus.APIServers)
	for range 6 {
		data, connected := newBus(b, config), make(chan struct{}, 1)
		bustest.Listen(b, data, bus.DataServers, bus.Handlers{
			Message:   func(m bus.Message) { _ = data.Reply(b.Context(), m.ReplyTo, m.Body) },
			Connected: func() { connected <- struct{}{} },
		})
		bustest.Next(b, connected)
	}
	for b.Loop() {
		api.Say(b, bus.DataServers, strings.Repeat("h", 80))
		for range 6 {
			bustest.Next(b, api.Replies)
		}
	}
}
