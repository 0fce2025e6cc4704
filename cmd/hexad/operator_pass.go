package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/alecthomas/kong"
	"github.com/dustin/go-humanize"
	"golang.org/x/term"

	"hexad/lib/client"
	"hexad/lib/printable"
	"hexad/lib/upkeep/report"
)

// passLogInterval is how often progress is printed when it does not go to a terminal.
const passLogInterval = 10 * time.Second

// passOptions are those of every command that runs a pass of upkeep.
type passOptions struct {
	connection
	JSON bool `name:"json" help:"Print one JSON object a line: progress, lost objects, and last the result."`
}

type dryRunOption struct {
	DryRun bool `short:"n" help:"Change nothing, and say what would be done."`
}

func (o *passOptions) perform(ctx context.Context, cli *kong.Context, task report.Task, request report.Request) error {
	store, err := o.connect()
	if err != nil {
		return err
	}
	line := newPassLine(cli.Stderr)
	defer line.clear()
	call := client.Request{Method: http.MethodPost, Path: "/cluster/" + string(task), JSON: request}
	for event, err := range client.Lines[report.Event](ctx, store, call) {
		if problem, ok := errors.AsType[*client.Problem](err); ok && problem.Status == http.StatusBadRequest {
			return usageError("%v", err)
		} else if err != nil {
			return err
		}
		switch {
		case o.JSON:
			err = printReportJSON(cli.Stdout, event)
		case event.Progress != nil:
			line.show(event.Progress)
		default:
			line.clear()
			_, err = io.WriteString(cli.Stdout, describeEvent(event, request))
		}
		if err != nil {
			return err
		}
		if event.Result != nil {
			return passExit(event.Result)
		}
	}
	return fmt.Errorf("%w: the answer ended before the pass did", client.ErrUnavailable)
}

func printReportJSON[T report.Event | report.Cluster](w io.Writer, value T) error {
	text, err := json.Marshal(value)
	if err == nil {
		_, err = fmt.Fprintln(w, printable.JSON(string(text)))
	}
	return err
}

func passExit(result *report.Pass) error {
	switch result.Outcome {
	case report.Done:
		return nil
	case report.Incomplete:
		return &exitError{code: exitAttention}
	case report.DataLost:
		return &exitError{code: exitDataLost}
	}
	return &exitError{code: exitFailed}
}

func describeEvent(event report.Event, request report.Request) string {
	if loss := event.Lost; loss != nil {
		return fmt.Sprintf("lost: %s version %d (%d of 6 shards left)\n", printable.Name(loss.Name), loss.Version, loss.Shards)
	}
	if r := event.Removal; r != nil {
		what := "content " + printable.Line(r.Hash)
		if r.Name != "" {
			what = printable.Name(r.Name)
		}
		if r.Version != 0 {
			what += fmt.Sprintf(" version %d", r.Version)
		}
		return fmt.Sprintf("would remove %s (%s): %s\n", what, humanize.IBytes(uint64(r.Size)), printable.Line(r.Reason))
	}
	result := event.Result
	if result == nil {
		return ""
	}
	text := printable.Line(string(result.Task)) + ": " + describeResult(result)
	switch {
	case result.Outcome != report.Done || request.DryRun:
	case request.Suspend != "":
		text = "Collection and retention are suspended until `hexad gc --release`."
	case request.Release:
		text = "Collection and retention are running."
	case request.Cancel:
		text = printable.Line(request.Server) + " takes shards again."
	case request.Forget:
		text = printable.Line(request.Server) + " is forgotten."
	case request.Server != "":
		text += "\n" + printable.Line(request.Server) + " is empty. Stop it, then run this command with --forget."
	case result.Counts.Marked > 0:
		text += "\nMarked shards are purged after GC_GRACE, by the schedule or by `hexad gc --wait`."
	}
	for _, problem := range result.Problems {
		text += "\n  " + printable.Line(problem)
	}
	return text + "\n"
}

func describeResult(p *report.Pass) string {
	outcome := printable.Line(string(p.Outcome))
	if p.DryRun {
		outcome = "dry run " + outcome
	}
	return fmt.Sprintf("%s in %s; %s", outcome, p.Finished.Sub(p.Started).Round(time.Millisecond), describeCounts(p.Counts))
}

func describeProgress(p *report.Pass) string {
	text := printable.Line(p.Phase)
	if p.Fraction > 0 {
		text += fmt.Sprintf(" %d%%", int(100*p.Fraction))
	}
	return text + "; " + describeCounts(p.Counts)
}

func describeCounts(c report.Counts) string {
	parts := []string{humanize.Comma(c.Examined) + " examined"}
	for _, count := range []struct {
		n, bytes int64
		what     string
	}{
		{c.Verified, c.VerifiedBytes, "shards verified"}, {c.Damaged, 0, "shards damaged"},
		{c.Rebuilt, 0, "shards rebuilt"}, {c.Moved, 0, "shards moved"}, {c.Marked, 0, "shards marked"},
		{c.Purged, c.PurgedBytes, "shards purged"}, {c.Uploads, 0, "uploads ended"}, {c.Temps, 0, "temps removed"},
		{c.Expired, 0, "versions expired"}, {c.Pruned, 0, "versions pruned"}, {c.Pending, 0, "pending"}, {c.Lost, 0, "versions lost"},
	} {
		if count.n == 1 {
			count.what = strings.Replace(count.what, "s ", " ", 1)
		}
		if count.n > 0 && count.bytes > 0 {
			parts = append(parts, fmt.Sprintf("%s %s (%s)", humanize.Comma(count.n), count.what, humanize.IBytes(uint64(count.bytes))))
		} else if count.n > 0 {
			parts = append(parts, humanize.Comma(count.n)+" "+count.what)
		}
	}
	if c.WrittenBytes > 0 {
		parts = append(parts, humanize.IBytes(uint64(c.WrittenBytes))+" written")
	}
	return strings.Join(parts, ", ")
}

// passLine shows progress: in place on a terminal, and now and then in a log.
type passLine struct {
	out     io.Writer
	width   int // 0 unless out is a terminal
	shown   bool
	printed time.Time
}

func newPassLine(out io.Writer) *passLine {
	line := &passLine{out: out, printed: time.Now()}
	if file, ok := out.(*os.File); ok {
		line.width, _, _ = term.GetSize(int(file.Fd()))
	}
	return line
}

func (l *passLine) show(p *report.Pass) {
	text := []rune(describeProgress(p))
	if l.width > 0 {
		fmt.Fprintf(l.out, "\r\x1b[K%s", string(text[:min(len(text), l.width-1)]))
		l.shown = true
	} else if time.Since(l.printed) > passLogInterval {
		fmt.Fprintln(l.out, string(text))
		l.printed = time.Now()
	}
}

func (l *passLine) clear() {
	if l.shown {
		fmt.Fprint(l.out, "\r\x1b[K")
		l.shown = false
	}
}
