package outbox_test

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"hexad/lib/outbox"
)

func TestMessagesQueuedBehindAWriteShareTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		box := outbox.New(near, 100, time.Minute)
		for _, message := range []string{"a", "b", "c"} {
			if err := box.Send(t.Context(), []byte(message), []byte(".")); err != nil {
				t.Fatal(err)
			}
			synctest.Wait()
		}
		go box.Drain()
		got := make([]byte, 100)
		for _, want := range []string{"a.", "b.c."} {
			if n, err := far.Read(got); err != nil || string(got[:n]) != want {
				t.Fatalf("read %q, %v; want %q", got[:n], err, want)
			}
		}
		if _, err := far.Read(got); !errors.Is(err, io.EOF) {
			t.Fatalf("after Drain: %v", err)
		}
	})
}

func TestAPeerThatDoesNotReadHoldsNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, _ := net.Pipe()
		box := outbox.New(near, 1, time.Minute)
		defer box.Close()
		for range 2 {
			if err := box.TrySend([]byte("x")); err != nil {
				t.Fatal(err)
			}
			synctest.Wait()
		}
		if err := box.TrySend([]byte("x")); !errors.Is(err, outbox.ErrFull) {
			t.Fatalf("TrySend: %v", err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := box.Send(ctx, []byte("x"), nil); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("Send with a deadline: %v", err)
		}
		if err := box.Send(t.Context(), []byte("x"), nil); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("Send without one: %v", err)
		}
	})
}

func TestHeldMessagesLeaveTogetherAndNoneOvertakesThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		box := outbox.New(near, 100, time.Minute)
		defer box.Close()
		var writes []string
		go func() {
			got := make([]byte, 100)
			for n, err := far.Read(got); err == nil; n, err = far.Read(got) {
				writes = append(writes, string(got[:n]))
			}
		}()
		box.SendAlone([]byte("a"), []byte("."))
		box.Hold()
		for _, message := range []string{"b", "c"} {
			if err := box.TrySend([]byte(message)); err != nil || box.SendAlone([]byte("!"), nil) {
				t.Fatalf("error %v, or a message overtook", err)
			}
			synctest.Wait()
		}
		box.Flush()
		if synctest.Wait(); !slices.Equal(writes, []string{"a.", "bc"}) {
			t.Fatalf("the writes were %q", writes)
		}
	})
}

func TestAFullOutboxIsNotHeld(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		box := outbox.New(near, 1, time.Minute)
		defer box.Close()
		go func() { _, _ = io.Copy(io.Discard, far) }()
		box.Hold()
		for range 5 {
			if err := box.Send(t.Context(), []byte("x"), nil); err != nil {
				t.Fatal(err)
			}
		}
	})
}
