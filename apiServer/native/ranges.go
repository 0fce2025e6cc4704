package native

import (
	"fmt"
	"math"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"strings"

	"hexad/lib/catalog"
	"hexad/lib/object"
)

const maxRanges = 256

// span is a range of bytes that lies inside an object.
type span struct{ offset, length int64 }

func (s span) contentRange(size int64) string {
	return fmt.Sprintf("bytes %d-%d/%d", s.offset, s.offset+s.length-1, size)
}

// parseRanges returns no spans if the whole object is to be sent.
func parseRanges(text string, size int64) (spans []span, err error) {
	malformed := func() error {
		return refuse(object.ErrBadRange, "the Range %.100q is malformed; write bytes=FIRST-LAST, bytes=FIRST- or bytes=-COUNT", text)
	}
	unit, list, found := strings.Cut(text, "=")
	if !found || strings.Trim(list, ", ") == "" {
		return nil, malformed()
	}
	if !strings.EqualFold(strings.TrimSpace(unit), "bytes") {
		return nil, nil // as RFC 9110 requires
	}
	if strings.Count(list, ",") >= maxRanges {
		return nil, refuse(object.ErrBadRange, "a Range may list at most %d ranges; ask for them in several requests", maxRanges)
	}
	var total int64
	for item := range strings.SplitSeq(list, ",") {
		if item = strings.TrimSpace(item); item == "" {
			continue
		}
		first, last, ok := parseBounds(item)
		switch {
		case !ok:
			return nil, malformed()
		case first < 0 && last > 0 && size == 0:
			return nil, nil // the end of nothing is all of it
		case first < 0:
			first, last = max(size-last, 0), size-1
		case last < 0 || last >= size:
			last = size - 1
		}
		if first < size {
			spans = append(spans, span{offset: first, length: last - first + 1})
			total += last - first + 1
		}
	}
	if len(spans) == 0 {
		return nil, refuse(object.ErrBadRange, "the Range %.100q lies outside the object, which has %d bytes", text, size)
	}
	if total > size {
		return nil, nil // overlaps would make the answer larger than the object
	}
	return spans, nil
}

// parseBounds reads FIRST-LAST. A side that is left out is -1.
func parseBounds(text string) (first, last int64, ok bool) {
	bound := func(digits string) (int64, bool) {
		if digits = strings.TrimSpace(digits); digits == "" {
			return -1, true
		}
		if n, ok := parseCount(digits); ok {
			return n, true
		}
		return math.MaxInt64, strings.Trim(digits, "0123456789") == ""
	}
	before, after, found := strings.Cut(text, "-")
	first, firstOK := bound(before)
	last, lastOK := bound(after)
	return first, last, found && firstOK && lastOK && max(first, last) >= 0 && (last < 0 || first <= last)
}

func (h *Handler) sendSpan(c *call, version *catalog.Version, s span) error {
	reader, err := h.store.Open(c.ctx, version, s.offset, s.length)
	if err != nil {
		return err
	}
	defer reader.Close()
	describeObject(c.w.Header(), version, s.length)
	c.w.Header().Set("Content-Range", s.contentRange(version.Size))
	c.w.WriteHeader(http.StatusPartialContent)
	h.stream(c, c.w, reader)
	return nil
}

// sendSpans answers with multipart/byteranges.
func (h *Handler) sendSpans(c *call, version *catalog.Version, spans []span) error {
	parts := multipart.NewWriter(c.w)
	send := func(s span, first bool) error {
		reader, err := h.store.Open(c.ctx, version, s.offset, s.length)
		if err != nil {
			return err
		}
		defer reader.Close()
		if first {
			describeObject(c.w.Header(), version, 0)
			c.w.Header().Del("Content-Length")
			c.w.Header().Set("Content-Type", "multipart/byteranges; boundary="+parts.Boundary())
			c.w.WriteHeader(http.StatusPartialContent)
		}
		part, err := parts.CreatePart(textproto.MIMEHeader{"Content-Type": {typeOf(version)}, "Content-Range": {s.contentRange(version.Size)}})
		if err != nil {
			h.abort(c, err)
		}
		h.stream(c, part, reader)
		return nil
	}
	if err := send(spans[0], true); err != nil {
		return err
	}
	for _, s := range spans[1:] {
		if err := send(s, false); err != nil {
			h.abort(c, err)
		}
	}
	if err := parts.Close(); err != nil {
		h.abort(c, err)
	}
	return nil
}
