// Package printable makes text from users and servers harmless on a terminal.
package printable

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Name returns a name as it is if that is safe and unambiguous, and otherwise in
// double quotes with Go's escapes. Two names never look the same.
func Name(name string) string {
	if name == "" || name[0] == '"' || name != strings.TrimSpace(name) || !plain(name) {
		return strconv.QuoteToGraphic(name)
	}
	return name
}

// Line escapes whatever in text a terminal would obey or hide, line breaks included.
func Line(text string) string {
	if plain(text) {
		return text
	}
	var line strings.Builder
	for text != "" {
		_, size := utf8.DecodeRuneInString(text)
		piece := text[:size]
		if !plain(piece) {
			quoted := strconv.QuoteToGraphic(piece)
			piece = quoted[1 : len(quoted)-1]
		}
		line.WriteString(piece)
		text = text[size:]
	}
	return line.String()
}

// JSON escapes, in one line of JSON, the characters that encoding/json leaves as
// they are and a terminal would obey or hide. The value stays the same.
func JSON(text string) string {
	if plain(text) {
		return text
	}
	var line strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			line.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&line, `\u%04x`, unit)
		}
	}
	return line.String()
}

func plain(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) })
}
