package disk

import (
	"testing"
	"time"

	"go.uber.org/goleak"

	"hexad/internal/tails/tailstest"
	"hexad/lib/shard"
	"hexad/lib/shard/shardtest"
	"hexad/lib/vfs/faultfs"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestContract(t *testing.T) {
	run := func(name string, config func(*testing.T) Config) {
		t.Run(name, func(t *testing.T) {
			open := func(t *testing.T, grace time.Duration) shard.Store {
				c := config(t)
				c.Grace = grace
				s, err := Open(c)
				if err != nil {
					t.Fatal(err)
				}
				t.Cleanup(func() {
					if err := s.Close(); err != nil {
						t.Error(err)
					}
				})
				return s
			}
			shardtest.Run(t, open)
			t.Run("Journal", func(t *testing.T) {
				tailstest.Run(t, func(t *testing.T) shard.Store { return open(t, time.Nanosecond) })
			})
		})
	}
	run("OneRealDisk", func(t *testing.T) Config { return Config{Roots: []string{t.TempDir()}, Capacity: 1 << 30} })
	run("ThreeDisks", func(*testing.T) Config {
		return Config{Roots: []string{"/a", "/b", "/c"}, FS: faultfs.NewMemory(), VolumeSize: MinVolumeSize}
	})
}
