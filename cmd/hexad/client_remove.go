package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"

	"github.com/alecthomas/kong"
	"github.com/dustin/go-humanize/english"
	"golang.org/x/sync/errgroup"

	"hexad/lib/client"
	"hexad/lib/printable"
)

type removeCommand struct {
	Names []string `arg:"" name:"name" complete:"objects" help:"Objects, or with -r folders."`

	Recursive bool        `short:"r" xor:"scope" help:"Take each name for a folder, and delete all that is in it."`
	Version   versionFlag `xor:"scope,depth" placeholder:"N" help:"Remove this one version for good."`
	Purge     bool        `xor:"depth" help:"Remove every version for good."`
	DryRun    bool        `help:"Say what would go, and leave it."`
	Parallel  int         `short:"j" env:"HEXAD_PARALLEL" default:"8" placeholder:"N" help:"Names under way at once (default: ${default})."`
	Quiet     bool        `short:"q" help:"Print only errors."`
	connection
}

func (*removeCommand) Help() string {
	return `Deleting only hides a name behind a marker. Its versions stay readable, and take up space, until they are removed for good.

  hexad rm report.pdf                 can be undone: see hexad versions --help
  hexad rm report.pdf --version 2     cannot be undone
  hexad rm -r --purge tmp/            nor can this`
}

// removal is a name, and the versions of it to remove. With none it is deleted.
type removal struct {
	name      string
	versions  []int64
	directory bool // found by -r, which like put and get prints only files
}

func (c *removeCommand) Run(ctx context.Context, cli *kong.Context) error {
	if err := refuseMisplacedFlags(cli, c.Names); err != nil {
		return err
	}
	switch {
	case slices.Contains(c.Names, ""):
		return usageError("a name is empty; rm does not take that for the whole store")
	case c.Version != 0 && len(c.Names) > 1:
		return usageError("--version takes one name")
	}
	if err := cmp.Or(checkParallel(c.Parallel), refuseEmpty(cli, "server"), refuseRepeats(cli, "version")); err != nil {
		return err
	}
	store, err := c.connect()
	if err != nil {
		return err
	}
	defer store.Close()

	var mu sync.Mutex
	var failed failures
	group, working := errgroup.WithContext(ctx)
	group.SetLimit(c.Parallel)
	for _, name := range c.Names {
		for r, err := range c.plan(working, store, name) {
			if working.Err() != nil {
				break
			}
			group.Go(func() error {
				if err == nil {
					err = c.apply(working, store, r)
				}
				mu.Lock()
				defer mu.Unlock()
				switch {
				case err != nil && (working.Err() != nil || errors.Is(err, client.ErrUnavailable) || keyRefused(err)):
					return err
				case err != nil:
					failed.add(cli.Stderr, printable.Name(cmp.Or(r.name, name)), err)
				case !c.Quiet && !r.directory:
					fmt.Fprintln(cli.Stdout, c.describe(r))
				}
				return nil
			})
		}
	}
	return cmp.Or(group.Wait(), ctx.Err(), failed.err())
}

// plan yields what one argument stands for. An error ends it.
func (c *removeCommand) plan(ctx context.Context, store *client.Client, name string) iter.Seq2[removal, error] {
	return func(yield func(removal, error) bool) {
		var objects iter.Seq2[client.Object, error]
		switch {
		case !c.Recursive && c.Version == 0 && isFullDirectory(ctx, store, name):
			yield(removal{}, c.absent(ctx, store, name))
			return
		case c.Recursive && c.Purge:
			objects = store.VersionsUnder(ctx, folderPrefix(name))
		case c.Recursive:
			objects = store.List(ctx, client.ListQuery{Prefix: folderPrefix(name)})
		case c.Purge:
			objects = store.Versions(ctx, name)
		case c.Version != 0:
			yield(removal{name: name, versions: []int64{int64(c.Version)}}, nil)
			return
		default:
			yield(removal{name: name}, nil)
			return
		}
		var next removal
		for object, err := range objects {
			if err != nil {
				yield(removal{}, err)
				return
			}
			if object.Name != next.name {
				if next.name != "" && !yield(next, nil) {
					return
				}
				next = removal{name: object.Name}
			}
			next.directory = next.directory || c.Recursive && isDirectory(object)
			if c.Purge {
				next.versions = append(next.versions, object.Version)
			}
		}
		if next.name == "" {
			yield(next, c.absent(ctx, store, name))
		} else {
			yield(next, nil)
		}
	}
}

// isFullDirectory reports a directory with something in it. Deleting only the object
// that keeps its time and mode would look like deleting it all.
func isFullDirectory(ctx context.Context, store *client.Client, name string) bool {
	if name != folderPrefix(name) {
		return false
	}
	var first []client.Object
	for object, err := range store.List(ctx, client.ListQuery{Prefix: name, Limit: 2}) {
		if err == nil {
			first = append(first, object)
		}
	}
	return len(first) == 2 && first[0].Name == name && isDirectory(first[0])
}

func (c *removeCommand) absent(ctx context.Context, store *client.Client, name string) error {
	switch {
	case c.Recursive:
		return notFound("there is nothing under %q", folderPrefix(name))
	case isFolder(ctx, store, name):
		return notFound("it is a folder; -r deletes all that is in it")
	}
	return notFound("there is no such object")
}

func (c *removeCommand) apply(ctx context.Context, store *client.Client, r removal) (err error) {
	if c.DryRun {
		return c.rehearse(ctx, store, r)
	}
	if r.versions == nil {
		err = store.Delete(ctx, r.name)
		switch {
		case !errors.Is(err, client.ErrNotFound):
			return err
		case c.Recursive: // someone else was quicker
			return nil
		}
		return c.absent(ctx, store, r.name)
	}
	// Oldest first, so that an interruption never brings an old version back.
	for _, version := range r.versions {
		if err := store.Remove(ctx, r.name, version); err != nil && (!c.Purge || !errors.Is(err, client.ErrNotFound)) {
			return err
		}
	}
	return nil
}

// rehearse fails where apply would find nothing.
func (c *removeCommand) rehearse(ctx context.Context, store *client.Client, r removal) error {
	if c.Recursive || c.Purge {
		return nil
	}
	for object, err := range store.Versions(ctx, r.name) {
		if err != nil || object.Version == int64(c.Version) || c.Version == 0 && object.Latest && !object.Deleted {
			return err
		}
	}
	if c.Version != 0 {
		return notFound("there is no version %d", c.Version)
	}
	return c.absent(ctx, store, r.name)
}

func (c *removeCommand) describe(r removal) string {
	deleted, removed := "deleted", "removed"
	if c.DryRun {
		deleted, removed = "would delete", "would remove"
	}
	name := printable.Name(r.name)
	switch {
	case c.Purge:
		return fmt.Sprintf("%s %s (%s)", removed, name, english.Plural(len(r.versions), "version", ""))
	case c.Version != 0:
		return fmt.Sprintf("%s %s (version %d)", removed, name, c.Version)
	}
	return deleted + " " + name
}
