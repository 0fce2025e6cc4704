package signed_test

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"

	"hexad/lib/bus"
	"hexad/lib/bus/bustest"
	"hexad/lib/bus/local"
	"hexad/lib/bus/signed"
)

func TestContract(t *testing.T) {
	for name, secret := range map[string]string{"secret": "s3cret", "none": ""} {
		t.Run(name, func(t *testing.T) {
			bustest.Run(t, func(*testing.T) func() bus.Bus {
				hub := local.NewHub()
				return func() bus.Bus { return signed.Wrap(hub.Connect(), secret, nil) }
			})
		})
	}
}

func TestAnotherSecretIsDroppedAndLoggedOnce(t *testing.T) {
	for _, c := range []struct{ ours, theirs, cause string }{
		{"alpha", "bravo", "another CLUSTER_SECRET"},
		{"alpha", "", "the sender has no CLUSTER_SECRET"},
		{"", "bravo", "this server has no CLUSTER_SECRET"},
	} {
		t.Run(c.cause, func(t *testing.T) {
			hub := local.NewHub()
			var logged bytes.Buffer
			us := bustest.Start(t, signed.Wrap(hub.Connect(), c.ours, slog.New(slog.NewTextHandler(&logged, nil))), bus.DataServers)
			friend := bustest.Start(t, signed.Wrap(hub.Connect(), c.ours, nil), bus.APIServers)
			stranger := bustest.Start(t, signed.Wrap(hub.Connect(), c.theirs, nil), bus.APIServers)
			stranger.Say(t, bus.DataServers, "stranger")
			stranger.Say(t, bus.DataServers, "stranger")
			friend.Say(t, bus.DataServers, "friend")
			us.Hear(t, "friend")
			if got := logged.String(); strings.Count(got, c.cause) != 1 || strings.Contains(got, "alpha") {
				t.Errorf("log: %s", got)
			}
		})
	}
}

func TestAChangedOrMovedMessageIsDropped(t *testing.T) {
	hub, quiet := local.NewHub(), slog.New(slog.DiscardHandler)
	api := bustest.Start(t, signed.Wrap(hub.Connect(), "s", quiet), bus.APIServers)
	data := bustest.Start(t, signed.Wrap(hub.Connect(), "s", quiet), bus.DataServers)
	tap := bustest.Start(t, hub.Connect(), bus.DataServers)
	api.Say(t, bus.DataServers, "locate")
	data.Hear(t, "locate")
	seen := bustest.Next(t, tap.Messages)

	for i := range seen.Body {
		changed := bytes.Clone(seen.Body)
		changed[i] ^= 1
		tap.Say(t, bus.DataServers, string(changed))
		tap.Say(t, bus.DataServers, string(seen.Body[:i]))
	}
	tap.Say(t, bus.APIServers, string(seen.Body))
	tap.Answer(t, seen.ReplyTo, string(seen.Body))

	api.Say(t, bus.DataServers, "next")
	data.Hear(t, "next")
	data.Say(t, bus.APIServers, "heartbeat")
	api.Hear(t, "heartbeat")
	data.Answer(t, seen.ReplyTo, "answer")
	if got := bustest.Next(t, api.Replies); got != "answer" {
		t.Errorf("the first reply is %q", got)
	}
}
