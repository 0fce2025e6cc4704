package environment

import (
	"cmp"
	"slices"
	"strings"
	"unicode"

	"github.com/hbollon/go-edlib"
)

// maxNameLength is several times that of any setting, and bounds the comparing.
const maxNameLength = 100

// normalize gives a name in capitals, with single underscores between its words.
func normalize(name string) string {
	words := strings.FieldsFunc(strings.ToUpper(name), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	return strings.TrimPrefix(strings.Join(words, "_"), "EXPORT_")
}

// nearest returns the one of names that a normalized name was probably meant to be,
// or nothing if it looks like none. With Hexad's prefix it is always the closest.
func nearest(name string, names []string) string {
	bare, prefixed := strings.CutPrefix(name, ownPrefix)
	spellings := slices.Compact([]string{name, bare})
	for _, suffix := range []string{fileSuffix, "_PATH"} {
		if stem, found := strings.CutSuffix(bare, suffix); found {
			spellings = append(spellings, stem+fileSuffix, stem, strings.TrimSuffix(name, suffix)+fileSuffix, strings.TrimSuffix(name, suffix))
		}
	}
	for _, spelling := range spellings {
		if slices.Contains(names, spelling) {
			return spelling
		}
	}
	for _, spelling := range spellings {
		if alike := slices.DeleteFunc(slices.Clone(names), func(known string) bool { return !resembles(spelling, known) }); len(alike) > 0 {
			return closest(spelling, alike)
		}
	}
	if prefixed {
		return closest(bare, names)
	}
	return ""
}

func closest(name string, names []string) string {
	distance := func(known string) int {
		return edlib.OSADamerauLevenshteinDistance(strings.TrimPrefix(name, ownPrefix), strings.TrimPrefix(known, ownPrefix))
	}
	return slices.MinFunc(names, func(a, b string) int { return cmp.Compare(distance(a), distance(b)) })
}

// resembles compares word by word. Between whole names, a distance that finds
// two wrong letters would also take IP_ADDRESS for S3_ADDRESS.
func resembles(name, known string) bool {
	words, wanted := strings.Split(name, "_"), strings.Split(known, "_")
	switch {
	case strings.Join(words, "") == strings.Join(wanted, ""), slices.Equal(slices.Sorted(slices.Values(words)), slices.Sorted(slices.Values(wanted))):
		return true
	case len(wanted) == 1 && len(known) <= 4: // too many ordinary words are one letter from RACK
		return name == known+"S"
	}
	return slices.EqualFunc(words, wanted, resemblesWord)
}

func resemblesWord(word, wanted string) bool {
	distance, longer := edlib.OSADamerauLevenshteinDistance(word, wanted), max(len(word), len(wanted))
	abbreviations := []string{"ADDR ADDRESS", "CERTIFICATE CERT", "EXPIRE EXPIRY", "EXPIRATION EXPIRY", "PREV PREVIOUS", "RABBIT RABBITMQ", "ANON ANONYMOUS"}
	return distance == 0 || distance == 1 && longer >= 3 || distance == 2 && len(wanted) >= 7 && word != "SERVICE" ||
		slices.Contains(abbreviations, word+" "+wanted)
}
