package s3

import (
	"net/http"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// precheckSize is the size from which a condition is tried before the body is read,
// as well as at the commit.
const precheckSize = 1 << 20

func (c *call) putObject() error {
	b, draft, err := c.draft(c.r.Header)
	if err != nil {
		return err
	}
	if c.r.Header["X-Amz-Copy-Source"] != nil {
		return c.copyObject(b, draft)
	}
	in, err := c.openContent()
	if err != nil {
		return err
	}
	if size := in.payload.Size; draft.Check != nil && (size < 0 || size >= precheckSize) {
		if err := c.Store.Precheck(c.ctx, draft, true); err != nil {
			return err
		}
	}
	return c.store(b, draft, in, in.body())
}

// draft describes the version that headers, or form fields, ask for.
func (c *call) draft(header http.Header) (*bucket.Bucket, object.Draft, error) {
	draft := object.Draft{Name: c.name}
	b, err := c.buckets.Open(c.ctx, c.bucketName)
	if err == nil {
		err = checkObjectACL(first(header, "X-Amz-Acl"), b)
	}
	if err == nil {
		draft.Attributes, err = attributesIn(header)
	}
	if err == nil {
		draft.Check, err = c.writeCheck("")
	}
	return b, draft, err
}

// openContent prepares to read a body that is to be stored.
func (c *call) openContent() (*intake, error) {
	if c.r.ContentLength == 0 && c.r.Header["Content-Length"] == nil {
		return nil, refusal.MissingContentLength.Because("the request needs a Content-Length, or a chunked body")
	}
	if c.r.Header["Content-Range"] != nil {
		return nil, refusal.NotImplemented.Because("a PUT stores a whole object or part, and takes no Content-Range")
	}
	in, err := c.openBody(c.r.Header)
	// The JavaScript SDK presigns a PUT with the checksum of no bytes, since it has
	// not seen the body.
	if err == nil && c.query.Get("x-amz-checksum-crc32") == "AAAAAA==" {
		in.stated.value = ""
	}
	return in, err
}

// store writes a body as a new version, and sets the headers that describe it.
func (c *call) store(b *bucket.Bucket, draft object.Draft, in *intake, body object.Body) error {
	held, err := c.Store.Write(c.ctx, body)
	if err != nil {
		return err
	}
	draft.ETag, draft.Attributes.Checksum = in.etag, in.verified()
	var version catalog.Version
	if version, err = b.Commit(c.ctx, draft, held); err != nil {
		return err
	}
	c.set("ETag", quoted(version.ETag))
	c.setChecksum(version.Checksum)
	c.setVersionID(&version)
	c.setExpiration(&version, &b.Collection)
	return nil
}
