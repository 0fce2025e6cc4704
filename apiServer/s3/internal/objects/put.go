package objects

import (
	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

// precheckSize is the size from which a condition is tried before the body is read,
// as well as at the commit.
const precheckSize = 1 << 20

// Put is PutObject and CopyObject.
func (s *Writer) Put(c *admission.Request) error {
	b, draft, err := s.Resolver.Draft(c, c.R.Header)
	if err != nil {
		return err
	}
	if c.R.Header["X-Amz-Copy-Source"] != nil {
		return s.copyObject(c, b, draft)
	}
	in, err := c.OpenContent()
	if err != nil {
		return err
	}
	if size := in.Payload.Size; draft.Check != nil && (size < 0 || size >= precheckSize) {
		if err := s.Store.Precheck(c.Ctx, draft, true); err != nil {
			return err
		}
	}
	return s.store(c, b, draft, in, in.Body())
}

// store writes a body as a new version, and sets the headers that describe it.
func (s *Writer) store(c *admission.Request, b *bucket.Bucket, draft object.Draft, in *exchange.Intake, body object.Body) error {
	held, err := s.Store.Write(c.Ctx, body)
	if err != nil {
		return err
	}
	draft.ETag, draft.Attributes.Checksum = in.ETag, in.Verified()
	var version catalog.Version
	if version, err = b.Commit(c.Ctx, draft, held); err != nil {
		return err
	}
	c.Set("ETag", exchange.Quoted(version.ETag))
	c.SetChecksum(version.Checksum)
	c.SetVersionID(&version)
	s.Expiry.SetExpiration(c.Call, &version, &b.Collection)
	return nil
}
