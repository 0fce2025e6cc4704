package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/alecthomas/kong"
	"github.com/dustin/go-humanize"

	"hexad/lib/client"
	"hexad/lib/printable"
	"hexad/lib/upkeep/report"
)

type statusCommand struct {
	connection
	JSON bool `name:"json" help:"Print the answer to GET /cluster."`
}

func (*statusCommand) Help() string {
	return "The exit code is 0 if all is well, 8 if there are warnings, and 9 if reads or writes are failing."
}

func (c *statusCommand) Run(ctx context.Context, cli *kong.Context) error {
	store, err := c.connect()
	if err != nil {
		return err
	}
	var state report.Cluster
	if err := store.Call(ctx, client.Request{Path: "/cluster"}, &state); err != nil {
		return err
	}
	if c.JSON {
		err = printReportJSON(cli.Stdout, state)
	} else {
		err = printStatus(cli.Stdout, &state)
	}
	switch {
	case err != nil || state.Health == report.Healthy:
		return err
	case state.Health == report.Degraded:
		return &exitError{code: exitAttention}
	}
	return &exitError{code: exitDataLost}
}

func printStatus(out io.Writer, c *report.Cluster) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	row := func(cells ...string) {
		for i := range cells {
			cells[i] = printable.Line(cells[i])
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	size := func(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

	row("Cluster", cmp.Or(c.ID, "unknown"))
	row("Health", string(c.Health))
	for _, warning := range c.Warnings {
		row("", string(warning.Severity)+": "+warning.Detail)
	}
	if format := c.Format; format.Level > 0 {
		row("Format", fmt.Sprintf("level %d of %d", format.Level, format.Latest))
		for _, reason := range format.WaitsFor {
			row("", "waits for "+reason)
		}
	}
	row("Space", fmt.Sprintf("%s in shards, %s free of %s", size(c.Space.Stored), size(c.Space.Free), size(c.Space.Capacity)))
	if census := c.Census; census != nil {
		row("Objects", fmt.Sprintf("%s, with %s versions of %s in all (counted %s)",
			humanize.Comma(census.Objects), humanize.Comma(census.Versions), size(census.VersionBytes), humanize.Time(census.Taken)))
		row("Saved", fmt.Sprintf("%s by dedupe, %s by compression", size(census.SavedByDedupe), size(census.SavedByCompression)))
	}
	if !c.LastBackup.IsZero() {
		row("Backup", humanize.Time(c.LastBackup))
	}
	if journal := c.Journal; journal.State == report.JournalOff {
		row("Journal", "off")
	} else if journal.State != "" {
		row("Journal", fmt.Sprintf("%s, taking at most %s of the disks", journal.State, size(journal.Stored)))
	}
	if c.Journal.Problem != "" {
		row("", c.Journal.Problem)
	}
	row("Upkeep", "led by "+cmp.Or(c.Upkeep.Leader, "nobody"))
	for _, pass := range c.Upkeep.Running {
		row("  "+string(pass.Task), "now: "+describeProgress(&pass))
	}
	for _, pass := range c.Upkeep.Last {
		row("  "+string(pass.Task), humanize.Time(pass.Finished)+": "+describeResult(&pass))
	}

	row()
	row("SERVER", "ZONE", "RACK", "STATE", "DISKS", "SHARDS", "STORED", "FREE", "ID")
	for _, zone := range c.Zones {
		for _, rack := range zone.Racks {
			for _, s := range rack.Servers {
				row(s.Address, cmp.Or(zone.Name, "-"), cmp.Or(rack.Name, "-"), describeState(s), describeDisks(s.Disks),
					humanize.Comma(s.Space.Shards), size(s.Space.Stored), size(s.Space.Free), s.ID)
			}
		}
	}
	return w.Flush()
}

func describeState(s report.Server) string {
	state := s.State
	if !s.AwaySince.IsZero() {
		state += " (" + humanize.Time(s.AwaySince) + ")"
	}
	if s.Draining {
		state += ", draining"
	}
	return state
}

func describeDisks(disks []report.Disk) string {
	counts := map[string]int{}
	for _, disk := range disks {
		counts[disk.State]++
	}
	var parts []string
	for _, state := range []string{"ok", "full", "failed"} {
		if counts[state] > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", counts[state], state))
		}
	}
	return cmp.Or(strings.Join(parts, ", "), "-")
}
