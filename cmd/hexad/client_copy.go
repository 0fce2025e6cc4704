package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/alecthomas/kong"
	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"hexad/lib/client"
	"hexad/lib/mirror"
	"hexad/lib/printable"
)

const maxParallel = 256

// The two directions, as reports put them.
const (
	copyUp   = "stored"
	copyDown = "fetched"
)

// copyFlags are shared by put and get.
type copyFlags struct {
	Parallel   int  `short:"j" env:"HEXAD_PARALLEL" default:"8" placeholder:"N" help:"Files under way at once (default: ${default})."`
	NoPreserve bool `help:"Copy only names and bytes: no times, modes, symbolic links or empty directories."`
	Quiet      bool `short:"q" help:"Print only errors and warnings."`
	JSON       bool `name:"json" help:"Print one JSON object for each file."`
}

func checkParallel(parallel int) error {
	if parallel < 1 || parallel > maxParallel {
		return usageError("--parallel must be from 1 to %d, not %d", maxParallel, parallel)
	}
	return nil
}

// copyReport tells the user about a put or a get, and works out its exit code.
type copyReport struct {
	flags          copyFlags
	verb           string // copyUp or copyDown
	several        bool
	stdout, stderr io.Writer
	bars           *progressBars // nil off a terminal

	mu       sync.Mutex
	counts   map[mirror.Outcome]int
	bytes    int64
	adjusted int64
	failures failures
}

// copy runs a put or a get. With piped, standard output carries an object and
// nothing else.
func (f copyFlags) copy(cli *kong.Context, store *client.Client, verb string, several, piped bool, run func(*mirror.Copier) error) error {
	r := &copyReport{flags: f, verb: verb, several: several, stdout: cli.Stdout, stderr: cli.Stderr, counts: map[mirror.Outcome]int{}}
	if !f.Quiet && onTerminal(cli.Stderr) && (!piped || !onTerminal(cli.Stdout)) {
		r.bars = newProgressBars(cli.Stderr, several)
		if r.stderr = r.bars; onTerminal(cli.Stdout) {
			r.stdout = r.bars
		}
	}
	if piped {
		r.stdout = io.Discard
	}
	err := run(&mirror.Copier{Store: store, Observer: r, Parallel: f.Parallel, BytesOnly: f.NoPreserve, Survey: several && r.bars != nil})
	if r.bars != nil {
		r.bars.close()
	}
	if several && !f.Quiet && !f.JSON && (err == nil || len(r.counts) > 0) {
		fmt.Fprintln(cli.Stderr, r.summary())
	}
	return cmp.Or(err, r.failures.err())
}

func (r *copyReport) Expect(size int64) { r.bars.expect(size) }

func (r *copyReport) Begin(name string, size int64) (client.Progress, func(mirror.Result)) {
	if r.bars == nil {
		return nil, r.record
	}
	progress, end := r.bars.begin(name, size)
	return progress, func(result mirror.Result) {
		end()
		r.record(result)
	}
}

func (r *copyReport) record(result mirror.Result) {
	// A directory is not a file, and is mentioned only if something is wrong with it.
	if result.Outcome == "" || result.Directory && result.Err == nil && result.Warning == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if !result.Directory || result.Err != nil {
		r.counts[result.Outcome]++
	}
	if result.Adjusted {
		r.adjusted++
	}
	subject := printable.Name(result.Name)
	if r.verb == copyUp && result.Path != "" {
		subject = printable.Name(result.Path)
	}
	switch result.Outcome {
	case mirror.Failed:
		r.failures.add(r.stderr, subject, explainLink(result.Err))
	case mirror.Ignored:
		fmt.Fprintf(r.stderr, "hexad: ignored %s: %v\n", subject, result.Err)
	case mirror.Copied, mirror.Reused:
		r.bytes += result.Size
	}
	if result.Unverified {
		fmt.Fprintf(r.stderr, "hexad: warning: the store has no digest for %s, so only its version and length were checked here\n", subject)
	}
	if result.Warning != nil && result.Err == nil {
		fmt.Fprintf(r.stderr, "hexad: warning: %s: %s\n", subject, printable.Line(result.Warning.Error()))
	}
	var err error
	if r.flags.JSON {
		line := struct {
			mirror.Result
			Warning, Error string `json:",omitempty"`
		}{Result: result}
		if result.Err != nil {
			line.Error = result.Err.Error()
		} else if result.Warning != nil {
			line.Warning = result.Warning.Error()
		}
		err = printJSON(r.stdout, line)
	} else if line := r.describe(result); line != "" && !r.flags.Quiet {
		_, err = fmt.Fprintln(r.stdout, line)
	}
	if err != nil && r.failures.count == 0 {
		r.failures.add(r.stderr, "standard output", err)
	}
}

func explainLink(err error) error {
	if errors.Is(err, mirror.ErrOutsideLink) {
		return &exitError{exitConflict, err.Error() + "; --outside-links makes it"}
	}
	return err
}

func (r *copyReport) describe(result mirror.Result) string {
	target := printable.Name(result.Path)
	if r.verb == copyUp {
		target = printable.Name(result.Name)
	}
	facts := fmt.Sprintf("version %d, %s", result.Version, humanize.Bytes(uint64(result.Size)))
	switch {
	case result.Outcome == mirror.Copied && result.ResumedAt > 0:
		return fmt.Sprintf("%s %s (%s, resumed at %s)", r.verb, target, facts, humanize.Bytes(uint64(result.ResumedAt)))
	case result.Outcome == mirror.Copied:
		return fmt.Sprintf("%s %s (%s)", r.verb, target, facts)
	case result.Outcome == mirror.Reused:
		return fmt.Sprintf("%s %s (%s that the store already had)", r.verb, target, facts)
	case result.Adjusted:
		return fmt.Sprintf("unchanged %s (%s, given its stored time or mode)", target, facts)
	case result.Outcome == mirror.Unchanged && !r.several:
		return fmt.Sprintf("unchanged %s (%s)", target, facts)
	case result.Outcome == mirror.Kept && !r.several:
		return fmt.Sprintf("kept %s (it exists)", target)
	}
	return ""
}

func (r *copyReport) summary() string {
	copied := english.Plural(r.counts[mirror.Copied]+r.counts[mirror.Reused], "file", "")
	parts := []string{fmt.Sprintf("%s %s (%s)", copied, r.verb, humanize.Bytes(uint64(r.bytes)))}
	for _, outcome := range []mirror.Outcome{mirror.Unchanged, mirror.Kept, mirror.Ignored, mirror.Failed} {
		if count := r.counts[outcome]; count > 0 {
			parts = append(parts, fmt.Sprintf("%s %s", humanize.Comma(int64(count)), outcome))
		}
	}
	if r.adjusted > 0 {
		parts = append(parts, humanize.Comma(r.adjusted)+" given a new time or mode")
	}
	return strings.Join(parts, ", ")
}

// failures reports the errors that a command carries on after. Their exit code is
// the one that they share, if they do.
type failures struct{ count, code int }

func (f *failures) add(stderr io.Writer, subject string, err error) {
	fmt.Fprintf(stderr, "hexad: %s: %s\n", subject, printable.Line(err.Error()))
	code := exitCode(err)
	if f.count++; f.count > 1 && code != f.code {
		code = exitFailed
	}
	f.code = code
}

func (f *failures) err() error {
	if f.count == 0 {
		return nil
	}
	return &exitError{code: f.code}
}

// printJSON writes one line that is as harmless on a terminal as plain output.
func printJSON(out io.Writer, value any) error {
	var line strings.Builder
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	_, err := fmt.Fprintln(out, printable.JSON(strings.TrimSuffix(line.String(), "\n")))
	return err
}
