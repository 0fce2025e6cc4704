package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"
	"github.com/dustin/go-humanize"

	"hexad/internal/pasted"
	"hexad/lib/client"
	"hexad/lib/printable"
)

const (
	// A cursor is saved this often while changes are printed. While none is, it is saved seldom,
	// since saving is itself a change that moves it.
	saveBusy = time.Second
	saveIdle = time.Hour
	// lastSave is how long an interrupted command tries to save its cursor.
	lastSave = 5 * time.Second
)

type logCommand struct {
	Prefix string `arg:"" optional:"" complete:"objects" help:"The start of the names. By default, the whole store."`

	Since  momentFlag `placeholder:"TIME" help:"Only changes at or after this time, or within this age, such as 2030-01-31, 2h or now."`
	After  string     `placeholder:"CURSOR" help:"Only changes after this Cursor, as --json prints them."`
	Cursor string     `placeholder:"NAME" help:"Go on from the cursor that the store keeps under this name, and save it there. Needs an admin's key."`
	Limit  *int       `short:"n" placeholder:"N" help:"Stop after this many changes."`
	Follow bool       `short:"f" help:"Wait for further changes, until interrupted."`
	JSON   bool       `name:"json" help:"Print one JSON object for each change, with its cursor and digest."`
	connection
}

func (*logCommand) Help() string {
	return `Changes are listed oldest first, as far back as the store's HISTORY. An admin also sees who made each.

  hexad log photos/ --since 2h
  hexad log --follow --since now       only what happens from now on
  hexad log --cursor nightly --json    what has changed since the last such run`
}

func (c *logCommand) Run(ctx context.Context, cli *kong.Context) error {
	if err := cmp.Or(refuseEmpty(cli, "after", "cursor"), refuseRepeats(cli, "since", "after", "cursor", "limit")); err != nil {
		return err
	}
	query := client.ChangeQuery{Prefix: c.Prefix, Since: c.Since.time, After: cmp.Or(pasted.Clean(c.After), c.After), Follow: c.Follow, Progress: true}
	if c.Limit != nil {
		if query.Limit = *c.Limit; query.Limit < 1 {
			return usageError("--limit is %d, and must be at least 1", query.Limit)
		}
	}
	store, err := c.connect()
	if err != nil {
		return err
	}
	defer store.Close()
	place := savedPlace{store: store, name: c.Cursor}
	if err := place.load(ctx); err != nil {
		return err
	}
	query.After = cmp.Or(query.After, place.saved)

	for change, failure := range store.Changes(ctx, query) {
		if err = failure; err == nil && change.Action != "" {
			err = c.print(cli.Stdout, change)
		}
		if err == nil {
			err = place.pass(ctx, change)
		}
		if err != nil {
			break
		}
	}
	if errors.Is(err, client.ErrHistoryGone) && c.Cursor != "" {
		err = fmt.Errorf("%w\nTo start again, run `hexad cursor remove %s` and give --since", err, c.Cursor)
	}
	return errors.Join(err, place.finish(ctx))
}

func (c *logCommand) print(out io.Writer, change client.Change) error {
	if c.JSON {
		return printJSON(out, change)
	}
	var version, size string
	if change.Version != 0 {
		version = "v" + strconv.FormatInt(change.Version, 10)
	}
	if change.Hash != "" {
		size = humanize.Bytes(uint64(change.Size))
	}
	var notes []string
	if change.Removed {
		notes = append(notes, "removed")
	}
	if change.Key != "" {
		notes = append(notes, "by "+printable.Name(change.Key))
	}
	if change.From != "" {
		notes = append(notes, "from "+printable.Name(change.From))
	}
	row := fmt.Sprintf("%s  %-10s  %5s  %7s  %s", change.Time.Local().Format(time.DateTime), printable.Name(change.Action), version, size, printable.Name(change.Name))
	if len(notes) > 0 {
		row += "  (" + strings.Join(notes, " ") + ")"
	}
	_, err := fmt.Fprintln(out, row)
	return err
}

// savedPlace keeps the cursor of --cursor, if that has a name. What it saves is never ahead of what
// has been printed.
type savedPlace struct {
	store *client.Client
	name  string

	saved, reached string
	savedAt        time.Time
	printed        bool // since then
}

func (p *savedPlace) load(ctx context.Context) error {
	if p.name == "" {
		return nil
	}
	saved, err := p.store.Cursor(ctx, p.name)
	if errors.Is(err, client.ErrNotFound) {
		return nil
	}
	p.saved, p.reached = saved.Cursor, saved.Cursor
	return err
}

// pass is told of a change that has been printed, or of a place alone.
func (p *savedPlace) pass(ctx context.Context, change client.Change) error {
	p.reached, p.printed = change.Cursor, p.printed || change.Action != ""
	if since := time.Since(p.savedAt); since >= saveIdle || p.printed && since >= saveBusy {
		return p.save(ctx)
	}
	return nil
}

func (p *savedPlace) save(ctx context.Context) error {
	if p.name == "" || p.reached == p.saved {
		return nil
	}
	if err := p.store.SaveCursor(ctx, p.name, p.reached); err != nil {
		return fmt.Errorf("the cursor was not saved, so the next run will repeat changes: %w", err)
	}
	p.saved, p.savedAt, p.printed = p.reached, time.Now(), false
	return nil
}

// finish saves the cursor even if the command was interrupted.
func (p *savedPlace) finish(ctx context.Context) error {
	if ctx.Err() != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), lastSave)
		defer cancel()
	}
	return p.save(ctx)
}
