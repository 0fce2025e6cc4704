package exchange

import (
	"errors"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
)

// ParseQuery takes a semicolon as text.
func ParseQuery(raw string) (url.Values, error) {
	return url.ParseQuery(strings.ReplaceAll(raw, ";", "%3B"))
}

// HTTPTime is a time as a header has it.
func HTTPTime(t time.Time) string { return t.UTC().Format(http.TimeFormat) }

// ParseRange reads one range of bytes. An open end is math.MaxInt64, and the last n
// bytes are (-1, n).
func ParseRange(text string) (from, to int64, ok bool) {
	text, isBytes := strings.CutPrefix(strings.ToLower(strings.Join(strings.Fields(text), "")), "bytes=")
	start, end, hasDash := strings.Cut(text, "-")
	if !isBytes || !hasDash || start == "" && end == "" {
		return 0, 0, false
	}
	number := func(digits string, absent int64) (int64, bool) {
		if digits == "" {
			return absent, true
		}
		n, err := strconv.ParseUint(digits, 10, 63)
		return int64(n), err == nil || errors.Is(err, strconv.ErrRange)
	}
	from, fromOK := number(start, -1)
	to, toOK := number(end, math.MaxInt64)
	return from, to, fromOK && toOK && from <= to
}

// IsMultipart reports whether a version was uploaded in parts.
func IsMultipart(version *catalog.Version) bool {
	return strings.HasPrefix(version.Hash, catalog.MultipartPrefix)
}

const maxPage = 1000

// Count reads a number that may be absent.
func Count(parameter, text string, absent int) (int, error) {
	if text == "" {
		return absent, nil
	}
	n, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return 0, refusal.InvalidArgument.Because("%s must be a whole number from 0 to 2147483647", parameter)
	}
	return int(n), nil
}

// PageSize reads a limit on a listing, and caps it.
func PageSize(parameter, text string) (int, error) {
	n, err := Count(parameter, text, maxPage)
	return min(n, maxPage), err
}

// CheckFields holds what came in a query or a form to the rules for headers.
func CheckFields(header http.Header) error {
	for name, values := range header {
		if strings.ContainsFunc(name, func(c rune) bool { return c <= ' ' || c > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, c) }) ||
			slices.ContainsFunc(values, HasControl) {
			return refusal.InvalidArgument.Because("%.100q has a line break, or another character that a header cannot have", name)
		}
	}
	return nil
}

// HasControl reports whether a value has a character that no header can.
func HasControl(value string) bool {
	return strings.ContainsFunc(value, func(c rune) bool { return c < ' ' && c != '\t' || c == 0x7f })
}

// HasAnyPrefix reports whether text starts with one of the prefixes.
func HasAnyPrefix(text string, prefixes ...string) bool {
	for _, prefix := range prefixes {
		if strings.HasPrefix(text, prefix) {
			return true
		}
	}
	return false
}
