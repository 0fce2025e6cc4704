package daemon

import (
	"context"

	"hexad/internal/diagnostics"
	"hexad/internal/process"
)

// Probe is a health check for containers that have no curl.
type Probe = diagnostics.Probe

// Ready asks /readyz of the server on this machine that listens on address.
func Ready(ctx context.Context, address string, files TLS) error {
	return diagnostics.Ready(ctx, address, files)
}

// Profiling serves Go's profiles, which show memory and so are never exposed.
type Profiling = diagnostics.Profiling

// UntilSignal returns a context that SIGINT or SIGTERM ends.
func UntilSignal() (context.Context, context.CancelFunc) { return process.UntilSignal() }

// Main runs a program under UntilSignal, and exits with status 1 if it fails.
func Main(name string, run func(context.Context) error) { process.Main(name, run) }

// TuneRuntime suits Go's runtime to a server that syncs so many disks, unless the environment
// says how to run.
func TuneRuntime(disks int) (done func()) { return process.TuneRuntime(disks) }
