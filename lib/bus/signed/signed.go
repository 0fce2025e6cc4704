// Package signed authenticates a bus's messages under the cluster secret.
//
//	0       5             37
//	+-------+-------------+------+
//	| magic | HMAC-SHA256 | body |
//	+-------+-------------+------+
//
// The last byte of the magic is the format's version. The HMAC covers the name of
// the exchange (empty for a reply) and the body, so a message cannot be moved to
// another exchange. Nothing is encrypted, and a message can be replayed: a
// timestamp would make the cluster depend on its clocks agreeing.
package signed

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"hash"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"hexad/lib/bus"
)

const (
	magic      = "\x00HXS\x01"
	headerSize = len(magic) + sha256.Size
	replies    = bus.Exchange("")
)

var (
	errUnsigned = errors.New("it is not signed: the sender has no CLUSTER_SECRET")
	errSigned   = errors.New("it is signed, but this server has no CLUSTER_SECRET")
	errForged   = errors.New("its signature is wrong: the sender has another CLUSTER_SECRET")
)

type signedBus struct {
	bus.Bus
	keyed   bool
	macs    sync.Pool
	log     *slog.Logger
	dropped atomic.Int64
	warn    rate.Sometimes
}

// Wrap signs what b sends and drops what it hears unless that is signed with the
// same secret. With an empty secret nothing is signed, and what is signed is
// dropped, so that a server that was not given the secret says so.
func Wrap(b bus.Bus, secret string, log *slog.Logger) bus.Bus {
	if log == nil {
		log = slog.Default()
	}
	return &signedBus{
		Bus:   b,
		keyed: secret != "",
		macs:  sync.Pool{New: func() any { return hmac.New(sha256.New, []byte(secret)) }},
		log:   log,
		warn:  rate.Sometimes{Interval: 10 * time.Second},
	}
}

func (s *signedBus) Listen(ctx context.Context, exchange bus.Exchange, handlers bus.Handlers) {
	checked := bus.Handlers{Connected: handlers.Connected}
	if handlers.Message != nil {
		checked.Message = func(m bus.Message) {
			if body, ok := s.accept(exchange, m.Body); ok {
				handlers.Message(bus.Message{Body: body, ReplyTo: m.ReplyTo})
			}
		}
	}
	if handlers.Reply != nil {
		checked.Reply = func(message []byte) {
			if body, ok := s.accept(replies, message); ok {
				handlers.Reply(body)
			}
		}
	}
	s.Bus.Listen(ctx, exchange, checked)
}

func (s *signedBus) Publish(ctx context.Context, exchange bus.Exchange, body []byte) error {
	return s.Bus.Publish(ctx, exchange, s.sign(exchange, body))
}

func (s *signedBus) Reply(ctx context.Context, replyTo string, body []byte) error {
	return s.Bus.Reply(ctx, replyTo, s.sign(replies, body))
}

func (s *signedBus) sign(exchange bus.Exchange, body []byte) []byte {
	if !s.keyed {
		return body
	}
	message := append(make([]byte, 0, headerSize+len(body)), magic...)
	return append(s.appendMAC(message, exchange, body), body...)
}

func (s *signedBus) accept(exchange bus.Exchange, message []byte) ([]byte, bool) {
	body, err := s.verify(exchange, message)
	if err != nil {
		dropped := s.dropped.Add(1)
		s.warn.Do(func() { s.log.Warn("dropped a message from the broker", "cause", err, "total", dropped) })
	}
	return body, err == nil
}

func (s *signedBus) verify(exchange bus.Exchange, message []byte) ([]byte, error) {
	isSigned := len(message) >= headerSize && bytes.HasPrefix(message, []byte(magic))
	switch {
	case !s.keyed && isSigned:
		return nil, errSigned
	case !s.keyed:
		return message, nil
	case !isSigned:
		return nil, errUnsigned
	}
	body := message[headerSize:]
	if !hmac.Equal(message[len(magic):headerSize], s.appendMAC(nil, exchange, body)) {
		return nil, errForged
	}
	return body, nil
}

func (s *signedBus) appendMAC(to []byte, exchange bus.Exchange, body []byte) []byte {
	mac, _ := s.macs.Get().(hash.Hash)
	defer s.macs.Put(mac)
	mac.Reset()
	mac.Write([]byte(magic + string(exchange) + "\x00"))
	mac.Write(body)
	return mac.Sum(to)
}
