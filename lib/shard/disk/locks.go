package disk

import (
	"context"
	"sync"
)

// keyLocks is a lock for each key, which takes memory only while it is held.
// Locks shared between keys would make writers wait for each other's syncs.
type keyLocks struct {
	mu   sync.Mutex
	held map[key]chan struct{} // nil until somebody waits
}

func (l *keyLocks) lock(ctx context.Context, k key) error {
	for {
		released := l.try(k)
		if released == nil {
			return nil
		}
		select {
		case <-released:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// try takes the lock and returns nil, or returns what to wait for.
func (l *keyLocks) try(k key) <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.held == nil {
		l.held = make(map[key]chan struct{})
	}
	released, busy := l.held[k]
	if busy && released == nil {
		released = make(chan struct{})
	}
	l.held[k] = released
	return released
}

func (l *keyLocks) unlock(k key) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if released := l.held[k]; released != nil {
		close(released)
	}
	delete(l.held, k)
}
