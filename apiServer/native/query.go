package native

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"hexad/apiServer/internal/httpdate"
	"hexad/lib/content"
	"hexad/lib/daemon"
	"hexad/lib/timespan"
)

// query is a request's parameters, each given once. An empty value counts as
// absent, except where that would change what is read or deleted.
type query map[string]string

// parseQuery returns what it could read even if there is an error.
func parseQuery(raw string) (query, error) {
	if raw == "" {
		return nil, nil
	}
	q := query{}
	for pair := range strings.SplitSeq(raw, "&") {
		if pair == "" {
			continue
		}
		rawName, rawValue, _ := strings.Cut(pair, "=")
		name, nameErr := url.QueryUnescape(rawName)
		value, valueErr := url.QueryUnescape(rawValue)
		switch {
		case nameErr != nil || valueErr != nil:
			return q, refuse(errParameter, "parameter %.100q has a %% that starts no escape; write it as %%25", rawName)
		case !utf8.ValidString(name) || !utf8.ValidString(value) || strings.ContainsRune(name+value, 0):
			return q, refuse(errParameter, "parameter %.100q must be UTF-8 without NUL", name)
		case q.has(name):
			return q, refuse(errParameter, "parameter %.100q is given twice; give it once", name)
		case len(q) == maxParameters:
			return q, refuse(errParameter, "a request may have at most %d parameters", maxParameters)
		}
		q[name] = value
	}
	return q, nil
}

const maxParameters = 100

func (q query) get(name string) string { return q[name] }

func (q query) has(name string) bool {
	_, found := q[name]
	return found
}

// encode is the same text for equal queries.
func (q query) encode() string {
	values := url.Values{}
	for name, value := range q {
		values.Set(name, value)
	}
	return values.Encode()
}

// only refuses parameters that a route does not know.
func (q query) only(known []string) error {
	if len(q) == 0 {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(q)) {
		if slices.ContainsFunc(known, func(k string) bool {
			if strings.HasSuffix(k, ".") {
				return strings.HasPrefix(name, k) && name != k
			}
			return name == k
		}) {
			continue
		}
		takes := "none"
		if len(known) > 0 {
			takes = strings.ReplaceAll(strings.Join(known, ", "), ".", ".<key>")
		}
		return refuse(errParameter, "unknown parameter %.100q: this request takes %s; a ? in a name is written %%3F", name, takes)
	}
	return nil
}

func (q query) bad(name, want string) error {
	return refuse(errParameter, "parameter %s is %.100q, and must be %s", name, q[name], want)
}

// parseCount reads decimal digits and nothing else.
func parseCount(text string) (int64, bool) {
	n, err := strconv.ParseUint(text, 10, 63)
	return int64(n), err == nil
}

// version is 0 if there is none.
func (q query) version() (int64, error) {
	if !q.has("version") {
		return 0, nil
	}
	number, ok := parseCount(q["version"])
	if !ok {
		return 0, q.bad("version", "a whole number, as /versions lists them")
	}
	return number, nil
}

func (q query) flag(name string, otherwise bool) (bool, error) {
	if !q.has(name) {
		return otherwise, nil
	}
	value, err := strconv.ParseBool(q[name])
	if err != nil {
		return false, q.bad(name, "true or false")
	}
	return value, nil
}

const day = 24 * time.Hour

// duration is 0 if there is none.
func (q query) duration(name string) (time.Duration, error) {
	if q[name] == "" {
		return 0, nil
	}
	duration, ok := timespan.Parse(q[name])
	if !ok || duration == 0 {
		return 0, q.bad(name, timespan.Form)
	}
	return duration, nil
}

// formatDuration writes what timespan.Parse reads.
func formatDuration(d time.Duration) string {
	for i, unit := range []time.Duration{day, time.Hour, time.Minute} {
		if d%unit == 0 {
			return strconv.FormatInt(int64(d/unit), 10) + "dhm"[i:i+1]
		}
	}
	return strconv.FormatInt(int64(d/time.Second), 10) + "s"
}

// plus undoes what a query does to an unescaped + in a value that has no spaces.
func plus(text string) string { return strings.ReplaceAll(text, " ", "+") }

// size is nil if there is none.
func (q query) size(name string) (*int64, error) {
	if q[name] == "" {
		return nil, nil
	}
	if exact, ok := parseCount(q[name]); ok {
		return &exact, nil
	}
	var size daemon.Size
	if err := size.UnmarshalText([]byte(q[name])); err != nil {
		return nil, q.bad(name, "a number of bytes, such as 4096, 500MB or 10GiB")
	}
	return new(int64(size)), nil
}

// hash is in the form that versions have, or empty.
func (q query) hash(name string) (string, error) {
	if q[name] == "" {
		return "", nil
	}
	for _, text := range []string{plus(q[name]), plus(strings.TrimRight(q[name], " \r\n"))} {
		if hash, err := content.ParseHash(text); err == nil {
			return hash.String(), nil
		}
	}
	return "", q.bad(name, "a SHA-256 in base64 or as 64 hex digits")
}

// moment is zero if there is none. One without a zone is in UTC.
func (q query) moment(name string) (time.Time, error) {
	text := strings.TrimSpace(q[name])
	if text == "" {
		return time.Time{}, nil
	}
	moment, ok := parseMoment(text)
	if !ok || moment.Year() < 1900 {
		return time.Time{}, q.bad(name, "a date from 1900 on, such as 2030-01-31, 2030-01-31T14:00 (UTC) or 2030-01-31T14:00:00+06:00")
	}
	return moment, nil
}

func parseMoment(text string) (time.Time, bool) {
	for _, spelt := range []string{text, strings.Replace(text, "  ", " +", 1)} {
		if moment, ok := httpdate.Parse(spelt); ok {
			return moment, true
		}
	}
	text = strings.ToUpper(text)
	if n := len(time.DateOnly); len(text) > n && text[n] == ' ' {
		text = text[:n] + "T" + text[n+1:]
	}
	// A space before the zone is either meant, or all that is left of a +.
	text = plus(strings.NewReplacer(" UTC", "Z", " Z", "Z", " -", "-", " +", "+", "  ", "+").Replace(text))
	for _, clock := range []string{"", "T15:04", "T15:04:05"} {
		for _, zone := range []string{"", "Z07:00", "Z0700", "Z07"} {
			if moment, err := time.Parse(time.DateOnly+clock+zone, text); err == nil {
				return moment, true
			}
		}
	}
	return time.Time{}, false
}
