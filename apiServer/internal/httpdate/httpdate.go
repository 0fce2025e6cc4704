// Package httpdate reads the dates in request headers as people and programs write them.
package httpdate

import (
	"regexp"
	"strings"
	"time"
)

// Example is a date in the form that HTTP prefers.
const Example = "Thu, 31 Jan 2030 14:00:00 GMT"

var (
	weekday = regexp.MustCompile(`^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? ?`)
	// remark is a zone's name in brackets, or the length that old browsers add.
	remark = regexp.MustCompile(` ?(\(.*\)|;.*)$`)
	// universal is the names of UTC. An offset may follow, as JavaScript writes it.
	universal = regexp.MustCompile(` ?(GMT|UTC?|Z)([+-][0-9:]+)?$`)
)

// Parse reads the three forms of RFC 9110, the dates of mail, and those of RFC 3339.
// It allows a one-digit day or hour, any letter case, and a missing weekday. It does
// not guess: a zone must be UTC or an offset, and only C's asctime form goes without.
func Parse(text string) (time.Time, bool) {
	if len(text) > 100 {
		return time.Time{}, false
	}
	text = strings.ToUpper(strings.Join(strings.Fields(strings.Trim(text, `" `)), " "))
	text = weekday.ReplaceAllString(remark.ReplaceAllString(text, ""), "")
	if zone := universal.FindStringSubmatch(text); zone != nil {
		if text = strings.TrimSuffix(text, zone[0]) + zone[2]; zone[2] == "" {
			text += "+0000"
		}
	}
	text = strings.NewReplacer(" +", "+", " -", "-").Replace(text)
	for _, layout := range [...]string{
		"2 Jan 2006 15:04:05", "2 Jan 2006 15:04", "2 January 2006 15:04:05", "2-Jan-06 15:04:05", "2-Jan-2006 15:04:05", "2 Jan 06 15:04:05",
		"Jan 2 2006 15:04:05", "2006-01-02T15:04:05", "2006-01-02 15:04:05", "20060102T150405",
	} {
		for _, offset := range [...]string{"-0700", "-07:00"} {
			if date, err := time.Parse(layout+offset, text); err == nil {
				return date.UTC(), true
			}
		}
	}
	// The second layout is that of date -u.
	for _, layout := range [...]string{"Jan 2 15:04:05 2006", "Jan 2 15:04:05 UTC 2006"} {
		if date, err := time.Parse(layout, text); err == nil {
			return date, true
		}
	}
	return time.Time{}, false
}
