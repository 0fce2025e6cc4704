// Package bustest holds every implementation of bus.Bus to one contract.
package bustest

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"hexad/lib/bus"
)

// Run tests an implementation. Each call of newNetwork starts a set of buses
// that hear only each other, and returns a function that makes one more.
func Run(t *testing.T, newNetwork func(*testing.T) func() bus.Bus) {
	for name, test := range map[string]func(*testing.T, func() bus.Bus){
		"Fanout":                  fanout,
		"RepliesGoToTheAsker":     repliesGoToTheAsker,
		"OrderAndOwnership":       orderAndOwnership,
		"EmptyAndLargeBodies":     emptyAndLargeBodies,
		"ConcurrentSenders":       concurrentSenders,
		"DownUnlessListening":     downUnlessListening,
		"LastWordsArrive":         lastWordsArrive,
		"SendFromHandlers":        sendFromHandlers,
		"StuckHandlerHoldsNobody": stuckHandlerHoldsNobody,
	} {
		t.Run(name, func(t *testing.T) { test(t, newNetwork(t)) })
	}
	t.Run("NetworksAreSeparate", func(t *testing.T) {
		one, other := Start(t, newNetwork(t)(), bus.APIServers), Start(t, newNetwork(t)(), bus.APIServers)
		one.Say(t, bus.APIServers, "one")
		one.Hear(t, "one")
		other.Say(t, bus.APIServers, "other")
		other.Hear(t, "other")
	})
}

func fanout(t *testing.T, connect func() bus.Bus) {
	api := Start(t, connect(), bus.APIServers)
	first, second := Start(t, connect(), bus.DataServers), Start(t, connect(), bus.DataServers)
	api.Say(t, bus.DataServers, "locate")
	first.Hear(t, "locate")
	second.Hear(t, "locate")
	first.Say(t, bus.APIServers, "heartbeat")
	api.Hear(t, "heartbeat")
}

func repliesGoToTheAsker(t *testing.T, connect func() bus.Bus) {
	data := Start(t, connect(), bus.DataServers)
	askers := []*Listener{Start(t, connect(), bus.APIServers), Start(t, connect(), bus.APIServers)}
	for i, asker := range askers {
		asker.Say(t, bus.DataServers, "locate")
		inbox := data.Hear(t, "locate").ReplyTo
		data.Answer(t, inbox, strconv.Itoa(i))
		if got := Next(t, asker.Replies); got != strconv.Itoa(i) {
			t.Fatalf("asker %d got reply %q", i, got)
		}
		if i == 0 {
			asker.Stop()
			data.Answer(t, inbox, "too late, which harms nobody")
		}
	}
}

func orderAndOwnership(t *testing.T, connect func() bus.Bus) {
	api, data := Start(t, connect(), bus.APIServers), Start(t, connect(), bus.DataServers)
	const count = 200
	reused := make([]byte, 0, 8)
	for i := range int64(count) {
		if err := api.Publish(t.Context(), bus.DataServers, strconv.AppendInt(reused, i, 10)); err != nil {
			t.Fatal(err)
		}
	}
	for i := range count {
		data.Hear(t, strconv.Itoa(i))
	}
}

func emptyAndLargeBodies(t *testing.T, connect func() bus.Bus) {
	api, data := Start(t, connect(), bus.APIServers), Start(t, connect(), bus.DataServers)
	for _, body := range []string{"", strings.Repeat("\x00\xce\xff", 200_000)} {
		api.Say(t, bus.DataServers, body)
		data.Answer(t, data.Hear(t, body).ReplyTo, body)
		if got := Next(t, api.Replies); got != body {
			t.Fatalf("a reply of %d bytes arrived changed, as %d", len(body), len(got))
		}
	}
}

func concurrentSenders(t *testing.T, connect func() bus.Bus) {
	api, data := Start(t, connect(), bus.APIServers), Start(t, connect(), bus.DataServers)
	const count = 200
	var senders sync.WaitGroup
	for i := range count {
		senders.Go(func() {
			if err := api.Publish(t.Context(), bus.DataServers, []byte(strconv.Itoa(i))); err != nil {
				t.Error(err)
			}
		})
	}
	senders.Wait()
	heard := make(map[string]bool)
	for range count {
		heard[string(Next(t, data.Messages).Body)] = true
	}
	if len(heard) != count {
		t.Errorf("heard %d different messages of %d", len(heard), count)
	}
}

func downUnlessListening(t *testing.T, connect func() bus.Bus) {
	b := connect()
	wantDown := func(when string) {
		for _, err := range []error{b.Err(), b.Publish(t.Context(), bus.APIServers, nil), b.Reply(t.Context(), "inbox", nil)} {
			if !errors.Is(err, bus.ErrDown) {
				t.Errorf("%s Listen: %v, want ErrDown", when, err)
			}
		}
	}
	wantDown("before")
	l := Start(t, b, bus.APIServers)
	if err := b.Err(); err != nil {
		t.Errorf("during Listen: %v", err)
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if err := b.Publish(ended, bus.APIServers, nil); !errors.Is(err, context.Canceled) {
		t.Errorf("Publish with an ended context: %v", err)
	}
	l.Stop()
	wantDown("after")
}

func lastWordsArrive(t *testing.T, connect func() bus.Bus) {
	api, data := Start(t, connect(), bus.APIServers), Start(t, connect(), bus.DataServers)
	data.Say(t, bus.APIServers, "goodbye")
	data.Stop()
	api.Hear(t, "goodbye")
}

func sendFromHandlers(t *testing.T, connect func() bus.Bus) {
	api, data := Start(t, connect(), bus.APIServers), connect()
	check := func(err error) {
		if err != nil {
			t.Error(err)
		}
	}
	Listen(t, data, bus.DataServers, bus.Handlers{
		Connected: func() { check(data.Publish(t.Context(), bus.APIServers, []byte("hello"))) },
		Message:   func(m bus.Message) { check(data.Reply(t.Context(), m.ReplyTo, m.Body)) },
	})
	api.Answer(t, api.Hear(t, "hello").ReplyTo, "there is no handler for this")
	api.Say(t, bus.DataServers, "echo")
	if got := Next(t, api.Replies); got != "echo" {
		t.Errorf("got reply %q", got)
	}
}

func stuckHandlerHoldsNobody(t *testing.T, connect func() bus.Bus) {
	api, healthy := Start(t, connect(), bus.APIServers), Start(t, connect(), bus.DataServers)
	connected, entered, release := make(chan struct{}, 1), make(chan struct{}, 1), make(chan struct{})
	var running atomic.Int32
	stop := Listen(t, connect(), bus.DataServers, bus.Handlers{
		Connected: func() { offer(connected, struct{}{}) },
		Message: func(bus.Message) {
			if running.Add(1) > 1 {
				t.Error("two handlers ran at once")
			}
			offer(entered, struct{}{})
			<-release
			running.Add(-1)
		},
	})
	Next(t, connected)
	for range 10 {
		for range 500 {
			api.Say(t, bus.DataServers, "flood")
		}
		for range 500 {
			healthy.Hear(t, "flood")
		}
	}
	Next(t, entered)
	go close(release)
	stop()
	if running.Load() != 0 {
		t.Error("Listen returned before its handler")
	}
}
