package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"hexad/internal/environment"
	"hexad/lib/client"
	"hexad/lib/printable"
)

// completionCall is the hidden first argument with which the scripts ask what may
// come next. The words so far follow, unquoted, the last being the one to
// complete. The answer is ":files" or ":words" and then a candidate to a line.
//
// Candidates include the names of objects, which anyone may have chosen, so the
// scripts must quote them and never expand them. The scripts of kongplete and
// kong-completion do not quote, and Cobra's pass the command line to eval, so
// these are Hexad's own. Users keep copies of them: the call must not change.
const completionCall = "__complete"

const (
	completionWait  = 2 * time.Second
	completionLimit = 500
)

type completionCommand struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

func (*completionCommand) Help() string {
	return `It completes commands, flags, files, and the names of objects and keys in the store. Add a line to your shell's start-up file:

  eval "$(hexad completion bash)"    # ~/.bashrc
  eval "$(hexad completion zsh)"     # ~/.zshrc, after compinit
  hexad completion fish | source     # ~/.config/fish/config.fish`
}

func (c *completionCommand) Run(cli *kong.Context) error {
	_, err := io.WriteString(cli.Stdout, map[string]string{"bash": completionBash, "zsh": completionZsh, "fish": completionFish}[c.Shell])
	return err
}

// complete answers a completionCall. It leaves the parser unfit for any other use.
func complete(ctx context.Context, parser *kong.Kong, words []string, out io.Writer) {
	if len(words) == 0 {
		words = []string{""}
	}
	line, word := newPartialLine(parser), words[len(words)-1]
	for _, earlier := range commandFirst(parser.Model.Node, words[:len(words)-1]) {
		line.add(earlier)
	}
	point, lead := line.end, ""
	if name, value, ok := strings.Cut(word, "="); ok && point.awaiting == nil {
		if after, ok := line.try(name); ok && after.awaiting != nil {
			point, lead, word = after, name+"=", value
		}
	}
	candidates, files := point.candidates(ctx, word)
	if files {
		fmt.Fprintln(out, ":files")
		return
	}
	fmt.Fprintln(out, ":words")
	for _, candidate := range candidates {
		if strings.HasPrefix(candidate, word) && candidate == printable.Line(candidate) {
			fmt.Fprintln(out, lead+candidate)
		}
	}
}

func (p *completionPoint) candidates(ctx context.Context, word string) (candidates []string, files bool) {
	arguments := p.node.Positional
	switch {
	case p.awaiting != nil:
		return p.values(ctx, p.awaiting, word)
	case strings.HasPrefix(word, "-") && !p.literal:
		for _, flag := range slices.Concat(p.node.AllFlags(true)...) {
			candidates = append(candidates, "--"+flag.Name)
		}
		if p.node.Parent == nil {
			candidates = append(candidates, "--version")
		}
	case p.arguments < len(arguments):
		return p.values(ctx, arguments[p.arguments], word)
	case len(arguments) > 0 && arguments[len(arguments)-1].IsCumulative():
		return p.values(ctx, arguments[len(arguments)-1], word)
	default:
		for _, child := range p.node.Children {
			if !child.Hidden {
				candidates = append(candidates, child.Name)
			}
		}
	}
	return candidates, false
}

// values goes by a field's tag complete:"files|objects|keys", or else by its name.
func (p *completionPoint) values(ctx context.Context, value *kong.Value, word string) (candidates []string, files bool) {
	kind := value.Tag.Get("complete")
	switch {
	case value.Enum != "":
		return value.EnumSlice(), false
	case kind == "files" || value.Name == "file" || value.Tag.PlaceHolder == "FILE" || value.Tag.PlaceHolder == "DIR":
		return nil, true
	case kind == "":
		return nil, false
	}
	var unreadable error
	setting := func(name string) string {
		given, ok := p.flags[name]
		if flag := p.flag(name); !ok && flag != nil && unreadable == nil {
			given, unreadable = environment.Lookup(flag)
		}
		return given
	}
	store, err := (&connection{Server: setting("server"), Key: setting("key"), CA: setting("ca")}).connect()
	if err != nil || unreadable != nil {
		return nil, false
	}
	defer store.Close()
	ctx, cancel := context.WithTimeout(ctx, completionWait)
	defer cancel()
	if kind == "keys" {
		for key, err := range store.Keys(ctx) {
			if err == nil {
				candidates = append(candidates, key.ID)
			}
		}
		return candidates, false
	}
	for object, err := range store.List(ctx, client.ListQuery{Prefix: word, Delimiter: "/", Limit: completionLimit + 1}) {
		if err == nil {
			candidates = append(candidates, object.Name)
		}
	}
	// The list is incomplete. Adding the word itself stops the shell from filling in a
	// longer prefix that only the listed names share.
	if len(candidates) > completionLimit {
		candidates = append(candidates, word)
	}
	return candidates, false
}
