package main

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"syscall"

	"hexad/lib/client"
	"hexad/lib/mirror"
	"hexad/lib/printable"
)

// The exit codes, which docs/client.md promises.
const (
	exitFailed      = 1
	exitUsage       = 2
	exitNotFound    = 3
	exitDenied      = 4
	exitUnavailable = 5
	exitDigest      = 6
	exitConflict    = 7
	exitInterrupted = 130
)

// exitCoder is an error that chooses its own exit code.
type exitCoder interface {
	error
	ExitCode() int
}

// exitError with no text has been reported already.
type exitError struct {
	code int
	text string
}

func (e *exitError) Error() string { return e.text }
func (e *exitError) ExitCode() int { return e.code }

func usageError(format string, args ...any) error {
	return &exitError{exitUsage, fmt.Sprintf(format, args...)}
}

// exit reports the error that ended a command, if any, and returns its exit code.
func exit(ctx context.Context, stderr io.Writer, err error) int {
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil && errors.Is(err, ctx.Err()):
		fmt.Fprintln(stderr, "hexad: interrupted")
		return exitInterrupted
	case err.Error() != "":
		lead := "hexad: "
		for line := range strings.SplitSeq(explain(err), "\n") {
			fmt.Fprintln(stderr, lead+printable.Line(line))
			lead = "  "
		}
	}
	return exitCode(err)
}

func exitCode(err error) int {
	if coder, ok := errors.AsType[exitCoder](err); ok {
		return coder.ExitCode()
	}
	problem, _ := errors.AsType[*client.Problem](err)
	switch {
	case errors.Is(err, client.ErrDigest):
		return exitDigest
	case errors.Is(err, client.ErrNotFound):
		return exitNotFound
	case errors.Is(err, client.ErrDenied):
		return exitDenied
	case errors.Is(err, client.ErrUnavailable):
		return exitUnavailable
	case errors.Is(err, client.ErrPrecondition), errors.Is(err, client.ErrHistoryGone), problem != nil && problem.Status == http.StatusConflict,
		errors.Is(err, mirror.ErrUnmappable), errors.Is(err, mirror.ErrCollision):
		return exitConflict
	}
	return exitFailed
}

// keyRefused reports a key that is missing or wrong, rather than short of a right.
func keyRefused(err error) bool {
	problem, ok := errors.AsType[*client.Problem](err)
	return ok && problem.Status == http.StatusUnauthorized
}

// explain adds the cure to an error, where that is a setting of this program.
func explain(err error) string {
	text := err.Error()
	_, unknownCA := errors.AsType[x509.UnknownAuthorityError](err)
	switch {
	case errors.Is(err, client.ErrUnreachable) && errors.Is(err, syscall.ECONNREFUSED):
		return text + "\nStart a store with `hexad serve`, or name one with --server or HEXAD_SERVER."
	case unknownCA:
		return text + "\nName the certificate of its authority with --ca or HEXAD_CA."
	case keyRefused(err):
		text, _, _ = strings.Cut(text, "; send ") // the store's cure is for curl
		return text + "\nGive a key as HEXAD_KEY=id:secret, or with --key."
	case strings.Contains(text, "HTTP request to an HTTPS server"):
		return text + "\nStart --server or HEXAD_SERVER with https://."
	}
	return text
}
