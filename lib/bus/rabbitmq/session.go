package rabbitmq

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/streadway/amqp"

	"hexad/lib/bus"
	"hexad/lib/bus/mailbox"
)

const (
	inboxPrefix    = "inbox."
	connectTimeout = 5 * time.Second
	closeTimeout   = 2 * time.Second
	// messageLife is how long a heartbeat counts for; nothing older is of use.
	messageLife = 10 * time.Second
)

// session is a pair of connections and the queues that last as long as they do.
type session struct {
	publisher, consumer *link
	inbox               string
	failed              chan error
	alarms              chan amqp.Blocking // holds the latest news only
	watchers            sync.WaitGroup
}

func openSession(ctx context.Context, to broker, prefix string, exchange bus.Exchange, boxes *mailbox.Pair) (*session, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	// Queue names are new each time: the broker may not yet know that the owner
	// of the last ones is gone, and would refuse them as locked.
	unique := rand.Text()[:16]
	s := &session{inbox: prefix + inboxPrefix + unique, failed: make(chan error, 1), alarms: make(chan amqp.Blocking, 1)}
	var err error
	if s.publisher, err = to.connect(ctx, "publisher"); err != nil {
		return nil, err
	}
	if s.consumer, err = to.connect(ctx, "consumer"); err != nil {
		s.publisher.drop()
		return nil, err
	}
	s.watch()

	stop := context.AfterFunc(ctx, s.consumer.drop)
	err = s.declare(prefix, prefix+string(exchange), unique, boxes)
	if !stop() {
		err = fmt.Errorf("declaring exchanges and queues: %w", context.Cause(ctx))
	}
	if err != nil {
		s.drop()
		return nil, err
	}
	return s, nil
}

func (s *session) declare(prefix, exchange, unique string, boxes *mailbox.Pair) error {
	channel := s.consumer.channel
	for _, name := range []bus.Exchange{bus.APIServers, bus.DataServers} {
		const durable = true
		if err := channel.ExchangeDeclare(prefix+string(name), amqp.ExchangeFanout, durable, false, false, false, nil); err != nil {
			return fmt.Errorf("declaring exchange %s%s: %w", prefix, name, err)
		}
	}
	if boxes.Replies != nil {
		if err := s.consume(s.inbox, boxes.Replies); err != nil {
			return err
		}
	}
	queue := exchange + "." + unique
	if err := s.consume(queue, boxes.Broadcasts); err != nil {
		return err
	}
	if err := channel.QueueBind(queue, "", exchange, false, nil); err != nil {
		return fmt.Errorf("binding to exchange %s: %w", exchange, err)
	}
	return nil
}

// consume declares a queue and empties it into box. The queue is bounded, so a
// stalled process cannot fill the broker, and nothing is acknowledged, which
// spares the broker a frame for each message.
func (s *session) consume(queue string, box *mailbox.Mailbox) error {
	const autoDelete, exclusive, autoAck = true, true, true
	_, err := s.consumer.channel.QueueDeclare(queue, false, autoDelete, exclusive, false, amqp.Table{
		"x-max-length":       int32(mailbox.MaxMessages),
		"x-max-length-bytes": int32(mailbox.MaxBytes),
		"x-message-ttl":      int32(messageLife / time.Millisecond),
	})
	if err != nil {
		return fmt.Errorf("declaring queue %s: %w", queue, err)
	}
	deliveries, err := s.consumer.channel.Consume(queue, queue, autoAck, exclusive, false, false, nil)
	if err != nil {
		return fmt.Errorf("consuming from queue %s: %w", queue, err)
	}
	s.watchers.Go(func() {
		// The library queues deliveries without limit, so they are never left there.
		for d := range deliveries {
			box.Post(bus.Message{Body: d.Body, ReplyTo: d.ReplyTo})
		}
	})
	return nil
}

// watch drains every notification, since the library blocks until each is taken.
func (s *session) watch() {
	for _, l := range []*link{s.publisher, s.consumer} {
		closed := l.channel.NotifyClose(make(chan *amqp.Error, 1))
		s.watchers.Go(func() {
			for err := range closed {
				s.fail(err)
			}
			s.fail(amqp.ErrClosed)
		})
	}
	cancelled := s.consumer.channel.NotifyCancel(make(chan string, 2))
	s.watchers.Go(func() {
		for queue := range cancelled {
			s.fail(errors.New("the broker removed queue " + queue))
		}
	})
	blocked := s.publisher.connection.NotifyBlocked(make(chan amqp.Blocking, 1))
	s.watchers.Go(func() {
		for alarm := range blocked {
			select {
			case <-s.alarms:
			default:
			}
			s.alarms <- alarm
		}
	})
}

func (s *session) fail(err error) {
	select {
	case s.failed <- err:
	default:
	}
}

func (s *session) publish(exchange, key string, message amqp.Publishing) error {
	err := s.publisher.socket.together(func() error {
		return s.publisher.channel.Publish(exchange, key, false, false, message)
	})
	if err != nil {
		return fmt.Errorf("%w: %w", bus.ErrDown, err)
	}
	return nil
}

// close says goodbye, which proves that the broker has read all that was published.
func (s *session) close() {
	impatient := time.AfterFunc(closeTimeout, func() {
		s.publisher.drop()
		s.consumer.drop()
	})
	defer impatient.Stop()
	_ = s.publisher.channel.Close()
	_ = s.publisher.connection.Close()
	_ = s.consumer.connection.Close()
	s.drop()
}

func (s *session) drop() {
	s.publisher.drop()
	s.consumer.drop()
	s.watchers.Wait()
}
