package remote_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/google/uuid"

	"hexad/lib/shard"
)

// These measure the transport alone, client and server together, with no disk.

func concurrently(b *testing.B, call func() error) {
	for _, clients := range []int{1, 32} {
		b.Run(fmt.Sprintf("clients=%d", clients), func(b *testing.B) {
			b.ReportAllocs()
			var made atomic.Int64
			var running sync.WaitGroup
			for range clients {
				running.Go(func() {
					for made.Add(1) <= int64(b.N) {
						if err := call(); err != nil {
							b.Error(err)
							return
						}
					}
				})
			}
			running.Wait()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "calls/s")
		})
	}
}

// BenchmarkSmallRead fetches the same block as a frame and as a request.
func BenchmarkSmallRead(b *testing.B) {
	_, blocks := sample(1, 4096)
	store := across(b, script{read: func(context.Context, int64, int64) (io.ReadCloser, error) {
		return io.NopCloser(bytes.NewReader(blocks[0])), nil
	}})
	for way, count := range map[string]int64{"frame": 1, "request": 3} {
		b.Run(way, func(b *testing.B) {
			concurrently(b, func() error {
				stream, err := store.Read(b.Context(), shard.ID{}, 0, count)
				if err != nil {
					return err
				}
				defer stream.Close()
				_, err = io.Copy(io.Discard, stream)
				return err
			})
		})
	}
}

type sink struct{ shard.Store }

func (sink) Append(context.Context, uuid.UUID, shard.Position, []byte, bool) error { return nil }

func BenchmarkAppend(b *testing.B) {
	store, run := across(b, sink{}), make([]byte, shard.MaxRunSize/2)
	b.SetBytes(int64(len(run)))
	b.ReportAllocs()
	for b.Loop() {
		if err := store.Append(b.Context(), uuid.Nil, shard.Position{}, run, false); err != nil {
			b.Fatal(err)
		}
	}
}
