package remote_test

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"testing"

	"hexad/internal/formats"
	"hexad/internal/httpserver"
	"hexad/internal/tails"
	"hexad/internal/tails/tailstest"
	"hexad/lib/shard"
	"hexad/lib/shard/disk"
	"hexad/lib/shard/remote"
	"hexad/lib/shard/wire"
	"hexad/lib/vfs/faultfs"
)

func openJournal(tb testing.TB) *disk.Store {
	store, err := disk.Open(disk.Config{Roots: []string{"/disk"}, FS: faultfs.NewMemory()})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { store.Close() })
	if err := errors.Join(store.Join(tb.Context(), "c"), store.RaiseLevel(tb.Context(), "c", formats.Journaled)); err != nil {
		tb.Fatal(err)
	}
	return store
}

func TestMoreSegmentsThanOneCallHolds(t *testing.T) {
	ctx, store := t.Context(), across(t, openJournal(t)).(tails.Store)
	var segments []tails.Segment
	for index := range int64(wire.MaxItems + 3) {
		segments = append(segments, tailstest.Segment(index, 5))
	}
	old := tailstest.Segment(wire.MaxItems+3, 4)
	if err := errors.Join(
		store.AppendTail(ctx, "c", tails.Append{Data: []byte("x")}),
		store.RecordJournal(ctx, "c", tails.Ledger{Counter: 9}, append(slices.Clone(segments), old)),
	); err != nil {
		t.Fatal(err)
	}
	got, err := store.ListJournal(ctx, 5)
	if err != nil || !slices.Equal(got.Segments, segments) || len(got.Tails) != 1 || got.Ledger.Counter != 9 {
		t.Errorf("listed %+v, %v and %d segments of %d: %v", got.Ledger, got.Tails, len(got.Segments), len(segments), err)
	}
}

// countedAppends counts the appends that have been stored or refused.
type countedAppends struct {
	*disk.Store
	count *atomic.Int64
}

func (c countedAppends) AppendTail(ctx context.Context, clusterID string, a tails.Append) error {
	defer c.count.Add(1)
	return c.Store.AppendTail(ctx, clusterID, a)
}

type writerFunc func([]byte) (int, error)

func (w writerFunc) Write(p []byte) (int, error) { return w(p) }

func TestAnAppendWhoseAnswerIsLostIsNotRepeated(t *testing.T) {
	for _, size := range []int{100, 2 * wire.MaxFramePut} {
		local := countedAppends{openJournal(t), new(atomic.Int64)}
		address, _ := serve(t, "127.0.0.1:0", local, httpserver.Serving{})
		address = relay(t, address, func(n int, client, server net.Conn) {
			_, _ = io.Copy(writerFunc(func(p []byte) (int, error) {
				if n == 0 && local.count.Load() == 2 {
					return 0, net.ErrClosed
				}
				return client.Write(p)
			}), server)
		})
		store, data := connect(t, address, remote.Config{}).(tails.Store), tailstest.Bytes(1, size)
		if err := store.AppendTail(t.Context(), "c", tails.Append{Data: data}); err != nil {
			t.Fatal(err)
		}
		err := store.AppendTail(t.Context(), "c", tails.Append{Offset: int64(size), Data: data})
		if err == nil || wire.RefusalOf(err) != 0 || local.count.Load() != 2 {
			t.Errorf("%d bytes: the server saw %d appends, and the second gave %v", size, local.count.Load(), err)
		}
		if err := store.AppendTail(t.Context(), "c", tails.Append{Offset: 2 * int64(size), Data: data}); err != nil {
			t.Errorf("%d bytes: the next append gave %v", size, err)
		}
	}
}

func TestAServerWithoutAJournalSaysSo(t *testing.T) {
	store := across(t, script{}).(tails.Store)
	_, listErr := store.ListJournal(t.Context(), 0)
	_, readErr := store.ReadTail(t.Context(), tails.ID{}, 0)
	for i, err := range []error{listErr, readErr, store.AppendTail(t.Context(), "c", tails.Append{})} {
		if !errors.Is(err, shard.ErrInvalid) {
			t.Errorf("call %d gave %v", i, err)
		}
	}
}
