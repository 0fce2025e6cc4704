package main

import (
	"context"
	"fmt"
	"time"

	"github.com/alecthomas/kong"

	"hexad/lib/printable"
)

type cursorCommands struct {
	List   cursorList   `cmd:"" help:"List the saved cursors, and when each was saved."`
	Remove cursorRemove `cmd:"" help:"Remove a saved cursor."`
}

func (*cursorCommands) Help() string {
	return "`hexad log --cursor NAME` saves a cursor. The store keeps the changes after it for up to twice its HISTORY."
}

type cursorList struct {
	JSON bool `name:"json" help:"Print one JSON object for each cursor."`
	connection
}

func (c *cursorList) Run(ctx context.Context, cli *kong.Context) error {
	store, err := c.connect()
	if err != nil {
		return err
	}
	defer store.Close()
	for saved, err := range store.Cursors(ctx) {
		if err == nil && c.JSON {
			err = printJSON(cli.Stdout, saved)
		} else if err == nil {
			_, err = fmt.Fprintf(cli.Stdout, "%s  %s\n", saved.Saved.Local().Format(time.DateTime), printable.Name(saved.Name))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

type cursorRemove struct {
	Name string `arg:"" help:"The cursor's name."`
	connection
}

func (c *cursorRemove) Run(ctx context.Context, cli *kong.Context) error {
	store, err := c.connect()
	if err != nil {
		return err
	}
	defer store.Close()
	if err := store.DeleteCursor(ctx, c.Name); err != nil {
		return err
	}
	_, err = fmt.Fprintln(cli.Stdout, "removed", printable.Name(c.Name))
	return err
}
