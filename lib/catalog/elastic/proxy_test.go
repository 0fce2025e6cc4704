package elastic

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	. "hexad/lib/catalog/catalogtest"
	"hexad/test/services"
)

// exchange is a request that the proxy has received.
type exchange struct {
	server, method, uri string
	body                []byte
}

// reply is what the proxy answers; nil drops the connection.
type reply struct {
	status int
	body   []byte
}

// send passes the request to Elasticsearch, now or at any later time.
func (e *exchange) send() *reply {
	request, err := http.NewRequest(e.method, e.server+e.uri, bytes.NewReader(e.body))
	if err != nil {
		return nil
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return nil
	}
	return &reply{response.StatusCode, body}
}

func (e *exchange) is(endpoint string) bool {
	path, _, _ := strings.Cut(e.uri, "?")
	return strings.HasSuffix(path, "/"+endpoint)
}

// writes reports whether it writes a document whose id has this ending.
func (e *exchange) writes(ending string) bool {
	return e.is("_bulk") && bytes.Contains(e.body, []byte(ending+`","routing"`))
}

// proxy stands between a catalog and the real Elasticsearch.
type proxy struct {
	url  string
	mu   sync.Mutex
	rule func(*exchange) *reply
}

func newProxy(t *testing.T) *proxy {
	p, server := &proxy{}, services.Elasticsearch(t)
	p.pass()
	listener := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		p.mu.Lock()
		rule := p.rule
		p.mu.Unlock()
		answer := rule(&exchange{server, r.Method, r.RequestURI, body})
		if answer == nil {
			panic(http.ErrAbortHandler)
		}
		w.WriteHeader(answer.status)
		_, _ = w.Write(answer.body)
	}))
	t.Cleanup(func() {
		listener.Close()
		http.DefaultClient.CloseIdleConnections()
	})
	p.url = listener.URL
	return p
}

func (p *proxy) always(rule func(*exchange) *reply) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rule = rule
}

func (p *proxy) pass() { p.always((*exchange).send) }

func (p *proxy) cut() { p.always(func(*exchange) *reply { return nil }) }

// intercept runs call, and on the test's goroutine lets handle deal with the
// requests that match, for as long as it returns true. Others pass.
func (p *proxy) intercept(t *testing.T, match func(*exchange) bool, call func() error, handle func(*exchange) (*reply, bool)) error {
	t.Helper()
	caught, replies, over, done := make(chan *exchange), make(chan *reply), make(chan struct{}), make(chan error, 1)
	p.always(func(e *exchange) *reply {
		if match(e) {
			select {
			case caught <- e:
				return <-replies
			case <-over:
			}
		}
		return e.send()
	})
	stop := sync.OnceFunc(func() { close(over) })
	defer stop()
	defer close(replies)
	go func() { done <- call() }()
	for handled, wanted := false, caught; ; handled = true {
		select {
		case e := <-wanted:
			answer, again := handle(e)
			if !again {
				wanted = nil
				stop()
			}
			replies <- answer
		case err := <-done:
			if !handled {
				t.Fatalf("the awaited request never came; the call returned %v", err)
			}
			return err
		}
	}
}

// atWrite runs call, and hands its first write of a document to handle.
func (p *proxy) atWrite(t *testing.T, ending string, call func() error, handle func(*exchange) *reply) error {
	t.Helper()
	return p.intercept(t, func(e *exchange) bool { return e.writes(ending) }, call,
		func(e *exchange) (*reply, bool) { return handle(e), false })
}

// lose applies a write, does something more, and drops the answer.
func lose(meanwhile func()) func(*exchange) *reply {
	return func(e *exchange) *reply {
		e.send()
		meanwhile()
		return nil
	}
}

// delay does something before a write arrives.
func delay(meanwhile func()) func(*exchange) *reply {
	return func(e *exchange) *reply {
		meanwhile()
		return e.send()
	}
}

// hold drops a write's connection, and keeps the write to be sent late.
func hold(late **exchange) func(*exchange) *reply {
	return func(e *exchange) *reply {
		*late = e
		return nil
	}
}

// rig is a catalog behind a proxy, and another of the same index that is not.
type rig struct {
	*proxy
	faulty, direct *Catalog
}

func newRig(t *testing.T, namespace string) rig {
	p := newProxy(t)
	r := rig{
		proxy:  p,
		faulty: open(t, Config{Servers: []string{p.url}, Namespace: namespace}),
		direct: open(t, Config{Servers: []string{services.Elasticsearch(t)}, Namespace: namespace}),
	}
	for _, c := range []*Catalog{r.direct, r.faulty} {
		_, err := c.ClusterID(t.Context())
		Check(t, err)
	}
	return r
}

// ask sends Elasticsearch a request that must succeed, and decodes the answer.
func ask[T any](t *testing.T, method, uri, body string) (result T) {
	t.Helper()
	defer http.DefaultClient.CloseIdleConnections()
	answer := (&exchange{services.Elasticsearch(t), method, uri, []byte(body)}).send()
	if answer == nil || answer.status/100 != 2 {
		t.Fatalf("%s %s: %+v", method, uri, answer)
	}
	Check(t, json.Unmarshal(answer.body, &result))
	return result
}
