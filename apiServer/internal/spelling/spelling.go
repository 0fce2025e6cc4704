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
// punctuation, or, if that has five letters or more, in one letter. It is empty if there
// is none. Two letters would make "session" a slip for "version".
func Nearest(name string, known ...string) (nearest string) {
	const shortest = 5
	name = Fold(name)
	for _, candidate := range known {
		switch folded := Fold(candidate); {
		case folded == name:
			return candidate
		case nearest != "", len(folded) < shortest, len(name) > len(folded)+1:
		case edlib.OSADamerauLevenshteinDistance(name, folded) == 1:
			nearest = candidate
		}
	}
	return nearest
}

// IsVersionHeader reports whether a header looks as if it named an object's version, in
// the words of either face. X-Version does not: programs say their own version in it.
func IsVersionHeader(name string) bool {
	bare := strings.TrimPrefix(strings.TrimPrefix(Fold(name), "x"), "amz")
	return bare == "version" && name != "X-Version" || Nearest(bare, "versionId", "objectVersion") != ""
}
