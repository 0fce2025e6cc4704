package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"text/tabwriter"
	"time"

	"github.com/alecthomas/kong"
	"github.com/dustin/go-humanize"
	"golang.org/x/term"

	"hexad/internal/pasted"
	"hexad/lib/backup"
	"hexad/lib/client"
	"hexad/lib/content"
	"hexad/lib/printable"
)

type backupCommands struct {
	Backup  backupCommand  `cmd:"" help:"Write a backup of the catalog, or list the stored ones."`
	Restore restoreCommand `cmd:"" help:"Restore a lost catalog from the data servers or a file."`
}

type backupCommand struct {
	File   string `arg:"" optional:"" placeholder:"FILE" help:"Where to write it; standard output if left out or -."`
	Save   bool   `xor:"mode" help:"Store a backup in the shards now, as the schedule does."`
	List   bool   `xor:"mode" help:"List the backups that are stored in the shards."`
	From   string `xor:"mode" placeholder:"HASH" help:"Write this stored backup rather than the catalog as it is now."`
	Verify bool   `xor:"mode" help:"Check FILE, or standard input, and write nothing. Needs no store."`

	connection
}

func (c *backupCommand) Help() string {
	return `A backup holds names, versions, collections and access keys, but not the objects' bytes.

  hexad backup catalog.hexad
  hexad backup | gpg --encrypt -r me > catalog.hexad.gpg`
}

func (c *backupCommand) Run(ctx context.Context, cli *kong.Context) error {
	if c.Verify {
		return c.verify(cli.Stdout)
	}
	if c.File != "" && (c.Save || c.List) {
		return usageError("--save and --list take no FILE")
	}
	store, err := c.connect()
	if err != nil {
		return err
	}
	switch {
	case c.Save:
		return saveBackup(ctx, store, cli.Stdout)
	case c.List:
		return listBackups(ctx, store, cli)
	}
	return c.write(ctx, store, cli)
}

func describeBackup(s *backup.Summary) string {
	return fmt.Sprintf("%d versions and %d collections and keys, as of %s", s.Versions, s.Records, s.Taken.Format(time.RFC3339))
}

// openBackup opens a file, or standard input for "" and "-".
func openBackup(name string) (io.ReadCloser, error) {
	if name != "" && name != "-" {
		return os.Open(name)
	}
	if term.IsTerminal(int(os.Stdin.Fd())) {
		return nil, usageError("standard input is a terminal; name the backup's FILE")
	}
	return io.NopCloser(os.Stdin), nil
}

func (c *backupCommand) verify(out io.Writer) error {
	file, err := openBackup(c.File)
	if err != nil {
		return err
	}
	defer file.Close()
	summary, err := backup.Verify(file)
	if err == nil {
		fmt.Fprintf(out, "A whole backup of cluster %s: %s.\n", printable.Name(summary.ClusterID), describeBackup(&summary))
	}
	return err
}

func parseBackupHash(text string) (string, error) {
	hash, err := content.ParseHash(pasted.Clean(text))
	if err != nil {
		return "", usageError("--from: %.100q is not a hash; `hexad backup --list` shows them", text)
	}
	return hash.Hex(), nil
}

func (c *backupCommand) write(ctx context.Context, store *client.Client, cli *kong.Context) error {
	request := client.Request{Path: "/backup"}
	if c.From != "" {
		hash, err := parseBackupHash(c.From)
		if err != nil {
			return err
		}
		request.Path = "/backups/" + hash
	}
	var summary backup.Summary
	fetch := func(out io.Writer) error {
		response, err := store.Do(ctx, request)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		summary, err = backup.Verify(io.TeeReader(response.Body, out))
		return err
	}
	var err error
	if c.File != "" && c.File != "-" {
		err = writeBackupFile(c.File, fetch)
	} else if file, ok := cli.Stdout.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		err = usageError("a backup is not text: name a FILE, redirect the output, or use --save or --list")
	} else {
		err = fetch(cli.Stdout)
	}
	if err == nil {
		fmt.Fprintf(cli.Stderr, "Backed up %s.\n", describeBackup(&summary))
	}
	return err
}

// writeBackupFile leaves yesterday's file alone until today's is whole and durable.
func writeBackupFile(name string, write func(io.Writer) error) error {
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() {
		device, err := os.OpenFile(name, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(device), device.Close())
	}
	if target, err := filepath.EvalSymlinks(name); err == nil {
		name = target
	}
	temp, err := os.CreateTemp(filepath.Dir(name), ".hexad-backup-")
	if err != nil {
		return err
	}
	if err = write(temp); err == nil {
		err = temp.Sync()
	}
	if err = errors.Join(err, temp.Close()); err == nil {
		err = os.Rename(temp.Name(), name)
	}
	if err != nil {
		return errors.Join(err, os.Remove(temp.Name()))
	}
	dir, err := os.Open(filepath.Dir(name))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func saveBackup(ctx context.Context, store *client.Client, out io.Writer) error {
	request := client.Request{Method: http.MethodPost, Path: "/backups/", Repeatable: true}
	return followBackup(ctx, store, request, func(line *backup.Line) (last bool) {
		switch saved := line.Saved; {
		case saved == nil:
			return false
		case saved.Backup == nil:
			fmt.Fprintln(out, "The catalog has no versions, so no backup was stored.")
		case saved.Outcome == backup.Unchanged:
			fmt.Fprintf(out, "Nothing has changed since the backup %s.\n", saved.Backup.Hash.Hex())
		default:
			fmt.Fprintf(out, "Stored the backup %s: %s.\n", saved.Backup.Hash.Hex(), describeBackup(&saved.Summary))
		}
		return true
	})
}

// followBackup shows the lines of long work, up to the one that show calls the last.
func followBackup(ctx context.Context, store *client.Client, request client.Request, show func(*backup.Line) (last bool)) error {
	for line, err := range client.Lines[backup.Line](ctx, store, request) {
		switch {
		case err != nil:
			return err
		case line.Error != nil:
			return &client.Problem{Status: line.Error.Status, Code: line.Error.Code, Detail: line.Error.Detail}
		case show(&line):
			return nil
		}
	}
	return fmt.Errorf("%w: its answer ended early; run the command again", client.ErrUnavailable)
}

func listBackups(ctx context.Context, store *client.Client, cli *kong.Context) error {
	table := tabwriter.NewWriter(cli.Stdout, 0, 0, 2, ' ', 0)
	found := false
	for stored, err := range client.Lines[backup.Stored](ctx, store, client.Request{Path: "/backups/"}) {
		if err != nil {
			return err
		}
		if !found {
			fmt.Fprintln(table, "TAKEN\tSIZE\tSHARDS\tHASH\tCLUSTER")
		}
		found = true
		fmt.Fprintf(table, "%s\t%s\t%d\t%s\t%s\n", stored.Taken.UTC().Format(time.RFC3339), humanize.IBytes(uint64(stored.Size)),
			stored.Shards, stored.Hash.Hex(), printable.Name(stored.ClusterID))
	}
	if !found {
		fmt.Fprintln(cli.Stderr, "No backup is stored yet; `hexad backup --save` stores one.")
	}
	return table.Flush()
}
