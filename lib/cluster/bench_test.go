package cluster_test

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"runtime"
	"testing"

	"hexad/lib/bus"
	"hexad/lib/bus/rabbitmq"
	"hexad/lib/content"
	"hexad/lib/object/objecttest"
	"hexad/test/services"
)

// BenchmarkLocate measures the broadcast over the real broker. The servers answer
// from memory, so only the cost of asking is counted.
func BenchmarkLocate(b *testing.B) {
	for _, servers := range []int{6, 24, 60} {
		b.Run(fmt.Sprint(servers, "servers"), func(b *testing.B) {
			config := rabbitmq.Config{URLs: []string{services.RabbitMQ(b)}, Namespace: services.Namespace(b), Log: slog.New(slog.DiscardHandler)}
			c, _ := start(b, servers, func() bus.Bus {
				broker, err := rabbitmq.New(config)
				if err != nil {
					b.Fatal(err)
				}
				return broker
			})
			objecttest.Eventually(b, "all servers are heard", func() bool { return len(c.Servers()) == servers })
			locate := func(b *testing.B) {
				location, err := c.Locate(b.Context(), content.Sum(fmt.Append(nil, rand.Int())))
				if err != nil || len(location.Holdings) != servers {
					b.Errorf("found %d shards, error %v", len(location.Holdings), err)
				}
			}
			b.Run("alone", func(b *testing.B) {
				for b.Loop() {
					locate(b)
				}
			})
			b.Run("64callers", func(b *testing.B) {
				b.SetParallelism(max(64/runtime.GOMAXPROCS(0), 1))
				b.RunParallel(func(pb *testing.PB) {
					for pb.Next() {
						locate(b)
					}
				})
			})
		})
	}
}
