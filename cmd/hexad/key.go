package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/alecthomas/kong"

	"hexad/internal/pasted"
	"hexad/lib/client"
	"hexad/lib/printable"
)

type keyCommands struct {
	Add    keyAdd    `cmd:"" help:"Create a key, and print it as id:secret."`
	List   keyList   `cmd:"" help:"List the keys and their rights."`
	Remove keyRemove `cmd:"" help:"Remove keys, and with them the links that they made."`
	Reseal keyReseal `cmd:"" help:"After a change of ADMIN_KEY, encrypt the stored secrets under the new one."`
}

func (*keyCommands) Help() string {
	return `Start the store with ADMIN_KEY=id:secret to turn authentication on, and give these commands that key as HEXAD_KEY. The same keys sign S3 requests.`
}

type keyAdd struct {
	ID string `arg:"" optional:"" name:"id" help:"The key's id. By default it is random."`

	Read   []string `sep:"none" complete:"objects" placeholder:"PREFIX" help:"May read and list the names that start with this. Repeatable."`
	Write  []string `sep:"none" complete:"objects" placeholder:"PREFIX" help:"May store and delete them, but not read them. Repeatable."`
	Admin  []string `sep:"none" complete:"objects" placeholder:"PREFIX" help:"May do both, and manage their collections. On the empty prefix, keys and upkeep too. Repeatable."`
	Secret string   `env:"HEXAD_NEW_SECRET" secret:"" verbatim:"blanks" placeholder:"SECRET" help:"Use this secret in place of a random one. Prefer the variable."`
	JSON   bool     `name:"json" help:"Print the key as JSON."`
	connection
}

func (*keyAdd) Help() string {
	return `The secret is shown only this once. The empty prefix is the whole store.

  hexad key add gallery --read photos/ --write photos/
  hexad key add camera --write inbox/
  hexad key add auditor --read ''`
}

func (c *keyAdd) Run(ctx context.Context, cli *kong.Context) error {
	if len(c.Read)+len(c.Write)+len(c.Admin) == 0 {
		return usageError("give the key some rights with --read, --write or --admin; the prefix '' is the whole store")
	}
	store, err := c.connect()
	if err != nil {
		return err
	}
	defer store.Close()
	key, err := store.AddKey(ctx, client.Key{ID: c.ID, Secret: c.Secret, Read: c.Read, Write: c.Write, Admin: c.Admin})
	switch {
	case errors.Is(err, client.ErrUncertain):
		return fmt.Errorf("%w\nIf `hexad key list` shows the key, remove it and add it again", err)
	case err != nil:
		return err
	case c.JSON:
		return printJSON(cli.Stdout, key)
	}
	if _, err = fmt.Fprintln(cli.Stdout, printable.Line(key.ID+":"+key.Secret)); err == nil && onTerminal(cli.Stdout) {
		fmt.Fprintln(cli.Stderr, "Keep this now: the secret cannot be shown again.")
	}
	return err
}

type keyList struct {
	JSON bool `name:"json" help:"Print one JSON object for each key."`
	connection
}

func (c *keyList) Run(ctx context.Context, cli *kong.Context) (err error) {
	store, err := c.connect()
	if err != nil {
		return err
	}
	defer store.Close()
	table := tabwriter.NewWriter(cli.Stdout, 0, 0, 2, ' ', 0)
	defer func() { err = cmp.Or(err, table.Flush()) }()
	if !c.JSON {
		fmt.Fprintln(table, "ID\tCREATED\tREAD\tWRITE\tADMIN")
	}
	for key, err := range store.Keys(ctx) {
		if err != nil {
			table.Init(cli.Stdout, 0, 0, 2, ' ', 0) // drops what would look like a whole list
			return err
		}
		if c.JSON {
			if err := printJSON(cli.Stdout, key); err != nil {
				return err
			}
			continue
		}
		note := map[string]string{"previous": "  (needs `hexad key reseal`)", "unknown": "  (unusable: stored under another ADMIN_KEY)"}[key.Sealed]
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s%s\n", printable.Name(key.ID), key.Created.Local().Format(listTime),
			keyPrefixes(key.Read), keyPrefixes(key.Write), keyPrefixes(key.Admin), note)
	}
	return nil
}

func keyPrefixes(prefixes []string) string {
	shown := make([]string, len(prefixes))
	for i, prefix := range prefixes {
		if shown[i] = "*"; prefix != "" {
			shown[i] = printable.Name(prefix) + "*"
		}
	}
	return cmp.Or(strings.Join(shown, " "), "-")
}

type keyRemove struct {
	IDs []string `arg:"" name:"id" complete:"keys" help:"The keys' ids."`
	connection
}

func (c *keyRemove) Run(ctx context.Context, cli *kong.Context) error {
	store, err := c.connect()
	if err != nil {
		return err
	}
	defer store.Close()
	var failed failures
	for _, id := range c.IDs {
		id, _, _ = strings.Cut(pasted.Clean(id), ":") // a pasted secret must not reach the server's log
		switch err := store.RemoveKey(ctx, id); {
		case errors.Is(err, client.ErrNotFound):
			failed.add(cli.Stderr, printable.Name(id), err)
		case err != nil:
			return err
		default:
			fmt.Fprintln(cli.Stdout, "removed", printable.Name(id))
		}
	}
	return failed.err()
}

type keyReseal struct{ connection }

func (*keyReseal) Help() string {
	return `First restart the API servers with the new ADMIN_KEY, and the old one as PREVIOUS_ADMIN_KEY. Afterwards that can go.`
}

func (c *keyReseal) Run(ctx context.Context, cli *kong.Context) error {
	store, err := c.connect()
	if err != nil {
		return err
	}
	defer store.Close()
	count, err := store.Reseal(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(cli.Stdout, "%d resealed, %d already current\n", count.Resealed, count.Current)
	if count.Unknown > 0 {
		return fmt.Errorf("neither admin key opens %d of the keys; `hexad key list` shows which", count.Unknown)
	}
	return nil
}
