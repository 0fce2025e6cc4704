// Package bus is the interface to the broadcast that servers find each other
// and their shards by. Package rabbitmq implements it on a broker and package
// local within a process; bustest holds both to the contract stated here.
package bus

import (
	"context"
	"errors"
)

// Exchange names a fanout: each subscriber gets each message.
type Exchange string

// The two exchanges, named after those who listen.
const (
	APIServers  Exchange = "apiServers"
	DataServers Exchange = "dataServers"
)

// ErrDown reports that there is no working connection to the broker just now.
var ErrDown = errors.New("the message broker is unreachable")

// Message is one delivery. Body must not be changed.
type Message struct {
	Body    []byte
	ReplyTo string // the sender's inbox, for Reply
}

// Handlers receive what one process hears. Message and Reply are each called
// from one goroutine at a time, in order of arrival, and should return quickly.
type Handlers struct {
	Message func(Message)     // a broadcast on the exchange
	Reply   func(body []byte) // a message to this process's inbox; may be nil
	// Connected is called each time listening starts or resumes, when Publish
	// already works. Whatever was sent in the gap is lost. It may be nil.
	Connected func()
}

// Bus is one process's connection. Delivery is at most once: messages are
// dropped when a link fails or a listener falls far behind. It is safe for
// concurrent use, also from within a handler.
type Bus interface {
	// Listen delivers the exchange's broadcasts and this process's replies until
	// ctx ends, reconnecting by itself. It is called once, and returns after the
	// last handler has.
	Listen(ctx context.Context, exchange Exchange, handlers Handlers)

	// Publish broadcasts body. It returns by ctx's deadline, and with ErrDown at
	// once if there is no connection or the broker is refusing publishers.
	Publish(ctx context.Context, exchange Exchange, body []byte) error

	// Reply sends body to the inbox that a Message named, on Publish's terms.
	Reply(ctx context.Context, replyTo string, body []byte) error

	// Err is nil while messages can flow, and otherwise says why they cannot.
	Err() error
}
