package native

import (
	"bufio"
	"context"
	"io"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/klauspost/compress/gzip"

	"hexad/apiServer/internal/conditional"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

const (
	// maxGzippers bounds the memory of compression. Answers beyond it go out plain.
	maxGzippers = 32
	// minGzipSize is where the saving starts to exceed gzip's own framing.
	minGzipSize = 128
)

type gzippers struct {
	idle sync.Pool
	busy atomic.Int32
}

// gzipper buffers its output, which the compressor emits in small pieces.
type gzipper struct {
	*gzip.Writer
	out *bufio.Writer
}

// get returns nil if too many are in use.
func (p *gzippers) get(w io.Writer) *gzipper {
	if p.busy.Add(1) > maxGzippers {
		p.busy.Add(-1)
		return nil
	}
	z, ok := p.idle.Get().(*gzipper)
	if !ok {
		z = &gzipper{out: bufio.NewWriterSize(nil, 64<<10)}
		z.Writer, _ = gzip.NewWriterLevel(z.out, gzip.BestSpeed) // the level is valid
	}
	z.out.Reset(w)
	z.Reset(z.out)
	return z
}

func (p *gzippers) put(z *gzipper) {
	z.out.Reset(nil)
	p.idle.Put(z)
	p.busy.Add(-1)
}

// mayGzip reports whether a version is sent gzipped to those who accept that,
// provided that it compresses.
func mayGzip(version *catalog.Version) bool {
	return version.Size >= minGzipSize && version.Headers.ContentEncoding == "" && !strings.Contains(version.Headers.CacheControl, "no-transform")
}

// hasGzipForm is mayGzip, and reads the version's start to see that it compresses.
func (h *Handler) hasGzipForm(ctx context.Context, version *catalog.Version) (bool, error) {
	if !mayGzip(version) {
		return false, nil
	}
	reader, err := h.store.Open(ctx, version, 0, version.Size)
	if err != nil {
		return false, err
	}
	return reader.Compressible(), reader.Close()
}

// gzipETag differs from the plain one, or plain bytes could be spliced onto compressed ones.
func gzipETag(version *catalog.Version) string { return version.ETag + conditional.GzipSuffix }

// sendGzipped sends a whole object compressed, or reports that it did nothing.
func (h *Handler) sendGzipped(c *call, version *catalog.Version, reader *object.Reader) bool {
	z := h.gzippers.get(c.w)
	if z == nil {
		return false
	}
	defer h.gzippers.put(z)
	header := c.w.Header()
	describeObject(header, version, version.Size)
	header.Del("Content-Length")
	header.Set("Content-Encoding", "gzip")
	header.Set("Etag", `"`+gzipETag(version)+`"`)
	h.stream(c, z, reader)
	err := z.Close()
	if err == nil {
		err = z.out.Flush()
	}
	if err != nil {
		h.abort(c, err)
	}
	return true
}

func acceptsGzip(accepted string) (anything bool) {
	for item := range strings.SplitSeq(strings.ToLower(accepted), ",") {
		coding, parameter, _ := strings.Cut(item, ";")
		wanted := true
		if weight, ok := strings.CutPrefix(strings.TrimSpace(parameter), "q="); ok {
			q, err := strconv.ParseFloat(weight, 64)
			wanted = err == nil && q > 0
		}
		switch strings.TrimSpace(coding) {
		case "gzip", "x-gzip":
			return wanted
		case "*":
			anything = wanted
		}
	}
	return anything
}
