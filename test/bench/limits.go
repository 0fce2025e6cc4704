package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"hexad/lib/erasure"
	"hexad/lib/shard"
	"hexad/lib/vfs"
	"hexad/test/harness"
)

// limits is what the machine can do with no store in the way.
type limits struct {
	sha, encode, loopback, disk float64 // MiB a second
	syncs, roundTrips           float64 // a second, one after another
}

// repeat returns how many times a second step runs, over about a second.
func repeat(step func() error) (float64, error) {
	start, n := time.Now(), 0
	for ; time.Since(start) < time.Second; n++ {
		if err := step(); err != nil {
			return 0, err
		}
	}
	return float64(n) / time.Since(start).Seconds(), nil
}

func measureLimits(dir string) (l limits, err error) {
	mebibyte := harness.Random(1, 1<<20)
	codec, err := erasure.New()
	if err != nil {
		return l, err
	}
	var errs [6]error
	l.sha, errs[0] = repeat(func() error { sha256.Sum256(mebibyte); return nil })
	l.encode, errs[1] = repeat(func() error {
		run, err := codec.Encode(&erasure.State{}, mebibyte)
		run.Release()
		return err
	})
	l.loopback, errs[2] = exchange(mebibyte)
	l.roundTrips, errs[3] = exchange(mebibyte[:4096])
	l.disk, errs[4] = appendSynced(dir, mebibyte, 256)
	l.disk *= 256
	l.syncs, errs[5] = appendSynced(dir, mebibyte[:4096], 1)
	return l, errors.Join(errs[:]...)
}

// exchange returns how many times a second data crosses loopback and is answered.
func exchange(data []byte) (float64, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	near, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		return 0, err
	}
	defer near.Close()
	far, err := listener.Accept()
	if err != nil {
		return 0, err
	}
	go func() {
		defer far.Close()
		for got, err := make([]byte, len(data)), error(nil); err == nil; {
			if _, err = io.ReadFull(far, got); err == nil {
				_, err = far.Write(got[:1])
			}
		}
	}()
	answer := make([]byte, 1)
	return repeat(func() error {
		if _, err := near.Write(data); err != nil {
			return err
		}
		_, err := near.Read(answer)
		return err
	})
}

// appendSynced returns how many times a second a file can grow by so many copies
// of data, and be synced.
func appendSynced(dir string, data []byte, copies int) (float64, error) {
	path := filepath.Join(dir, "limit")
	file, err := vfs.OS{}.Create(path)
	if err != nil {
		return 0, err
	}
	var size int64
	rate, err := repeat(func() error {
		for range copies {
			if _, err := file.WriteAt(data, size); err != nil {
				return err
			}
			if copies > 1 {
				file.StartWriteback(size, int64(len(data)))
			}
			size += int64(len(data))
		}
		return file.Sync()
	})
	return rate, errors.Join(err, file.Close(), os.Remove(path))
}

// bound is the lowest limit on a row's rate, and its name.
func (l limits) bound(r row) (float64, string) {
	switch {
	case r.large() && r.method == http.MethodPut:
		return l.disk * shard.DataShards / shard.Count, "disk, with parity"
	case r.large():
		return l.loopback, "loopback"
	case r.method == http.MethodGet:
		return l.roundTrips, "round trips"
	}
	// Shards are synced, and then the version. Concurrent clients can share both.
	if synced := l.syncs / 2 * float64(r.clients); synced < l.roundTrips {
		return synced, "two syncs in turn"
	}
	return l.roundTrips, "round trips"
}

func (l limits) print(w io.Writer) {
	fmt.Fprintf(w, `| limit of this machine (%d cores) | |
|---|--:|
| SHA-256, one core | %.0f MiB/s |
| encoding with checksums, one core | %.0f MiB/s |
| loopback, one connection | %.0f MiB/s |
| loopback round trips of 4 KiB | %.0f/s |
| synced writing | %.0f MiB/s |
| synced appends of 4 KiB | %.0f/s |

`, runtime.NumCPU(), l.sha, l.encode, l.loopback, l.roundTrips, l.disk, l.syncs)
}
