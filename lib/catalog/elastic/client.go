package elastic

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/elastic/go-elasticsearch/v7/estransport"
)

const (
	documentTimeout = 15 * time.Second // a bulk write or a get
	searchTimeout   = 45 * time.Second

	// A request that takes longer than suspectAfter has its server pinged, and is
	// abandoned if the ping goes unanswered. So a frozen server is left within
	// seconds, while a busy one gets its time.
	suspectAfter = time.Second
	pingTimeout  = 3 * time.Second
	// pingPatience is how long calls wait for a ping when every server is down.
	pingPatience = 500 * time.Millisecond
)

// client sends each request once, to the server that last worked.
type client struct {
	life      context.Context
	log       *slog.Logger
	transport *http.Transport
	servers   []*server
	current   atomic.Int64
	pings     sync.WaitGroup
}

type server struct {
	host      string
	transport *estransport.Client
	down      atomic.Bool

	mu   sync.Mutex
	ping *ping // the one under way
}

type ping struct {
	started time.Time
	done    chan struct{}
	err     error
}

func newClient(life context.Context, config Config) (*client, error) {
	if len(config.Servers) == 0 {
		return nil, errors.New("no Elasticsearch server is given")
	}
	c := &client{life: life, log: config.Log, transport: &http.Transport{
		DialContext:         (&net.Dialer{Timeout: pingTimeout}).DialContext,
		TLSClientConfig:     config.TLS,
		TLSHandshakeTimeout: documentTimeout,
		MaxIdleConnsPerHost: 32,
		IdleConnTimeout:     time.Minute,
		DisableCompression:  true,
		ReadBufferSize:      32 << 10,
		WriteBufferSize:     32 << 10,
	}}
	for i, address := range config.Servers {
		if address = strings.TrimSpace(address); !strings.Contains(address, "://") {
			address = "http://" + address
		}
		u, err := url.Parse(strings.TrimRight(address, "/"))
		if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
			// The text may hold a password, so it is not repeated.
			return nil, fmt.Errorf("the address of Elasticsearch server %d is neither host:port nor an http or https URL", i+1)
		}
		transport, err := estransport.New(estransport.Config{
			URLs: []*url.URL{u}, Transport: sendOnce{c.transport}, DisableRetry: true, DisableMetaHeader: true,
		})
		if err != nil {
			return nil, fmt.Errorf("setting up Elasticsearch server %s: %w", u.Host, err)
		}
		c.servers = append(c.servers, &server{host: u.Host, transport: transport})
	}
	return c, nil
}

// sendOnce wraps errors, because estransport repeats a request after a bare io.EOF.
type sendOnce struct{ http.RoundTripper }

func (s sendOnce) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := s.RoundTripper.RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("no answer: %w", err)
	}
	return response, nil
}

// close follows the end of c.life.
func (c *client) close() {
	for _, s := range c.servers {
		<-c.startPing(s).done
	}
	c.pings.Wait()
	c.transport.CloseIdleConnections()
}

// startPing asks whether a server answers at all, or joins those already asking.
func (c *client) startPing(s *server) *ping {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ping != nil {
		return s.ping
	}
	p := &ping{started: time.Now(), done: make(chan struct{})}
	if p.err = c.life.Err(); p.err != nil {
		close(p.done)
		return p
	}
	s.ping = p
	c.pings.Go(func() {
		ctx, cancel := context.WithTimeout(c.life, pingTimeout)
		defer cancel()
		_, _, p.err = s.exchange(ctx, request{method: http.MethodHead, path: "/"})
		c.setHealth(s, p.err)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.ping = nil
		close(p.done)
	})
	return p
}

func (c *client) setHealth(s *server, err error) {
	if s.down.Swap(err != nil) == (err != nil) || c.life.Err() != nil {
		return
	}
	if err != nil {
		c.log.Warn("Elasticsearch does not answer", "server", s.host, "error", err)
	} else {
		c.log.Info("Elasticsearch answers again", "server", s.host)
	}
}

// up returns the current server, or else the next that is not known to be down.
func (c *client) up() *server {
	first := int(c.current.Load())
	for i := range c.servers {
		if s := c.servers[(first+i)%len(c.servers)]; !s.down.Load() {
			return s
		}
	}
	return nil
}

func (c *client) choose() (*server, error) {
	if c.life.Err() != nil {
		return nil, failedForGood(errors.New("it is closed"))
	}
	if s := c.up(); s != nil {
		return s, nil
	}
	pings := make([]*ping, len(c.servers))
	for i, s := range c.servers {
		pings[i] = c.startPing(s)
	}
	reasons := make([]string, len(pings))
	for i, p := range pings {
		reasons[i] = c.servers[i].host + ": no answer"
		select {
		case <-p.done:
			reasons[i] = fmt.Sprintf("%s: %v", c.servers[i].host, p.err)
		case <-time.After(time.Until(p.started.Add(pingPatience))):
		}
		if s := c.up(); s != nil {
			return s, nil
		}
	}
	return nil, failedForGood(fmt.Errorf("no Elasticsearch server is up (%s)", strings.Join(reasons, "; ")))
}

// moveOn gives the next server its turn. One that was down is asked again, in case
// it is now the only one fit to serve.
func (c *client) moveOn(from *server) {
	for i, s := range c.servers {
		if s == from {
			c.current.Store(int64((i + 1) % len(c.servers)))
		} else if s.down.Load() {
			c.startPing(s)
		}
	}
}

// watch cancels a request if its server stops answering pings.
func (c *client) watch(ctx context.Context, s *server, cancel context.CancelCauseFunc) {
	for {
		p := c.startPing(s)
		select {
		case <-ctx.Done():
			return
		case <-p.done:
		}
		if p.err != nil {
			cancel(p.err)
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(suspectAfter):
		}
	}
}

type request struct {
	method, path string
	body         []byte
	limit        int64 // on the answer's length, if not 0
}

var errTooLong = errors.New("the answer is too long")

// do decodes a successful answer into result. Every error is a failure.
func (c *client) do(caller context.Context, r request, result any) error {
	s, err := c.choose()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(caller)
	defer cancel(nil)
	defer context.AfterFunc(c.life, func() { cancel(nil) })()
	defer time.AfterFunc(suspectAfter, func() { c.watch(ctx, s, cancel) }).Stop()

	status, body, err := s.exchange(ctx, r)
	switch {
	case err != nil:
		if !errors.Is(caller.Err(), context.Canceled) {
			c.startPing(s) // one broken connection does not show that the server is down
			c.moveOn(s)
		}
	case status != http.StatusOK:
		if status >= http.StatusInternalServerError || status == http.StatusTooManyRequests {
			c.moveOn(s)
		}
		return refusalIn(status, body).failure()
	case r.limit > 0 && int64(len(body)) > r.limit:
		return failedForGood(errTooLong)
	default:
		err = json.Unmarshal(body, result)
	}
	if err != nil {
		return failed(fmt.Errorf("asking Elasticsearch at %s: %w", s.host, err))
	}
	return nil
}

func (s *server) exchange(ctx context.Context, r request) (status int, body []byte, err error) {
	request, err := http.NewRequestWithContext(ctx, r.method, r.path, bytes.NewReader(r.body))
	if err != nil {
		return 0, nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := s.transport.Perform(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	var reader io.Reader = response.Body
	if r.limit > 0 {
		reader = io.LimitReader(reader, r.limit+1)
	}
	answer := bytes.NewBuffer(make([]byte, 0, min(max(response.ContentLength, 0), 4<<20)+bytes.MinRead))
	_, err = answer.ReadFrom(reader)
	return response.StatusCode, answer.Bytes(), err
}

// refusal is an error as Elasticsearch words it, for a request or one of its items.
type refusal struct {
	Type   string `json:"type"`
	Reason string `json:"reason"`
	status int
}

const (
	indexMissing = "index_not_found_exception"
	indexExists  = "resource_already_exists_exception"
)

func refusalIn(status int, body []byte) *refusal {
	var answer struct{ Error refusal }
	if json.Unmarshal(body, &answer) != nil || answer.Error.Type == "" {
		answer.Error = refusal{Type: fmt.Sprint("status ", status), Reason: string(body)}
	}
	answer.Error.status = status
	return &answer.Error
}

func (r *refusal) Error() string {
	if r.Type == indexMissing {
		return fmt.Sprintf("its index has been deleted or replaced (%.300q)", r.Reason)
	}
	return fmt.Sprintf("refused by Elasticsearch with %s: %.300q", r.Type, r.Reason)
}

func (r *refusal) failure() error {
	denied := r.status == http.StatusUnauthorized || r.status == http.StatusForbidden
	return &failure{err: r, final: denied || r.Type == indexMissing || r.Type == "unavailable_shards_exception"}
}

func refusedWith(err error, kind string) bool {
	r, ok := errors.AsType[*refusal](err)
	return ok && r.Type == kind
}
