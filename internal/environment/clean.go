package environment

import (
	"errors"
	"os"
	"slices"
	"strings"
	"unicode"

	"github.com/alecthomas/kong"

	"hexad/internal/pasted"
)

// clean returns the value that a setting's text stands for.
func (s setting) clean(text string) (string, error) {
	var value string
	switch verbatim := s.Tag.Get("verbatim"); {
	case s.path():
		value = cleanPaths(text, s.separator())
	case s.IsSlice():
		value = cleanList(text, s.separator())
	case verbatim == "":
		value = pasted.Clean(text)
	case pasted.Trim(text) == "":
	case verbatim == "all" && pasted.Clean(text) == "":
	case verbatim == "all", verbatim == "blanks" && !strings.ContainsFunc(text, unicode.IsControl), text == strings.TrimSpace(text):
		value = text
	default:
		value = pasted.Trim(text)
	}
	if s.secret() && value == "" && text != "" {
		return "", errors.New("it holds only blanks, quotes, commas or a line ending; give it a value, or leave it out")
	}
	return value, nil
}

// separator is -1 unless the setting is a list.
func (s setting) separator() rune {
	if s.IsSlice() {
		return s.Tag.Sep
	}
	return -1
}

func cleanItems(text string, separator rune) []string {
	items := kong.SplitEscaped(pasted.Clean(text), separator)
	for i := range items {
		items[i] = pasted.Clean(items[i])
	}
	return items
}

// cleanList also takes one item on each line, and drops empty items.
func cleanList(text string, separator rune) string {
	text = strings.NewReplacer("\r", string(separator), "\n", string(separator)).Replace(pasted.Trim(text))
	return kong.JoinEscaped(slices.DeleteFunc(cleanItems(text, separator), func(item string) bool { return item == "" }), separator)
}

// cleanPaths leaves text alone if one of its odd paths exists: a directory that was
// made with quotes or a carriage return in its name holds the store's data. An
// empty item stays, since it is a disk that someone meant to name.
func cleanPaths(text string, separator rune) string {
	cleaned := cleanItems(text, separator)
	for _, given := range kong.SplitEscaped(text, separator) {
		for _, path := range []string{given, strings.TrimSpace(given)} {
			if !slices.Contains(cleaned, path) && exists(path) {
				return text
			}
		}
	}
	if separator == -1 {
		return cleaned[0]
	}
	return kong.JoinEscaped(cleaned, separator)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
