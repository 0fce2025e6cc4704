package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"hexad/lib/client"
	"hexad/lib/mirror"
	"hexad/lib/printable"
)

type putCommand struct {
	Paths []string `arg:"" name:"source [name]" complete:"files" help:"A file, a directory, or - for standard input, and then the name to give it. After several sources the name is a folder, and ends in /."`

	Type        string    `placeholder:"TYPE" help:"Content type. By default it is guessed from the name."`
	Meta        pairsFlag `placeholder:"KEY=VALUE" help:"Metadata to keep, which find can search. Repeatable."`
	TTL         spanFlag  `name:"ttl" placeholder:"TIME" help:"Let the version expire after this long, such as 90s, 12h, 7d or 1y."`
	Exclude     []string  `sep:"none" placeholder:"GLOB" help:"Leave out files and directories with such a name or path. Repeatable."`
	FollowLinks bool      `short:"L" help:"Store what symbolic links inside directories point to, in place of the links."`
	Force       bool      `short:"f" xor:"existing" help:"Add a version even where nothing has changed."`
	NoClobber   bool      `short:"n" xor:"existing" help:"Leave alone any name that has an object."`
	copyFlags
	connection
}

func (*putCommand) Help() string {
	return `A name that exists gets a new version, unless it has these bytes, this time and this mode already. After an interruption, run the same command again and it carries on.

  hexad put report.pdf                    as report.pdf
  hexad put report.pdf docs/2030.pdf      under another name
  hexad put a.jpg b.jpg photos/           into a folder
  hexad put ~/Pictures photos/            all that is in a directory
  pg_dump shop | hexad put - shop.sql     a pipe`
}

func (c *putCommand) Run(ctx context.Context, cli *kong.Context) error {
	options := mirror.PutOptions{
		Attributes: client.Attributes{ContentType: c.Type, Meta: c.Meta, TTL: time.Duration(c.TTL)},
		Force:      c.Force, Exclude: c.Exclude, FollowLinks: c.FollowLinks,
	}
	if err := cmp.Or(refuseEmpty(cli, "server", "exclude"), refuseRepeats(cli, "ttl"), c.check(options.Attributes)); err != nil {
		return err
	}
	sources, kind, err := putSources(c.Paths)
	if err != nil {
		return err
	}
	store, err := c.connect()
	if err != nil {
		return err
	}
	defer store.Close()
	if options.Journal, err = putJournal(); err != nil && !c.Quiet {
		fmt.Fprintf(cli.Stderr, "hexad: warning: an interrupted upload will have to start again: %s\n", printable.Line(err.Error()))
	}
	return c.copy(cli, store, copyUp, kind.IsDir(), false, func(copier *mirror.Copier) error {
		if copier.KeepExisting = c.NoClobber; kind.IsDir() || kind.IsRegular() {
			return copier.Put(ctx, sources, options)
		}
		// Taking a pipe may be long and cannot be undone, so try the store first.
		if err := store.Call(ctx, client.Request{Path: "/whoami"}, nil); err != nil {
			return err
		}
		stream := os.Stdin
		if sources[0].Path != "-" {
			if stream, err = os.Open(sources[0].Path); err != nil {
				return err
			}
			defer stream.Close()
		}
		return copier.PutStream(ctx, stream, sources[0], options)
	})
}

func (c *putCommand) check(attributes client.Attributes) error {
	if err := attributes.Check(); err != nil {
		return usageError("%v", err)
	}
	for _, pattern := range c.Exclude {
		if _, err := path.Match(pattern, ""); err != nil {
			return usageError("--exclude %q: %v", pattern, err)
		}
	}
	return checkParallel(c.Parallel)
}

func putJournal() (*mirror.Journal, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return nil, err
	}
	return mirror.OpenJournal(filepath.Join(cache, "hexad", "uploads"))
}

// putSources names each source. The kind of several sources is a directory's.
func putSources(args []string) (sources []mirror.Source, kind fs.FileMode, err error) {
	paths, name, named := args, "", len(args) > 1
	if named {
		paths, name = args[:len(args)-1], args[len(args)-1]
	}
	intoFolder := name == folderPrefix(name)
	if len(paths) > 1 && !intoFolder {
		return nil, 0, usageError("after several sources, the last argument is the folder to put them in: end it with /, or give '' for the top")
	}
	taken := map[string]string{}
	for _, given := range paths {
		var own string
		if own, kind, err = putSource(given); err != nil {
			return nil, 0, err
		}
		source := mirror.Source{Path: given, Name: name}
		switch {
		case kind == fs.ModeNamedPipe && (len(paths) > 1 || intoFolder):
			return nil, 0, usageError("%s is a pipe or a device, so it goes by itself and needs a name: hexad put - NAME", printable.Name(given))
		case !named, len(paths) > 1, intoFolder && !kind.IsDir():
			source.Name += own
		}
		if other, clash := taken[source.Name]; clash {
			return nil, 0, usageError("%q and %q would both be stored as %q", other, given, source.Name)
		}
		taken[source.Name] = given
		sources = append(sources, source)
	}
	if len(sources) > 1 {
		kind = fs.ModeDir
	}
	return sources, kind, nil
}

// putSource returns a source's own name, and whether it is a file, a directory or a pipe.
func putSource(given string) (own string, kind fs.FileMode, err error) {
	if given == "-" {
		return "", fs.ModeNamedPipe, nil
	}
	info, err := os.Stat(given)
	if err != nil {
		return "", 0, fmt.Errorf("%s: %w", printable.Name(given), errors.Unwrap(err))
	}
	if kind = info.Mode().Type(); !kind.IsDir() && !kind.IsRegular() {
		return "", fs.ModeNamedPipe, nil
	}
	absolute, err := filepath.Abs(given)
	return strings.TrimPrefix(filepath.Base(absolute), "/"), kind, err
}
