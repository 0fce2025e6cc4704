package simulation

import (
	"math/rand/v2"
	"path"
	"slices"
	"strings"

	pebblevfs "github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

const (
	catalogAddress = "catalog"
	catalogDir     = "/hexad/catalog"
)

// catalogDrive is the disk that holds the catalog. When a process dies the drive goes on with
// a copy of the files, since Pebble would end the real process if its calls began to fail.
type catalogDrive struct {
	files     *pebblevfs.MemFS
	snapshots []*pebblevfs.MemFS
	trace     *trace
}

func (c *catalogDrive) mount(l *life) pebblevfs.FS {
	return errorfs.Wrap(c.files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		switch op.Kind {
		case errorfs.OpFileSync, errorfs.OpFileSyncData:
			l.diskCall(catalogAddress, "sync", op.Path)
		case errorfs.OpFileWrite, errorfs.OpCreate, errorfs.OpRename, errorfs.OpRemove, errorfs.OpRemoveAll:
			l.diskCall(catalogAddress, "write", op.Path)
		}
		return nil
	}))
}

// copyFiles returns the files as they are now, synced or not.
func (c *catalogDrive) copyFiles() *pebblevfs.MemFS {
	// A crash that spares every unsynced write also brings back the names whose removal was not synced.
	copied := c.files.CrashClone(pebblevfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: rand.New(rand.NewPCG(0, 0))})
	var prune func(dir string)
	prune = func(dir string) {
		names, _ := copied.List(dir) // a file has none
		for _, name := range names {
			name = path.Join(dir, name)
			if info, err := c.files.Stat(name); err != nil {
				c.trace.must("copying the catalog", copied.RemoveAll(name))
			} else if info.IsDir() {
				prune(name)
			}
		}
	}
	prune("/")
	return copied
}

func (c *catalogDrive) losePower(random *rand.Rand, torn bool) {
	config := pebblevfs.CrashCloneCfg{RNG: random}
	if torn {
		config.UnsyncedDataPercent = 50
	}
	c.files = c.files.CrashClone(config)
}

// snapshot keeps what a virtual machine's snapshot would, for a later rollback.
func (c *catalogDrive) snapshot(random *rand.Rand) {
	if c.snapshots = append(c.snapshots, c.copyFiles()); len(c.snapshots) > 4 {
		i := random.IntN(len(c.snapshots))
		c.snapshots = slices.Delete(c.snapshots, i, i+1)
	}
}

// named lists the catalog's files that have bytes, and this in their names.
func (c *catalogDrive) named(part string) []string {
	names, _ := c.files.List(catalogDir) // it may have been lost
	slices.Sort(names)
	var found []string
	for _, name := range names {
		if info, err := c.files.Stat(path.Join(catalogDir, name)); err == nil && info.Size() > 0 && strings.Contains(name, part) {
			found = append(found, path.Join(catalogDir, name))
		}
	}
	return found
}

// damage does one harm to the catalog of a process that is not running.
func (c *catalogDrive) damage(random *rand.Rand) {
	switch random.IntN(5) {
	case 0:
		c.lose()
	case 1:
		if len(c.snapshots) > 0 {
			c.files = pick(random, c.snapshots...)
			c.files = c.copyFiles()
			c.trace.fault("catalog-rolled-back", "")
		}
	case 2:
		logs := c.named(".log")
		for _, name := range logs {
			c.trace.must("removing the catalog's log", c.files.Remove(name))
		}
		if len(logs) > 0 {
			c.trace.fault("catalog-without-log", "")
		}
	default:
		names := c.named(pick(random, ".sst", ".sst", ".log", "MANIFEST", ""))
		// Pebble holds a mutex through the pause that follows a failed compaction: see newTrouble.
		names = slices.DeleteFunc(names, func(name string) bool { return !*exact && strings.HasSuffix(name, ".sst") })
		if len(names) > 0 {
			c.rot(random, pick(random, names...))
		}
	}
}

func (c *catalogDrive) lose() {
	c.files = pebblevfs.NewCrashableMem()
	c.trace.fault("catalog-lost", "")
}

func (c *catalogDrive) rot(random *rand.Rand, name string) {
	file, err := c.files.OpenReadWrite(name, pebblevfs.WriteCategoryUnspecified)
	c.trace.must("opening "+name, err)
	defer file.Close()
	info, err := file.Stat()
	c.trace.must("measuring "+name, err)
	if flip(random, file, info.Size()) {
		c.trace.must("syncing "+name, file.Sync())
		c.trace.fault("catalog-rotten", "%s", name)
	}
}
