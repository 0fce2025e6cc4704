package disk

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"hexad/lib/vfs"
)

const garbageTime = "20060102T150405Z"

// garbage is where a disk keeps damaged shards for a while, in case an operator
// wants what is left of them: garbage/<time>-<key>-<random>.
type garbage struct {
	fs    vfs.FS
	dir   string
	space *space

	mu    sync.Mutex
	bytes int64
}

func (g *garbage) account(bytes int64) {
	g.bytes += bytes
	g.space.used.Add(bytes)
}

// take runs put, which makes a file of the given size at the path it is given.
func (g *garbage) take(label string, size int64, put func(path string) error) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	// Operators may have removed the directory to empty it.
	if err := g.fs.Mkdir(g.dir); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := put(filepath.Join(g.dir, time.Now().UTC().Format(garbageTime)+"-"+label+"-"+rand.Text()[:8])); err != nil {
		return err
	}
	g.account(size)
	return nil
}

func (g *garbage) move(from string, k key, size int64) error {
	return g.take(k.String(), size, func(path string) error {
		if err := g.fs.Rename(from, path); err != nil {
			return err
		}
		_ = g.fs.SyncDir(g.dir) // it has moved either way
		return nil
	})
}

// expire removes what was set aside before a given time, and measures the rest.
func (g *garbage) expire(before time.Time) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	names, err := g.fs.List(g.dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	var kept int64
	for _, name := range names {
		stamp, _, _ := strings.Cut(name, "-")
		if when, err := time.Parse(garbageTime, stamp); err == nil && when.Before(before) {
			if err := vfs.RemoveIfExists(g.fs, filepath.Join(g.dir, name)); err != nil {
				return err
			}
		} else if info, err := g.fs.Stat(filepath.Join(g.dir, name)); err == nil {
			kept += info.Size()
		}
	}
	g.account(kept - g.bytes)
	return nil
}
