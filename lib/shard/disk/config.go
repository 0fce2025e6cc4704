package disk

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"time"

	"hexad/lib/vfs"
)

// Defaults and limits of Config.
const (
	DefaultVolumeSize = 1 << 30
	MinVolumeSize     = 1 << 20
	MaxVolumeSize     = 32 << 30
	DefaultGrace      = time.Hour
	DefaultTempIdle   = time.Hour
	DefaultGarbageAge = 7 * 24 * time.Hour

	maxRoots = 256
)

// Config describes a Store. Only Roots is required.
type Config struct {
	Roots      []string      // one directory for each disk; created if missing
	Address    string        // where the server is reached, for shard.NewServerID
	Capacity   int64         // most bytes to use on each disk; 0 for no limit
	VolumeSize int64         // size at which a volume is left for a new one
	Grace      time.Duration // how old a mark must be before Purge honours it
	TempIdle   time.Duration // how long an idle temp that is not resumable is kept
	GarbageAge time.Duration // how long set-aside shards are kept
	FS         vfs.FS        // nil for the operating system's
	Log        *slog.Logger  // nil for silence

	manual    bool // nothing runs in the background, so that tests can count calls
	filesOnly bool // no needles, for the benchmark that compares the two
}

func (c Config) complete() (Config, error) {
	c.VolumeSize = cmp.Or(c.VolumeSize, DefaultVolumeSize)
	c.Grace = cmp.Or(c.Grace, DefaultGrace)
	c.TempIdle = cmp.Or(c.TempIdle, DefaultTempIdle)
	c.GarbageAge = cmp.Or(c.GarbageAge, DefaultGarbageAge)
	if c.FS == nil {
		c.FS = vfs.OS{}
	}
	if c.Log == nil {
		c.Log = slog.New(slog.DiscardHandler)
	}
	switch {
	case len(c.Roots) == 0:
		return c, errors.New("STORAGE_ROOT names no directory")
	case len(c.Roots) > maxRoots:
		return c, fmt.Errorf("STORAGE_ROOT names %d directories, and the limit is %d", len(c.Roots), maxRoots)
	case c.Capacity < 0:
		return c, fmt.Errorf("CAPACITY is %d, and cannot be negative", c.Capacity)
	case c.VolumeSize < MinVolumeSize || c.VolumeSize > MaxVolumeSize:
		return c, fmt.Errorf("VOLUME_SIZE is %d bytes, and must be from 1 MiB to 32 GiB", c.VolumeSize)
	case c.Grace < 0 || c.TempIdle < 0 || c.GarbageAge < 0:
		return c, errors.New("GC_GRACE and the other periods cannot be negative")
	}
	seen := make(map[string]bool)
	for _, root := range c.Roots {
		if root == "" || seen[filepath.Clean(root)] {
			return c, fmt.Errorf("STORAGE_ROOT has an empty or repeated directory: %q", root)
		}
		seen[filepath.Clean(root)] = true
	}
	return c, nil
}
