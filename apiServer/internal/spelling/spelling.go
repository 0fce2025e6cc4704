// Package spelling recognises the names of headers and parameters that were misspelt.
package spelling

import (
	"bytes"
	"strings"

	"github.com/hbollon/go-edlib"
)

// usualLength is room on the stack for a folded name. Every header of every change is folded.
const usualLength = 48

// Fold leaves only a name's letters and digits, in lower case.
func Fold(name string) string { return string(appendFolded(make([]byte, 0, usualLength), name)) }

func appendFolded(folded []byte, name string) []byte {
	for _, c := range []byte(name) {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		if 'a' <= c && c <= 'z' || '0' <= c && c <= '9' {
			folded = append(folded, c)
		}
	}
	return folded
}

// Nearest returns the known name that name differs from only in letter case, in
// punctuation, or, if that has five letters or more, in one letter. It is empty if there
// is none. Two letters would make "session" a slip for "version".
func Nearest(name string, known ...string) (nearest string) {
	const shortest = 5
	given, room := appendFolded(make([]byte, 0, usualLength), name), make([]byte, 0, usualLength)
	for _, candidate := range known {
		switch folded := appendFolded(room, candidate); {
		case bytes.Equal(folded, given):
			return candidate
		case nearest != "", len(folded) < shortest, len(given) > len(folded)+1, len(given) < len(folded)-1:
		case given[0] != folded[0] && given[len(given)-1] != folded[len(folded)-1]: // one slip cannot touch both ends
		case edlib.OSADamerauLevenshteinDistance(string(given), string(folded)) == 1:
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
