package bustest

import (
	"context"
	"testing"
	"time"

	"hexad/lib/bus"
)

// patience bounds every wait. Only a failing test uses it up.
const patience = 30 * time.Second

// Listener is a listening bus whose handlers feed channels.
type Listener struct {
	bus.Bus
	Messages  chan bus.Message
	Replies   chan string
	Connected chan struct{}
	// Stop ends Listen and waits for it. It also runs when the test ends.
	Stop func()
}

// Start listens on b, and returns once it is connected.
func Start(tb testing.TB, b bus.Bus, exchange bus.Exchange) *Listener {
	tb.Helper()
	const depth = 2048
	l := &Listener{Bus: b, Messages: make(chan bus.Message, depth), Replies: make(chan string, depth), Connected: make(chan struct{}, depth)}
	l.Stop = Listen(tb, b, exchange, bus.Handlers{
		Message:   func(m bus.Message) { offer(l.Messages, m) },
		Reply:     func(body []byte) { offer(l.Replies, string(body)) },
		Connected: func() { offer(l.Connected, struct{}{}) },
	})
	Next(tb, l.Connected)
	return l
}

// Listen runs b.Listen until stop is called or the test ends.
func Listen(tb testing.TB, b bus.Bus, exchange bus.Exchange, handlers bus.Handlers) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		b.Listen(ctx, exchange, handlers)
	}()
	stop = func() {
		cancel()
		Next(tb, done)
	}
	tb.Cleanup(stop)
	return stop
}

// Say publishes body, or fails the test.
func (l *Listener) Say(tb testing.TB, exchange bus.Exchange, body string) {
	tb.Helper()
	if err := l.Publish(tb.Context(), exchange, []byte(body)); err != nil {
		tb.Fatalf("Publish: %v", err)
	}
}

// Answer replies with body, or fails the test.
func (l *Listener) Answer(tb testing.TB, replyTo, body string) {
	tb.Helper()
	if err := l.Reply(tb.Context(), replyTo, []byte(body)); err != nil {
		tb.Fatalf("Reply: %v", err)
	}
}

// Hear returns the next broadcast, which must be want.
func (l *Listener) Hear(tb testing.TB, want string) bus.Message {
	tb.Helper()
	m := Next(tb, l.Messages)
	if string(m.Body) != want {
		tb.Fatalf("heard %.40q, want %.40q", m.Body, want)
	}
	return m
}

// Next receives from c, or fails the test after a long wait.
func Next[T any](tb testing.TB, c <-chan T) (value T) {
	tb.Helper()
	select {
	case value = <-c:
	case <-time.After(patience):
		tb.Fatalf("nothing happened for %v", patience)
	}
	return value
}

func offer[T any](c chan<- T, value T) {
	select {
	case c <- value:
	default:
	}
}
