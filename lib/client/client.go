// Package client talks to a Hexad store over its native HTTP API.
//
// A Client is safe for concurrent use. No request has an overall time limit, so
// any size can be moved; one that makes no progress for Config.Stall fails.
// Reads are tried again when the store is briefly unavailable. A write that may
// have been applied is never sent again unchecked: it is looked for first, or it
// fails with ErrUncertain.
//
// The store's refusals are *Problem errors, which errors.Is matches with
// ErrNotFound and its like. Client.Do, Client.Call and Lines reach any route that
// has no method here.
package client

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"hexad/internal/pasted"
)

// DefaultServer is where `hexad serve` listens.
const DefaultServer = "127.0.0.1:12345"

// Config describes a Client. Its zero value reaches DefaultServer with no key.
// Server, Key and CA may be as they were pasted or read from a file: with blanks, a
// line ending or quotes around them, with a byte-order mark, or in UTF-16.
type Config struct {
	// Server is "host:port" or a URL, which may have a path if a proxy serves the
	// store under one. Without a scheme it is http, or https if CA is set.
	Server string
	// Key is an access key, "id:secret".
	Key string
	// CA holds PEM certificates to trust in place of the system's.
	CA []byte
	// Stall is how long a request may make no progress. The default is a minute.
	Stall time.Duration
	// Retry is how long to keep trying while the store is unavailable. The default
	// is 30 seconds; a negative value means one try. A server that this Client has
	// never reached is not waited for, since its address is probably wrong.
	Retry time.Duration
}

// Client is a connection to one store.
type Client struct {
	base         url.URL
	id, secret   string
	stall, retry time.Duration
	http         *http.Client
	reached      atomic.Bool
}

// New checks config and returns a Client. It sends nothing.
func New(config Config) (*Client, error) {
	base, err := parseServer(pasted.Clean(decoded(cmp.Or(config.Server, DefaultServer))), len(config.CA) > 0)
	if err != nil {
		return nil, err
	}
	c := &Client{base: *base, stall: cmp.Or(config.Stall, time.Minute), retry: cmp.Or(config.Retry, 30*time.Second)}
	if c.stall < 0 {
		return nil, fmt.Errorf("the time allowed without progress must be positive, not %v", c.stall)
	}
	var padded string
	if config.Key != "" {
		if c.id, c.secret, padded, err = parseKey(decoded(config.Key)); err != nil {
			return nil, err
		}
	}
	trust := &tls.Config{MinVersion: tls.VersionTLS12}
	if len(config.CA) > 0 {
		if trust.RootCAs, err = pasted.Authorities(config.CA); err != nil {
			return nil, fmt.Errorf("the CA file %w", err)
		}
	}
	transport := &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		DialContext:         (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
		TLSClientConfig:     trust,
		MaxIdleConnsPerHost: 256,
		// Shorter than a server's idle limit, so that no write is sent down a
		// connection that is being closed.
		IdleConnTimeout:       15 * time.Second,
		ExpectContinueTimeout: 5 * time.Second,
		// An object stored with a Content-Encoding must arrive as it was stored.
		DisableCompression: true,
		WriteBufferSize:    64 << 10,
	}
	c.http = &http.Client{
		Transport: transport,
		// The store never redirects, and following would turn a write into a GET.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	if padded != "" {
		c.http.Transport = &paddedKey{Transport: transport, whoami: c.Server() + "/whoami", id: c.id, secret: c.secret, padded: padded}
	}
	return c, nil
}

func decoded(text string) string { return string(pasted.Decode([]byte(text))) }

// parseServer never quotes its text, which may hold a secret.
func parseServer(server string, secure bool) (*url.URL, error) {
	if !strings.Contains(server, "://") {
		scheme := "http://"
		if secure {
			scheme = "https://"
		}
		server = scheme + server
	}
	base, err := url.Parse(server)
	switch {
	case err != nil, base.Host == "", base.RawQuery != "", base.Fragment != "", base.Scheme != "http" && base.Scheme != "https":
		return nil, errors.New("the server must be host:port, or an http:// or https:// URL")
	case base.User != nil:
		return nil, errors.New("give the access key by itself, not in the server's URL")
	}
	if base.Hostname() == "" {
		base.Host = "127.0.0.1" + base.Host
	}
	return &url.URL{Scheme: base.Scheme, Host: base.Host, Path: strings.TrimRight(base.Path, "/")}, nil
}

// Server is the store's URL, without a final slash.
func (c *Client) Server() string { return c.base.String() }

// Close ends idle connections. The Client remains usable.
func (c *Client) Close() { c.http.CloseIdleConnections() }
