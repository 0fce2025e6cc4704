// Command hexad runs a whole store in one process, and is the client and the
// operator's tool for any store.
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/alecthomas/kong"

	"hexad/internal/environment"
	"hexad/internal/process"
	"hexad/lib/daemon"
)

// commands lists the commands in the order of the help.
type commands struct {
	Serve serveCommand `cmd:"" group:"run" help:"Run a whole store in this process."`
	Bench benchCommand `cmd:"" group:"run" help:"Measure a store, or any server that takes PUT and GET."`

	clientCommands `group:"objects"`

	Key    keyCommands    `cmd:"" group:"operate" help:"Add, list and remove access keys."`
	Cursor cursorCommands `cmd:"" group:"operate" help:"List and remove the saved cursors of the change log."`

	operatorCommands `group:"operate"`
	backupCommands   `group:"operate"`
	volumeCommands   `group:"other"`

	Completion completionCommand `cmd:"" group:"other" help:"Print a completion script for bash, zsh or fish."`
}

const description = `Hexad is an object store that survives the loss of any two disks.

  hexad serve &           start a store in ./hexad-data
  hexad put report.pdf    store a file, or a whole directory
  hexad ls                see what is there
  hexad get report.pdf    fetch it
  hexad --version         print the version`

func main() {
	ctx, stop := process.UntilSignal()
	code := execute(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(code)
}

func newParser(options ...kong.Option) *kong.Kong {
	return daemon.NewParser(new(commands), "hexad", description, append(options,
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true, NoAppDescFormat: true, FlagsLast: true, WrapUpperBound: 110}),
		kong.Help(func(options kong.HelpOptions, cli *kong.Context) error {
			if command := cli.Selected(); command != nil {
				command.Group = nil // or its subcommands would be listed under the group's title
			}
			return kong.DefaultHelpPrinter(options, cli)
		}),
		kong.ExplicitGroups([]kong.Group{
			{Key: "run", Title: "Run a store:"},
			{Key: "objects", Title: "Work with objects:"},
			{Key: "operate", Title: "Look after a store:"},
			{Key: "other", Title: "Other commands:"},
			{Key: "connection", Title: "Connection:"},
		}),
	)...)
}

// execute runs a command line and returns its exit code.
func execute(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	helped := false
	parser := newParser(kong.Writers(stdout, stderr), kong.Exit(func(int) { helped = true }), kong.BindTo(ctx, (*context.Context)(nil)))
	switch {
	case len(args) == 0:
		args = []string{"--help"}
	case args[0] == "help":
		args = append(slices.Clone(args[1:]), "--help")
	case args[0] == "--version":
		// Not a flag of the grammar, where it would clash with `get --version N`.
		fmt.Fprintln(stdout, "hexad", daemon.Version())
		return 0
	case args[0] == completionCall:
		complete(ctx, parser, args[1:], stdout)
		return 0
	}
	// The parser would replace such bytes, and so name another file or object.
	if i := slices.IndexFunc(args, func(arg string) bool { return !utf8.ValidString(arg) }); i >= 0 {
		return exit(ctx, stderr, usageError("argument %d is not UTF-8", i+1))
	}
	args = commandFirst(parser.Model.Node, args)
	parsed, err := parser.Parse(args)
	switch {
	case helped:
		return 0
	case err != nil:
		command := strings.Join(append([]string{"hexad"}, commandWords(parser.Model.Node, args)...), " ")
		return exit(ctx, stderr, usageError("%v\nSee `%s --help`.", err, command))
	}
	if parsed.Command() != "serve" { // which logs them
		for _, warning := range environment.Warnings(parsed) {
			fmt.Fprintln(stderr, "hexad: warning:", warning)
		}
	}
	return exit(ctx, stderr, parsed.Run())
}

// commandFirst lets connection flags come before the command, as they do in an
// alias for one store.
func commandFirst(root *kong.Node, args []string) []string {
	n := 0
	for n < len(args) {
		flag, _, joined := strings.Cut(args[n], "=")
		if !slices.Contains([]string{"--server", "--key", "--ca", "--stall", "--retry"}, flag) {
			break
		}
		if n++; !joined && n < len(args) {
			n++
		}
	}
	words := commandWords(root, args[n:])
	return slices.Concat(words, args[:n], args[n+len(words):])
}

// commandWords returns the command that args start with.
func commandWords(node *kong.Node, args []string) (words []string) {
	for _, arg := range args {
		if node = subcommand(node, arg); node == nil {
			break
		}
		words = append(words, node.Name)
	}
	return words
}

func subcommand(node *kong.Node, word string) *kong.Node {
	for _, child := range node.Children {
		if child.Name == word || slices.Contains(child.Aliases, word) {
			return child
		}
	}
	return nil
}
