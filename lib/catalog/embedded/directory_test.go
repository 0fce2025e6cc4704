package embedded

import (
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"hexad/internal/slot"
	. "hexad/lib/catalog/catalogtest"
)

func TestATableThatCannotBeReadIsNotTriedWithoutPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const watched = 10 * time.Second
		const most = 2 * int64(watched/retryPause)
		files := flushed(t, "a")

		// The fake clock stands still while anything spins, so the table is given back after too many tries.
		var tries atomic.Int64
		failing := errorfs.Wrap(files, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind == errorfs.OpOpen && strings.HasSuffix(op.Path, ".sst") && tries.Add(1) <= most {
				return errorfs.ErrInjected
			}
			return nil
		}))
		db, err := directory{failing, "catalog"}.open(slog.New(slog.DiscardHandler), func(error) {})
		Check(t, err)
		time.Sleep(watched)
		if n := tries.Load(); n < 2 || n > most {
			t.Errorf("the table was tried %d times in %s", n, watched)
		}
		Check(t, db.Close())
	})
}

// flushed returns the files of a closed catalog that has a table for each name.
func flushed(t *testing.T, names ...string) *vfs.MemFS {
	t.Helper()
	files := vfs.NewMem()
	c := openOn(t, files)
	for _, name := range names {
		Commit(t, c, Object(name, "1"))
		Check(t, c.db.Flush())
	}
	Check(t, c.Close())
	return files
}

func TestEveryFlippedByteOfTheManifestIsFound(t *testing.T) {
	Check(t, CheckManifest(vfs.NewMem(), "catalog"))
	files := flushed(t, "a", "b")
	Check(t, CheckManifest(files, "catalog"))
	found, err := pebble.Peek("catalog", files)
	Check(t, err)
	data, err := files.UnsafeGetFileDataBuffer(found.ManifestFilename)
	Check(t, err)
	for i := range data {
		for _, mask := range []byte{0x01, 0x04, 0x80} {
			data[i] ^= mask
			if err := CheckManifest(files, "catalog"); !errors.Is(err, slot.ErrBehind) {
				t.Errorf("byte %d of %d, flipped by %#x: %v", i, len(data), mask, err)
			}
			data[i] ^= mask
		}
	}
}

func TestACatalogThatCannotGiveItsIDDoesNotOpen(t *testing.T) {
	files := vfs.NewMem()
	c := openOn(t, files)
	Check(t, c.db.Flush())
	Check(t, c.AdoptClusterID(t.Context(), "alone in its table"))
	Check(t, c.db.Flush())
	// The other keys that are read at the start must not lead to that table.
	b := change{batch: c.db.NewBatch()}
	b.setLevel(c.Level())
	b.set([]byte(counterKey), []byte("1"))
	Check(t, b.batch.Commit(pebble.Sync))
	Check(t, c.Close())
	names, err := files.List("catalog")
	Check(t, err)
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return !strings.HasSuffix(name, ".sst") }) {
		data, err := files.UnsafeGetFileDataBuffer(files.PathJoin("catalog", name))
		Check(t, err)
		data[10] ^= 1
	}
	if c, err = OpenOn(files, "catalog", nil); !errors.Is(err, slot.ErrBehind) {
		t.Errorf("opening it: %v", err)
	}
	if c != nil {
		Check(t, c.Close())
	}
}
