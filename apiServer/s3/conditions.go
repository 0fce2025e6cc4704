package s3

import (
	"net/http"
	"strings"
	"time"

	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
)

// conditions are the four conditional headers, of a request or of a copy's source.
type conditions struct{ match, noneMatch, modifiedSince, unmodifiedSince string }

func (c *call) conditions() conditions {
	h := c.r.Header
	return conditions{
		strings.Join(h["If-Match"], ","), strings.Join(h["If-None-Match"], ","),
		first(h, "If-Modified-Since"), first(h, "If-Unmodified-Since"),
	}
}

func (c *call) sourceConditions() conditions {
	return conditions{
		c.header("X-Amz-Copy-Source-If-Match"), c.header("X-Amz-Copy-Source-If-None-Match"),
		c.header("X-Amz-Copy-Source-If-Modified-Since"), c.header("X-Amz-Copy-Source-If-Unmodified-Since"),
	}
}

// changed reports whether version is not the one that the client requires.
func (c conditions) changed(version *catalog.Version) bool {
	if c.match != "" {
		return !listsETag(c.match, version.ETag, false)
	}
	since, ok := parseDate(c.unmodifiedSince)
	return ok && version.Created.Unix() > since.Unix()
}

// known reports whether version is one that the client says it has.
func (c conditions) known(version *catalog.Version) bool {
	if c.noneMatch != "" {
		return listsETag(c.noneMatch, version.ETag, true)
	}
	since, ok := parseDate(c.modifiedSince)
	return ok && version.Created.Unix() <= since.Unix()
}

// onWrite is the check that a write must pass atomically, or nil.
func (c conditions) onWrite(now func() time.Time) func(latest *catalog.Version) error {
	if c.modifiedSince = ""; c == (conditions{}) {
		return nil
	}
	return func(latest *catalog.Version) error {
		switch exists := latest != nil && latest.Readable(now()); {
		case !exists && c.match != "":
			return refusal.NoSuchKey.Because("If-Match needs an object, and there is none under this key")
		case exists && (c.changed(latest) || c.known(latest)):
			return preconditionFailed()
		}
		return nil
	}
}

func preconditionFailed() error {
	return refusal.PreconditionFailed.Because("a condition of the request does not hold for the object")
}

func listsETag(list, etag string, weak bool) bool {
	for item := range strings.SplitSeq(list, ",") {
		if item = strings.TrimSpace(item); weak {
			item = strings.TrimPrefix(item, "W/")
		}
		if item == "*" || unquoted(item) == etag {
			return true
		}
	}
	return false
}

func parseDate(text string) (time.Time, bool) {
	if text == "" {
		return time.Time{}, false
	}
	date, err := http.ParseTime(text)
	return date, err == nil
}
