package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"

	"github.com/alecthomas/kong"
	"github.com/dustin/go-humanize"

	"hexad/lib/backup"
	"hexad/lib/client"
	"hexad/lib/printable"
)

type restoreCommand struct {
	File           string `arg:"" optional:"" placeholder:"FILE" help:"A backup, or - for standard input. By default, the newest that the data servers can give."`
	From           string `xor:"mode" placeholder:"HASH" help:"Restore this stored backup, or the latest that can be read if HASH is \"latest\"."`
	WithoutBackup  bool   `xor:"mode" help:"Tie the catalog to the disks as it is, when there is no backup."`
	Audit          bool   `xor:"mode" help:"Restore nothing: report versions without content, and content without a version."`
	Salvage        bool   `xor:"mode" help:"Restore nothing: name the content that nothing refers to lost+found/<hash>."`
	WithoutJournal bool   `help:"Leave out the changes since the backup, and so turn time back."`
	Force          bool   `help:"Add to a catalog that is not empty, accept another cluster's backup, or go on without a part of the journal."`
	AcceptEffects  bool   `help:"With --force, also restore the rules, keys and versions that would expose or remove objects."`
	JSON           bool   `name:"json" help:"Print the store's report as JSON lines."`

	connection
}

func (c *restoreCommand) Help() string {
	return `A catalog that is lost or behind is rebuilt from a backup and the journal, with every acknowledged change.
The store answers 503 until the restore is complete. If it is interrupted, run it again.
Afterwards nothing is collected until you have read the report and run "hexad gc --release".
With --force, whatever would expose or remove objects is listed, and withheld without --accept-effects.

  hexad restore
  hexad restore --salvage
  hexad gc --release`
}

func (c *restoreCommand) Run(ctx context.Context, cli *kong.Context) error {
	request, err := c.request()
	if err != nil {
		return err
	}
	store, err := c.connect()
	if err != nil {
		return err
	}
	if c.File != "" {
		file, err := openBackup(c.File)
		if err != nil {
			return err
		}
		defer file.Close()
		request.Body, request.Header = file, http.Header{"Content-Type": {backup.MediaType}}
	}
	var restored *backup.Restored
	return followBackup(ctx, store, request, func(line *backup.Line) bool {
		restored = cmp.Or(restored, line.Restored)
		switch {
		case *line == backup.Line{}:
		case c.JSON:
			_ = json.NewEncoder(cli.Stdout).Encode(line) // a closed output must not interrupt a restore
		case line.Findings != nil:
			c.conclude(cli.Stdout, line.Findings, restored)
		default:
			showRestoreLine(cli, line)
		}
		return line.Findings != nil
	})
}

func (c *restoreCommand) request() (request client.Request, err error) {
	named := c.From != "" || c.WithoutBackup || c.Audit || c.Salvage
	switch {
	case c.File != "" && named:
		return request, usageError("FILE excludes --from, --without-backup, --audit and --salvage")
	case c.Force && (c.Audit || c.Salvage):
		return request, usageError("--audit and --salvage take no --force")
	case c.WithoutJournal && (c.Audit || c.Salvage):
		return request, usageError("--audit and --salvage take no --without-journal")
	case c.AcceptEffects && !c.Force:
		return request, usageError("--accept-effects needs --force")
	case c.Audit:
		return client.Request{Path: "/restore/audit"}, nil
	case c.Salvage:
		return client.Request{Method: http.MethodPost, Path: "/restore/salvage", Repeatable: true}, nil
	}
	// Whoever feeds in a backup must not be given another one without a word.
	if info, err := os.Stdin.Stat(); err == nil && c.File == "" && !named {
		if info.Mode()&fs.ModeNamedPipe != 0 {
			return request, usageError("standard input is a pipe: add - to restore from it, or --from latest to restore from the data servers")
		}
		if info.Mode().IsRegular() {
			c.File = "-"
		}
	}

	request = client.Request{Method: http.MethodPost, Path: "/restore", Query: url.Values{}, Repeatable: true}
	if c.Force {
		request.Query.Set("force", "true")
	}
	if c.AcceptEffects {
		request.Query.Set("accept-effects", "true")
	}
	if c.WithoutJournal {
		request.Query.Set("journal", "false")
	}
	switch from := cmp.Or(c.From, "latest"); {
	case c.File != "":
	case c.WithoutBackup:
		request.Query.Set("from", "nothing")
	case from == "latest":
		request.Query.Set("from", from)
	default:
		from, err = parseBackupHash(from)
		request.Query.Set("from", from)
	}
	return request, err
}

func showRestoreLine(cli *kong.Context, line *backup.Line) {
	switch stray, missing, restored := line.Stray, line.Missing, line.Restored; {
	case line.Step != "":
		fmt.Fprintf(cli.Stderr, "%s...\n", printable.Line(line.Step))
	case line.Warning != "":
		fmt.Fprintf(cli.Stderr, "warning: %s\n", printable.Line(line.Warning))
	case line.Effect != nil:
		fmt.Fprintf(cli.Stdout, "%-10s  %s\n", printable.Line(string(line.Effect.State)), printable.Line(line.Effect.Detail))
	case stray != nil && stray.Name != "":
		fmt.Fprintf(cli.Stdout, "salvaged    %s  %d bytes  %s\n", printable.Name(stray.Name), stray.Size, printable.Line(stray.Type))
	case stray != nil:
		fmt.Fprintf(cli.Stdout, "unnamed     %s  %d bytes  %s\n", stray.Hash.Hex(), stray.Size, printable.Line(cmp.Or(stray.Problem, stray.Type)))
	case missing != nil && missing.Gone:
		fmt.Fprintf(cli.Stdout, "gone        %s  version %d\n", printable.Name(missing.Name), missing.Version)
	case missing != nil:
		fmt.Fprintf(cli.Stdout, "unreadable  %s  version %d  %d shards found\n", printable.Name(missing.Name), missing.Version, missing.Shards)
	case restored == nil:
	case restored.Already:
		fmt.Fprintln(cli.Stdout, "The catalog has been restored already, and is left as it is; --force would add to it.")
	case restored.Journal != nil:
		showRebuilt(cli.Stdout, restored)
	case restored.Backup == nil:
		fmt.Fprintln(cli.Stdout, "The catalog now belongs to the data servers, without a backup.")
	default:
		showRestored(cli.Stdout, restored)
	}
}

func showRebuilt(out io.Writer, restored *backup.Restored) {
	replay := restored.Journal
	if restored.Backup != nil {
		fmt.Fprintf(out, "Restored %s.\n", describeBackup(restored.Backup))
	}
	fmt.Fprintf(out, "Replayed %d changes from the journal.\n", replay.Changes)
	if replay.Exact {
		fmt.Fprintln(out, "The catalog has every acknowledged change.")
	}
	if replay.Renumbered > 0 {
		fmt.Fprintf(out, "%d versions have new numbers, because the old catalog gave some out twice.\n", replay.Renumbered)
	}
	if replay.Aside != "" {
		fmt.Fprintf(out, "The old catalog is kept as %s; remove it when you are satisfied.\n", printable.Line(replay.Aside))
	}
}

func showRestored(out io.Writer, restored *backup.Restored) {
	fmt.Fprintf(out, "Restored %s.\n", describeBackup(restored.Backup))
	if restored.Shadowed > 0 {
		fmt.Fprintf(out, "%d of the versions were left out, because later writes have their numbers.\n", restored.Shadowed)
	}
	if restored.LeftOut > 0 {
		fmt.Fprintf(out, "%d of the versions were left out, because their effects are withheld.\n", restored.LeftOut)
	}
	if restored.Pending > 0 {
		fmt.Fprintf(out, "%d of the versions are pending: to keep them, copy them or change their collections' rules.\n", restored.Pending)
	}
	switch {
	case restored.Backup.Records == 0:
	case restored.Withheld > 0:
		fmt.Fprintln(out, "Access keys and collections that are not listed as withheld are back: remove again any key that was removed since.")
	default:
		fmt.Fprintln(out, "Access keys and collections' rules are as they were then: remove again any key that was removed since.")
	}
}

func (c *restoreCommand) conclude(out io.Writer, f *backup.Findings, restored *backup.Restored) {
	if c.Salvage {
		fmt.Fprintf(out, "Named under %s: %d of %d.\n", backup.LostAndFound, f.Salvaged, f.Strays)
		return
	}
	fmt.Fprintf(out, "Versions with content: %d readable, %d gone, %d unreadable just now.\n", f.Versions-f.Gone-f.Unreadable, f.Gone, f.Unreadable)
	fmt.Fprintf(out, "Content that nothing refers to: %d (%s).\n", f.Strays, humanize.IBytes(uint64(f.StrayBytes)))
	if f.Strays > 0 {
		what := "That includes whatever is newer than the backup"
		if restored != nil && restored.Journal != nil && restored.Journal.Exact {
			what = "That was removed, or belongs to uploads that were under way"
		}
		fmt.Fprintf(out, "%s. `hexad restore --salvage` names it %s<hash>.\n", what, backup.LostAndFound)
	}
	if restored != nil && !restored.Already {
		fmt.Fprintln(out, "Collection is suspended, so all of it is kept until `hexad gc --release`.")
	}
}
