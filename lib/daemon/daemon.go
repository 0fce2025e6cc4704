// Package daemon is what Hexad's programs share when they run as servers:
// settings, listening, deadlines, error bodies, request logs and metrics.
//
// Settings are structs to embed in a kong grammar with the tag `embed:""`. Each
// is checked by the method that puts it to use, with an error that names it.
package daemon

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"syscall"

	"github.com/alecthomas/kong"

	"hexad/internal/environment"
)

// version is set by the linker: -X hexad/lib/daemon.version=1.2.3.
var version string

// Version is the release that was built, or else what the Go tool recorded.
func Version() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}

// NewParser reads settings from a command line and the environment. A variable
// that is set but empty counts as unset, since that is what Compose and systemd
// make of a blank. A setting with the tag `secret:""` may also be read from the
// file that NAME_FILE names. A kong.VersionFlag prints Version.
func NewParser(settings any, name, description string, options ...kong.Option) *kong.Kong {
	identity := []kong.Option{kong.Name(name), kong.Description(description), kong.Vars{"version": name + " " + Version()}}
	return kong.Must(settings, slices.Concat(identity, environment.Options(), options)...)
}

// Parse fills settings as NewParser describes, or exits with a message.
func Parse(settings any, name, description string, options ...kong.Option) *kong.Context {
	parser := NewParser(settings, name, description, options...)
	parsed, err := parser.Parse(os.Args[1:])
	parser.FatalIfErrorf(err)
	return parsed
}

// UntilSignal returns a context that SIGINT or SIGTERM ends. A second signal
// kills the process at once.
func UntilSignal() (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// Main runs a program under UntilSignal, and exits with status 1 if it fails.
func Main(name string, run func(context.Context) error) {
	ctx, stop := UntilSignal()
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s: error: %v\n", name, err)
		os.Exit(1)
	}
}
