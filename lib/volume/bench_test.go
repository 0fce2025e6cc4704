package volume

import (
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"hexad/lib/vfs"
)

// shardOf4KiB is about the size of one shard of a 4 KiB object, with its trailer.
const shardOf4KiB = 1102

func realVolume(b *testing.B) (*Volume, Config) {
	dir := b.TempDir()
	config := Config{FS: vfs.OS{}, Paths: PathsIn(dir, dir, 1)}
	v, err := Create(config)
	check(b, err)
	b.Cleanup(func() { v.Close() })
	return v, config
}

func keyNumber(i int) uint64 { return rand.NewPCG(uint64(i), 7).Uint64() }

func fill(b *testing.B, v *Volume, count int) {
	data, batch := [][]byte{[]byte(noise(1, shardOf4KiB))}, make([]Needle, 0, 10000)
	for i := range count {
		if batch = append(batch, Needle{Key: keyNumber(i), Data: data}); len(batch) == cap(batch) || i == count-1 {
			check(b, v.Append(b.Context(), batch...))
			batch = batch[:0]
		}
	}
}

func heapInUse() float64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkOpen times start-up, and reports memory and disk for each needle.
func BenchmarkOpen(b *testing.B) {
	for _, count := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			v, config := realVolume(b)
			fill(b, v, count)
			check(b, v.Close())
			for b.Loop() {
				v, err := Open(b.Context(), config)
				check(b, err)
				check(b, v.Close())
			}
			before := heapInUse()
			opened, err := Open(b.Context(), config)
			check(b, err)
			b.ReportMetric((heapInUse()-before)/float64(count), "memory-B/needle")
			check(b, opened.Close())

			var blocks int64
			for _, name := range []string{config.Paths.Data, config.Paths.Index} {
				info, err := os.Stat(name)
				check(b, err)
				blocks += info.Sys().(*syscall.Stat_t).Blocks
			}
			b.ReportMetric(float64(6*blocks*512)/float64(count*4096), "disk/object")
		})
	}
}

// BenchmarkAppend reports how many appends share a sync.
func BenchmarkAppend(b *testing.B) {
	for _, writers := range []int{1, 32} {
		b.Run(fmt.Sprint(writers, "-writers"), func(b *testing.B) {
			v, _ := realVolume(b)
			data := [][]byte{[]byte(noise(1, shardOf4KiB))}
			var next atomic.Int64
			var work sync.WaitGroup
			b.ReportAllocs()
			b.ResetTimer()
			for range writers {
				work.Go(func() {
					for i := int(next.Add(1)); i <= b.N; i = int(next.Add(1)) {
						if err := v.Append(b.Context(), Needle{Key: keyNumber(i), Data: data}); err != nil {
							b.Error(err)
							return
						}
					}
				})
			}
			work.Wait()
			b.ReportMetric(float64(v.Stats().Syncs)/float64(b.N), "syncs/write")
		})
	}
}

// BenchmarkSixVolumes is the disk's share of one client's small PUT.
func BenchmarkSixVolumes(b *testing.B) {
	volumes := make([]*Volume, 6)
	for i := range volumes {
		volumes[i], _ = realVolume(b)
	}
	data := [][]byte{[]byte(noise(1, shardOf4KiB))}
	for i := 0; b.Loop(); i++ {
		var work sync.WaitGroup
		for _, v := range volumes {
			work.Go(func() {
				if err := v.Append(b.Context(), Needle{Key: keyNumber(i), Data: data}); err != nil {
					b.Error(err)
				}
			})
		}
		work.Wait()
	}
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "PUT/s")
}

func BenchmarkRead(b *testing.B) {
	const count = 100_000
	v, _ := realVolume(b)
	fill(b, v, count)
	b.Run("present", func(b *testing.B) {
		b.ReportAllocs()
		for i := 0; b.Loop(); i++ {
			found, err := v.Read(keyNumber(i % count))
			if err != nil {
				b.Fatal(err)
			}
			found.Release()
		}
	})
	b.Run("absent", func(b *testing.B) {
		for i := count; b.Loop(); i++ {
			if _, err := v.Lookup(keyNumber(i)); err == nil {
				b.Fatal("found a key that was never stored")
			}
		}
	})
}
