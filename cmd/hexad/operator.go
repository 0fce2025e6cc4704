package main

import (
	"context"

	"github.com/alecthomas/kong"

	"hexad/lib/upkeep/report"
)

// Further exit codes, of the operator's commands.
const (
	exitAttention = 8 // work is left, or there are warnings
	exitDataLost  = 9 // objects are beyond repair, or the cluster's state is critical
)

const passExitHelp = `

The exit code is 0 if everything was done, 8 if some work is left, 9 if objects are beyond repair, and 1 if the pass failed.`

type operatorCommands struct {
	Status    statusCommand    `cmd:"" help:"Show servers, space, warnings and upkeep."`
	Scrub     scrubCommand     `cmd:"" help:"Verify every shard, and name the objects that are beyond repair."`
	Repair    repairCommand    `cmd:"" help:"Rebuild missing shards."`
	Rebalance rebalanceCommand `cmd:"" help:"Move shards to where they belong, and remove surplus ones."`
	Drain     drainCommand     `cmd:"" help:"Empty a data server, or forget one that is gone."`
	GC        gcCommand        `cmd:"" name:"gc" help:"Collect content that nothing refers to, and abandoned uploads."`
	Prune     pruneCommand     `cmd:"" help:"Remove expired and old versions."`
}

type scrubCommand struct{ passOptions }

func (*scrubCommand) Help() string {
	return "Reads every shard, parity too, at SCRUB_RATE, and replaces the damaged ones." + passExitHelp
}

func (c *scrubCommand) Run(ctx context.Context, cli *kong.Context) error {
	return c.perform(ctx, cli, report.Scrub, report.Request{})
}

type repairCommand struct {
	passOptions
	dryRunOption
	Now bool `help:"Do not wait out REPAIR_DELAY for servers that are away."`
}

func (*repairCommand) Help() string {
	return "Gives all content its six shards, starting with what has fewest." + passExitHelp
}

func (c *repairCommand) Run(ctx context.Context, cli *kong.Context) error {
	return c.perform(ctx, cli, report.Repair, report.Request{DryRun: c.DryRun, Now: c.Now})
}

type rebalanceCommand struct {
	passOptions
	dryRunOption
}

func (*rebalanceCommand) Help() string {
	return "Gives new servers their share. A shard is removed only after a whole set elsewhere has been verified." + passExitHelp
}

func (c *rebalanceCommand) Run(ctx context.Context, cli *kong.Context) error {
	return c.perform(ctx, cli, report.Rebalance, report.Request{DryRun: c.DryRun})
}

type drainCommand struct {
	passOptions
	dryRunOption
	DataServer string `arg:"" help:"The data server's address or id, as in hexad status."`
	Cancel     bool   `help:"Put the server back to use."`
	Forget     bool   `help:"Drop a stopped server from the cluster. Any shards that it has count as lost."`
}

func (*drainCommand) Help() string {
	return "The server takes no new shards, and those it has move to others. If the command is interrupted, " +
		"upkeep finishes the work. Exit code 0 means that the server is empty and can be switched off." + passExitHelp
}

func (c *drainCommand) Run(ctx context.Context, cli *kong.Context) error {
	return c.perform(ctx, cli, report.Drain, report.Request{DryRun: c.DryRun, Server: c.DataServer, Cancel: c.Cancel, Forget: c.Forget})
}

type gcCommand struct {
	passOptions
	dryRunOption
	Wait    bool    `help:"Wait out GC_GRACE, and then purge what this pass marked."`
	Suspend *string `placeholder:"REASON" help:"Stop all collection and retention until --release."`
	Release bool    `help:"End a suspension, such as the one that a restore leaves."`
}

func (*gcCommand) Help() string {
	return "Marks the shards that nothing refers to, and purges those that were marked at least GC_GRACE ago." + passExitHelp
}

func (c *gcCommand) Run(ctx context.Context, cli *kong.Context) error {
	request := report.Request{DryRun: c.DryRun, Wait: c.Wait, Release: c.Release}
	if c.Suspend != nil {
		if request.Suspend = *c.Suspend; request.Suspend == "" {
			return usageError("--suspend needs a reason")
		}
	}
	return c.perform(ctx, cli, report.Collect, request)
}

type pruneCommand struct {
	passOptions
	dryRunOption
	Keep   *int   `placeholder:"N" help:"Leave the N newest versions of every name. A collection that keeps more still does."`
	Prefix string `help:"With --keep, only names that start with this."`
}

func (*pruneCommand) Help() string {
	return "Applies TTLs and the collections' rules now. Delete markers do not count towards --keep, " +
		"so the last version of a deleted name stays. The space returns with the next collections." + passExitHelp
}

func (c *pruneCommand) Run(ctx context.Context, cli *kong.Context) error {
	request := report.Request{DryRun: c.DryRun, Prefix: c.Prefix}
	if c.Keep != nil {
		if request.Keep = *c.Keep; request.Keep < 1 {
			return usageError("--keep must be at least 1")
		}
	}
	return c.perform(ctx, cli, report.Prune, request)
}
