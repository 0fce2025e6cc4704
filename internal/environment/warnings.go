package environment

import (
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/alecthomas/kong"

	"hexad/internal/pasted"
)

// Log logs the Warnings.
func Log(cli *kong.Context, log *slog.Logger) {
	for _, warning := range Warnings(cli) {
		log.Warn(warning)
	}
}

// Warnings describes what is probably a slip in the settings of the command that
// was parsed. It never quotes a value, other than a path or a size.
func Warnings(cli *kong.Context) (warnings []string) {
	own := map[string]setting{}
	for _, flag := range cli.Flags() {
		s := setting{flag.Value}
		if len(flag.Envs) == 0 {
			continue
		}
		if own[s.variable()] = s; s.secret() {
			own[s.fileVariable()] = s
		}
		if warning := s.valueWarning(); warning != "" {
			warnings = append(warnings, warning)
		}
	}
	known, ownNames := Names(), slices.Sorted(maps.Keys(own))
	for _, entry := range slices.Sorted(slices.Values(os.Environ())) {
		name, value, _ := strings.Cut(entry, "=")
		if value == "" || len(name) > maxNameLength || slices.Contains(known, name) {
			continue
		}
		normal := normalize(name)
		prefixed, meant := strings.HasPrefix(normal, ownPrefix), counterpart(normal)
		// Without Hexad's prefix only the command's own settings count, so that a
		// client says nothing about a server's.
		switch s, isOwn := own[meant]; {
		case meant == "" && prefixed:
			meant = nearest(normal, known)
		case meant == "":
			meant = nearest(normal, ownNames)
		case !prefixed && (!isOwn || s.given()):
			continue
		}
		if meant != "" && !setByTools(name, value) {
			warnings = append(warnings, nameWarning(name, meant, own))
		}
	}
	return warnings
}

func nameWarning(name, meant string, own map[string]setting) string {
	if strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' }) {
		name = strconv.QuoteToASCII(name)
	}
	warning := name + " is not a setting of Hexad and is ignored; the nearest one is " + meant
	if s, isOwn := own[meant]; isOwn && s.variable() == "ADMIN_KEY" && !s.given() {
		warning += " (id:secret), and without it authentication is off"
	}
	return warning
}

// given reports whether a setting has a value other than its default.
func (s setting) given() bool {
	return os.Getenv(s.variable()) != "" || s.file() != "" || !s.HasDefault && !s.Target.IsZero()
}

// texts returns a parsed value, if it is a string or a list of them.
func (s setting) texts() []string {
	switch value := s.Target.Interface().(type) {
	case string:
		return []string{value}
	case []string:
		return value
	}
	return nil
}

// valueWarning reports a value that is valid, but probably not what was meant.
func (s setting) valueWarning() string {
	invisible := func(r rune) bool { return unicode.Is(unicode.Cf, r) }
	if s.Target.Type().Name() == "Size" && s.Target.CanInt() && s.Target.Int() > 0 && s.Target.Int() <= 1024 {
		return fmt.Sprintf("%s is only %d bytes; write a unit, as in %[2]dMiB, if you meant more", s.variable(), s.Target.Int())
	}
	for _, value := range s.texts() {
		var oddity string
		switch {
		case s.Tag.Get("verbatim") == "all":
		case s.path() && value != pasted.Clean(value), s.path() && strings.HasPrefix(value, `"`):
			return fmt.Sprintf("%s has %q, whose quotes or blanks count as part of the path", s.variable(), value)
		case s.secret() && strings.ContainsFunc(value, invisible):
			oddity = "has an invisible character, such as a byte-order mark, which counts"
		case value != strings.TrimSpace(value):
			oddity = "starts or ends with a blank, which counts"
		case value != pasted.Clean(value):
			oddity = "is in quotes, which count"
		case strings.Contains(value, " #"):
			oddity = "seems to end in a comment, which counts"
		case s.secret() && filepath.IsAbs(value) && exists(value):
			return fmt.Sprintf("%s is the path of a file, and that path is used as the value; to read the file, set %s instead", s.variable(), s.fileVariable())
		}
		if oddity != "" {
			return fmt.Sprintf("%s %s as part of the value", s.variable(), oddity)
		}
	}
	return ""
}
