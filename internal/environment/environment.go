// Package environment reads the settings of a kong grammar from variables and from
// the files that they name, and warns of variables that were probably meant as settings.
//
// A setting is a flag with an env tag. Its value is cleaned as package pasted
// describes, whether it comes from the flag, the variable or a file. Tags change that:
//
//	secret:""            NAME_FILE may name a file that holds it, a blank value is an
//	                     error rather than none, and no message quotes it
//	placeholder:"FILE"   or "DIR": it is a path, and is not cleaned if it exists as given
//	verbatim:"quotes"    quotes around it are part of it, with a warning
//	verbatim:"blanks"    so are spaces around it
//	verbatim:"all"       whoever uses it cleans it
//
// The last three are for values that were valid with those characters before any
// cleaning was done, and that something stored or another server may still hold.
package environment

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"
)

const fileSuffix = "_FILE"

// Options make a parser read settings as this package describes.
func Options() []kong.Option {
	return []kong.Option{
		kong.TypeMapper(reflect.TypeFor[time.Duration](), kong.MapperFunc(decodeDuration)),
		kong.Resolvers(kong.ResolverFunc(resolve)),
		kong.ValueFormatter(describe),
		kong.PostBuild(func(parser *kong.Kong) error {
			for _, s := range declared(parser.Model) {
				s.Mapper = cleaner{s, s.Mapper}
				// Compose and systemd turn a blank into a variable that is set but empty.
				if value, err := s.clean(os.Getenv(s.variable())); err == nil && value == "" {
					_ = os.Unsetenv(s.variable())
				}
			}
			return nil
		}),
	}
}

// setting is a flag that has a variable.
type setting struct{ *kong.Value }

// declared lists the settings of a command and of all below it.
func declared(root kong.Visitable) (settings []setting) {
	_ = kong.Visit(root, func(node kong.Visitable, next kong.Next) error {
		if flag, ok := node.(*kong.Flag); ok && len(flag.Envs) > 0 {
			settings = append(settings, setting{flag.Value})
		}
		return next(nil)
	})
	return settings
}

func (s setting) variable() string     { return s.Tag.Envs[0] }
func (s setting) fileVariable() string { return s.variable() + fileSuffix }
func (s setting) secret() bool         { return s.Tag.Has("secret") }
func (s setting) path() bool           { return s.Tag.PlaceHolder == "FILE" || s.Tag.PlaceHolder == "DIR" }

// file is the path that the environment gives for a secret, if any.
func (s setting) file() string {
	if !s.secret() {
		return ""
	}
	return os.Getenv(s.fileVariable())
}

// read returns what the environment gives, not yet cleaned, and the variable that gave it.
func (s setting) read() (value, source string, err error) {
	value = os.Getenv(s.variable())
	switch {
	case s.file() == "":
		return value, s.variable(), nil
	case value != "":
		return "", "", fmt.Errorf("both %s and %s are set; unset one of them", s.variable(), s.fileVariable())
	}
	value, err = s.readFile()
	return value, s.fileVariable(), err
}

// Lookup returns what the environment gives for a flag, for those who do not parse
// a command line. It is empty if nothing is set.
func Lookup(flag *kong.Flag) (string, error) {
	s := setting{flag.Value}
	value, _, err := s.read()
	if err != nil {
		return "", err
	}
	return s.clean(value)
}

// resolve takes the place of kong's own reading of a variable, whose errors quote
// the value. It is asked only for the flags that the command line lacks.
func resolve(cli *kong.Context, _ *kong.Path, flag *kong.Flag) (any, error) {
	helping := slices.ContainsFunc(cli.Path, func(p *kong.Path) bool { return p.Flag != nil && p.Flag == cli.Model.HelpFlag })
	if len(flag.Envs) == 0 || helping {
		return nil, nil
	}
	value, source, err := setting{flag.Value}.read()
	if err != nil || value == "" {
		return nil, err
	}
	trial := &kong.DecodeContext{Value: flag.Value, Scan: kong.ScanAsType(kong.FlagValueToken, value)}
	if err := flag.Mapper.Decode(trial, reflect.New(flag.Target.Type()).Elem()); err != nil {
		return nil, fmt.Errorf("%s: %w", source, err)
	}
	return value, nil
}

// cleaner cleans a setting's text before its own mapper reads it.
type cleaner struct {
	setting setting
	next    kong.Mapper
}

func (c cleaner) Decode(ctx *kong.DecodeContext, target reflect.Value) error {
	token := ctx.Scan.Peek()
	text, isText := token.Value.(string)
	// What follows a switch is its value only after an equals sign.
	if isText && (token.Type == kong.FlagValueToken || token.IsValue() && target.Kind() != reflect.Bool) {
		if text == "" && c.setting.file() != "" {
			return errors.New("it is empty, and would cancel " + c.setting.fileVariable() + "; leave one of them out")
		}
		value, err := c.setting.clean(text)
		if err != nil {
			return err
		}
		ctx.Scan.Pop()
		ctx.Scan.PushTyped(value, kong.FlagValueToken)
	}
	return c.next.Decode(ctx, target)
}

// describe is a flag's line of help. It names variables, and never reads them.
func describe(value *kong.Value) string {
	help := kong.DefaultHelpValueFormatter(value)
	if s := (setting{value}); len(s.Tag.Envs) > 0 && s.secret() {
		return strings.Replace(help, "($"+s.variable()+")", "($"+s.variable()+" or $"+s.fileVariable()+")", 1)
	}
	return help
}
