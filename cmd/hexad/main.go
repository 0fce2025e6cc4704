// Command hexad runs a whole store in one process, and is the client and the
// operator's tool for any store.
package main

import (
	"context"

	"github.com/alecthomas/kong"

	"hexad/lib/daemon"
)

type commands struct {
	Version kong.VersionFlag `help:"Print the version and exit."`
	Serve   serveCommand     `cmd:"" help:"Run a whole store in this process."`
	Bench   benchCommand     `cmd:"" help:"Measure a store, or any server that takes PUT and GET."`

	operatorCommands
	volumeCommands
}

func main() {
	var cli commands
	parsed := daemon.Parse(&cli, "hexad", "An object store that survives the loss of any two disks.")
	daemon.Main("hexad", func(ctx context.Context) error {
		parsed.BindTo(ctx, (*context.Context)(nil))
		return parsed.Run()
	})
}
