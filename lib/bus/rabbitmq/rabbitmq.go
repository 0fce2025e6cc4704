// Package rabbitmq implements the bus on a RabbitMQ broker or cluster.
//
// A process holds two connections, because a broker with a memory or disk alarm
// stops reading from any connection that publishes. When either fails, both are
// dropped and rebuilt, on the next broker in the list.
package rabbitmq

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cenkalti/backoff/v5"
	"github.com/streadway/amqp"
	"golang.org/x/time/rate"

	"hexad/lib/bus"
	"hexad/lib/bus/mailbox"
)

const (
	// maxName is where the client library silently cuts a name short.
	maxName      = 255
	maxNamespace = 128
	// maxBody is half of what RabbitMQ 4 takes; more would close the channel.
	maxBody = 8 << 20
)

// Config describes a Bus.
type Config struct {
	URLs      []string    // amqp:// or amqps:// nodes of one RabbitMQ cluster, tried in turn
	Namespace string      // put, with a dot, before the name of every exchange and queue
	TLS       *tls.Config // for amqps://; nil means the system's roots
	Log       *slog.Logger
}

// Bus implements bus.Bus. It is connected while Listen runs.
type Bus struct {
	brokers []broker
	prefix  string
	log     *slog.Logger
	state   atomic.Pointer[state]
}

// state is a working session, or the reason why there is none.
type state struct {
	session *session
	err     error
}

// New checks config. It does not connect.
func New(config Config) (*Bus, error) {
	if len(config.URLs) == 0 {
		return nil, errors.New("RABBITMQ_SERVER is not set: give a URL such as amqp://guest:guest@127.0.0.1:5672")
	}
	b := &Bus{log: config.Log}
	if b.log == nil {
		b.log = slog.Default()
	}
	if config.Namespace != "" {
		b.prefix = config.Namespace + "."
	}
	if len(config.Namespace) > maxNamespace || strings.HasPrefix(b.prefix, "amq.") {
		return nil, fmt.Errorf(`NAMESPACE must be at most %d bytes, and RabbitMQ keeps "amq" for itself`, maxNamespace)
	}
	for i, url := range config.URLs {
		broker, err := parseBroker(url, config.TLS)
		if err != nil {
			return nil, fmt.Errorf("RABBITMQ_SERVER: URL %d %w", i+1, err)
		}
		b.brokers = append(b.brokers, broker)
	}
	b.down(errors.New("not connected yet"))
	return b, nil
}

// Listen implements bus.Bus. What was published before ctx ended is handed to
// the broker before it returns.
func (b *Bus) Listen(ctx context.Context, exchange bus.Exchange, handlers bus.Handlers) {
	boxes := mailbox.Open(ctx, handlers)
	defer boxes.Wait()
	defer b.down(errors.New("stopped"))

	pause := &backoff.ExponentialBackOff{InitialInterval: 50 * time.Millisecond, RandomizationFactor: 0.5, Multiplier: 2, MaxInterval: time.Second}
	warnings := make([]rate.Sometimes, len(b.brokers))
	for i := range warnings {
		warnings[i].Interval = 30 * time.Second
	}
	for i := 0; ; i = (i + 1) % len(b.brokers) {
		broker := b.brokers[i]
		s, err := openSession(ctx, broker, b.prefix, exchange, boxes)
		if err == nil {
			b.log.Info("connected to RabbitMQ", "broker", broker.address)
			began := time.Now()
			err = b.attend(ctx, s, handlers.Connected)
			if time.Since(began) > pause.MaxInterval {
				pause.Reset()
				warnings[i] = rate.Sometimes{Interval: warnings[i].Interval}
			}
		}
		if ctx.Err() != nil {
			return
		}
		b.down(fmt.Errorf("%s: %w", broker.address, err))
		warnings[i].Do(func() { b.log.Warn("no connection to RabbitMQ; retrying", "broker", broker.address, "cause", err) })
		if i < len(b.brokers)-1 {
			continue
		}
		select {
		case <-time.After(pause.NextBackOff()):
		case <-ctx.Done():
			return
		}
	}
}

// attend puts a session to use until it fails or ctx ends, and closes it.
func (b *Bus) attend(ctx context.Context, s *session, connected func()) error {
	up := func() {
		b.state.Store(&state{session: s})
		if connected != nil {
			connected()
		}
	}
	up()
	for {
		select {
		case <-ctx.Done():
			b.down(errors.New("stopped"))
			s.close()
			return context.Cause(ctx)
		case err := <-s.failed:
			b.down(err)
			s.drop()
			return err
		case alarm := <-s.alarms:
			if alarm.Active {
				b.down(fmt.Errorf("it refuses publishers: %s", alarm.Reason))
				b.log.Warn("RabbitMQ refuses publishers", "cause", alarm.Reason)
			} else {
				b.log.Info("RabbitMQ accepts publishers again")
				up()
			}
		}
	}
}

func (b *Bus) down(cause error) {
	b.state.Store(&state{err: fmt.Errorf("%w: %w", bus.ErrDown, cause)})
}

// Err implements bus.Bus.
func (b *Bus) Err() error { return b.state.Load().err }

// Publish implements bus.Bus. It never waits for the network.
func (b *Bus) Publish(ctx context.Context, exchange bus.Exchange, body []byte) error {
	s, err := b.sessionFor(ctx, body)
	if err != nil {
		return err
	}
	return s.publish(b.prefix+string(exchange), "", amqp.Publishing{ReplyTo: s.inbox, Body: body})
}

// Reply implements bus.Bus. It never waits for the network.
func (b *Bus) Reply(ctx context.Context, replyTo string, body []byte) error {
	s, err := b.sessionFor(ctx, body)
	if err != nil {
		return err
	}
	if len(replyTo) > maxName || !strings.HasPrefix(replyTo, b.prefix+inboxPrefix) {
		return fmt.Errorf("%.80q is not an inbox of this cluster", replyTo)
	}
	return s.publish("", replyTo, amqp.Publishing{Body: body})
}

func (b *Bus) sessionFor(ctx context.Context, body []byte) (*session, error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if len(body) > maxBody {
		return nil, fmt.Errorf("a message of %d bytes is over the limit of %d", len(body), maxBody)
	}
	current := b.state.Load()
	return current.session, current.err
}
