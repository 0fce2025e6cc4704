package native

import (
	"bytes"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"hexad/internal/journal/feed"
	"hexad/lib/access"
	"hexad/lib/content"
	"hexad/lib/daemon"
	"hexad/lib/daemon/daemontest"
	"hexad/lib/object/objecttest"
)

const adminKey = "admin:correct-horse"

// site is the API on a real listener, over a whole store whose clock tests move.
type site struct {
	*objecttest.Rig
	t       testing.TB
	handler *Handler
	address string
	client  *http.Client
	clock   *atomic.Int64
	key     string // sent with every request, unless empty
}

type setup struct {
	key     string
	config  Config
	rig     objecttest.Options
	serving daemon.Serving
	// journal stands between the feed and the journal.
	journal func(feed.Journal) feed.Journal
}

func newSite(t testing.TB, with setup) *site {
	t.Helper()
	s := &site{t: t, key: with.key, clock: new(atomic.Int64)}
	s.clock.Store(time.Date(2030, 1, 31, 14, 0, 0, 0, time.UTC).UnixNano())
	with.rig.Now = func() time.Time { return time.Unix(0, s.clock.Load()) }
	s.Rig = objecttest.New(t, with.rig)
	guard, err := access.New(access.Config{Store: s.Store, AdminKey: with.key})
	if err != nil {
		t.Fatal(err)
	}
	with.config.Store, with.config.Guard, with.config.Registry = s.Store, guard, daemon.NewRegistry()
	if with.journal != nil {
		config := feed.ConfigOf(s.Store)
		config.Journal = with.journal(config.Journal)
		with.config.Changes = feed.New(config)
	}
	if s.handler, err = New(with.config); err != nil {
		t.Fatal(err)
	}
	var handler http.Handler = s.handler
	if with.rig.Journal { // it records what the observer learns of a request
		handler = daemon.NewObserver(slog.New(slog.DiscardHandler), with.config.Registry).Wrap("native", handler)
	}
	s.address, _ = daemontest.Serve(t, "127.0.0.1:0", handler, with.serving)
	s.client = &http.Client{
		Transport:     &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 64},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	t.Cleanup(s.client.CloseIdleConnections)
	return s
}

func (s site) as(key string) *site {
	s.key = key
	return &s
}

// newKey adds a key with rights such as `"Read":["a/"]`, and returns its view.
func (s *site) newKey(id, rights string) *site {
	s.t.Helper()
	s.want(200, "POST /keys", `{"ID":"`+id+`","Secret":"secret-of-`+id+`",`+rights+`}`)
	return s.as(id + ":secret-of-" + id)
}

type reply struct {
	*http.Response
	t       testing.TB
	request string
	body    string
	err     error // of reading the body
}

// send takes "METHOD /path", and headers as "Name: value".
func (s *site) send(request, body string, headers ...string) reply {
	s.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	r, err := http.NewRequest(method, "http://"+s.address+path, strings.NewReader(body))
	if err != nil {
		s.t.Fatal(err)
	}
	if id, secret, ok := strings.Cut(s.key, ":"); ok {
		r.SetBasicAuth(id, secret)
	}
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			r.Host = value
		} else {
			r.Header.Add(name, value)
		}
	}
	response, err := s.client.Do(r)
	if err != nil {
		s.t.Fatalf("%s: %v", request, err)
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	return reply{Response: response, t: s.t, request: request + " " + strings.Join(headers, "; "), body: string(data), err: err}
}

// want asserts the status, and that an error has a proper body.
func (s *site) want(status int, request, body string, headers ...string) reply {
	s.t.Helper()
	r := s.send(request, body, headers...)
	if r.StatusCode != status || r.err != nil {
		s.t.Errorf("%.300s: status %d, want %d: %.300s (%v)", r.request, r.StatusCode, status, r.body, r.err)
	} else if status >= 400 && r.Request.Method != http.MethodHead {
		var problem daemon.Problem
		if err := json.Unmarshal([]byte(r.body), &problem); err != nil || problem.Status != status || problem.Code == "" || problem.Detail == "" {
			s.t.Errorf("%.300s: not a problem: %.300s", r.request, r.body)
		}
	}
	return r
}

func digestOf(body string) string        { return "Digest: SHA-256=" + hashOf(body) }
func hashOf(body string) string          { return content.Sum([]byte(body)).String() }
func noise(seed uint64, size int) string { return string(objecttest.Random(seed, size)) }

func (s *site) put(path, body string, headers ...string) reply {
	s.t.Helper()
	return s.want(200, "PUT /objects/"+path, body, append(headers, digestOf(body))...)
}

func (s *site) get(path string, headers ...string) reply {
	s.t.Helper()
	return s.want(200, "GET "+path, "", headers...)
}

func (r reply) is(body string) reply {
	r.t.Helper()
	if r.body != body {
		r.t.Errorf("%.300s: got %d bytes %.300q, want %d bytes %.300q", r.request, len(r.body), r.body, len(body), body)
	}
	return r
}

func (r reply) says(texts ...string) reply {
	r.t.Helper()
	for _, text := range texts {
		if !strings.Contains(r.body, text) {
			r.t.Errorf("%.300s: %.400q does not say %q", r.request, r.body, text)
		}
	}
	return r
}

// has takes "Name: value"; an empty value means absent.
func (r reply) has(headers ...string) reply {
	r.t.Helper()
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); r.Header.Get(name) != value {
			r.t.Errorf("%.300s: %s is %q, want %q", r.request, name, r.Header.Get(name), value)
		}
	}
	return r
}

// texts returns one text field of each line.
func (r reply) texts(field string) (texts []string) {
	r.t.Helper()
	for line := range bytes.Lines([]byte(r.body)) {
		var fields map[string]any
		if err := json.Unmarshal(line, &fields); err != nil {
			r.t.Fatalf("%s: line %q: %v", r.request, line, err)
		}
		text, _ := fields[field].(string)
		texts = append(texts, text)
	}
	return texts
}

func (r reply) text(field string) string {
	r.t.Helper()
	return strings.Join(r.texts(field), " ")
}

func (r reply) lists(names string) reply {
	r.t.Helper()
	if got := r.text("Name"); got != names {
		r.t.Errorf("%.300s: lists %.300q, want %.300q", r.request, got, names)
	}
	return r
}
