package main

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"hexad/internal/environment"
	"hexad/internal/pasted"
)

// momentFlag is a point in time, as a person or a program writes it.
type momentFlag struct{ time time.Time }

func (m *momentFlag) UnmarshalText(text []byte) (err error) {
	m.time, err = parseMoment(string(text), time.Now())
	return err
}

var (
	yearLast  = regexp.MustCompile(`^\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}\b`)
	yearFirst = regexp.MustCompile(`^(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})T?`)
	weekday   = regexp.MustCompile(`^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? `)
)

// parseMoment takes now's zone for a time that has none.
func parseMoment(given string, now time.Time) (time.Time, error) {
	text := strings.Join(strings.Fields(pasted.Clean(given)), " ")
	if age, err := environment.ParseSpan(strings.TrimSuffix(text, " ago")); err == nil {
		return now.Add(-age), nil
	}
	text = strings.ToUpper(text)
	if seconds, err := strconv.ParseUint(strings.TrimPrefix(text, "@"), 10, 35); err == nil && text[0] == '@' {
		return time.Unix(int64(seconds), 0), nil
	}
	year, month, day := now.Date()
	switch {
	case text == "NOW":
		return now, nil
	case text == "TODAY":
		return time.Date(year, month, day, 0, 0, 0, 0, now.Location()), nil
	case text == "YESTERDAY":
		return time.Date(year, month, day-1, 0, 0, 0, 0, now.Location()), nil
	case yearLast.MatchString(text):
		return time.Time{}, fmt.Errorf("in %q the day and the month could be either way round; start with the year, as in 2030-01-31", given)
	}
	text = yearFirst.ReplaceAllString(weekday.ReplaceAllString(text, ""), "$1-$2-$3 ")
	text = strings.Join(strings.Fields(strings.ReplaceAll(text, ", ", " ")), " ")
	// Other abbreviations are refused, since several zones share them.
	for _, name := range []string{" UTC", " GMT"} {
		if rest, ok := strings.CutSuffix(text, name); ok {
			text = rest + "Z"
		}
	}
	for _, date := range []string{"2006-1-2", "2 Jan 2006", "2 January 2006", "2-Jan-2006", "Jan 2 2006", "January 2 2006"} {
		for _, clock := range []string{"", " 15:04", " 15:04:05", " 3:04 PM", " 3:04:05 PM", " 3:04PM", " 3PM"} {
			for _, zone := range []string{"", "Z07:00", " Z07:00", "Z0700", " Z0700", "Z07", " Z07"} {
				// The zero time would mean no condition.
				if t, err := time.ParseInLocation(date+clock+zone, text, now.Location()); err == nil && !t.IsZero() && (clock != "" || zone == "" || strings.HasSuffix(text, "Z")) {
					return t, nil
				}
			}
		}
	}
	return time.Time{}, fmt.Errorf("%q is neither a time such as 2030-01-31, '2030-01-31 14:00' or '31 Jan 2030 14:00 +01:00', nor an age such as 12h or 7d", given)
}
