package disk

import (
	"context"
	"sync"
)

// lifetime tracks the calls under way, so that Close can stop them and wait for them.
type lifetime struct {
	running sync.RWMutex    // read-locked by each call
	ctx     context.Context // ends when Close is called
	stop    context.CancelFunc
}

func newLifetime() *lifetime {
	l := &lifetime{}
	l.ctx, l.stop = context.WithCancel(context.Background())
	return l
}

// enter starts a call, unless it should stop. The caller then calls leave.
func (l *lifetime) enter(ctx context.Context) error {
	l.running.RLock()
	if err := l.interrupted(ctx); err != nil {
		l.running.RUnlock()
		return err
	}
	return nil
}

func (l *lifetime) leave() { l.running.RUnlock() }

// interrupted says why a call should stop, if it should.
func (l *lifetime) interrupted(ctx context.Context) error {
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case l.ctx.Err() != nil:
		return ErrClosed
	}
	return nil
}
