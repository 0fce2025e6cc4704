package object

import (
	"context"
	"sync"
	"time"

	"hexad/lib/content"
)

// worthFinishing is how long a check must have run to go on without its client.
const worthFinishing = 5 * time.Second

// sharedChecks lets a request succeed whose check of stored content takes longer than its
// client waits. Such a check goes on when the client leaves, and a repeat of the request waits
// for it. If it ends first, its result is kept for as long again as it took. A result that
// reached its own client is never kept, so the next request reads the disks afresh.
//
// The zero value is ready for use.
type sharedChecks[T any] struct {
	mu    sync.Mutex
	byKey map[content.Hash]*sharedCheck[T]
}

type sharedCheck[T any] struct {
	began  time.Time
	done   chan struct{}
	result T
	err    error
}

// do returns the result of check, or of a long one that another caller began under the same key.
func (s *sharedChecks[T]) do(ctx context.Context, key content.Hash, check func(context.Context) (T, error)) (result T, err error) {
	own := &sharedCheck[T]{began: time.Now(), done: make(chan struct{})}
	switch other := s.enter(key, own); {
	case other == own:
	case time.Since(other.began) < worthFinishing:
		return check(ctx)
	default:
		select {
		case <-other.done:
			return other.result, other.err
		case <-ctx.Done():
			return result, context.Cause(ctx)
		}
	}

	checking, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	defer cancel(nil)
	stop := context.AfterFunc(ctx, func() {
		if time.Since(own.began) < worthFinishing {
			s.forget(key, own)
			cancel(context.Cause(ctx))
		}
	})
	own.result, own.err = check(checking)
	if took := time.Since(own.began); !stop() && own.err == nil && took >= worthFinishing {
		time.AfterFunc(took, func() { s.forget(key, own) })
	} else {
		s.forget(key, own)
	}
	close(own.done)
	return own.result, own.err
}

// within is do that waits no longer than limit, and reports whether that was too short.
// The check then goes on as if its client had left.
func (s *sharedChecks[T]) within(ctx context.Context, limit time.Duration, key content.Hash, check func(context.Context) (T, error)) (result T, late bool, err error) {
	waiting, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	outcome := &sharedCheck[T]{done: make(chan struct{})}
	go func() {
		defer close(outcome.done)
		outcome.result, outcome.err = s.do(waiting, key, check)
	}()
	select {
	case <-outcome.done:
		if outcome.err == nil || waiting.Err() == nil {
			return outcome.result, false, outcome.err
		}
	case <-waiting.Done():
	}
	return result, ctx.Err() == nil, context.Cause(ctx)
}

// enter returns the check that has the key, which is own if none had it.
func (s *sharedChecks[T]) enter(key content.Hash, own *sharedCheck[T]) *sharedCheck[T] {
	s.mu.Lock()
	defer s.mu.Unlock()
	if other := s.byKey[key]; other != nil {
		return other
	}
	if s.byKey == nil {
		s.byKey = map[content.Hash]*sharedCheck[T]{}
	}
	s.byKey[key] = own
	return own
}

func (s *sharedChecks[T]) forget(key content.Hash, check *sharedCheck[T]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byKey[key] == check {
		delete(s.byKey, key)
	}
}
