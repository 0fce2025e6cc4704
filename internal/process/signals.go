// Package process runs a server's process: it tunes Go's runtime, turns signals into the
// end of a context, and sets the exit status.
package process

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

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
