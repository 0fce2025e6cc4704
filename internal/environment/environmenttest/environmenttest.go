// Package environmenttest holds a program's settings to the rules for declaring them.
package environmenttest

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/alecthomas/kong"

	"hexad/internal/environment"
)

// Mistakes lists the settings of a grammar that can hold a secret and lack the tag,
// and those that other programs would warn of as unknown.
func Mistakes(parser *kong.Kong) (mistakes []string) {
	// A URL can have credentials in it.
	confidential := regexp.MustCompile(`KEY|SECRET|PASSWORD|TOKEN|CREDENTIAL|URL`)
	_ = kong.Visit(parser.Model, func(node kong.Visitable, next kong.Next) error {
		flag, ok := node.(*kong.Flag)
		if !ok || len(flag.Envs) == 0 {
			return next(nil)
		}
		name, secret := flag.Envs[0], flag.Tag.Has("secret")
		switch {
		case len(flag.Envs) > 1:
			mistakes = append(mistakes, name+" has several variables, and only the first is read")
		case !secret && flag.PlaceHolder != "FILE" && confidential.MatchString(name+" "+flag.PlaceHolder):
			mistakes = append(mistakes, name+` can hold a secret, and lacks the tag secret:""`)
		case !slices.Contains(environment.Names(), name) || slices.Contains(environment.Names(), name+"_FILE") != secret:
			mistakes = append(mistakes, fmt.Sprintf("%s (secret: %t) is not listed so in internal/environment/names.go", name, secret))
		}
		return next(nil)
	})
	return mistakes
}
