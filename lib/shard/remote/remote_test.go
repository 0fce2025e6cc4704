package remote_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"hexad/internal/httpserver"
	"hexad/lib/daemon/daemontest"
	"hexad/lib/shard"
	"hexad/lib/shard/remote"
	"hexad/lib/shard/wire"
)

// bothWays is a size of Put that travels as a frame, and one that is a request.
func bothWays() []int { return []int{100, wire.MaxFramePut + 1} }

func fromBlocks(blocks [][]byte) script {
	return script{read: func(_ context.Context, first, count int64) (io.ReadCloser, error) {
		return io.NopCloser(bytes.NewReader(bytes.Join(blocks[first:first+count], nil))), nil
	}}
}

func TestErrorsKeepTheirIdentityAndGainNone(t *testing.T) {
	known := []error{shard.ErrNotFound, shard.ErrDamaged, shard.ErrNoSpace, shard.ErrStaleEpoch, shard.ErrOffset, shard.ErrWrongCluster, shard.ErrInvalid}
	sent := append([]error{errors.New("no such shard"), errors.Join(shard.ErrDamaged, shard.ErrNotFound)}, known...)
	store := across(t, script{put: func(_ context.Context, info shard.Info, _ []byte) error {
		return fmt.Errorf("on disk 2: %w", sent[info.Size])
	}})
	for _, size := range bothWays() {
		for i, original := range sent {
			err := store.Put(t.Context(), shard.Info{Size: int64(i)}, make([]byte, size))
			if err == nil || !strings.Contains(err.Error(), "on disk 2") {
				t.Errorf("%v arrived as %v", original, err)
			}
			for _, target := range known {
				if errors.Is(err, target) != errors.Is(original, target) {
					t.Errorf("%q arrived as %q, which differs in being %q", original, err, target)
				}
			}
		}
	}
}

func TestSomeoneElses404IsNotAbsence(t *testing.T) {
	address, _ := daemontest.Serve(t, "127.0.0.1:0", http.NotFoundHandler(), httpserver.Serving{})
	store := connect(t, address, remote.Config{})
	for _, count := range []int64{1, 10} {
		if _, err := store.Read(t.Context(), shard.ID{}, 0, count); err == nil || errors.Is(err, shard.ErrNotFound) || !strings.Contains(err.Error(), "404") {
			t.Errorf("reading %d stripes: %v", count, err)
		}
	}
}

func TestSmallPutsShareAConnectionAndRunTogether(t *testing.T) {
	const writers = 32
	var arrived sync.WaitGroup
	arrived.Add(writers)
	address, _ := serve(t, "127.0.0.1:0", script{put: func(_ context.Context, info shard.Info, blocks []byte) error {
		arrived.Done()
		arrived.Wait()
		return fmt.Errorf("<%d %s>", info.Size, blocks)
	}}, httpserver.Serving{})
	store := connect(t, relay(t, address, func(n int, client, server net.Conn) {
		if n > 0 {
			t.Error("a second connection was made")
		}
		_, _ = io.Copy(client, server)
	}), remote.Config{})
	var running sync.WaitGroup
	for i := range int64(writers) {
		running.Go(func() {
			err := store.Put(t.Context(), shard.Info{Size: i}, fmt.Append(nil, -i))
			if want := fmt.Sprintf("<%d %d>", i, -i); err == nil || !strings.HasSuffix(err.Error(), want) {
				t.Errorf("got %v, want %s", err, want)
			}
		})
	}
	running.Wait()
}

func TestAStuckPutHoldsNobodyAndKeepsNoSlice(t *testing.T) {
	for _, size := range bothWays() {
		entered, release, seen := make(chan struct{}), make(chan struct{}), make(chan []byte, 1)
		store := across(t, script{put: func(_ context.Context, info shard.Info, blocks []byte) error {
			if info.Size == 1 {
				close(entered)
				<-release
				seen <- bytes.Clone(blocks)
			}
			return nil
		}})
		ctx, cancel := context.WithCancel(t.Context())
		go func() {
			<-entered
			if err := store.Put(t.Context(), shard.Info{}, make([]byte, size)); err != nil {
				t.Errorf("behind a stuck Put: %v", err)
			}
			cancel()
		}()
		blocks := bytes.Repeat([]byte{7}, size)
		if err := store.Put(ctx, shard.Info{Size: 1}, blocks); !errors.Is(err, context.Canceled) {
			t.Errorf("the stuck Put: %v", err)
		}
		clear(blocks)
		close(release)
		if bytes.Count(<-seen, []byte{7}) != size {
			t.Error("the server saw the slice change")
		}
		if err := store.Put(t.Context(), shard.Info{}, blocks); err != nil {
			t.Errorf("after the late answer: %v", err)
		}
	}
}

func TestEveryWaitEnds(t *testing.T) {
	address, _ := serve(t, "127.0.0.1:0", script{
		put: func(ctx context.Context, _ shard.Info, _ []byte) error { <-ctx.Done(); return ctx.Err() },
		read: func(ctx context.Context, _, _ int64) (io.ReadCloser, error) {
			r, w := io.Pipe()
			context.AfterFunc(ctx, func() { w.Close() })
			return io.NopCloser(io.MultiReader(bytes.NewReader(make([]byte, 100_000)), r)), nil
		},
	}, httpserver.Serving{Drain: time.Millisecond})
	store := connect(t, address, remote.Config{Timeout: 300 * time.Millisecond})
	for _, size := range bothWays() {
		if err := store.Put(t.Context(), shard.Info{}, make([]byte, size)); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("a Put of %d bytes: %v", size, err)
		}
	}
	if _, err := readAll(t.Context(), store, shard.ID{}, 100); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a Read that stalls: %v", err)
	}
}

func TestAStreamThatLosesItsAnswersIsReplaced(t *testing.T) {
	_, blocks := sample(1, 4096)
	address, _ := serve(t, "127.0.0.1:0", fromBlocks(blocks), httpserver.Serving{})
	store := connect(t, relay(t, address, func(n int, client, server net.Conn) {
		if n > 0 {
			_, _ = io.Copy(client, server)
			return
		}
		_, _ = io.CopyN(client, server, 200)
		_, _ = io.Copy(io.Discard, server)
	}), remote.Config{Timeout: 6 * time.Second})
	if _, err := readAll(t.Context(), store, shard.ID{}, 1); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("on the dead link: %v", err)
	}
	// On a loaded machine a sound link, too, can be silent for a second.
	for range 10 {
		if got, err := readAll(t.Context(), store, shard.ID{}, 1); err == nil && bytes.Equal(got, blocks[0]) {
			return
		}
	}
	t.Fatal("the stream was not replaced")
}

func TestALongReadGoesOnWhereItWasCut(t *testing.T) {
	_, blocks := sample(1, 40*shard.StripeSize+5)
	address, _ := serve(t, "127.0.0.1:0", fromBlocks(blocks), httpserver.Serving{})
	var cuts atomic.Int64
	store := connect(t, relay(t, address, func(n int, client, server net.Conn) {
		cuts.Add(1)
		_, _ = io.CopyN(client, server, int64(20_000+n*1237))
	}), remote.Config{})
	stream, err := store.Read(t.Context(), shard.ID{}, 1, 40)
	if err != nil {
		t.Fatal(err)
	}
	defer stream.Close()
	if got, err := io.ReadAll(iotest.OneByteReader(stream)); err != nil || !bytes.Equal(got, bytes.Join(blocks[1:], nil)) || cuts.Load() < 10 {
		t.Fatalf("read %d bytes over %d connections: %v", len(got), cuts.Load(), err)
	}
}

func TestAReadThatFailsHalfwayNeverLooksWhole(t *testing.T) {
	_, blocks := sample(1, 10*shard.StripeSize)
	store := across(t, script{read: func(_ context.Context, first, _ int64) (io.ReadCloser, error) {
		return io.NopCloser(io.MultiReader(bytes.NewReader(bytes.Join(blocks[first:1], nil)), iotest.ErrReader(errors.New("input/output error")))), nil
	}})
	for _, count := range []int64{2, 10} {
		if _, err := readAll(t.Context(), store, shard.ID{}, count); err == nil || errors.Is(err, io.EOF) {
			t.Errorf("%d stripes: %v", count, err)
		}
	}
}

func TestAStoppingServerAnswersWhatItTook(t *testing.T) {
	for _, size := range bothWays() {
		entered := make(chan struct{})
		address, stop := serve(t, "127.0.0.1:0", script{put: func(ctx context.Context, _ shard.Info, _ []byte) error {
			close(entered)
			<-httpserver.Stopping(ctx)
			return ctx.Err()
		}}, httpserver.Serving{})
		go func() { <-entered; stop() }()
		if err := connect(t, address, remote.Config{}).Put(t.Context(), shard.Info{}, make([]byte, size)); err != nil {
			t.Errorf("a Put of %d bytes: %v", size, err)
		}
	}
}

func TestCloseEndsCalls(t *testing.T) {
	for _, size := range bothWays() {
		client := remote.NewClient(remote.Config{})
		address, _ := serve(t, "127.0.0.1:0", script{put: func(ctx context.Context, _ shard.Info, _ []byte) error {
			client.Close()
			<-ctx.Done()
			return nil
		}}, httpserver.Serving{})
		for range 2 {
			if err := client.Store(address).Put(t.Context(), shard.Info{}, make([]byte, size)); err == nil || !strings.Contains(err.Error(), "closed") {
				t.Errorf("a Put of %d bytes: %v", size, err)
			}
		}
	}
}
