package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"
	"github.com/dustin/go-humanize"

	"hexad/lib/client"
	"hexad/lib/printable"
)

const listTime = "2006-01-02 15:04"

// listFlags are shared by the commands that print objects.
type listFlags struct {
	Bytes bool `short:"b" xor:"form" help:"Give sizes in bytes."`
	JSON  bool `name:"json" xor:"form" help:"Print one JSON object for each line, with digests and metadata."`
}

// print writes a line for each object, and returns how many there were.
func (f listFlags) print(stdout io.Writer, objects iter.Seq2[client.Object, error], row func(client.Object) string) (count int, err error) {
	out := bufio.NewWriter(stdout)
	defer func() { err = cmp.Or(err, out.Flush()) }()
	for object, err := range objects {
		switch {
		case err != nil:
		case f.JSON && object.Prefix:
			err = printJSON(out, map[string]any{"Name": object.Name, "Prefix": true})
		case f.JSON:
			err = printJSON(out, object)
		default:
			_, err = fmt.Fprintln(out, row(object))
		}
		if err != nil {
			return count, err
		}
		count++
	}
	return count, nil
}

// columns are an object's time and size.
func (f listFlags) columns(o client.Object) string {
	when, size, width := o.Modified.Local().Format(listTime), humanize.Bytes(uint64(o.Size)), 7
	if f.Bytes {
		size, width = strconv.FormatInt(o.Size, 10), 13
	}
	if o.Prefix {
		when, size = "", "folder"
	} else if o.Deleted {
		size = "deleted"
	}
	return fmt.Sprintf("%*s  %*s", len(listTime), when, width, size)
}

func (f listFlags) row(o client.Object) string { return f.columns(o) + "  " + printable.Name(o.Name) }

type listCommand struct {
	Prefix string `arg:"" optional:"" complete:"objects" help:"A folder, or the start of the names to list."`

	Recursive bool `short:"r" help:"List what is in folders too, in place of the folders."`
	listFlags
	connection
}

func (*listCommand) Help() string {
	return `A folder is just the start that some names share, up to a slash.

  hexad ls                  the top of the store
  hexad ls photos           what is in the folder photos/
  hexad ls photos/2030-     names that start so
  hexad ls -r --json        everything, for a script`
}

func (c *listCommand) Run(ctx context.Context, cli *kong.Context) error {
	store, err := c.connect()
	if err != nil {
		return err
	}
	defer store.Close()
	query := client.ListQuery{Prefix: c.Prefix, Delimiter: "/"}
	if c.Recursive {
		query.Delimiter = ""
	}
	if folder := folderPrefix(c.Prefix); folder != c.Prefix {
		first, err := firstUnder(ctx, store, c.Prefix)
		if err != nil {
			return err
		}
		if first.Name != c.Prefix && isFolder(ctx, store, folder) {
			query.Prefix = folder
		}
	}
	count, err := c.print(cli.Stdout, withoutDirectories(store.List(ctx, query), query.Prefix), c.row)
	if err == nil && count == 0 && c.Prefix != "" && !isFolder(ctx, store, c.Prefix) {
		return notFound("no name starts with %q", c.Prefix)
	}
	return err
}

// withoutDirectories leaves out the objects that keep directories' times and modes.
// An empty directory would then not show at all, so it is listed as a folder, unless
// it is the one being listed.
func withoutDirectories(objects iter.Seq2[client.Object, error], listed string) iter.Seq2[client.Object, error] {
	return func(yield func(client.Object, error) bool) {
		held := "" // a directory that may be empty
		for object, err := range objects {
			if held != "" && err == nil && !strings.HasPrefix(object.Name, held) && !yield(client.Object{Name: held, Prefix: true}, nil) {
				return
			}
			held = ""
			if !isDirectory(object) {
				if !yield(object, err) {
					return
				}
			} else if object.Name != listed {
				held = object.Name
			}
		}
		if held != "" {
			yield(client.Object{Name: held, Prefix: true}, nil)
		}
	}
}

type versionsCommand struct {
	Name string `arg:"" optional:"" complete:"objects" help:"An object, even a deleted one, or a folder. By default, the whole store."`

	listFlags
	connection
}

func (*versionsCommand) Help() string {
	return `Versions are listed oldest first, with the markers that deletions leave.

  hexad versions report.pdf
  hexad get report.pdf --version 2     fetch one
  hexad rm report.pdf --version 3      remove one; if it is the marker, undelete`
}

func (c *versionsCommand) Run(ctx context.Context, cli *kong.Context) error {
	store, err := c.connect()
	if err != nil {
		return err
	}
	defer store.Close()
	count, folder := 0, folderPrefix(c.Name)
	if folder != c.Name {
		count, err = c.print(cli.Stdout, store.Versions(ctx, c.Name), c.versionRow)
	}
	if count == 0 && (err == nil || exitCode(err) == exitDenied) {
		var under error
		if count, under = c.print(cli.Stdout, store.VersionsUnder(ctx, folder), c.versionRow); count > 0 || under != nil {
			err = under
		}
	}
	if err == nil && count == 0 && c.Name != "" {
		return notFound("%q has no versions", c.Name)
	}
	return err
}

func (c *versionsCommand) versionRow(o client.Object) string {
	row := fmt.Sprintf("%5s  %s", "v"+strconv.FormatInt(o.Version, 10), c.row(o))
	var notes []string
	if o.Latest {
		notes = append(notes, "latest")
	}
	if o.Expires.After(time.Now()) {
		notes = append(notes, "expires "+o.Expires.Local().Format(listTime))
	} else if !o.Expires.IsZero() {
		notes = append(notes, "expired")
	}
	if len(notes) > 0 {
		row += "  (" + strings.Join(notes, ", ") + ")"
	}
	return row
}
