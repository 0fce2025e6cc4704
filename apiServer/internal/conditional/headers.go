// Package conditional gives the If- headers of RFC 9110 one meaning on both faces.
//
// A read ignores a date that it cannot understand, as the RFC says. A change does
// not: ignoring its condition would destroy what the sender meant to protect.
package conditional

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"hexad/apiServer/internal/httpdate"
	"hexad/apiServer/internal/spelling"
)

// The conditional headers.
const (
	IfMatch           = "If-Match"
	IfNoneMatch       = "If-None-Match"
	IfModifiedSince   = "If-Modified-Since"
	IfUnmodifiedSince = "If-Unmodified-Since"
	ifRange           = "If-Range"
)

// OnWrite lists the conditions that a change to a name can have.
func OnWrite() []string { return []string{IfMatch, IfNoneMatch, IfUnmodifiedSince} }

// Headers are a request's conditions. A list is nil, and a date zero, if there is none.
type Headers struct {
	// Match and NoneMatch hold entity tags without their quotes, or "*".
	Match, NoneMatch               []string
	ModifiedSince, UnmodifiedSince time.Time
}

// Parse reads the conditions whose names follow prefix, which is in canonical form.
func Parse(header http.Header, prefix string) Headers {
	return Headers{
		Match: Tags(header[prefix+IfMatch], false), NoneMatch: Tags(header[prefix+IfNoneMatch], true),
		ModifiedSince: date(header[prefix+IfModifiedSince]), UnmodifiedSince: date(header[prefix+IfUnmodifiedSince]),
	}
}

func date(lines []string) time.Time {
	if len(lines) != 1 {
		return time.Time{}
	}
	parsed, ok := httpdate.Parse(lines[0])
	if ok && parsed.IsZero() { // the year 1, which some languages send for "never"
		return parsed.Add(time.Second)
	}
	return parsed
}

// Tags reads a list of entity tags. Quotes are optional, since shells eat them. A weak
// tag stays unlike any ETag, and a quoted star unlike the star, unless the comparison is
// weak: that is the one in which a match stops a change.
func Tags(lines []string, weak bool) (tags []string) {
	for _, line := range lines {
		for tag := range strings.SplitSeq(line, ",") {
			if tag = strings.TrimSpace(tag); weak {
				tag = strings.TrimPrefix(tag, "W/")
			}
			if weak || tag != `"*"` {
				tag = strings.Trim(tag, `"`)
			}
			tags = append(tags, tag)
			if plain, ok := strings.CutSuffix(tag, notMD5); ok && len(plain) == sha256Digits {
				tags = append(tags, plain)
			}
		}
	}
	return tags
}

const (
	sha256Digits = 64
	notMD5       = "-1"
)

// S3ETag is an ETag as S3 shows it. Clients there take any ETag without a hyphen for
// an MD5, so a SHA-256 gets one. Either form matches in a condition.
func S3ETag(etag string) string {
	if len(etag) == sha256Digits {
		return etag + notMD5
	}
	return etag
}

// CheckChange finds a header that would narrow a change and cannot be obeyed: one that
// is misspelt, empty or unreadable, or not among those that the request takes. The
// names in taken are canonical, and each ends in one of the four conditions.
func CheckChange(header http.Header, taken []string) error {
	for name, lines := range header {
		switch {
		case slices.Contains(taken, name):
			if err := checkValue(name, lines); err != nil {
				return err
			}
		case !looksConditional(name):
		case len(taken) == 0:
			return fmt.Errorf("this request takes no conditions, and has the header %.100q", name)
		default:
			return fmt.Errorf("the header %.100q is not a condition that this request takes; it takes %s", name, strings.Join(taken, ", "))
		}
	}
	return nil
}

func looksConditional(name string) bool {
	if name == "If" || strings.HasPrefix(name, "If-") || strings.HasPrefix(name, "If_") {
		return true
	}
	folded := spelling.Fold(name)
	// Users name their metadata as they like.
	if strings.HasPrefix(folded, "xmeta") || strings.HasPrefix(folded, "xamzmeta") {
		return false
	}
	return slices.ContainsFunc([]string{"ifmatch", "nonematch", "modifiedsince"}, func(word string) bool { return strings.Contains(folded, word) }) ||
		spelling.Nearest(name, IfMatch, IfNoneMatch, IfUnmodifiedSince) != ""
}

func checkValue(name string, lines []string) error {
	if strings.HasSuffix(name, "Match") {
		for _, line := range lines {
			if !slices.ContainsFunc(Tags([]string{line}, true), func(tag string) bool { return tag != "" }) {
				return fmt.Errorf("%s is empty; give an ETag or *, or leave the header out", name)
			}
			if strings.HasSuffix(name, IfNoneMatch) && slices.ContainsFunc(Tags([]string{line}, true), isSpoiltStar) {
				return fmt.Errorf("%s is %.100q, which no object would match; give an ETag, or * alone", name, line)
			}
		}
		return nil
	}
	if len(lines) > 1 {
		return fmt.Errorf("%s is given twice; give it once", name)
	}
	if date(lines).IsZero() {
		return fmt.Errorf("%s is %.100q, and must be a date like %s", name, lines[0], httpdate.Example)
	}
	return nil
}

// isSpoiltStar recognises what shells, encoders and templates make of "*" or of a missing value.
func isSpoiltStar(tag string) bool {
	return tag != "*" && strings.ContainsAny(tag, `*%\' `) || slices.Contains([]string{"true", "false", "null", "none", "undefined"}, strings.ToLower(tag))
}

// GzipSuffix ends the ETag of a version's gzipped form.
const GzipSuffix = "-gzip"

// WithoutGzip returns the tags of the versions whose forms these are.
func WithoutGzip(tags []string) (plain []string) {
	for _, tag := range tags {
		plain = append(plain, strings.TrimSuffix(tag, GzipSuffix))
	}
	return plain
}

// ParseChange reads the conditions of a change. That is about a version and not about
// one representation, so the ETag of a gzipped answer stands for its version.
func ParseChange(header http.Header) Headers {
	h := Parse(header, "")
	h.Match, h.NoneMatch = WithoutGzip(h.Match), WithoutGzip(h.NoneMatch)
	return h
}
