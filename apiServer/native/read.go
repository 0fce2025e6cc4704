package native

import (
	"fmt"
	"io"
	"net/http"
	"slices"

	"hexad/apiServer/internal/conditional"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// coding is which of a version's two representations an answer may have. Ranges are
// always of the plain one.
type coding int

const (
	plainOnly coding = iota
	plainOrGzip
	gzipOnly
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
	if err := c.checkIdentity(&version); err != nil {
		return err
	}
	read, conditions := conditional.Read{Store: h.store, Version: &version, ByID: number != 0}, conditional.Parse(c.r.Header, "")
	allowed := chooseCoding(c.r, &version, conditions.Match)
	if allowed == gzipOnly {
		conditions.Match = []string{version.ETag}
	}
	held := conditions.NoneMatch
	if held != nil && wantsGzip(c.r, &version) {
		conditions.NoneMatch = conditional.WithoutGzip(held)
	}
	switch fresh, err := read.Evaluate(c.ctx, conditions); {
	case err != nil:
		return err
	case fresh:
		return h.notModified(c, &version, held, allowed)
	case c.r.Method == http.MethodHead:
		return h.head(c, &version)
	}
	spans, err := h.wantedSpans(c, read, conditions)
	switch {
	case err != nil:
		return err
	case len(spans) > 1:
		return h.sendSpans(c, &version, spans)
	case len(spans) == 1:
		return h.sendSpan(c, &version, spans[0])
	}
	return h.sendWhole(c, &version, allowed)
}

func wantsGzip(r *http.Request, version *catalog.Version) bool {
	return mayGzip(version) && acceptsGzip(field(r.Header, "Accept-Encoding"))
}

// chooseCoding narrows what the client accepts to what its If-Match names.
func chooseCoding(r *http.Request, version *catalog.Version, match []string) coding {
	switch {
	case r.Header["Range"] != nil || !wantsGzip(r, version) || slices.Contains(match, version.ETag):
		return plainOnly
	case slices.Contains(match, gzipETag(version)):
		return gzipOnly
	}
	return plainOrGzip
}

// notModified names the representation that the client said it has, or else the one
// that it would be sent.
func (h *Handler) notModified(c *call, version *catalog.Version, held []string, allowed coding) (err error) {
	gzipped := slices.Contains(held, gzipETag(version)) && wantsGzip(c.r, version)
	if !gzipped && !slices.Contains(held, version.ETag) && allowed != plainOnly && c.r.Method == http.MethodGet {
		if gzipped, err = h.hasGzipForm(c.ctx, version); err != nil {
			return err
		}
	}
	describeCaching(&fieldWriter{header: c.w.Header()}, version)
	if gzipped {
		c.w.Header().Set("Etag", `"`+gzipETag(version)+`"`)
	}
	c.w.WriteHeader(http.StatusNotModified)
	return nil
}

// wantedSpans returns none if the whole object is to be sent.
func (h *Handler) wantedSpans(c *call, read conditional.Read, conditions conditional.Headers) ([]span, error) {
	text := field(c.r.Header, "Range")
	if text == "" {
		return nil, nil
	}
	may, byDate, err := read.MayResume(c.ctx, c.r.Header)
	if err != nil || !may {
		return nil, err
	}
	// Both representations have one date, so it does not say which the client has the start of.
	onlyDated := c.r.Header["If-Range"] == nil && !conditions.UnmodifiedSince.IsZero() && wantsGzip(c.r, read.Version)
	if (byDate || onlyDated) && !slices.Contains(conditions.Match, read.Version.ETag) {
		if ambiguous, err := h.hasGzipForm(c.ctx, read.Version); err != nil || ambiguous {
			return nil, err
		}
	}
	spans, err := parseRanges(text, read.Version.Size)
	if err != nil {
		c.w.Header().Set("Content-Range", fmt.Sprintf("bytes */%d", read.Version.Size))
	}
	return spans, err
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

func (h *Handler) sendWhole(c *call, version *catalog.Version, allowed coding) error {
	reader, err := h.store.Open(c.ctx, version, 0, version.Size)
	if err != nil {
		return err
	}
	defer reader.Close()
	if (allowed == gzipOnly || allowed == plainOrGzip && reader.Compressible()) && h.sendGzipped(c, version, reader) {
		return nil
	}
	if allowed == gzipOnly {
		return fmt.Errorf("%w compressing other answers, and If-Match names only the gzipped form", object.ErrBusy)
	}
	describeObject(c.w.Header(), version, version.Size)
	h.stream(c, c.w, reader)
	return nil
}

// stream ends an answer whose headers are settled.
func (h *Handler) stream(c *call, w io.Writer, reader *object.Reader) {
	if _, err := reader.WriteTo(w); err != nil {
		h.abort(c, err)
	}
}
