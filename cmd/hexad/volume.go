package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/alecthomas/kong"

	"hexad/lib/vfs"
	"hexad/lib/volume"
)

type volumeCommands struct {
	Volume struct {
		List    volumeList    `cmd:"" help:"List the needles in a volume file."`
		Verify  volumeVerify  `cmd:"" help:"Check every needle in a volume file, and its index. Exits with 1 if the volume file is damaged."`
		Reindex volumeReindex `cmd:"" help:"Rebuild the index of a volume file that no server has open."`
	} `cmd:"" help:"Examine a volume file on this machine, with no server."`
}

type volumeFiles struct {
	File  string `arg:"" help:"The volume file, <vid>.dat."`
	Index string `placeholder:"FILE" help:"Its index, if that is not the .idx file beside it."`
}

func (f volumeFiles) paths() volume.Paths {
	if f.Index == "" {
		f.Index = strings.TrimSuffix(f.File, filepath.Ext(f.File)) + volume.IndexSuffix
	}
	return volume.Paths{Data: f.File, Index: f.Index}
}

type volumeList struct {
	volumeFiles
	All  bool `help:"Also list replaced and deleted needles, and the deletions."`
	JSON bool `name:"json" help:"Print one JSON object for each line."`
}

const extentRow = "%-10s  %12v  %9v  %20v  %10v\n"

func (c *volumeList) Run(ctx context.Context, cli *kong.Context) error {
	out := bufio.NewWriter(cli.Stdout)
	lines, headed := json.NewEncoder(out), false
	_, err := volume.Inspect(ctx, vfs.OS{}, c.paths(), func(e volume.Extent) error {
		switch {
		case !c.All && (e.State == volume.StateDead || e.State == volume.StateDeletion):
			return nil
		case c.JSON:
			return lines.Encode(e)
		case !headed:
			fmt.Fprintf(out, extentRow, "STATE", "OFFSET", "SIZE", "KEY", "COOKIE")
			headed = true
		}
		var err error
		if e.State == volume.StateUnreadable {
			_, err = fmt.Fprintf(out, extentRow, e.State, e.Offset, e.Size, "-", "-")
		} else {
			_, err = fmt.Fprintf(out, extentRow, e.State, e.Offset, e.Size, e.Key, e.Cookie)
		}
		return err
	})
	if err != nil {
		_ = out.Flush() // what was found before the error
		return err
	}
	return out.Flush()
}

type volumeVerify struct {
	volumeFiles
	JSON bool `name:"json" help:"Print the summary as JSON."`
}

func (c *volumeVerify) Run(ctx context.Context, cli *kong.Context) error {
	report, err := volume.Inspect(ctx, vfs.OS{}, c.paths(), func(e volume.Extent) error {
		switch {
		case c.JSON:
		case e.State == volume.StateDamaged:
			fmt.Fprintf(cli.Stdout, "damaged: key %d, %d bytes at offset %d\n", e.Key, e.Size, e.Offset)
		case e.State == volume.StateUnreadable:
			fmt.Fprintf(cli.Stdout, "unreadable: %d bytes at offset %d\n", e.Size, e.Offset)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if c.JSON {
		err = json.NewEncoder(cli.Stdout).Encode(report)
	} else {
		printVolumeReport(cli.Stdout, report)
	}
	if err == nil && !report.Sound() {
		err = fmt.Errorf("%q has damage, or the remains of a write that a crash cut short; its other needles are intact", c.File)
	}
	return err
}

func printVolumeReport(out io.Writer, report volume.Report) {
	if report.SuperblockDamaged {
		fmt.Fprintln(out, "damaged: one of the superblock's two copies")
	}
	fmt.Fprintf(out, "needles: %d live (%d bytes), %d dead, %d deletions, %d damaged\n",
		report.Live, report.LiveBytes, report.Dead, report.Deletions, report.Damaged)
	advice := " (the server mends it at start-up, and so does `hexad volume reindex`)"
	if report.Index == volume.IndexCurrent {
		advice = ""
	}
	fmt.Fprintf(out, "index: %s%s\n", report.Index, advice)
}

type volumeReindex struct{ volumeFiles }

func (c *volumeReindex) Run(ctx context.Context, cli *kong.Context) error {
	paths := c.paths()
	live, err := volume.Reindex(ctx, vfs.OS{}, paths)
	if errors.Is(err, vfs.ErrLocked) {
		return fmt.Errorf("%w; stop the data server first", err)
	}
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(cli.Stdout, "wrote %q: %d live needles\n", paths.Index, live)
	return err
}
