package harness

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"

	"hexad/internal/tlsconfig"
	"hexad/lib/content"
)

// Client makes plain HTTP requests to one server. Unlike a real client it never
// retries, redirects or unpacks, so a test sees exactly what the server said.
type Client struct {
	URL  string // scheme://host:port
	Key  string // id:secret, if requests need one
	HTTP *http.Client
}

// NewClient returns a client for a server at host:port that has these settings.
func NewClient(address string, env Env) (*Client, error) {
	trust, err := tlsconfig.TLS{CA: env["TLS_CA"]}.Client()
	if err != nil {
		return nil, err
	}
	scheme := "http://"
	if env["TLS_CERT"] != "" {
		scheme = "https://"
	}
	return &Client{URL: scheme + address, Key: env["ADMIN_KEY"], HTTP: &http.Client{
		Transport:     &http.Transport{TLSClientConfig: trust, DisableCompression: true, MaxIdleConnsPerHost: 256},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// Answer is a response that has been read.
type Answer struct {
	Status int
	Header http.Header
	Body   []byte
}

func (a Answer) String() string { return fmt.Sprintf("%d %.400q", a.Status, a.Body) }

// Version is one line of /versions.
type Version struct {
	Name    string
	Version int64
	Size    int64
	Hash    string
}

// Request builds a request. headers are names and values in turn.
func (c *Client) Request(ctx context.Context, method, path string, body io.Reader, headers ...string) (*http.Request, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.URL+path, body)
	if err != nil {
		return nil, err
	}
	if id, secret, ok := strings.Cut(c.Key, ":"); ok {
		request.SetBasicAuth(id, secret)
	}
	for i := 0; i+1 < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	return request, nil
}

// Send reads the whole answer. If that breaks off, what came is returned too.
func (c *Client) Send(request *http.Request) (Answer, error) {
	response, err := c.HTTP.Do(request)
	if err != nil {
		return Answer{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return Answer{Status: response.StatusCode, Header: response.Header, Body: body}, err
}

// Do is Request and Send, within Patience.
func (c *Client) Do(ctx context.Context, method, path string, body []byte, headers ...string) (Answer, error) {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	request, err := c.Request(ctx, method, path, bytes.NewReader(body), headers...)
	if err != nil {
		return Answer{}, err
	}
	return c.Send(request)
}

// Expect is Do, and fails on any other status.
func (c *Client) Expect(ctx context.Context, status int, method, path string, body []byte, headers ...string) (Answer, error) {
	answer, err := c.Do(ctx, method, path, body, headers...)
	if err == nil && answer.Status != status {
		err = fmt.Errorf("%s %s: want %d, got %s", method, path, status, answer)
	}
	return answer, err
}

// Put stores the next version of a name.
func (c *Client) Put(ctx context.Context, name string, data []byte) (version Version, err error) {
	answer, err := c.Expect(ctx, http.StatusOK, http.MethodPut, ObjectPath(name), data, "Digest", Digest(data))
	if err == nil {
		err = json.Unmarshal(answer.Body, &version)
	}
	return version, err
}

// Get reads a version of a name; 0 is the latest.
func (c *Client) Get(ctx context.Context, name string, version int64) ([]byte, error) {
	answer, err := c.Expect(ctx, http.StatusOK, http.MethodGet, VersionPath(name, version), nil)
	return answer.Body, err
}

// Versions lists the versions of a name, or of all names.
func (c *Client) Versions(ctx context.Context, name string) ([]Version, error) {
	answer, err := c.Expect(ctx, http.StatusOK, http.MethodGet, "/versions/"+url.PathEscape(name), nil)
	if err != nil {
		return nil, err
	}
	return Lines[Version](answer.Body)
}

// Lines decodes one JSON value from each line but the blank ones, which keep a slow answer alive.
func Lines[T any](text []byte) ([]T, error) {
	var values []T
	for line := range bytes.Lines(text) {
		if len(bytes.TrimSpace(line)) == 0 {
			continue
		}
		var value T
		if err := json.Unmarshal(line, &value); err != nil {
			return nil, fmt.Errorf("line %d, %.200q: %w", len(values)+1, line, err)
		}
		values = append(values, value)
	}
	return values, nil
}

// ObjectPath is the path of a name.
func ObjectPath(name string) string { return "/objects/" + url.PathEscape(name) }

// VersionPath is the path of one version of a name; 0 is the latest.
func VersionPath(name string, version int64) string {
	if version == 0 {
		return ObjectPath(name)
	}
	return fmt.Sprintf("%s?version=%d", ObjectPath(name), version)
}

// Digest is the value of the Digest header for data.
func Digest(data []byte) string { return "SHA-256=" + content.Sum(data).String() }

// Stream is endless incompressible bytes, the same for the same seed.
func Stream(seed uint64) io.Reader {
	return rand.NewChaCha8(content.Sum(fmt.Append(nil, seed)))
}

// Random is the start of a Stream.
func Random(seed uint64, size int) []byte {
	data := make([]byte, size)
	_, _ = io.ReadFull(Stream(seed), data) // it cannot fail
	return data
}
