package objecttest

import (
	"context"
	"errors"
	"testing"

	"hexad/internal/formats"
	"hexad/internal/tails"
	"hexad/lib/shard"
	"hexad/lib/shard/disk"
)

type closedTails struct{ *disk.Store }

func (closedTails) AppendTail(context.Context, string, tails.Append) error { return tails.ErrClosed }

func TestAWrapperHidesOnlyWhatItImplements(t *testing.T) {
	store, err := disk.Open(disk.Config{Roots: []string{t.TempDir()}})
	check(t, err)
	defer store.Close()
	ctx, server := t.Context(), &Server{disk: store}
	server.beneath.Store(store)
	l := link{server}
	server.Intercept(func(s shard.Store) shard.Store { return struct{ shard.Store }{s} })
	check(t, errors.Join(l.Join(ctx, "c"), l.RaiseLevel(ctx, "c", formats.Journaled), l.AppendTail(ctx, "c", tails.Append{Data: []byte{1}})))
	next := tails.Append{Offset: 1, Data: []byte{2}}
	server.Intercept(func(shard.Store) shard.Store { return closedTails{store} })
	if err := l.AppendTail(ctx, "c", next); !errors.Is(err, tails.ErrClosed) {
		t.Errorf("a wrapper with a journal gave %v", err)
	}
	server.current.Store(nil)
	if err := l.AppendTail(ctx, "c", next); !errors.Is(err, ErrStopped) {
		t.Errorf("a stopped server gave %v", err)
	}
}
