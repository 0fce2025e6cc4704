package native

import (
	"fmt"
	"io"
	"net/http"
	"slices"

	"hexad/lib/catalog"
	"hexad/lib/object"
)

func (h *Handler) get(c *call) error {
	number, err := c.query.version()
	if err != nil {
		return err
	}
	version, err := h.store.Stat(c.ctx, c.rest, number)
	if err != nil {
		return err
	}
	if fresh, err := checkConditions(c.r.Header, &version); err != nil {
		return err
	} else if fresh {
		describeCaching(&fieldWriter{header: c.w.Header()}, &version)
		c.w.WriteHeader(http.StatusNotModified)
		return nil
	}
	if c.r.Method == http.MethodHead {
		return h.head(c, &version)
	}
	spans, err := wantedSpans(c.r.Header, &version)
	switch {
	case err != nil:
		c.w.Header().Set("Content-Range", fmt.Sprintf("bytes */%d", version.Size))
		return err
	case len(spans) > 1:
		return h.sendSpans(c, &version, spans)
	case len(spans) == 1:
		return h.sendSpan(c, &version, spans[0])
	}
	return h.sendWhole(c, &version)
}

// head reads the first byte, so that it does not vouch for what GET would refuse.
func (h *Handler) head(c *call, version *catalog.Version) error {
	reader, err := h.store.Open(c.ctx, version, 0, min(version.Size, 1))
	if err != nil {
		return err
	}
	describeObject(c.w.Header(), version, version.Size)
	return reader.Close()
}

func (h *Handler) sendWhole(c *call, version *catalog.Version) error {
	reader, err := h.store.Open(c.ctx, version, 0, version.Size)
	if err != nil {
		return err
	}
	defer reader.Close()
	describeObject(c.w.Header(), version, version.Size)
	if !reader.Compressible() || !h.sendGzipped(c, version, reader) {
		h.stream(c, c.w, reader)
	}
	return nil
}

// stream ends an answer whose headers are settled.
func (h *Handler) stream(c *call, w io.Writer, reader *object.Reader) {
	if _, err := reader.WriteTo(w); err != nil {
		h.abort(c, err)
	}
}

// checkConditions applies RFC 9110's preconditions to a read, in their order.
// fresh means that the client's copy will do.
func checkConditions(header http.Header, version *catalog.Version) (fresh bool, err error) {
	condition := readCondition(header)
	matches := func(tags []string) bool { return slices.Contains(tags, "*") || slices.Contains(tags, version.ETag) }
	switch {
	case condition.IfMatch != nil && !matches(condition.IfMatch):
		return false, fmt.Errorf("%w: If-Match does not list the ETag of version %d, %q", object.ErrPrecondition, version.Number, version.ETag)
	case condition.IfMatch == nil && !condition.IfUnmodifiedSince.IsZero() && version.Created.Unix() > condition.IfUnmodifiedSince.Unix():
		return false, fmt.Errorf("%w: version %d is newer than If-Unmodified-Since", object.ErrPrecondition, version.Number)
	case condition.IfNoneMatch != nil:
		return matches(condition.IfNoneMatch), nil
	}
	if date := header["If-Modified-Since"]; len(date) > 0 {
		since, unreadable := http.ParseTime(date[0])
		fresh = unreadable == nil && version.Created.Unix() <= since.Unix()
	}
	return fresh, nil
}
