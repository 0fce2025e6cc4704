// Package spelling recognises the names of headers and parameters that were misspelt.
package spelling

import (
	"strings"

	"github.com/hbollon/go-edlib"
)

// Fold leaves only a name's letters and digits, in lower case.
func Fold(name string) string {
	return strings.Map(func(c rune) rune {
		if 'a' <= c && c <= 'z' || '0' <= c && c <= '9' {
			return c
		}
		return -1
	}, strings.ToLower(name))
}

// Nearest returns the known name that name differs from only in letter case, in
// punctuation, or by a few letters: none in a word of up to four, one in a word of up to
// six, and otherwise two. It is empty if there is none.
func Nearest(name string, known ...string) (nearest string) {
	name, least := Fold(name), 3
	for _, candidate := range known {
		folded := Fold(candidate)
		allowed := min(max(len(folded)-3, 0)/2, 2)
		if gap := len(name) - len(folded); gap > allowed || -gap > allowed {
			continue
		}
		if distance := edlib.OSADamerauLevenshteinDistance(name, folded); distance <= allowed && distance < least {
			nearest, least = candidate, distance
		}
	}
	return nearest
}
