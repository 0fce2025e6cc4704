package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"hexad/lib/client"
	"hexad/lib/mirror"
)

type getCommand struct {
	Name   string `arg:"" complete:"objects" help:"An object, a folder, or the empty name for the whole store."`
	Target string `arg:"" optional:"" complete:"files" help:"A file, a directory, or - for standard output. By default, the last part of the name."`

	Version      versionFlag `placeholder:"N" help:"Fetch this version in place of the latest."`
	Recursive    bool        `short:"r" hidden:"" help:"Take the name for a folder."`
	NoClobber    bool        `short:"n" help:"Leave alone any file that exists."`
	OutsideLinks bool        `help:"Also make symbolic links that lead out of the target directory."`
	copyFlags
	connection
}

func (*getCommand) Help() string {
	return `A file gets its name only when it is whole and matches its digest. One that has the right bytes already is skipped, and any other is replaced. It gets the time and mode that were stored with it, or else the time of the object. After an interruption, run the same command again and it carries on.

  hexad get docs/report.pdf                   as ./report.pdf
  hexad get docs/report.pdf --version 2       an older version
  hexad get photos/ ~/Pictures                all that is in a folder
  hexad get shop.sql - | psql shop            to a pipe`
}

func (c *getCommand) Run(ctx context.Context, cli *kong.Context) error {
	if err := cmp.Or(checkParallel(c.Parallel), refuseEmpty(cli, "server"), refuseRepeats(cli, "version")); err != nil {
		return err
	}
	single := c.Target == "-" || c.Version != 0
	switch {
	case c.Target == "" && slices.ContainsFunc(cli.Path, func(step *kong.Path) bool { return step.Positional != nil && step.Positional.Name == "target" }):
		return usageError("the target is empty; give . for this directory, or leave it out")
	case single && (c.Recursive || c.Name == ""):
		return usageError("--version and standard output are for one object, not a folder")
	case c.Target == "-" && c.JSON:
		return usageError("standard output cannot carry both the object and --json")
	}
	store, err := c.connect()
	if err != nil {
		return err
	}
	defer store.Close()

	if !single && (c.Recursive || c.Name == folderPrefix(c.Name)) {
		return c.tree(ctx, cli, store)
	}
	object, err := statFile(ctx, store, c.Name, c.Version)
	// A key for photos/ is refused the name photos.
	if (errors.Is(err, client.ErrNotFound) || errors.Is(err, client.ErrDenied)) && !single && isFolder(ctx, store, c.Name) {
		return c.tree(ctx, cli, store)
	}
	if err != nil {
		return err
	}
	return c.copy(cli, store, copyDown, false, c.Target == "-" || c.isDevice(), func(copier *mirror.Copier) error {
		copier.KeepExisting, copier.OutsideLinks = c.NoClobber, c.OutsideLinks
		return c.object(ctx, cli, copier, object)
	})
}

// isDevice covers /dev/null, /dev/stdout and named pipes, which must be written
// to and not replaced.
func (c *getCommand) isDevice() bool {
	info, err := os.Stat(c.Target)
	return err == nil && !info.IsDir() && (!info.Mode().IsRegular() || c.Target == "/dev/stdout" || strings.HasPrefix(c.Target, "/dev/fd/"))
}

func (c *getCommand) object(ctx context.Context, cli *kong.Context, copier *mirror.Copier, object client.Object) error {
	info, err := os.Stat(c.Target)
	switch {
	case c.Target == "-" || c.Target == "/dev/stdout":
		return copier.GetStream(ctx, object, cli.Stdout, c.Target)
	case c.isDevice():
		device, err := os.OpenFile(c.Target, os.O_WRONLY|os.O_APPEND, 0)
		if err != nil {
			return err
		}
		return errors.Join(copier.GetStream(ctx, object, device, c.Target), device.Close())
	case c.Target == folderPrefix(c.Target) || err == nil && info.IsDir():
		return copier.GetInto(ctx, object, c.Target)
	}
	return copier.GetFile(ctx, object, c.Target)
}

func (c *getCommand) tree(ctx context.Context, cli *kong.Context, store *client.Client) error {
	prefix, dir := folderPrefix(c.Name), c.Target
	if dir == "" {
		var err error
		if dir, err = mirror.LastElement(strings.TrimSuffix(prefix, "/")); err != nil {
			return usageError("say which directory to fetch %q into", prefix)
		}
		// The user named no directory, so a link that happens to be here is not theirs.
		if info, err := os.Lstat(dir); err == nil && !info.IsDir() {
			return &exitError{exitConflict, fmt.Sprintf("%q is here already and is not a directory; say where to fetch to", dir)}
		}
	}
	if first, err := firstUnder(ctx, store, prefix); err != nil {
		return err
	} else if first.Name == "" && prefix != "" {
		return notFound("there is nothing under %q", prefix)
	}
	return c.copy(cli, store, copyDown, true, false, func(copier *mirror.Copier) error {
		copier.KeepExisting, copier.OutsideLinks = c.NoClobber, c.OutsideLinks
		return copier.GetTree(ctx, prefix, dir)
	})
}
