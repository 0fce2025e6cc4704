package cluster

import (
	"context"
	"errors"
	"log/slog"
	"testing"

	"hexad/lib/bus/message"
	"hexad/lib/catalog"
	"hexad/lib/shard"
)

// scripted is a catalog whose id comes from a function.
type scripted struct {
	catalog.Identity
	read     func() (string, error)
	replaced func(string)
}

func (s *scripted) ClusterID(context.Context) (string, error) { return s.read() }
func (s *scripted) OnReplace(tell func(string))               { s.replaced = tell }

func settledOn(t *testing.T, names *scripted) *Cluster {
	c, err := New(Config{Identity: names, Dial: func(string) shard.Store { return nil }, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	close(c.settled)
	return c
}

func TestASlowReadDoesNotBringBackAnOldID(t *testing.T) {
	names := &scripted{}
	c := settledOn(t, names)
	names.replaced("old")
	names.read = func() (string, error) {
		names.read = func() (string, error) { return "new", nil }
		return "old", c.ReadID(t.Context())
	}
	if err := c.ReadID(t.Context()); err != nil || c.ID() != "new" {
		t.Errorf("the id is %q, %v", c.ID(), err)
	}
}

func TestACatalogIsNotBelievedUncheckedOrHalfRestored(t *testing.T) {
	names := &scripted{read: func() (string, error) { return "", catalog.ErrUnavailable }}
	c := settledOn(t, names)
	if err := c.Await(t.Context()); !errors.Is(err, catalog.ErrUnavailable) {
		t.Errorf("with no id: %v", err)
	}
	names.read = func() (string, error) { return RestoringPrefix + "1", nil }
	if err := c.Await(t.Context()); !errors.Is(err, ErrWrongCatalog) || c.mayAdmit() {
		t.Errorf("during a restore: %v; admits disks: %v", err, c.mayAdmit())
	}
	names.replaced("whole")
	if err := c.Await(t.Context()); !errors.Is(err, ErrTooFewServers) || !c.mayAdmit() {
		t.Errorf("afterwards, with no disk to vouch for it: %v; admits disks: %v", err, c.mayAdmit())
	}
	c.hear(message.Heartbeat{Address: "a", Status: shard.Status{ID: "a", ClusterID: "whole"}}, true)
	if err := c.Await(t.Context()); err != nil {
		t.Errorf("with one of its disks: %v", err)
	}
}
