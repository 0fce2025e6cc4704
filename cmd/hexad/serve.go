package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"

	"github.com/alecthomas/kong"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/gofrs/flock"

	"hexad/apiServer/assembly"
	"hexad/dataServer/presence"
	"hexad/internal/environment"
	"hexad/internal/node/lone"
	"hexad/internal/process"
	"hexad/internal/serverconfig"
	"hexad/lib/backup"
	"hexad/lib/bus/local"
	"hexad/lib/catalog/embedded"
	"hexad/lib/cluster"
	"hexad/lib/shard"
	"hexad/lib/shard/disk"
)

type serveCommand struct {
	Dir        string            `env:"HEXAD_DIR" default:"hexad-data" placeholder:"DIR" help:"Where the catalog is kept, and the shards unless --disks is given (default: ${default})."`
	Listen     string            `aliases:"listen-address" env:"LISTEN_ADDRESS" default:"127.0.0.1:12345" help:"Address to listen on."`
	Disks      []string          `aliases:"storage-root" env:"STORAGE_ROOT" placeholder:"DIR" help:"Six or more directories, one on each disk, in place of DIR/data/1 to 6."`
	Capacity   serverconfig.Size `env:"CAPACITY" placeholder:"SIZE" help:"Most bytes to use on each disk."`
	VolumeSize serverconfig.Size `env:"VOLUME_SIZE" placeholder:"SIZE" help:"Size at which a volume is sealed."`
	Rebuild    bool              `name:"rebuild-catalog" env:"REBUILD_CATALOG" default:"true" negatable:"" help:"Whether a catalog that is missing, behind or damaged is rebuilt without waiting for hexad restore."`

	Settings assembly.Settings `embed:""`
}

// Run is the cluster in one process: the same API server, on an in-process bus, an
// embedded catalog, and one data server for each disk.
func (c *serveCommand) Run(ctx context.Context, cli *kong.Context) (err error) {
	log, err := c.Settings.Logging.Logger(cli.Stderr)
	if err != nil {
		return err
	}
	environment.Log(cli, log)
	if err := c.Settings.Check(log, c.Listen); err != nil {
		return err
	}
	if c.Settings.Survive != string(cluster.DomainServer) {
		return fmt.Errorf("SURVIVE is %s, but one process has only one %[1]s; leave it unset", c.Settings.Survive)
	}
	roots, err := c.roots()
	if err != nil {
		return err
	}
	defer process.TuneRuntime(len(roots) + 1)() // the catalog syncs too
	lock, err := lockDirectory(c.Dir)
	if err != nil {
		return err
	}
	defer lock.Close()

	disks, err := c.openDisks(roots, log)
	defer func() {
		for _, store := range disks {
			err = errors.Join(err, store.Close())
		}
	}()
	if err != nil {
		return err
	}

	names, aside, err := c.openCatalog(ctx, disks, log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, names.Close()) }()
	var rebuilt func(*backup.Restored)
	if c.Rebuild {
		rebuilt = func(restored *backup.Restored) { tellRebuilt(cli.Stdout, restored, aside) }
	}

	hub := local.NewHub()
	present, leave := context.WithCancel(context.WithoutCancel(ctx))
	var voices sync.WaitGroup
	defer voices.Wait()
	defer leave()
	for address, store := range disks {
		voices.Go(func() {
			presence.Run(present, presence.Config{Bus: hub.Connect(), Store: store, Address: address, Log: log})
		})
	}
	return assembly.Run(ctx, assembly.Config{
		Settings: &c.Settings, Address: c.Listen, Bus: hub.Connect(), Catalog: names, Expect: len(disks), Alone: true, Rebuilt: rebuilt, Log: log,
		Dial: func(address string) shard.Store {
			if store, ok := disks[address]; ok {
				return store
			}
			return nil
		},
		Listening: func(native, s3 string) { c.greet(cli.Stdout, native, s3) },
	})
}

func (c *serveCommand) roots() ([]string, error) {
	if len(c.Disks) >= shard.Count {
		return c.Disks, nil
	}
	if len(c.Disks) > 0 {
		return nil, fmt.Errorf("--disks (STORAGE_ROOT) names %d directories, and needs at least %d: one for each shard", len(c.Disks), shard.Count)
	}
	roots := make([]string, shard.Count)
	for i := range roots {
		roots[i] = filepath.Join(c.Dir, "data", strconv.Itoa(i+1))
	}
	return roots, nil
}

func lockDirectory(dir string) (*flock.Flock, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("--dir (HEXAD_DIR): %w", err)
	}
	lock := flock.New(filepath.Join(dir, "lock"))
	locked, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("locking %s: %w", dir, err)
	}
	if !locked {
		return nil, fmt.Errorf("%s is in use by another hexad serve; stop that one, or choose another --dir", dir)
	}
	return lock, nil
}

// openDisks returns the data servers by address. A disk that cannot be opened is
// left out, since surviving that is what the others are for. Whatever the error,
// the caller closes what is returned.
func (c *serveCommand) openDisks(roots []string, log *slog.Logger) (map[string]*disk.Store, error) {
	disks := map[string]*disk.Store{}
	var failures []error
	for i, root := range roots {
		address := "disk:" + strconv.Itoa(i+1)
		store, err := disk.Open(disk.Config{
			Roots: []string{root}, Address: address, Capacity: int64(c.Capacity), VolumeSize: int64(c.VolumeSize),
			Grace: c.Settings.Collection.Grace, Log: log.With("server", address),
		})
		if err != nil {
			failures = append(failures, err)
			continue
		}
		disks[address] = store
	}
	if len(disks) < shard.DataShards {
		return disks, errors.Join(failures...)
	}
	for _, err := range failures {
		log.Error("carrying on without a disk; mend it and restart", "error", err)
	}
	return disks, nil
}

func (c *serveCommand) openCatalog(ctx context.Context, disks map[string]*disk.Store, log *slog.Logger) (names *embedded.Catalog, aside string, err error) {
	dir := filepath.Join(c.Dir, "catalog")
	// A link must go on leading to the catalog's disk when the directory is set aside.
	if target, err := filepath.EvalSymlinks(dir); err == nil {
		dir = target
	}
	var stores []shard.Store
	for _, store := range disks {
		stores = append(stores, store)
	}
	return lone.OpenCatalog(ctx, vfs.Default, dir, stores, log)
}

func tellRebuilt(out io.Writer, restored *backup.Restored, aside string) {
	from := fmt.Sprintf("%d changes in the journal", restored.Journal.Changes)
	if restored.Backup != nil {
		from = fmt.Sprintf("a backup of %d versions and %s", restored.Backup.Versions, from)
	}
	if aside = cmp.Or(restored.Journal.Aside, aside); aside == "" {
		fmt.Fprintf(out, "The catalog was missing. Hexad has rebuilt the catalog from %s, with every acknowledged change.\n", from)
		return
	}
	fmt.Fprintf(out, "The catalog was behind or damaged, and is set aside as %s. Hexad has rebuilt the catalog from %s, with every acknowledged change.\n", aside, from)
}

func (c *serveCommand) greet(out io.Writer, native, s3 string) {
	fmt.Fprintf(out, "Hexad is serving %s from %s\n", native, c.Dir)
	if s3 != "" {
		fmt.Fprintf(out, "S3 clients can use %s\n", s3)
	}
	// A wildcard is not an address to connect to.
	native = strings.NewReplacer("//[::]:", "//127.0.0.1:", "//0.0.0.0:", "//127.0.0.1:").Replace(native)
	fmt.Fprintf(out, `Open it in a browser, or try:
  curl -X PUT --data-binary 'this is object test3' -H 'Digest: SHA-256=GYqqAdFPt+CScnUDc0/Gcu3kwcWmOADKNYpiZtdbgsM=' %[1]s/objects/test3
  curl %[1]s/objects/test3
`, native)
}
