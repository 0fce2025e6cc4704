package rabbitmq

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/streadway/amqp"

	"hexad/lib/outbox"
)

const (
	// A broker that is silent for three heartbeats is given up.
	heartbeat    = 3 * time.Second
	writeTimeout = 10 * time.Second
	maxUnsent    = 4 << 20
)

// broker is one URL. Only its address is ever shown.
type broker struct {
	address string
	uri     amqp.URI
	tls     *tls.Config // nil for amqp://
}

// parseBroker never quotes text, nor passes on the parser's error, which does.
func parseBroker(text string, config *tls.Config) (broker, error) {
	text = strings.TrimSpace(text)
	uri, err := amqp.ParseURI(text)
	parsed, _ := url.Parse(text)
	// An @ after the host means that a password's /, ? or # was not escaped, so
	// what was taken for the host is really part of the credentials.
	if err != nil || parsed.Opaque != "" || uri.Port < 1 || uri.Port > 65535 ||
		strings.Contains(parsed.EscapedPath()+parsed.RawQuery+parsed.Fragment, "@") {
		return broker{}, errors.New("is not of the form amqp[s]://user:password@host:port/vhost (percent-encode any / ? # @ , % or space in the password)")
	}
	b := broker{address: net.JoinHostPort(uri.Host, strconv.Itoa(uri.Port)), uri: uri}
	if uri.Scheme == "amqps" {
		b.tls = &tls.Config{MinVersion: tls.VersionTLS12}
		if config != nil {
			b.tls = config.Clone()
		}
		b.tls.NextProtos = nil
	}
	return b, nil
}

func (b broker) dial(ctx context.Context) (net.Conn, error) {
	if b.tls != nil {
		return (&tls.Dialer{Config: b.tls}).DialContext(ctx, "tcp", b.address)
	}
	return new(net.Dialer).DialContext(ctx, "tcp", b.address)
}

// link is a connection with one channel.
type link struct {
	socket     *socket
	connection *amqp.Connection
	channel    *amqp.Channel
}

func (b broker) connect(ctx context.Context, role string) (*link, error) {
	conn, err := b.dial(ctx)
	if err != nil {
		return nil, err
	}
	l := &link{socket: &socket{Conn: conn, out: outbox.New(conn, maxUnsent, writeTimeout)}}
	// The library's calls have no deadline, but all return when the socket closes.
	stop := context.AfterFunc(ctx, l.drop)
	login := newHandshake(l.socket)
	l.connection, err = amqp.Open(login, amqp.Config{
		SASL:      []amqp.Authentication{b.uri.PlainAuth()},
		Vhost:     b.uri.Vhost,
		Heartbeat: heartbeat,
		Locale:    "en_US",
		Properties: amqp.Table{
			"product":         "Hexad",
			"connection_name": "hexad " + role,
		},
	})
	close(login.ended)
	if err == nil {
		l.channel, err = l.connection.Channel()
	}
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		l.drop()
		return nil, fmt.Errorf("logging in: %w", err)
	}
	return l, nil
}

func (l *link) drop() { l.socket.out.Close() }

// socket keeps the library from ever blocking on the network, and turns the three
// writes that it makes for a message into at most one.
type socket struct {
	net.Conn
	out *outbox.Outbox

	turn sync.Mutex // held throughout together

	mu      sync.Mutex
	holding bool
	held    []byte
}

// Write never fails: a broken connection is closed, and the library learns of it
// by reading. Its other way to shut down races with its own notifications.
func (s *socket) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.holding {
		s.held = append(s.held, p...)
	} else if s.out.TrySend(p) != nil {
		s.out.Close()
	}
	return len(p), nil
}

// together sends all that write writes as one piece. If the broker is too far
// behind to take it, the connection is dropped.
func (s *socket) together(write func() error) error {
	s.turn.Lock()
	defer s.turn.Unlock()
	s.mu.Lock()
	s.holding = true
	s.mu.Unlock()

	writeErr := write()

	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.out.TrySend(s.held)
	if err != nil {
		s.out.Close()
	}
	s.holding, s.held = false, s.held[:0]
	return errors.Join(writeErr, err)
}
