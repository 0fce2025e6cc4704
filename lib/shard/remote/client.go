// Package remote implements shard.Store and tails.Store over the network, as a data server's
// client.
//
// Small Puts, Reads, Locates and AppendTails are frames on long-lived streams, so concurrent
// ones share packets and system calls. The rest are HTTP/1.1 requests, made in
// the caller's goroutine on kept-alive connections: net/http's transport would
// copy each body, and may go on reading it after the call has returned.
package remote

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"hexad/lib/shard"
)

const (
	defaultTimeout = time.Minute
	dialTimeout    = 5 * time.Second
	// slowFactor stretches the timeout for calls that read or rewrite whole files.
	slowFactor = 120
)

var errClosed = errors.New("the client is closed")

// Config describes a Client.
type Config struct {
	Secret string      // CLUSTER_SECRET, if there is one
	TLS    *tls.Config // nil for plain HTTP
	// Timeout bounds each wait for a server, whatever the caller's context says.
	// Zero means a minute.
	Timeout time.Duration
}

// Client holds the connections to any number of data servers.
type Client struct {
	config  Config
	life    context.Context // ends at Close
	end     context.CancelCauseFunc
	streams sync.WaitGroup

	mu      sync.RWMutex
	servers map[string]*server
}

// NewClient returns a Client, which connects when it is first used.
func NewClient(config Config) *Client {
	config.Timeout = cmp.Or(config.Timeout, defaultTimeout)
	if config.TLS != nil {
		config.TLS = config.TLS.Clone()
		config.TLS.NextProtos = []string{"http/1.1"}
	}
	c := &Client{config: config, servers: make(map[string]*server)}
	c.life, c.end = context.WithCancelCause(context.Background())
	return c
}

// Store returns the data server at host:port. It is cheap to call for each use.
func (c *Client) Store(address string) shard.Store {
	c.mu.RLock()
	s := c.servers[address]
	c.mu.RUnlock()
	if s != nil {
		return s
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if s = c.servers[address]; s == nil {
		s = &server{transport{client: c, address: address}}
		c.servers[address] = s
	}
	return s
}

// Close closes every connection. Calls under way fail, and so do later ones.
func (c *Client) Close() {
	c.mu.Lock()
	c.end(errClosed)
	for _, s := range c.servers {
		s.transport.idle.closeAll()
	}
	c.mu.Unlock()
	c.streams.Wait()
}

// spawn runs a stream's goroutine, unless the client is closed.
func (c *Client) spawn(run func()) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.life.Err() != nil {
		return false
	}
	c.streams.Go(run)
	return true
}

// server implements shard.Store for one data server: it turns calls into requests
// and frames, and reads their answers.
type server struct{ transport transport }

// transport holds the connections to one data server. Puts have a stream to
// themselves, so that reads never queue behind a slow sync, and so have appends to
// tails, so that they never queue behind Puts.
type transport struct {
	client                 *Client
	address                string
	idle                   pool
	reads, writes, appends lane
}

// failed says where an error happened. If ctx has ended, that is its real cause.
func (tr *transport) failed(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	var netErr net.Error
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	} else if errors.As(err, &netErr) && tr.client.life.Err() != nil {
		err = errClosed
	}
	return fmt.Errorf("data server %s: %w", tr.address, err)
}
