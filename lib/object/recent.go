package object

import (
	"context"
	"errors"
	"time"
)

const (
	// rulesLease is how long rules that were read may be used for writes. A change
	// to them waits this long before it is acknowledged, so no write that begins
	// after that uses the old ones, on any API server.
	rulesLease  = 100 * time.Millisecond
	leasedRules = 256
)

// lease is a collection as it was at some time after since.
type lease struct {
	Collection
	exists bool
	since  time.Time
}

// RulesForWrite is Collection for the write path, which it spares a round trip. The
// rules include every acknowledged change, and their maps must not be altered.
func (s *Store) RulesForWrite(ctx context.Context, name string) (Collection, error) {
	if l, ok := s.leases.Get(name); ok && l.exists && time.Since(l.since) < rulesLease {
		return l.Collection, nil
	}
	since := time.Now()
	collection, err := s.Collection(ctx, name)
	if err == nil || errors.Is(err, ErrNotFound) {
		s.leases.Add(name, lease{collection, err == nil, since})
	}
	return collection, err
}

// defaultTTL is the time to live that a name's collection gives, if it has one.
func (s *Store) defaultTTL(ctx context.Context, name string) (time.Duration, error) {
	name, ok := CollectionOf(name)
	if !ok {
		return 0, nil
	}
	if l, ok := s.leases.Get(name); ok && time.Since(l.since) < rulesLease {
		return l.TTL, nil
	}
	collection, err := s.RulesForWrite(ctx, name)
	if errors.Is(err, ErrNotFound) {
		return 0, nil
	}
	return collection.TTL, err
}

// outlastLeases returns once nobody can still be using rules read before the call.
func outlastLeases() { time.Sleep(rulesLease + rulesLease/10) }
