package native

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"

	"hexad/lib/object"
)

func (h *Handler) beginUpload(c *call) error {
	const orPut = "POST only starts a resumable upload; to send the bytes at once use PUT (curl -T FILE)"
	draft, err := h.draft(c)
	if err != nil {
		return err
	}
	digest, err := readDigest(c.r.Header)
	if err != nil {
		return err
	}
	if digest.IsZero() {
		return refuse(errDigest, "the digest is all zeros; send the SHA-256 of the whole object")
	}
	stated := field(c.r.Header, "Size")
	size, ok := parseCount(stated)
	if !ok || size > object.MaxSize {
		return refuse(errSize, "the Size header is %.100q, and must be the object's length in bytes, at most 5 TiB. %s", stated, orPut)
	}
	if n, _ := c.r.Body.Read(make([]byte, 1)); n > 0 {
		return refuse(object.ErrLongBody, "this request takes no body. %s", orPut)
	}
	draft.Grant = c.who.Grant()
	progress, err := h.store.BeginUpload(c.ctx, draft, digest, size, func(context.Context) (bool, error) { return h.mayUseContent(c, digest) })
	if err != nil {
		return err
	}
	if progress.Version != nil {
		return c.sendVersion(progress.Version)
	}
	c.w.Header().Set("Location", "/temp/"+progress.Token)
	c.w.WriteHeader(http.StatusCreated)
	return nil
}

func (c *call) describeProgress(progress object.Progress) {
	header := c.w.Header()
	header.Set("Upload-Offset", strconv.FormatInt(progress.Stored, 10))
	header.Set("Upload-Length", strconv.FormatInt(progress.Size, 10))
	header.Set("Cache-Control", "no-store")
}

func (h *Handler) uploadProgress(c *call) error {
	progress, err := h.asUploader(c, func(ctx context.Context) (object.Progress, error) { return h.store.UploadProgress(ctx, c.rest) })
	if err != nil {
		return err
	}
	c.describeProgress(progress)
	c.w.Header().Set("Content-Length", strconv.FormatInt(progress.Stored, 10))
	if progress.Version != nil {
		identifyVersion(&fieldWriter{header: c.w.Header()}, progress.Version)
	}
	return nil
}

func (h *Handler) continueUpload(c *call) error {
	offset, err := uploadOffset(c.r)
	if err != nil {
		return err
	}
	progress, err := h.asUploader(c, func(ctx context.Context) (object.Progress, error) {
		return h.store.ContinueUpload(ctx, c.rest, offset, c.r.Body, c.r.ContentLength)
	})
	if wrong, ok := errors.AsType[*object.OffsetError](err); ok {
		c.w.Header().Set("Upload-Offset", strconv.FormatInt(wrong.Stored, 10))
		return refuse(errOffset, "%v", err)
	}
	if _, mismatch := errors.AsType[*object.DigestError](err); mismatch {
		return refuse(errWrongWhole, "%v", err)
	}
	if errors.Is(err, object.ErrLongBody) {
		return refuse(errUpload, "%v", err)
	}
	if err != nil {
		return err
	}
	if c.describeProgress(progress); progress.Version != nil {
		return c.sendVersion(progress.Version)
	}
	return nil
}

// uploadOffset reads "Range: bytes=FIRST-[LAST]" or "Content-Range: bytes FIRST-LAST/SIZE".
func uploadOffset(r *http.Request) (int64, error) {
	offset := int64(-1)
	for _, name := range []string{"Range", "Content-Range"} {
		text := field(r.Header, name)
		if text == "" {
			continue
		}
		bounds, inBytes := strings.CutPrefix(strings.ToLower(text), "bytes")
		bounds, _, _ = strings.Cut(strings.TrimLeft(bounds, "= "), "/")
		first, last, ok := parseBounds(bounds)
		switch {
		case !inBytes || !ok || first < 0:
			return 0, refuse(object.ErrBadRange, "the %s %.100q is malformed; write Range: bytes=OFFSET-, with the offset that HEAD reports", name, text)
		case last >= 0 && r.ContentLength >= 0 && r.ContentLength-1 != last-first:
			return 0, refuse(errHeader, "the %s %.100q does not fit the body, which has %d bytes", name, text, r.ContentLength)
		case offset >= 0 && offset != first:
			return 0, refuse(errHeader, "Range and Content-Range start at different offsets; send one of them")
		}
		offset = first
	}
	return max(offset, 0), nil
}

// abandonUpload needs only the token, since it frees space and changes no name.
func (h *Handler) abandonUpload(c *call) error { return h.store.AbandonUpload(c.ctx, c.rest) }
