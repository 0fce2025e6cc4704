package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
)

// DownloadOptions are optional.
type DownloadOptions struct {
	// Have gives the start of the object, from an earlier download. It is verified
	// with the rest, and only the rest is fetched and written. It must be empty for
	// a version that is not Verifiable.
	Have     io.Reader
	Progress Progress
}

// Get writes the latest version of name to w, as Download does.
func (c *Client) Get(ctx context.Context, name string, w io.Writer) (Object, error) {
	object, err := c.Stat(ctx, name, 0)
	if err != nil {
		return object, err
	}
	return object, c.Download(ctx, object, w, DownloadOptions{})
}

// Download writes to w the version that Stat, List or Versions described, even if
// the name has a newer one by now. After a broken connection it carries on from
// where it was.
//
// It returns ErrDigest if the bytes are wrong, which is known only once w has
// them all. Of a version that is not Verifiable, only the length is checked.
func (c *Client) Download(ctx context.Context, object Object, w io.Writer, options DownloadOptions) error {
	object, err := c.Complete(ctx, object)
	if err != nil {
		return err
	}
	sum := newDigester(object.parts)
	if options.Have != nil {
		if err := pour(sum, &meter{ctx: ctx, source: options.Have, progress: options.Progress}, object.Size); err != nil {
			return err
		}
	}
	if sum.written > 0 && !object.Verifiable() {
		return fmt.Errorf("version %d of %q has no digest to check earlier bytes against; download it from the start", object.Version, object.Name)
	}
	for retry := newRetry(c.retry); sum.written < object.Size; {
		offset := sum.written
		err := c.receive(ctx, &object, offset, io.MultiWriter(w, sum), options.Progress)
		if sum.written > offset {
			retry.progressed()
		}
		if err != nil && !retry.wait(ctx, err) {
			return interrupted(ctx, err)
		}
	}
	return sum.check(object)
}

func (c *Client) receive(ctx context.Context, object *Object, offset int64, w io.Writer, progress Progress) error {
	// The latest version is first asked for without its number, which is all that
	// a public collection allows.
	response, err := c.open(ctx, object, offset)
	if object.Latest && (errors.Is(err, errReplaced) || errors.Is(err, ErrNotFound) || status(err) == http.StatusRequestedRangeNotSatisfiable) {
		object.Latest = false
		response, err = c.open(ctx, object, offset)
	}
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body := &meter{ctx: ctx, source: response.Body, progress: progress, phase: Moving, done: offset, least: object.Size}
	body.tell()
	return pour(w, body, object.Size-offset)
}

var errReplaced = errors.New("the version was replaced during the download")

func (c *Client) open(ctx context.Context, object *Object, offset int64) (*http.Response, error) {
	version := object.Version
	if object.Latest {
		version = 0
	}
	request, err := objectRequest(http.MethodGet, object.Name, version)
	if err != nil {
		return nil, err
	}
	if offset > 0 {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-", offset))
	}
	response, err := c.try(ctx, request)
	if err != nil {
		return nil, err
	}
	header := response.Header
	etag, coding := strings.Trim(header.Get("Etag"), `"`), header.Get("Content-Encoding")
	switch {
	case object.kept != nil && coding != object.kept.Get("Content-Encoding") && header.Get("Object-Version") == strconv.FormatInt(object.Version, 10),
		coding != "" && (strings.HasPrefix(etag, "W/") || etag == object.ETag+"-"+coding):
		err = fmt.Errorf("the answer has Content-Encoding %.40q, so it is not the bytes that were stored; turn off compression in the proxy", coding)
	case header.Get("Object-Version") != strconv.FormatInt(object.Version, 10),
		object.ETag != "" && etag != object.ETag:
		err = errReplaced
	case response.ContentLength != object.Size-offset,
		offset > 0 && !strings.HasPrefix(header.Get("Content-Range"), fmt.Sprintf("bytes %d-", offset)):
		err = fmt.Errorf("asked for %d bytes from byte %d, the server offered %d with Content-Range %.60q",
			object.Size-offset, offset, response.ContentLength, header.Get("Content-Range"))
	default:
		// Whatever the caller knew, every further piece must be of this same body.
		object.ETag, object.kept = etag, keptHeaders(header)
		return response, nil
	}
	_ = response.Body.Close()
	return nil, err
}
