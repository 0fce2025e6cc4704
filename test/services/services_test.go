package services

import (
	"errors"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/streadway/amqp"
)

// outcome records how a function ends a test, without ending the real one.
type outcome struct {
	testing.TB
	ended string
}

func (o *outcome) Skip(...any)           { o.ended = "skipped"; runtime.Goexit() }
func (o *outcome) Fatalf(string, ...any) { o.ended = "failed"; runtime.Goexit() }

func ending(t *testing.T, ask func(testing.TB) string) string {
	o := &outcome{TB: t, ended: "went on"}
	done := make(chan struct{})
	go func() {
		defer close(done)
		ask(o)
	}()
	<-done
	return o.ended
}

func TestAbsenceSkipsUnlessForbidden(t *testing.T) {
	t.Setenv(rabbitMQVariable, "")
	t.Setenv(elasticsearchVariable, "")
	t.Setenv("PATH", t.TempDir())
	tool := func(t testing.TB) string { return Tool(t, "absent-tool") }
	t.Setenv("XDG_CACHE_HOME", t.TempDir())
	clients := func(t testing.TB) string { return Clients(t, "python", os.DevNull) }
	for require, want := range map[string]string{"": "skipped", "1": "failed"} {
		t.Setenv(requireVariable, require)
		for name, ask := range map[string]func(testing.TB) string{"RabbitMQ": RabbitMQ, "Elasticsearch": Elasticsearch, "Tool": tool, "Clients": clients} {
			if got := ending(t, ask); got != want {
				t.Errorf("%s with %s=%q: the test %s, want %s", name, requireVariable, require, got, want)
			}
		}
	}
}

func TestClientsOfOtherVersionsAreAbsent(t *testing.T) {
	cache, pins := t.TempDir(), filepath.Join(t.TempDir(), "requirements.txt")
	t.Setenv("XDG_CACHE_HOME", cache)
	t.Setenv(requireVariable, "")
	dir := filepath.Join(cache, "hexad", "clients", "python")
	if err := errors.Join(os.MkdirAll(dir, 0o700), os.WriteFile(filepath.Join(dir, "pins"), []byte("boto3==1"), 0o600)); err != nil {
		t.Fatal(err)
	}
	for pinned, want := range map[string]string{"boto3==1": "went on", "boto3==2": "skipped"} {
		if err := os.WriteFile(pins, []byte(pinned), 0o600); err != nil {
			t.Fatal(err)
		}
		if got := ending(t, func(t testing.TB) string { return Clients(t, "python", pins) }); got != want {
			t.Errorf("with %s pinned the test %s, want %s", pinned, got, want)
		}
	}
}

func TestNamedServiceMustAnswer(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Setenv(requireVariable, "")
	t.Setenv(elasticsearchVariable, "http://"+listener.Addr().String())
	if got := ending(t, Elasticsearch); got != "went on" {
		t.Errorf("with a service, the test %s", got)
	}
	listener.Close()
	if got := ending(t, Elasticsearch); got != "failed" {
		t.Errorf("with a dead service, the test %s", got)
	}
}

func TestNamespaceDeletesOnlyItsOwn(t *testing.T) {
	search := Elasticsearch(t)
	conn, err := amqp.Dial(RabbitMQ(t))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	channel, err := conn.Channel()
	if err != nil {
		t.Fatal(err)
	}
	use := func(t *testing.T) string {
		namespace := Namespace(t)
		if _, err := call(http.MethodPut, search+"/"+namespace+"-metadata"); err != nil {
			t.Fatal(err)
		}
		if err := channel.ExchangeDeclare(namespace+".apiServers", "fanout", false, false, false, false, nil); err != nil {
			t.Fatal(err)
		}
		return namespace
	}
	present := func(namespace string) (index, exchange bool) {
		_, err := call(http.MethodGet, search+"/"+namespace+"-metadata")
		return err == nil, channel.ExchangeDeclarePassive(namespace+".apiServers", "fanout", false, false, false, false, nil) == nil
	}

	kept, ended := use(t), ""
	t.Run("user", func(t *testing.T) { ended = use(t) })
	if index, exchange := present(kept); !index || !exchange {
		t.Errorf("of a running test: index present %t, exchange present %t", index, exchange)
	}
	if index, exchange := present(ended); index || exchange {
		t.Errorf("of a finished test: index present %t, exchange present %t", index, exchange)
	}
}
