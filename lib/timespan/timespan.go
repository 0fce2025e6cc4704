// Package timespan reads lengths of time as Hexad's API spells them.
package timespan

import (
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// Max is the longest span.
const Max = 100 * 365 * day

// Form describes to a user what Parse accepts.
const Form = "a whole number and a unit (s, m, h, d, w, M for 30 days, y for 365), such as 90s or 1h30m, from 1s to 100y"

// Parse reads a span of at most Max. Zero, as in "0s", is for the caller to judge.
func Parse(text string) (total time.Duration, ok bool) {
	const letters = "smhdwMy"
	units := [len(letters)]time.Duration{time.Second, time.Minute, time.Hour, day, 7 * day, 30 * day, 365 * day}
	for text = strings.TrimSpace(text); text != ""; {
		end := strings.IndexAny(text, letters)
		if end < 0 {
			return 0, false
		}
		unit := units[strings.IndexByte(letters, text[end])]
		count, err := strconv.ParseUint(text[:end], 10, 63)
		if err != nil || count > uint64((Max-total)/unit) {
			return 0, false
		}
		total, text, ok = total+time.Duration(count)*unit, text[end+1:], true
	}
	return total, ok
}
