package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// refuseEmpty fails if one of the named flags was given an empty value. That is
// what an unset shell variable gives, and it would otherwise mean the default, or
// no condition.
func refuseEmpty(cli *kong.Context, names ...string) error {
	for _, step := range cli.Path {
		if step.Flag == nil || !slices.Contains(names, step.Flag.Name) {
			continue
		}
		values, _ := step.Flag.Target.Interface().([]string)
		if value, ok := step.Flag.Target.Interface().(string); ok {
			values = []string{value}
		}
		if slices.Contains(values, "") {
			return usageError("--%s is empty; give it a value, or leave it out", step.Flag.Name)
		}
	}
	return nil
}

// refuseRepeats fails if one of the named flags was given twice, where the parser
// would drop the first value.
func refuseRepeats(cli *kong.Context, names ...string) error {
	seen := map[string]bool{}
	for _, step := range cli.Path {
		if step.Flag == nil || !slices.Contains(names, step.Flag.Name) {
			continue
		}
		if seen[step.Flag.Name] {
			return usageError("--%s is given twice; it takes one value", step.Flag.Name)
		}
		seen[step.Flag.Name] = true
	}
	return nil
}

// refuseMisplacedFlags fails if one of several arguments is spelt like a flag of the
// command. It came after "--" or was pasted with a typographic dash, and the
// command would otherwise go ahead without it.
func refuseMisplacedFlags(cli *kong.Context, args []string) error {
	if len(args) < 2 {
		return nil
	}
	for _, arg := range args {
		word, _, _ := strings.Cut(arg, "=")
		bare := strings.TrimLeft(word, "-‐‑–—−")
		for _, flag := range cli.Flags() {
			if bare != word && (bare == flag.Name || flag.Short != 0 && bare == string(flag.Short)) {
				return usageError("%q would be taken for a name. Write the flag with plain dashes and before any --, or give such a name by itself", word)
			}
		}
	}
	return nil
}

// pairsFlag is a repeatable KEY=VALUE, in which no key may come twice.
type pairsFlag map[string]string

func (p *pairsFlag) Decode(ctx *kong.DecodeContext) error {
	var text string
	if err := ctx.Scan.PopValueInto("KEY=VALUE", &text); err != nil {
		return err
	}
	key, value, ok := strings.Cut(text, "=")
	if !ok || key == "" {
		return fmt.Errorf("%q is not KEY=VALUE", text)
	}
	if earlier, given := (*p)[key]; given && earlier != value {
		return fmt.Errorf("the key %q is given twice; it takes one value", key)
	}
	if *p == nil {
		*p = pairsFlag{}
	}
	(*p)[key] = value
	return nil
}
