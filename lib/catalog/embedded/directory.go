package embedded

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/record"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/time/rate"

	"hexad/internal/slot"
	"hexad/lib/catalog"
)

// verifyLimit is the most bytes of tables that are read through before the catalog is used. In a
// larger one, damage is found by the reads that meet it, and at the latest by the next backup.
const verifyLimit = 1 << 30

// retryPause follows each failure of Pebble's work in the background.
const retryPause = 100 * time.Millisecond

// directory is where a catalog's files are.
type directory struct {
	fs   vfs.FS
	path string
}

func options(fs vfs.FS, log *slog.Logger) *pebble.Options {
	options := &pebble.Options{
		FS:                    fs,
		Logger:                pebbleLog{log},
		FormatMajorVersion:    pebble.FormatTableFormatV6,
		CacheSize:             16 << 20, // memtables are counted against it
		MemTableSize:          4 << 20,
		L0StopWritesThreshold: 24,
		MaxOpenFiles:          256,
	}
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10) // the other levels inherit it
	return options
}

func (d directory) open(log *slog.Logger, damaged func(error)) (*pebble.DB, error) {
	var running, reported atomic.Bool
	failures := rate.Sometimes{Interval: time.Minute}
	options := options(d.fs, log)
	options.EventListener = &pebble.EventListener{
		// By default damage ends the process. This way it fails only the reads that meet it.
		DataCorruption: func(info pebble.DataCorruptionInfo) {
			if !reported.Swap(true) {
				log.Error("a file of the catalog is damaged", "path", info.Path, "error", info.Details)
			}
			damaged(fmt.Errorf("%s is damaged", info.Path))
		},
		// Pebble repeats at once what has failed, so a damaged table would take a core and fill the log.
		BackgroundError: func(err error) {
			failures.Do(func() { log.Error("catalog storage", "error", err.Error()) })
			time.Sleep(retryPause)
		},
		// Pebble would crash next, without saying why.
		WALCreated: func(info pebble.WALCreateInfo) {
			if info.Err != nil && running.Load() {
				pebbleLog{log}.Fatalf("%v", info.Err)
			}
		},
	}
	db, err := pebble.Open(d.path, options)
	running.Store(err == nil)
	return db, blame(err)
}

// blame marks as slot.ErrBehind a failure that lies in what the files hold, and not in where they are
// or who asks: only then would a rebuild help.
func blame(err error) error {
	var errno syscall.Errno
	switch {
	case err == nil, errors.Is(err, catalog.ErrFormat), errors.Is(err, fs.ErrPermission):
		return err
	case errors.As(err, &errno) && errno != syscall.ENOENT && errno != syscall.EIO:
		return err
	}
	return damageError{err}
}

type damageError struct{ error }

func (e damageError) Unwrap() []error { return []error{e.error, slot.ErrBehind} }

// verify checks every block of every table.
func (d directory) verify(ctx context.Context, db *pebble.DB, log *slog.Logger) error {
	levels, err := db.SSTables()
	if err != nil {
		return err
	}
	var size uint64
	tables := slices.Concat(levels...)
	for i := range tables {
		size += tables[i].Size
	}
	if size > verifyLimit {
		return nil
	}
	options := options(d.fs, log)
	options.EnsureDefaults()
	for i := range tables {
		name := d.fs.PathJoin(d.path, tables[i].BackingSSTNum.String()+".sst")
		// Pebble has seen that each was there, so one that has gone since was compacted.
		if err := d.verifyTable(ctx, name, options); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%s is damaged: %w", name, err)
		}
	}
	return nil
}

func (d directory) verifyTable(ctx context.Context, name string, options *pebble.Options) error {
	file, err := d.fs.Open(name)
	if err != nil {
		return err
	}
	readable, err := sstable.NewSimpleReadable(file)
	if err != nil {
		return errors.Join(err, file.Close())
	}
	table, err := sstable.NewReader(ctx, readable, options.MakeReaderOptions())
	if err != nil {
		return errors.Join(err, readable.Close())
	}
	return errors.Join(table.ValidateBlockChecksums(), table.Close())
}

// CheckManifest is slot.ErrBehind if the list of tables of a catalog that is not open cannot be read to its
// end. Pebble would take the damage for the end, and lose the later tables without a word. The counter
// does not show that, since it is in the log. It is for Hexad's own packages.
func CheckManifest(fs vfs.FS, dir string) error {
	found, err := pebble.Peek(dir, fs)
	if err != nil || !found.Exists {
		return nil // opening the catalog says what is wrong, or creates it
	}
	file, err := fs.Open(found.ManifestFilename)
	if err != nil {
		return blame(err)
	}
	defer file.Close()
	for records := record.NewReader(file, 0); ; {
		edit, err := records.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			_, err = io.Copy(io.Discard, edit)
		}
		if err != nil {
			return blame(fmt.Errorf("reading %s: %w", found.ManifestFilename, err))
		}
	}
}

// MoveAside empties a catalog's directory, which must not be open, and says where its files are now.
// Those that were moved aside earlier are removed. It is for Hexad's own packages.
func MoveAside(fs vfs.FS, dir string) (where string, err error) {
	return directory{fs, dir}.moveAside()
}

func (d directory) moveAside() (where string, err error) {
	where = d.path + ".aside"
	if err := d.fs.RemoveAll(where); err != nil {
		return "", err
	}
	if d.fs.Rename(d.path, where) == nil {
		return where, d.sync(d.fs.PathDir(d.path))
	}
	// A mount point cannot be renamed.
	where = d.fs.PathJoin(d.path, "aside")
	if err := errors.Join(d.fs.RemoveAll(where), d.fs.MkdirAll(where, 0o700)); err != nil {
		return "", err
	}
	return where, d.eachFile(func(name string) error { return d.fs.Rename(d.fs.PathJoin(d.path, name), d.fs.PathJoin(where, name)) })
}

func (d directory) clear() error {
	return d.eachFile(func(name string) error { return d.fs.Remove(d.fs.PathJoin(d.path, name)) })
}

func (d directory) eachFile(takeAway func(name string) error) error {
	names, err := d.fs.List(d.path)
	for _, name := range names {
		if info, statErr := d.fs.Stat(d.fs.PathJoin(d.path, name)); err == nil && statErr == nil && !info.IsDir() {
			err = takeAway(name)
		}
	}
	return errors.Join(err, d.sync(d.path))
}

func (d directory) sync(path string) error {
	dir, err := d.fs.OpenDir(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

type pebbleLog struct{ log *slog.Logger }

func (p pebbleLog) Infof(format string, args ...any) {
	p.log.Debug("catalog storage", "detail", fmt.Sprintf(format, args...))
}

func (p pebbleLog) Errorf(format string, args ...any) {
	p.log.Error("catalog storage", "error", fmt.Sprintf(format, args...))
}

// Fatalf must not return, and a panic would be caught by the HTTP server.
func (p pebbleLog) Fatalf(format string, args ...any) {
	p.log.Error("stopping, because the catalog's disk failed or is full", "error", fmt.Sprintf(format, args...))
	os.Exit(1)
}
