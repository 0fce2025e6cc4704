package remote_test

import (
	"context"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"hexad/dataServer/shards"
	"hexad/internal/httpserver"
	"hexad/lib/content"
	"hexad/lib/daemon/daemontest"
	"hexad/lib/shard"
	"hexad/lib/shard/remote"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func serve(tb testing.TB, address string, store shard.Store, config httpserver.Serving) (string, func()) {
	return daemontest.Serve(tb, address, shards.New(shards.Config{Store: store, Log: slog.New(slog.DiscardHandler)}), config)
}

func connect(tb testing.TB, address string, config remote.Config) shard.Store {
	client := remote.NewClient(config)
	tb.Cleanup(client.Close)
	return client.Store(address)
}

func across(tb testing.TB, store shard.Store) shard.Store {
	address, _ := serve(tb, "127.0.0.1:0", store, httpserver.Serving{})
	return connect(tb, address, remote.Config{})
}

// script is a store that does what a test says.
type script struct {
	shard.Store
	put  func(context.Context, shard.Info, []byte) error
	read func(ctx context.Context, first, count int64) (io.ReadCloser, error)
}

func (s script) Put(ctx context.Context, info shard.Info, blocks []byte) error {
	return s.put(ctx, info, blocks)
}

func (s script) Read(ctx context.Context, _ shard.ID, first, count int64) (io.ReadCloser, error) {
	return s.read(ctx, first, count)
}

// sample makes shard 0 of random content, with its blocks one by one.
func sample(seed byte, size int64) (info shard.Info, blocks [][]byte) {
	random := rand.NewChaCha8([32]byte{seed})
	for stripe := range shard.Stripes(size) {
		length := int(min(size-stripe*shard.StripeSize, shard.StripeSize))
		block := make(shard.Block, shard.BlockSize(length))
		_, _ = random.Read(block)
		block.Seal(0, stripe, length, false)
		blocks = append(blocks, block)
	}
	return shard.Info{ID: shard.ID{Hash: content.Sum([]byte{seed}), Edition: 1}, Size: size}, blocks
}

func readAll(ctx context.Context, store shard.Store, id shard.ID, count int64) ([]byte, error) {
	blocks, err := store.Read(ctx, id, 0, count)
	if err != nil {
		return nil, err
	}
	defer blocks.Close()
	return io.ReadAll(blocks)
}

// relay forwards each connection to target. downstream copies the n-th one's answers.
func relay(t *testing.T, target string, downstream func(n int, client, server net.Conn)) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	t.Cleanup(func() { listener.Close(); running.Wait() })
	running.Go(func() {
		for n := 0; ; n++ {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := net.Dial("tcp", target)
			if err != nil {
				client.Close()
				continue
			}
			hangUp := func() { client.Close(); server.Close() }
			running.Go(func() { _, _ = io.Copy(server, client); hangUp() })
			running.Go(func() { downstream(n, client, server); hangUp() })
		}
	})
	return listener.Addr().String()
}
