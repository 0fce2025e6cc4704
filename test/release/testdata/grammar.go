// TestCommandLines adds this file to the package that makes the programs' parsers,
// and puts printGrammar in the place of kong.Must.
package PACKAGE

import (
	"encoding/json"
	"fmt"
	"os"
	"reflect"

	"github.com/alecthomas/kong"
)

// printGrammar prints every spelling that a program takes, with what it means, and exits.
func printGrammar(grammar any, options ...kong.Option) *kong.Kong {
	found := grammarFacts{}
	model := kong.Must(grammar, options...).Model
	found.addCommand(model.Name, model.Node, nil)
	if err := json.NewEncoder(os.Stdout).Encode(found); err != nil {
		panic(err)
	}
	os.Exit(0)
	return nil
}

type grammarFacts map[string]string

func (g grammarFacts) addCommand(command string, node *kong.Node, inherited []*kong.Flag) {
	g[command] = "a command"
	flags := append(inherited[:len(inherited):len(inherited)], node.Flags...)
	for _, flag := range flags {
		spellings := []string{"--" + flag.Name}
		for _, alias := range flag.Aliases {
			spellings = append(spellings, "--"+alias)
		}
		if flag.Short != 0 {
			spellings = append(spellings, fmt.Sprintf("-%c", flag.Short))
		}
		for _, spelling := range spellings {
			place := command + " " + spelling
			g.addValue(place, flag.Value)
			for _, variable := range flag.Envs {
				g[place+" is also $"+variable] = "true"
			}
			if flag.Tag.Negatable != "" {
				g[place+" negation"] = flag.Tag.Negatable
			}
		}
	}
	for i, argument := range node.Positional {
		g.addValue(fmt.Sprintf("%s <argument %d>", command, i+1), argument)
	}
	required := 0
	for _, flag := range flags {
		if flag.Required {
			required++
		}
	}
	for _, argument := range node.Positional {
		if argument.Required {
			required++
		}
	}
	// A later release may require fewer values, and so has more of these facts.
	for most := required; most <= max(required, 5); most++ {
		g[fmt.Sprintf("%s requires at most %d values", command, most)] = "true"
	}
	for _, child := range node.Children {
		for _, name := range append([]string{child.Name}, child.Aliases...) {
			g.addCommand(command+" "+name, child, flags)
		}
	}
}

func (g grammarFacts) addValue(place string, value *kong.Value) {
	if g[place] = "a value"; value.IsBool() {
		g[place] = "a switch"
	}
	if value.IsCumulative() {
		g[place+" repeats"] = "true"
	}
	if value.IsSlice() && value.Flag != nil {
		g[place+" separator"] = fmt.Sprintf("%q", value.Tag.Sep)
	}
	if !value.Required {
		g[place+" is optional"] = "true"
	}
	if value.Enum != "" {
		for _, choice := range value.EnumSlice() {
			g[place+" takes "+choice] = "true"
		}
	}
	if err := value.Reset(); err != nil {
		panic(err)
	}
	// The parsed value, so that a default may be spelt in another way or get another type.
	switch target := reflect.Indirect(value.Target); {
	case !target.IsValid() || target.IsZero():
		g[place+" default"] = "none"
	case target.CanInt():
		g[place+" default"] = fmt.Sprint(target.Int())
	default:
		g[place+" default"] = fmt.Sprint(target)
	}
}
