package disk

import (
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"runtime"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"hexad/lib/content"
	"hexad/lib/shard"
	"hexad/lib/shard/shardtest"
	"hexad/lib/vfs"
	"hexad/lib/vfs/faultfs"
)

var scale = flag.Int("shards", 1_000_000, "the larger number of shards in BenchmarkSmallShards")

func must(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// nth is a shard under another name.
func nth(s shardtest.Shard, n int) shardtest.Shard {
	s.Hash = content.Sum(binary.BigEndian.AppendUint64(nil, uint64(n)))
	return s
}

// share has so many workers do work(from) to work(to-1), and times them.
func share(b *testing.B, workers, from, to int, work func(n int) error) time.Duration {
	b.Helper()
	var taken atomic.Int64
	var group errgroup.Group
	start := time.Now()
	for range workers {
		group.Go(func() error {
			for n := from + int(taken.Add(1)) - 1; n < to; n = from + int(taken.Add(1)) - 1 {
				if err := work(n); err != nil {
					return err
				}
			}
			return nil
		})
	}
	must(b, group.Wait())
	return time.Since(start)
}

func serve(b *testing.B, store *Store, s shardtest.Shard, buf []byte) error {
	stream, err := store.Read(b.Context(), s.ID, 0, s.Stripes())
	if err != nil {
		return err
	}
	_, err = io.ReadFull(stream, buf[:len(s.Blocks)])
	return errors.Join(err, stream.Close())
}

func heapInUse() int64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func allocated(b *testing.B, root string) (bytes int64) {
	b.Helper()
	must(b, filepath.Walk(root, func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			bytes += info.Sys().(*syscall.Stat_t).Blocks * 512
		}
		return err
	}))
	return bytes
}

// BenchmarkSmallShards measures one data server that holds shards of 4 KiB objects.
// Run it with -benchtime 1x.
func BenchmarkSmallShards(b *testing.B) {
	for _, count := range []int{*scale / 10, *scale} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			counted, model := faultfs.Wrap(vfs.OS{}), shardtest.New(1, 0, small)
			config := Config{Roots: []string{b.TempDir()}, FS: counted, manual: true}
			// The runtime keeps what it has made for goroutines, which is not the store's.
			share(b, 256, 0, 256, func(int) error { time.Sleep(10 * time.Millisecond); return nil })
			base := heapInUse()
			store, err := Open(config)
			must(b, err)
			put := func(n int) error { return store.Put(b.Context(), nth(model, n).Info, model.Blocks) }
			sample := count / 20
			share(b, 256, 0, count-sample, put)
			syncs := counted.Count(faultfs.OpSync, faultfs.OpSyncDir)
			took := share(b, 32, count-sample, count, put)
			b.ReportMetric(float64(sample)/took.Seconds(), "puts/s")
			b.ReportMetric(float64(counted.Count(faultfs.OpSync, faultfs.OpSyncDir)-syncs)/float64(sample), "syncs/put")
			b.ReportMetric(float64(heapInUse()-base)/float64(count), "B/shard-written")
			b.ReportMetric(float64(allocated(b, config.Roots[0])*shard.Count)/float64(count*small), "disk/size")
			must(b, store.Close())

			start := time.Now()
			store, err = Open(config)
			must(b, err)
			defer store.Close()
			b.ReportMetric(time.Since(start).Seconds(), "s-to-start")
			b.ReportMetric(float64(heapInUse()-base)/float64(count), "B/shard-loaded")

			reads, buf := counted.Count(faultfs.OpRead), make([]byte, small)
			took = share(b, 1, 0, sample, func(n int) error { return serve(b, store, nth(model, n*20), buf) })
			b.ReportMetric(float64(sample)/took.Seconds(), "gets/s")
			b.ReportMetric(float64(counted.Count(faultfs.OpRead)-reads)/float64(sample), "reads/get")
			took = share(b, 1, 0, 20, func(n int) error {
				_, err := store.List(b.Context(), nth(model, n).ID, 1000)
				return err
			})
			b.ReportMetric(took.Seconds()*1000/20, "ms/page")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkNeedleOrFile is why every Put makes a needle. Sixteen clients write
// objects to six stores on one disk, as needles and as files, and read them back.
// Run it with -benchtime 1x.
func BenchmarkNeedleOrFile(b *testing.B) {
	for _, size := range []int64{small, 256 << 10, 1 << 20, shard.MaxRunStripes * shard.StripeSize} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			var puts, gets [2][]float64
			for range 3 {
				for kind := range 2 {
					put, get := objectRates(b, size, kind == 1)
					puts[kind], gets[kind] = append(puts[kind], put), append(gets[kind], get)
				}
			}
			median := func(rates []float64) float64 { slices.Sort(rates); return rates[1] }
			b.ReportMetric(median(puts[0]), "objects/s")
			b.ReportMetric(median(puts[0])/median(puts[1]), "put-needle/file")
			b.ReportMetric(median(gets[0])/median(gets[1]), "get-needle/file")
			b.ReportMetric(0, "ns/op")
		})
	}
}

func objectRates(b *testing.B, size int64, filesOnly bool) (puts, gets float64) {
	count := int(min(400, 100<<20/size))
	var stores [shard.Count]*Store
	var shards [shard.Count]shardtest.Shard
	for i := range stores {
		store, err := Open(Config{Roots: []string{b.TempDir()}, manual: true, filesOnly: filesOnly})
		must(b, err)
		defer store.Close()
		// As on a server that has been in use, the directories are there.
		for first := range store.set.disks[0].files.directories {
			must(b, store.set.disks[0].fs.Mkdir(store.set.disks[0].files.path(byte(first))))
			store.set.disks[0].files.directories[first].made.Store(true)
		}
		must(b, store.set.disks[0].fs.SyncDir(store.set.disks[0].path(objectsDir)))
		stores[i], shards[i] = store, shardtest.New(1, i, size)
	}
	writing := share(b, 16, 0, count, func(n int) error {
		var six errgroup.Group
		for i, store := range stores {
			six.Go(func() error { return nth(shards[i], n).Write(b.Context(), store) })
		}
		return six.Wait()
	})
	buf := make([]byte, shard.MaxRunSize)
	reading := share(b, 1, 0, count*shard.DataShards, func(n int) error {
		return serve(b, stores[n%shard.DataShards], nth(shards[n%shard.DataShards], n/shard.DataShards), buf)
	})
	return float64(count) / writing.Seconds(), float64(count) / reading.Seconds()
}
