package main

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/alecthomas/kong"

	"hexad/lib/client"
	"hexad/lib/printable"
)

type shareCommand struct {
	Name string `arg:"" complete:"objects" help:"The object."`

	Expires spanFlag    `default:"1h" placeholder:"TIME" help:"How long the link works, such as 15m or 7d; at most 1y (default: ${default})."`
	Version versionFlag `xor:"use" placeholder:"N" help:"Share this version, in place of whichever is the latest."`
	Upload  bool        `xor:"use" help:"Let the holder store under this name, with PUT, in place of reading it."`
	JSON    bool        `name:"json" help:"Print the link and its expiry as JSON."`
	connection
}

func (*shareCommand) Help() string {
	return `The link allows that one thing and nothing else. To withdraw it early, remove the key that made it.

  hexad share report.pdf --expires 7d
  hexad share inbox/scan.pdf --upload`
}

func (c *shareCommand) Run(ctx context.Context, cli *kong.Context) error {
	if err := cmp.Or(refuseEmpty(cli, "server"), refuseRepeats(cli, "version", "expires")); err != nil {
		return err
	}
	store, err := c.connect()
	if err != nil {
		return err
	}
	defer store.Close()
	if !c.Upload {
		if _, err := statFile(ctx, store, c.Name, c.Version); err != nil {
			return err
		}
	}
	link, err := store.Share(ctx, c.Name, client.ShareOptions{Life: time.Duration(c.Expires), Version: int64(c.Version), Upload: c.Upload})
	if err != nil {
		return err
	}
	if link.Expires.IsZero() {
		fmt.Fprintln(cli.Stderr, "hexad: warning: this store has no access keys, so this is the plain address and it does not expire")
	}
	if c.JSON {
		return printJSON(cli.Stdout, link)
	}
	if _, err := fmt.Fprintln(cli.Stdout, printable.Line(link.URL)); err != nil || !onTerminal(cli.Stdout) {
		return err
	}
	if !link.Expires.IsZero() {
		fmt.Fprintf(cli.Stderr, "It works until %s.\n", link.Expires.Local().Format(listTime+" MST"))
	}
	if c.Upload {
		fmt.Fprintln(cli.Stderr, `To use it: curl -T FILE -H "Digest: SHA-256=$(openssl dgst -sha256 -binary FILE | base64)" 'LINK'`)
	}
	return nil
}
